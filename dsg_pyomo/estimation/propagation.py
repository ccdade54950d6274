"""From the errors of an estimate to those of what follows from it."""

import numpy as np

from ..problem.parameters import Parameters
from ..support.arrays import Array, Mask
from .result import Result

_NEGLIGIBLE = 1e-6  # of the largest effect that any parameter has


class Propagation:
    """A parameter on a bound counts as known. What depends on an unidentified one has no error.

    Attributes:
        theta: the estimate.
        covariance: of the free parameters, and zero for those without a standard error.
        undetermined: which free parameters spoil the error of whatever depends on them.
        coverage: the half width of a 95% interval, in standard errors; NaN if there is none.
    """

    def __init__(self, result: Result, parameters: Parameters) -> None:
        self.parameters, names = parameters, parameters.free_names
        self.theta = parameters.vector(result.estimate or {}, parameters.start, "estimate")
        errors = np.array([(result.standard_error or {}).get(name) for name in names], float)
        self.undetermined: Mask = (
            np.isnan(errors) & ~parameters.on_bound(self.theta)[parameters.free]
        )
        rows = [(result.correlation or {}).get(name, {}) for name in names]
        correlation = np.array([row.get(name, 0.0) for row in rows for name in names], float)
        products = np.outer(errors, errors)
        self.covariance = np.nan_to_num(correlation.reshape(products.shape) * products)

        ends = [(result.interval or {}).get(name) for name in names]
        factors = [
            (e[1] - e[0]) / (2 * s) for e, s in zip(ends, errors, strict=True) if e and s > 0
        ]
        self.coverage = float(np.median(factors)) if factors else np.nan

    @property
    def has_errors(self) -> bool:
        return not np.isnan(self.coverage)

    def standard_error(self, jacobian: Array) -> Array:
        """By the delta method, given [..., free parameter]. It is NaN where there is none."""
        variance = np.sum(jacobian @ self.covariance * jacobian, axis=-1)
        effects = np.nan_to_num(np.abs(jacobian)) * self.parameters.size[self.parameters.free]
        spoiled = effects[..., self.undetermined] > _NEGLIGIBLE * effects.max(initial=0)
        known = self.has_errors & ~spoiled.any(axis=-1)
        return np.where(known, np.sqrt(np.maximum(variance, 0)), np.nan)

    def draws(self, count: int) -> Array:
        """[draw, parameter], always the same, with 95% of each parameter in its interval."""
        from scipy.special import ndtri

        errors = np.sqrt(np.diag(self.covariance))
        units = np.where(errors > 0, errors, 1.0)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(units, units))
        normal = np.random.default_rng(0).standard_normal((count, len(values)))
        steps = (normal * np.sqrt(np.maximum(values, 0))) @ vectors.T * errors
        thetas = np.tile(self.theta, (count, 1))
        thetas[:, self.parameters.free] += steps * self.coverage / ndtri(0.975)
        return thetas
