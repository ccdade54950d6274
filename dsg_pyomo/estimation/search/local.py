"""This module describes a fit near one θ, and descends from there by SciPy's least squares."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...problem.theta.parameters import Parameters
from ...support.arrays import Array, Mask
from ..goodness import deviance, least_noise, poor_fit_warnings, r_squared
from .tolerances import TOLERANCES

_log = logging.getLogger(__name__)


class Model(Protocol):
    """A model gives the deviations from the data and their slopes, or None where it cannot."""

    def linearize(self, parameters: Parameters, theta: Array) -> Linearization | None: ...


@dataclass(frozen=True, eq=False)
class LocalFit:
    """A local fit is a value of θ, with a model's linearization there.

    Attributes:
        fit: gives the weights, the penalty and the parameters' sizes; its meshes play no part.
        solved: as the model gave it, so with the weights that it was made with.
    """

    fit: Fit
    solved: Linearization

    @classmethod
    def at(cls, fit: Fit, model: Model, theta: Array) -> "LocalFit | None":
        solved = model.linearize(fit.parameters, theta)
        return cls(fit, solved) if solved else None

    @property
    def theta(self) -> Array:
        return self.solved.theta

    @cached_property
    def linearization(self) -> Linearization:
        return self.solved.under(self.fit)

    @cached_property
    def r_squared(self) -> float:
        return r_squared(self.fit.measurements, self.linearization.residuals) or 0.0

    @property
    def is_poor(self) -> bool:
        """Whether some experiment's misfit is more than its noise can explain."""
        pairs = zip(self.fit.measurements, self.fit.rows, strict=True)
        return any(poor_fit_warnings([d], self.linearization.residuals[rows]) for d, rows in pairs)

    @cached_property
    def step(self) -> Array:
        """The Gauss-Newton step to the minimum, within the limits of θ."""
        return self.linearization.step(1e-10)

    @property
    def trusted_step(self) -> Array:
        """The Gauss-Newton step, shortened so that no parameter moves by more than its size."""
        return self.step / np.abs(self.step / self.fit.parameters.size_at(self.theta)).max(
            initial=1
        )

    @cached_property
    def left(self) -> Array:
        """The weighted residuals that the linear model predicts after the trusted step."""
        return self.linearization.residuals + self.linearization.jacobian @ self.trusted_step

    @cached_property
    def noise(self) -> float:
        """The standard deviation of a weighted residual, as it will be at the minimum."""
        if any(each.errors_are_stated for each in self.fit.measurements):
            return 1.0
        linear, left = self.linearization, self.left
        # A smooth law may have as many parameters as there are data, but its penalty decides most.
        variance = left @ left / max(len(left) - linear.influence(linear.jacobian).sum(), 1)
        least = min(least_noise(each) * each.weight.max() for each in self.fit.measurements)
        return float(max(np.sqrt(variance), least))

    @cached_property
    def sensitivity(self) -> Array:
        """The standard errors for a noise of one."""
        return np.sqrt(np.diag(self.linearization.for_errors().damped_inverse(1e-12)))

    @property
    def errors(self) -> Array:
        """The standard errors of the free parameters."""
        return self.noise * self.sensitivity

    @property
    def determined(self) -> Mask:
        """Which free parameters have an error below their size, or below half their value."""
        size = self.fit.parameters.size_at(self.theta)
        value = np.abs(self.theta[self.fit.parameters.free])
        return self.errors < np.maximum(size, value / 2)

    @cached_property
    def deviance(self) -> float:
        """−2 ln L up to a constant, without the penalty on roughness, whose weight may differ."""
        prior = replace(self.fit.parameters, roughness_weight=0).penalty(self.theta)
        return deviance(self.fit, self.linearization.residuals) + 2 * prior / self.noise**2

    def beats(self, other: "LocalFit") -> bool:
        """Tell whether this fit is better than the other by more than the noise explains."""
        return self.deviance < other.deviance - TOLERANCES.better

    def is_short(self, step: Array, errors: float) -> bool:
        """Tell whether a step is within `errors` standard errors, or negligible in size."""
        size = self.fit.parameters.size_at(self.theta)
        return bool(
            step @ self._hessian @ step <= (errors * self.noise) ** 2
            or np.abs(step / size).max(initial=0) <= TOLERANCES.close_in_size
        )

    @cached_property
    def _hessian(self) -> Array:
        return self.linearization.hessian()

    @property
    def is_near(self) -> bool:
        """Whether the minimum is so near that the linear model can be trusted to find it."""
        length = np.abs(self.step / self.fit.parameters.size_at(self.theta)).max(initial=0)
        return bool(length < TOLERANCES.near_in_size) and self.is_short(self.step, TOLERANCES.near)

    def advanced(self) -> "LocalFit":
        """Return the fit that the linear model predicts after the trusted step, with no solve."""
        parameters = self.fit.parameters
        theta = parameters.stepped(self.theta, self.trusted_step)
        change = self.solved.slopes @ parameters.step_between(self.theta, theta)
        deviations = self.solved.deviations + change
        return LocalFit(self.fit, replace(self.solved, theta=theta, deviations=deviations))


