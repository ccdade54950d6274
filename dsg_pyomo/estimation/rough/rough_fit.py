"""A rough fit by Levenberg and Marquardt's method."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from ..goodness import NO_BETTER, least_noise, poor_fit_warnings, r_squared
from .simulator import Response

_log = logging.getLogger(__name__)

STEPS = 25  # twice what the slowest of the seeded test problems takes
CLOSE = 0.05  # in standard errors: a step that is no longer worth taking
_CLOSE_IN_SIZE = 1e-5  # the same, for a parameter whose data are exact
_DAMPINGS = 10.0 ** np.array([-9, -4, -3, -2, -1, 0, 1, 2, 3])


@dataclass(frozen=True, eq=False)
class RoughFit:
    """A value of θ, with the linearization of a `response` there.

    Attributes:
        fit: gives the weights and the penalty; its meshes play no part.
        solved: as the response gave it, so with the weights that it was made with.
    """

    fit: Fit
    response: Response
    solved: Linearization

    @classmethod
    def at(cls, fit: Fit, response: Response, theta: Array) -> "RoughFit":
        return cls(fit, response, response.linearize(theta))

    def on(self, response: Response) -> "RoughFit":
        """The same θ, on another mesh."""
        return RoughFit.at(self.fit, response, self.theta)

    def moved_to(self, theta: Array) -> "RoughFit":
        return RoughFit.at(self.fit, self.response, theta)

    @property
    def theta(self) -> Array:
        return self.solved.theta

    @cached_property
    def linearization(self) -> Linearization:
        return replace(self.solved, parameters=self.fit.parameters, weight=self.fit.weight)

    @property
    def cost(self) -> float:
        return self.linearization.cost()

    @property
    def r_squared(self) -> float:
        return r_squared(self.fit.measurements, self.linearization.residuals) or 0.0

    @cached_property
    def noise(self) -> float:
        """The standard deviation of a weighted residual, as it will be at the minimum."""
        if any(each.errors_are_stated for each in self.fit.measurements):
            return 1.0
        linear = self.linearization
        left = linear.residuals + linear.jacobian @ self.step
        variance = left @ left / max(len(left) - self._effective_parameters, 1)
        least = min(least_noise(each) * each.weight.max() for each in self.fit.measurements)
        return float(max(np.sqrt(variance), least))

    @property
    def _effective_parameters(self) -> float:
        """A smooth law may have nearly as many as there are data, but its penalty decides most."""
        linear, parameters = self.linearization, self.fit.parameters
        if not parameters.law.is_tilted:
            return linear.jacobian.shape[1]
        return float(np.sum(linear.jacobian @ linear.damped_inverse(1e-12) * linear.jacobian))

    @cached_property
    def sensitivity(self) -> Array:
        """The standard errors for a noise of one."""
        return np.sqrt(np.diag(self.linearization.for_errors().damped_inverse(1e-12)))

    @cached_property
    def step(self) -> Array:
        """The Gauss-Newton step, shortened to the parameters' sizes."""
        step = self.linearization.step(_DAMPINGS[0])
        return step / np.abs(step / self.fit.parameters.size_at(self.theta)).max(initial=1)

    @property
    def is_poor(self) -> bool:
        """Whether some experiment's misfit is more than its noise can explain."""
        pairs = zip(self.fit.measurements, self.fit.rows, strict=True)
        return any(poor_fit_warnings([d], self.linearization.residuals[rows]) for d, rows in pairs)

    @property
    def is_hopeless(self) -> bool:
        """Whether the fit is no better than a constant, and not near any minimum either."""
        poor = poor_fit_warnings(self.fit.measurements, self.linearization.residuals)
        return bool(poor) and self.r_squared < NO_BETTER and not self.is_within(CLOSE)

    def is_within(self, errors: float) -> bool:
        """Whether the minimum is within so many standard errors, or within rounding."""
        step, size = self.linearization.step(_DAMPINGS[0]), self.fit.parameters.size_at(self.theta)
        return bool(
            step @ self.linearization.hessian() @ step <= (errors * self.noise) ** 2
            or np.abs(step / size).max(initial=0) <= _CLOSE_IN_SIZE
        )


def cost_at(fit: Fit, response: Response, theta: Array) -> float:
    """The cost, which is infinite where the solve is refused or breaks down."""
    try:
        with np.errstate(all="ignore"):
            residuals = fit.weight * response.deviations(theta)
            cost = 0.5 * float(residuals @ residuals) + fit.parameters.penalty(theta)
    except (InputError, SolveError):
        return np.inf
    return cost if np.isfinite(cost) else np.inf


def descended(rough: RoughFit, steps: int = STEPS, close: float = CLOSE) -> RoughFit:
    """The fit after so many steps, or once it is within `close` standard errors of a minimum."""
    reach, level = 1.0, 0  # the longest step, in sizes; the damping
    for _ in range(steps):
        if rough.is_within(close):
            break
        parameters = rough.fit.parameters
        for level in range(max(level - 2, 0), len(_DAMPINGS)):  # noqa: B020
            step = rough.linearization.step(_DAMPINGS[level])
            length = np.abs(step / parameters.size_at(rough.theta)).max()
            theta = parameters.stepped(rough.theta, step * min(1, reach / (length or 1)))
            if (cost := cost_at(rough.fit, rough.response, theta)) < rough.cost:
                reach *= 2 if length > reach else 1
                break
            reach = max(min(reach, length) / 2, 0.1)
        else:
            break
        try:
            rough, gain = rough.moved_to(theta), rough.cost - cost
        except (InputError, SolveError):  # the budget is spent, or a derivative is not finite
            break
        _log.debug("Rough fit: cost %.6g", cost)
        if gain <= (max(0.3 * (level > 2), close) * rough.noise) ** 2:  # a damped step creeps
            break
    return rough
