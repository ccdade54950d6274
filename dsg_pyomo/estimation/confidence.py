"""This module computes an estimate's Gauss-Newton covariance, and warns when it is unreliable."""

from functools import cached_property

import numpy as np

from ..discretization.fit import Fit
from ..discretization.linearization import Linearization
from ..problem.data.measurements import Measurements
from ..problem.theta.region import along
from ..support.arrays import Array, Mask
from .goodness import deviance, least_noise
from .residuals.correlation import Inflation, Sample, inflations
from .sandwich import Sandwich, repeat_warnings

LEVEL = 0.95
_FLAT = 1e-6  # a singular value this far below the largest is rounding, or differencing error
_NOTICEABLE_IN_ERRORS = 0.5
_NOTICEABLE_IN_SIZE = 0.05
_SURELY_CORRELATED = 0.05  # the probability of white noise, below which a widening is a warning
_MUCH_WIDER = 1.25
_FAR_FROM_THE_WEIGHTS = 1.5  # in errors; with a few runs, the errors there differ by half


class Confidence:
    """This class holds the errors of an estimate. Every array has one entry per free parameter."""

    def __init__(self, fit: Fit, linearization: Linearization) -> None:
        self.fit, self.parameters, self.linearization = fit, fit.parameters, linearization
        free = self.parameters.free
        self.names, self.size = (
            np.array(self.parameters.free_names, str),
            self.parameters.size_at(linearization.theta),
        )
        kept = [each.kept for each in fit.measurements]
        self._kept = np.concatenate(kept) if kept else np.full(len(linearization.residuals), True)
        self.on_bound: Mask = self.parameters.on_bound(linearization.theta)[free]

        # The information in the data and in the roughness, in the directions that no limit holds.
        held = self.parameters.region.touching(linearization.theta)
        self._inverse_hessian = linearization.inverse_hessian(held)
        steps = self.size[:, None] * along(held, self.size)
        scaled = linearization.jacobian @ steps
        roughness = self.parameters.roughness_hessian(linearization.theta)
        values, vectors = np.linalg.eigh(scaled.T @ scaled + steps.T @ roughness @ steps)
        seen = values > _FLAT**2 * max(values.max(initial=0), fit.cost_scale)
        self.unidentified: Mask = (
            np.linalg.norm(steps @ vectors[:, ~seen], axis=1) > 1e-3 * self.size
        )
        # The penalty on roughness partly decides a law's shape, which lowers the effective rank.
        self._penalized = float(np.trace(self._inverse_hessian @ roughness))
        self.rank = int(seen.sum()) - self._penalized
        self._directions, self._information = vectors[:, seen] * self.size[:, None], values[seen]

    @property
    def freedom(self) -> float:
        return int(self._kept.sum()) - self.rank

    @property
    def squares(self) -> float:
        return float(np.sum(self.linearization.residuals**2))

    def freedom_of(self, rows: slice) -> float:
        """Return the degrees of freedom that belong to some of the measurements."""
        jacobian = self.linearization.jacobian[rows]
        return float(self._kept[rows].sum() - np.sum(jacobian @ self._inverse_hessian * jacobian))

    @cached_property
    def noise(self) -> float | None:
        return (
            noise_variance(self.fit, self.squares, self.freedom) if self.fit.measurements else None
        )

    @cached_property
    def _sandwich(self) -> Sandwich | None:
        if not any(each.scatter for each in self.fit.measurements):
            return None
        return Sandwich.of(self.fit, self.linearization, self._inverse_hessian)

    @property
    def _unscaled(self) -> Array:
        """The covariance for a noise of one."""
        return self._sandwich.covariance if self._sandwich else self._inverse_hessian

    @property
    def coverage(self) -> float:
        """The half width of a 95% interval, in standard errors."""
        if self._sandwich:
            return _student(self._sandwich.freedom)
        return coverage_factor(self.fit, self.freedom)

    @property
    def by_repeats(self) -> Array:
        """The ratios of the variances to those that the curvature of the cost implies."""
        with np.errstate(all="ignore"):
            return np.diag(self._unscaled) / np.diag(self._inverse_hessian)

    @cached_property
    def covariance(self) -> Array:
        """σ² times the inverse Hessian, or the sandwich estimate; NaN where it has no meaning."""
        covariance = (self.noise or 0) * self._unscaled
        meaningful = ~(self.on_bound | self.unidentified) & (self.noise is not None)
        return np.where(np.outer(meaningful, meaningful), covariance, np.nan)

    @property
    def standard_error(self) -> Array:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @property
    def correlation(self) -> Array:
        inverse = self._unscaled
        sizes = np.where(np.isnan(self.standard_error), np.nan, np.sqrt(np.abs(np.diag(inverse))))
        return np.clip(inverse / np.outer(sizes, sizes), -1, 1)

    @cached_property
    def widening(self) -> Array:
        """What correlated noise adds to the covariance, over the products of the standard errors.

        The whole is H⁻¹ (JᵀCJ + P) H⁻¹, with the penalty's Hessian P and H = JᵀJ + P, of which
        `covariance` is the part for C = I.
        """
        added = np.zeros_like(self._inverse_hessian)
        for rows, (sample, (root, _)) in zip(self.fit.rows, self._inflated, strict=True):
            gain = self._inverse_hessian @ (self.linearization.jacobian[rows].T @ sample.basis)
            added += gain @ (root @ root.T - np.eye(len(root))) @ gain.T
        if self._sandwich:
            added += (np.outer(*[self._sandwich.excess] * 2) - 1) * self._unscaled
        errors = np.where(self.standard_error > 0, self.standard_error, np.inf)
        return (self.noise or 0) * added / np.outer(errors, errors)

    @property
    def interval_factor(self) -> Array:
        return np.sqrt(1 + np.maximum(np.diag(self.widening), 0))

    @cached_property
    def _inflated(self) -> list[tuple[Sample, Inflation]]:
        linear = self.linearization
        penalty = self.parameters.roughness_hessian(linear.theta)
        samples = [
            Sample.of(
                data,
                data.kept & _may_be_correlated(data),
                linear.jacobian[rows],
                linear.residuals[rows],
                penalty,
            )
            for data, rows in zip(self.fit.measurements, self.fit.rows, strict=True)
        ]
        return list(zip(samples, inflations(samples), strict=True))

    def residual_warnings(self, experiment: int) -> list[str]:
        """Return warnings that one experiment's residuals are not as the errors assume."""
        (sample, inflation), rows = self._inflated[experiment], self.fit.rows[experiment]
        data, linear, found = sample.data, self.linearization.part(rows), []
        factor = self.interval_factor.max(initial=1)
        visible = np.sqrt(np.mean(linear.deviations[data.kept] ** 2)) > least_noise(data)
        if visible and inflation.independent < _SURELY_CORRELATED and factor > _MUCH_WIDER:
            found.append(
                "Neighbouring residuals are correlated, so the intervals and "
                f"bands are up to {factor:.1f} times as wide as the standard errors imply. Quote "
                "the intervals. The noise may drift, or the model may miss a feature of the data."
            )
        if data.scatter:
            return found + repeat_warnings(data, linear, self._sandwich, self.names)
        freedom = max(self.freedom_of(rows), 1)
        excess = float(linear.residuals @ linear.residuals) / freedom
        if data.errors_are_stated and excess > max(2, 1 + 5 * np.sqrt(2 / freedom)):
            found.append(
                f"The residuals are {np.sqrt(excess):.2g} times their stated errors, so the "
                "standard errors are too small. Check the stated errors and the model."
            )
        return found

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, up to a constant that all fits to these measurements share."""
        if not self.fit.measurements or not self.squares:
            return None
        parameters = len(self.names) - self._penalized + len(self.fit.noise_groups)
        return deviance(self.fit, self.linearization.residuals, exact=True) + 2 * parameters

    def warnings(self) -> list[str]:
        found = []
        if self.unidentified.any():
            found.append(
                f"Not identifiable from these data: {', '.join(self.names[self.unidentified])}. "
                "Other values fit equally well. Observe the spread or other times, or fix one."
            )
        for name in self.names[self.on_bound]:
            found.append(f"{name} sits on a bound, where a standard error has no meaning.")
        if self._sandwich and (distance := self._distance_from_weights()) > _FAR_FROM_THE_WEIGHTS:
            found.append(
                "The errors of the repeats are those at uncertainty.weighted_at, which is "
                f"{distance:.2g} errors from the estimate. Remove that key if you have stated it; "
                "otherwise the model does not suit the data."
            )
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
        if self.fit.measurements and self.noise is None:
            found.append(
                "There are too few measurements to estimate errors. Add some, or state errors."
            )
        return found

    def _distance_from_weights(self) -> float:
        """Return how far the estimate is from the θ of the weights, in standard errors."""
        parameters, theta = self.parameters, self.linearization.theta
        at = parameters.in_order(
            parameters.vector(self.fit.problem.uncertainty.weighted_at or {}, theta)
        )[0]
        moved = np.abs(at - parameters.in_order(theta)[0])[parameters.free]
        return float(np.nanmax(moved / np.maximum(self.standard_error, 1e-300), initial=0))

    def _prior_pull(self) -> Array:
        parameters = self.parameters
        penalty = (
            parameters.prior_weight * (self.linearization.theta - parameters.prior)[parameters.free]
        )
        return -self._directions @ (penalty @ self._directions / self._information)


def _may_be_correlated(data: Measurements) -> bool:
    """Tell whether to test the residuals for correlation, as no runs and no law explain any."""
    scatter = data.scatter
    return not scatter or (scatter.repeats.run is None and not scatter.specimens.variance.any())


def noise_variance(fit: Fit, squares: float, freedom: float) -> float | None:
    """Return the variance of a weighted residual: one if errors are stated, else as observed."""
    if any(each.errors_are_stated for each in fit.measurements):
        return 1.0
    return squares / freedom if freedom > 0 else None


def coverage_factor(fit: Fit, freedom: float) -> float:
    """Return the 95% factor: Student's t if a noise level is estimated, else the normal one."""
    return _student(freedom if fit.noise_groups else np.inf)


def _student(freedom: float) -> float:
    """Return the half width of the central 95% of Student's t."""
    from scipy.special import ndtri, stdtrit

    probability = (1 + LEVEL) / 2
    return float(stdtrit(max(freedom, 1), probability) if freedom < np.inf else ndtri(probability))
