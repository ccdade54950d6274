"""What a finer mesh in x and ξ would do to a fit."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...discretization.fit import Fit
from ...support.arrays import Array
from .budget import Budget
from .mesh_request import MeshRequest
from .reference import Reference, is_corrected
from .rough_fit import RoughFit, descended
from .simulator import Simulator

_log = logging.getLogger(__name__)

# A mesh is fine enough if twice as fine a one stays within these. They leave the estimate of the
# seeded test problems within half a standard error of the exact solution's.
_SHIFT_IN_ERRORS = 0.2
_SHIFT_IN_SIZE = 5e-4
_CHANGE_OF_ERRORS = 0.12
_CHANGE_OF_FIT = 0.4  # root mean square, in units of the noise

_RESOLVED = 0.02  # a variable with so little excess needs no more lines beside more cells
_LONGEST_COMPARISON = 20.0  # seconds; beyond it, a coarser mesh is compared instead
GAIN_OF_LINES = 4.0  # twice the lines leave at most a quarter of the error, even at a kink
# What an extrapolation leaves falls faster than the cells' width. In the seeded test problems it
# was at most about half of the last change.
_LEFT_AFTER_THREE = 0.5
_ELEMENTS = ("random_elements",)


@dataclass(frozen=True, eq=False)
class Change:
    """The effect on a fit of going from one mesh to another, for each free parameter."""

    shift: Array  # of the estimate
    standard_error: Array  # on the second mesh
    error_ratio: float  # of the standard errors that change most; at least one
    excess: float  # the greatest of these changes, in tolerances

    @classmethod
    def between(cls, rough: RoughFit, other: RoughFit) -> "Change":
        """Both are at the same θ. A false minimum has a small step, so more is compared."""
        ours, theirs = rough.linearization, other.linearization
        size, noise = ours.parameters.size_at(rough.theta), min(rough.noise, other.noise)
        errors = noise * np.minimum(rough.sensitivity, other.sensitivity)
        seen = errors < size  # a parameter that the data do not determine asks for no mesh
        errors = noise * other.sensitivity
        shift = np.clip(theirs.step(1e-9) - ours.step(1e-9), -size, size)
        ratio = _typical_worst(np.log(other.sensitivity / rough.sensitivity)[seen])
        tolerance = np.maximum(_SHIFT_IN_ERRORS * errors, _SHIFT_IN_SIZE * size)
        excess = max(
            _typical_worst((shift / tolerance)[seen]),
            ratio / _CHANGE_OF_ERRORS,
            np.sqrt(np.mean((theirs.residuals - ours.residuals) ** 2)) / (_CHANGE_OF_FIT * noise),
        )
        return cls(shift, errors, float(np.exp(ratio)), float(excess))

    def times(self, factor: float) -> "Change":
        return Change(
            factor * self.shift, self.standard_error, self.error_ratio**factor, factor * self.excess
        )


@dataclass(frozen=True, eq=False)
class MeshError:
    """The error that the meshes leave in the estimate `theta`.

    Attributes:
        in_variables: the change by more lines, for each random variable.
        in_all: the changes by more cells as well, which add up.
    """

    theta: Array
    in_variables: Sequence[Change]
    in_all: Sequence[Change]

    @property
    def error(self) -> Array:
        of_all, of_lines = (
            sum(np.abs(c.shift) for c in each) for each in (self.in_all, self.in_variables)
        )
        return np.maximum(of_all, of_lines)

    @property
    def standard_error(self) -> Array:
        return self.in_all[0].standard_error

    @property
    def error_ratio(self) -> float:
        return max(change.error_ratio for change in (*self.in_all, *self.in_variables))

    @property
    def keys(self) -> list[str]:
        """The keys of [discretization] to raise. More cells alone would let the lines ripple."""
        in_xi = max((change.excess for change in self.in_variables), default=0)
        if in_xi > max(1, 0.5 * max(change.excess for change in self.in_all)):
            return ["random_elements"]
        return ["cells", "random_elements"] if self.in_variables else ["cells"]


def mesh_error_at(fit: Fit, theta: Array, known: MeshError | None = None) -> MeshError:
    """The error of a fit's meshes at θ. One that is `known` serves if it is from nearby."""
    moved = np.abs(theta - known.theta)[fit.parameters.free] if known else np.inf
    if known and np.all(moved <= 3 * known.standard_error):
        return known
    _log.info("Estimating the error of the mesh")
    simulator = Simulator(fit, [MeshRequest.like(each) for each in fit.setups], Budget())
    rough = RoughFit.at(fit, simulator, theta)
    if not is_corrected(fit):
        return by_refining(rough, simulator)
    reference = Reference.stated(fit, Budget()).marked(theta)
    fine = rough.on(reference)
    found = of_reference(fine, reference, by_lines(fine, reference.levels[-1]))
    # The correction is exact only where it was made.
    return replace(found, in_all=[*found.in_all, Change.between(rough, fine)])