def descended(start: LocalFit, model: Model, close: float = TOLERANCES.close) -> LocalFit:
    """Return the best fit of a descent that stops at steps within `close` standard errors."""
    if start.is_short(start.step, close):
        return start
    from scipy.optimize import least_squares

    parameters, best = start.fit.parameters, start
    directions, lower, upper = _coordinates(parameters, start.theta)
    lowest = _residuals(start)

    def residuals(point: Array) -> Array:
        nonlocal best, lowest
        theta = parameters.stepped(start.theta, directions @ point)
        # A short step is reported as no gain, so SciPy shrinks its steps and ends without a solve.
        if best.is_short(parameters.step_between(best.theta, theta), close / 2):
            return lowest
        if (trial := LocalFit.at(start.fit, model, theta)) is None:
            return np.full(len(lowest), np.nan)
        found = _residuals(trial)
        if found @ found < lowest @ lowest:
            best, lowest = trial, found
            _log.debug("Descent: the cost is %.6g", found @ found / 2)
        return found

    def jacobian(_: Array) -> Array:
        growth = np.where(parameters.by_factors, (best.theta / start.theta)[parameters.free], 1)
        return _jacobian(best) * growth @ directions

    with np.errstate(all="ignore"):
        least_squares(
            residuals,
            np.zeros(len(lower)),
            jacobian,
            (lower, upper),
            ftol=close**2 / len(lowest),
            xtol=1e-3,
            gtol=None,
            max_nfev=TOLERANCES.steps,
        )
    return best


def _coordinates(parameters: Parameters, theta: Array) -> tuple[Array, Array, Array]:
    """Return steps of θ as columns, each of about a parameter's size, and their bounds.

    Where the edges of a free law must stay in order, a step widens one bin.
    """
    size, free = parameters.size.copy(), parameters.free
    size[free] = parameters.size_at(theta)
    directions, (lower, upper) = np.diag(size), np.zeros((2, len(theta)))
    lower[free] = parameters.step_between(theta, parameters.lower)
    upper[free] = parameters.step_between(theta, parameters.upper)
    for before, after in parameters.law.ordered:
        if free[before] and free[after]:
            directions[after] += directions[before]
            lower[after], upper[after] = theta[before] - theta[after], np.inf
    # SciPy would move a start on a bound inside, and then take that move for its first radius.
    lower, upper = np.minimum(lower / size, -1e-8), np.maximum(upper / size, 1e-8)
    return directions[np.ix_(free, free)], lower[free], upper[free]


def _residuals(local: LocalFit) -> Array:
    """Return the terms whose squares sum to twice the cost."""
    parameters = local.fit.parameters
    prior = np.sqrt(parameters.prior_weight) * (local.theta - parameters.prior)
    roughness = np.sqrt(parameters.roughness_weight) * parameters.roughness(local.theta)[0]
    return np.concatenate([local.linearization.residuals, prior, roughness])


def _jacobian(local: LocalFit) -> Array:
    parameters = local.fit.parameters
    prior = np.sqrt(parameters.prior_weight) * np.eye(len(local.theta))
    roughness = np.sqrt(parameters.roughness_weight) * parameters.roughness(local.theta)[1]
    return np.vstack(
        [local.linearization.jacobian, np.vstack([prior, roughness])[:, parameters.free]]
    )
