"""This module uses the reference to measure how far the mesh has moved an estimate."""

from dataclasses import dataclass

import numpy as np

from ...discretization.outcome import Outcome
from ...support.arrays import Array
from ..search.change import ratio_of_errors
from ..search.levels import Search, Stop
from ..search.local import LocalFit


@dataclass(frozen=True, eq=False)
class MeshError:
    """This is the mesh's error in each free parameter, with the laws in their conventional order.

    Attributes:
        error: the distance from the reference's estimate, plus what the reference's mesh leaves.
        standard_error: the reference's, which no misfit of a coarse DG mesh has inflated.
        error_ratio: the factor by which the standard errors may be off.
        stop: why the search ended, if most of the error is the reference's own.
    """

    estimate: Array  # the reference's, of all parameters
    error: Array
    standard_error: Array
    error_ratio: float
    stop: Stop | None

    @classmethod
    def of(cls, outcome: Outcome, found: Search, by_volumes: bool = False) -> "MeshError":
        parameters, free = outcome.fit.parameters, outcome.fit.parameters.free
        truth = LocalFit(outcome.fit, found.local.solved).advanced()
        if by_volumes and outcome.linearization:
            truth = LocalFit(outcome.fit, outcome.linearization)
        estimate, mirror = parameters.in_order(truth.theta)
        ours, own_mirror = parameters.in_order(outcome.theta)
        reorder = np.abs(mirror[np.ix_(free, free)])
        distance = np.abs(ours - estimate)[free]
        left = reorder @ sum((each.shift for each in found.left), 0 * distance)
        errors = reorder @ truth.errors
        ratios = [each.error_ratio for each in found.left]
        if outcome.linearization:
            linear = outcome.linearization.reparametrized(ours, own_mirror)
            exact = truth.linearization.reparametrized(estimate, mirror)
            ratios.append(ratio_of_errors(*(LocalFit(outcome.fit, e) for e in (linear, exact))))
        is_own = (
            by_volumes or outcome.fit.is_corrected or sum(left / errors) > sum(distance / errors)
        )
        return cls(
            estimate,
            distance + left,
            errors,
            max(ratios, default=1),
            found.stop if is_own else None,
        )
