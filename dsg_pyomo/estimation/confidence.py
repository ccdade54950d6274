"""How sure an estimate is: the Gauss-Newton covariance, and when not to believe it."""

from functools import cached_property

import numpy as np

from ..discretization.linearization import Linearization
from ..discretization.misfit import cost_scale
from ..discretization.system import System
from ..problem.measurements import Measurements
from ..problem.region import along
from ..support.arrays import Array, Mask
from .goodness import neighbour_correlation

LEVEL = 0.95
_FLAT = 1e-6  # a singular value this far below the largest is rounding, or differencing error
_NOTICEABLE_IN_ERRORS = 0.5
_NOTICEABLE_IN_SIZE = 0.05


class Confidence:
    """Every array has one entry per free parameter."""

    def __init__(self, system: System, linearization: Linearization) -> None:
        self.parameters, self.linearization = system.parameters, linearization
        data, free = system.statement.data, self.parameters.free
        self.data = data if isinstance(data, Measurements) else None
        self.names, self.size = (
            np.array(self.parameters.free_names, str),
            self.parameters.size_at(linearization.theta),
        )
        self.on_bound: Mask = self.parameters.on_bound(linearization.theta)[free]

        # The information in the data and in the roughness, in the directions that no limit holds.
        held = self.parameters.region.touching(linearization.theta)
        self._inverse_hessian = linearization.inverse_hessian(held)
        steps = self.size[:, None] * along(held, self.size)
        scaled = linearization.jacobian @ steps
        roughness = self.parameters.roughness_hessian(linearization.theta)
        values, vectors = np.linalg.eigh(scaled.T @ scaled + steps.T @ roughness @ steps)
        seen = values > _FLAT**2 * max(values.max(initial=0), cost_scale(system))
        self.unidentified: Mask = (
            np.linalg.norm(steps @ vectors[:, ~seen], axis=1) > 1e-3 * self.size
        )
        # The penalty on roughness decides part of each edge, which then is no whole parameter.
        self._penalized = float(np.trace(self._inverse_hessian @ roughness))
        self.rank = int(seen.sum()) - self._penalized
        self._directions, self._information = vectors[:, seen] * self.size[:, None], values[seen]

    @property
    def freedom(self) -> float:
        return len(self.linearization.residuals) - self.rank

    @property
    def squares(self) -> float:
        return float(np.sum(self.linearization.residuals**2))

    @cached_property
    def noise(self) -> float | None:
        return noise_variance(self.data, self.squares, self.freedom) if self.data else None

    @cached_property
    def covariance(self) -> Array:
        """σ² times the inverse Hessian, with NaN for a parameter of which it says nothing."""
        covariance = (self.noise or 0) * self._inverse_hessian
        meaningful = ~(self.on_bound | self.unidentified) & (self.noise is not None)
        return np.where(np.outer(meaningful, meaningful), covariance, np.nan)

    @property
    def standard_error(self) -> Array:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @property
    def correlation(self) -> Array:
        inverse = self._inverse_hessian
        sizes = np.where(np.isnan(self.standard_error), np.nan, np.sqrt(np.abs(np.diag(inverse))))
        return np.clip(inverse / np.outer(sizes, sizes), -1, 1)

    @property
    def aic(self) -> float | None:
        """Up to a constant that is the same for every fit to these measurements."""
        if self.data is None or not self.squares:
            return None
        count, parameters = len(self.data.value), len(self.names) - self._penalized
        if self.data.errors_are_stated:
            return self.squares + 2 * parameters
        return float(count * np.log(self.squares / count) + 2 * (parameters + 1))

    def warnings(self) -> list[str]:
        found = []
        if self.unidentified.any():
            found.append(
                f"Not identifiable from these data: {', '.join(self.names[self.unidentified])}. "
                "Other values fit equally well. Observe the spread or other times, or fix one."
            )
        for name in self.names[self.on_bound]:
            found.append(f"{name} sits on a bound, where a standard error has no meaning.")
        pull = self._prior_pull()
        threshold = np.fmin(
            _NOTICEABLE_IN_ERRORS * self.standard_error, _NOTICEABLE_IN_SIZE * self.size
        )
        pulled = (np.abs(pull) > np.maximum(threshold, 1e-6 * self.size)) & ~self.unidentified
        for name, distance in zip(self.names[pulled], pull[pulled], strict=True):
            found.append(
                f"The prior pulls {name} by about {distance:+.2g} from where the data alone "
                "would put it. Lower uncertainty.prior_weight if that is not meant."
            )
        return found + (self._residual_warnings(self.data) if self.data else [])

    def _prior_pull(self) -> Array:
        parameters = self.parameters
        penalty = (
            parameters.prior_weight * (self.linearization.theta - parameters.prior)[parameters.free]
        )
        return -self._directions @ (penalty @ self._directions / self._information)

    def _residual_warnings(self, data: Measurements) -> list[str]:
        if self.noise is None:
            return ["There are too few measurements to estimate errors. Add some, or state errors."]
        found = []
        correlation, pairs = neighbour_correlation(data, self.linearization.residuals)
        if correlation > max(0.3, 3 / np.sqrt(max(pairs, 1))):
            factor = np.sqrt((1 + correlation) / (1 - correlation))
            found.append(
                f"Neighbouring residuals are correlated ({correlation:.2f}), so the standard "
                f"errors are too small, by a factor of roughly {factor:.2g}. The model may miss "
                "a feature of the data, or the data were smoothed."
            )
        excess = self.squares / max(self.freedom, 1)
        if data.errors_are_stated and excess > max(2, 1 + 5 * np.sqrt(2 / max(self.freedom, 1))):
            found.append(
                f"The residuals are {np.sqrt(excess):.2g} times their stated errors, so the "
                "standard errors are too small. Check the stated errors, the law and the mesh."
            )
        return found


def noise_variance(data: Measurements, squares: float, freedom: float) -> float | None:
    """Of a weighted residual: one if errors are stated, else as observed, if it can be."""
    if data.errors_are_stated:
        return 1.0
    return squares / freedom if freedom > 0 else None


def coverage_factor(data: Measurements, freedom: float) -> float:
    """Student's t where the noise is estimated from the residuals, else the normal's."""
    from scipy.special import ndtri, stdtrit

    probability = (1 + LEVEL) / 2
    return float(ndtri(probability) if data.errors_are_stated else stdtrit(freedom, probability))