def of_reference(
    rough: RoughFit, reference: Reference, in_variables: Sequence[Change]
) -> MeshError:
    """The error of a reference: what its finest mesh has changed."""
    finest, in_all = reference.levels[-1], []
    if len(reference.levels) > 1:
        change = Change.between(*map(rough.on, reference.and_coarser(rough.theta)))
        in_all.append(change.times(_LEFT_AFTER_THREE if len(reference.levels) > 2 else 1))
    # Cells that the user has stated are the same on all levels, which so tell nothing of them.
    pairs = zip(reference.levels[0].requests, finest.requests, strict=True)
    stated = [first.settings.cells == last.settings.cells for first, last in pairs]
    if any(stated):
        finer = [
            each.with_cells(1 + same) for each, same in zip(finest.requests, stated, strict=True)
        ]
        in_all.append(
            Change.between(rough.on(finest), rough.on(Simulator(finest.fit, finer, Budget())))
        )
    return MeshError(rough.theta, in_variables, in_all)


def by_refining(rough: RoughFit, simulator: Simulator) -> MeshError:
    """The error of one mesh: twice the lines in each variable, and then twice the cells as well."""
    law = rough.fit.parameters.law

    def change(variables: list[int], cells: bool) -> Change:
        for factor in (2, 0.5):  # halving overstates the error
            requests = [
                each.with_lines(law, variables, factor, _ELEMENTS) for each in simulator.requests
            ]
            other = simulator.on([each.with_cells(factor if cells else 1) for each in requests])
            if (seconds := other.seconds(rough.theta)) <= _LONGEST_COMPARISON * len(requests):
                break
        there = rough.on(other)
        found = Change.between(rough, there)
        if found.error_ratio < 1.25 or seconds > _LONGEST_COMPARISON / 20:
            return found
        # One step tells too little where the finer mesh takes the estimate far.
        moved = descended(there, 6).theta - rough.theta
        return replace(found, shift=moved[rough.fit.parameters.free])

    in_variables = [change([j], cells=False) for j in range(len(law.variables))]
    unresolved = [j for j, each in enumerate(in_variables) if each.excess > _RESOLVED]
    return MeshError(rough.theta, in_variables, [change(unresolved, cells=True)])


def by_lines(rough: RoughFit, simulator: Simulator) -> list[Change]:
    """The error that each variable's lines leave. Half as many tell that, if they can be had."""
    law, here, found = rough.fit.parameters.law, rough.on(simulator), []
    for j in range(len(law.variables)):
        pairs = [(each, each.with_lines(law, [j], 0.5, _ELEMENTS)) for each in simulator.requests]
        if all(2 * half.elements(law)[j] == each.elements(law)[j] for each, half in pairs):
            coarser = rough.on(simulator.on([half for _, half in pairs]))
            found.append(Change.between(coarser, here).times(1 / GAIN_OF_LINES))
        else:
            finer = [each.with_lines(law, [j], 2, _ELEMENTS) for each in simulator.requests]
            found.append(Change.between(here, rough.on(simulator.on(finer))))
    return found


def _typical_worst(changes: Array) -> float:
    """The largest of a few. Among many, one is always large, and must not decide alone."""
    if not changes.size:
        return 0.0
    return float(min(np.abs(changes).max(), 1.5 * np.sqrt(np.mean(changes**2))))
