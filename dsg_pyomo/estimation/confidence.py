"""How sure an estimate is: the Gauss-Newton covariance, and when not to believe it."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Mask
from ..discretization.misfit import Linearization, cost_scale
from ..discretization.system import System
from ..problem.measurements import Measurements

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
            system.size_at(linearization.theta),
        )
        self.on_bound: Mask = self.parameters.on_bound(linearization.theta)[free]

        # The data's own information, in the directions that no bound holds.
        scaled = linearization.jacobian * (self.size * ~self.on_bound)
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        seen = values > _FLAT**2 * max(values.max(initial=0), cost_scale(system))
        self.unidentified: Mask = (
            np.linalg.norm(vectors[:, ~seen], axis=1) > 1e-3
        ) & ~self.on_bound
        self.rank = int(seen.sum())
        self._directions, self._information = vectors[:, seen] * self.size[:, None], values[seen]

    @property
    def freedom(self) -> int:
        return len(self.linearization.residuals) - self.rank

    @property
    def squares(self) -> float:
        return float(np.sum(self.linearization.residuals**2))

    @cached_property
    def noise(self) -> float | None:
        return noise_variance(self.data, self.squares, self.freedom) if self.data else None

    @cached_property
    def covariance(self) -> Array:
        """σ² (JᵀJ + δ I)⁻¹, with NaN for a parameter of which it says nothing."""
        covariance = self.linearization.inverse_hessian(self.on_bound)
        meaningful = ~(self.on_bound | self.unidentified) & (self.noise is not None)
        return np.where(np.outer(meaningful, meaningful), (self.noise or 0) * covariance, np.nan)

    @property
    def standard_error(self) -> Array:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @property
    def correlation(self) -> Array:
        inverse = self.linearization.inverse_hessian(self.on_bound)
        sizes = np.where(np.isnan(self.standard_error), np.nan, np.sqrt(np.abs(np.diag(inverse))))
        return np.clip(inverse / np.outer(sizes, sizes), -1, 1)

    @property
    def aic(self) -> float | None:
        """Up to a constant that is the same for every fit to these measurements."""
        if self.data is None or not self.squares:
            return None
        count, parameters = len(self.data.value), len(self.names)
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
        penalty = self.parameters.penalty_gradient(self.linearization.theta)[self.parameters.free]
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


def neighbour_correlation(data: Measurements, residuals: Array) -> tuple[float, int]:
    """The lag-one autocorrelation along t at a place, or else along x at a time; and its pairs."""
    best, squares = (0.0, 0), float(np.sum(residuals**2))
    for along, across in ((data.t, data.x), (data.x, data.t)):
        order = np.lexsort((along, across, data.is_std))
        same_series = (np.diff(across[order]) == 0) & (
            data.is_std[order][1:] == data.is_std[order][:-1]
        )
        paired = same_series & (np.diff(along[order]) > 0)
        products = (residuals[order][1:] * residuals[order][:-1])[paired]
        if squares and paired.any():
            best = max(best, (min(float(products.sum()) / squares, 0.999), int(paired.sum())))
    return best


def noise_variance(data: Measurements, squares: float, freedom: int) -> float | None:
    """Of a weighted residual: one if errors are stated, else as observed, if it can be."""
    if data.errors_are_stated:
        return 1.0
    return squares / freedom if freedom > 0 else None


def coverage_factor(data: Measurements, freedom: int) -> float:
    """Student's t where the noise is estimated from the residuals, else the normal's."""
    from scipy.special import ndtri, stdtrit

    probability = (1 + LEVEL) / 2
    return float(ndtri(probability) if data.errors_are_stated else stdtrit(freedom, probability))
