"""This module propagates the errors of an estimate to quantities that depend on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..problem.theta.parameters import Parameters
from ..support.arrays import Array, Mask
from ..support.viewable import Viewable, counted

_NORMAL = 1.959964  # the half width of a normal law's central 95%
_NEGLIGIBLE = 1e-6  # of the largest effect that any parameter has


@dataclass(frozen=True, eq=False, repr=False)
class Band(Viewable):
    """A band holds values that follow from a fit, with their 95% limits or else NaN."""

    value: Array
    low: Array
    high: Array

    def summary(self) -> dict[str, Any]:
        """Return the three arrays as lists."""
        return {name: each.tolist() for name, each in vars(self).items()}

    def _brief(self) -> str:
        if self.value.size != 1:
            return f"value, low and high at {counted(self.value.size, 'point')}"
        return ", ".join(f"{name} = {each.item():.6g}" for name, each in vars(self).items())


class Estimated(Protocol):
    """These are the parts of a `Result` that give θ and its errors."""

    @property
    def estimate(self) -> Mapping[str, float] | None: ...
    @property
    def standard_error(self) -> Mapping[str, float | None] | None: ...
    @property
    def interval(self) -> Mapping[str, tuple[float, float] | None] | None: ...
    @property
    def correlation(self) -> Mapping[str, Mapping[str, float]] | None: ...
    @property
    def widening(self) -> Mapping[str, Mapping[str, float]] | None: ...


def limits_at(parameters: Parameters, theta: Array) -> Array:
    """Return the bounds [end, free parameter], with zero below a width whose sign is arbitrary."""
    lower = parameters.lower.copy()
    for each in parameters.law.variables:
        if each.law.mirror is not None:
            widths = (np.diag(each.law.mirror) < 0) & (theta[each.place] > 0)
            lower[each.place] = np.maximum(lower[each.place], np.where(widths, 0, -np.inf))
    return np.array([lower, parameters.upper])[:, parameters.free]


class Propagation:
    """This class carries the errors of a result over to any quantity that depends on θ.

    A parameter on a bound counts as known. Whatever depends on an unidentified one gets NaN.

    Attributes:
        theta: the estimate.
        covariance: of the free parameters, and zero for those without a standard error.
        widened: the same with correlated residuals allowed for, which all bands use.
        undetermined: which free parameters spoil the error of whatever depends on them.
        coverage: the half width of a 95% interval, in widened errors; NaN if there is none.
    """

    def __init__(self, result: Estimated, parameters: Parameters) -> None:
        self.parameters, names = parameters, parameters.free_names
        self.theta = parameters.vector(result.estimate or {}, parameters.start, "estimate")
        errors = np.array([(result.standard_error or {}).get(name) for name in names], float)
        self.undetermined: Mask = (
            np.isnan(errors) & ~parameters.on_bound(self.theta)[parameters.free]
        )

        def scaled(matrix: Mapping[str, Mapping[str, float]] | None) -> Array:
            entries = [(matrix or {}).get(a, {}).get(b, 0.0) for a in names for b in names]
            products = np.outer(errors, errors)
            return np.nan_to_num(np.reshape(entries, products.shape) * products)

        self.covariance = scaled(result.correlation)
        self.widened = self.covariance + scaled(result.widening)

        # The intervals include Student's t and the mesh's error, unless a bound has cut them.
        centre, limits = self.theta[parameters.free], limits_at(parameters, self.theta)
        self._room = np.abs(limits - centre)
        ends = [(result.interval or {}).get(name) or (np.nan, np.nan) for name in names]
        sides = np.array(ends, float).reshape(-1, 2).T
        known = np.isfinite(sides) & (errors > 0)
        whole = known & (sides != limits)
        units = np.broadcast_to(np.sqrt(np.abs(np.diag(self.widened))), sides.shape)
        factors = np.abs(sides - centre)[whole] / units[whole]
        # The median is taken, as some intervals are lopsided.
        typical = np.exp(np.median(np.log(factors))) if whole.any() else _NORMAL
        self.coverage = float(typical if known.any() else np.nan)

    @property
    def has_errors(self) -> bool:
        return not np.isnan(self.coverage)

    def standard_error(self, jacobian: Array) -> Array:
        """Return the delta method's error for slopes [..., free parameter], or else NaN."""
        return self._deviation(jacobian, self.covariance)

    def half_width(self, jacobian: Array) -> Array:
        """Return the 95% interval's half width for slopes [..., free parameter], or else NaN."""
        return self.coverage * self._deviation(jacobian, self.widened)

    def band(self, jacobian: Array) -> tuple[Array, Array]:
        """Return how far the 95% band reaches below and above, within the bounds on θ."""
        reach = self.half_width(jacobian)
        own = self.coverage * np.sqrt(np.abs(np.diag(self.widened)))
        down, up = np.minimum(self._room, own)
        rising, falling = np.maximum(jacobian, 0), np.maximum(-jacobian, 0)
        below, above = rising @ down + falling @ up, rising @ up + falling @ down
        return np.minimum(reach, below), np.minimum(reach, above)

    def _deviation(self, jacobian: Array, covariance: Array) -> Array:
        variance = np.sum(jacobian @ covariance * jacobian, axis=-1)
        effects = np.nan_to_num(np.abs(jacobian)) * self.parameters.size[self.parameters.free]
        spoiled = effects[..., self.undetermined] > _NEGLIGIBLE * effects.max(initial=0)
        known = self.has_errors & ~spoiled.any(axis=-1)
        return np.where(known, np.sqrt(np.maximum(variance, 0)), np.nan)

    def axis_ends(self) -> Array:
        """Return the steps [2 × axis, parameter] to both ends of conjugate axes of the 95% region.

        The axes are triangular, so that few of them move an unknown and thereby need a solve.
        """
        left, steps = self.widened.copy(), []
        for k in reversed(range(len(left))):  # Cholesky's method, which may meet a zero here
            if left[k, k] > 1e-12 * self.widened[k, k]:
                axis = np.where(np.arange(len(left)) <= k, left[k], 0) / np.sqrt(left[k, k])
                left -= np.outer(axis, axis)
                steps += [self.coverage * axis, -self.coverage * axis]
        parameters, theta = self.parameters, self.theta
        ends = (parameters.stepped(theta, np.clip(e, -self._room[0], self._room[1])) for e in steps)
        found = [parameters.law.drawn_in(each, theta) - theta for each in ends]
        return np.reshape(found, (len(steps), len(theta)))

    def draws(self, count: int) -> Array:
        """Return seeded draws [draw, parameter], with 95% of each parameter in its interval."""
        errors = np.sqrt(np.abs(np.diag(self.widened)))
        units = np.where(errors > 0, errors, 1.0)
        values, vectors = np.linalg.eigh(self.widened / np.outer(units, units))
        normal = np.random.default_rng(0).standard_normal((count, len(values)))
        steps = (normal * np.sqrt(np.maximum(values, 0))) @ vectors.T * errors
        thetas = np.tile(self.theta, (count, 1))
        thetas[:, self.parameters.free] += steps * self.coverage / _NORMAL
        return thetas
