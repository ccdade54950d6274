"""The data term ½ ‖observed(u) − data‖² for measurements, and its linearization for any data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..errors import SolveError
from ..problem.measurements import Measurements
from ..problem.parameters import Parameters, power_of_ten
from .system import System

_SPREAD_FLOOR = 1e-5  # of the range of u


class MomentMisfit:
    """Measurements compared with the mean and spread of the lines' values at *points* (t, x)."""

    def __init__(self, system: System, data: Measurements) -> None:
        self.data = data
        (self.t, x), point = np.unique(np.array([data.t, data.x]), axis=1, return_inverse=True)
        self.point = point.ravel()  # of each measurement
        self.spread_points = np.unique(self.point[data.is_std])
        self.probes = system.mesh.probes(x)
        self.probabilities = system.random.probabilities
        self._floor = _SPREAD_FLOOR * system.state_scale
        self.target = np.where(data.is_std, self.spread(data.value**2), data.value)
        self.weight = data.weight

    def spread(self, variance: Any) -> Any:
        """√variance, rounded off near zero, where it has no derivative; for model and data alike.

        It is even, because a solver's iterates may have a negative variance.
        """
        return self._floor * (1 + (variance / self._floor**2) ** 2) ** 0.25

    def residuals(self, samples: Array) -> Array:
        """`samples` are [line, point]."""
        mean, variance = self._moments(samples)
        return self.weight * (self._measured(mean, self.spread(variance)) - self.target)

    def gradient(self, samples: Array) -> Array:
        """Of the data term with respect to the samples."""
        pull, count = self.weight * self.residuals(samples), len(self.t)
        on_mean = np.bincount(self.point, pull * ~self.data.is_std, count)
        on_spread = np.bincount(self.point, pull * self.data.is_std, count)
        return self.probabilities[:, None] * on_mean + on_spread * self._spread_slopes(samples)

    def linearize(
        self, parameters: Parameters, theta: Array, samples: Array, tangents: Array
    ) -> "Linearization":
        """Given the samples' tangents [line, point, free parameter]."""
        of_mean = np.einsum("l,lpd->dp", self.probabilities, tangents)
        of_spread = np.einsum("lp,lpd->dp", self._spread_slopes(samples), tangents)
        jacobian = (self.weight * self._measured(of_mean, of_spread)).T
        mean, variance = self._moments(samples)
        moments = np.array([mean, np.sqrt(variance)])[:, self.point]
        return Linearization(parameters, theta, self.residuals(samples), jacobian, moments)

    def _moments(self, samples: Array) -> tuple[Array, Array]:
        mean = np.einsum("l,lp->p", self.probabilities, samples)
        return mean, np.einsum("l,lp->p", self.probabilities, (samples - mean) ** 2)

    def _spread_slopes(self, samples: Array) -> Array:
        mean, variance = self._moments(samples)
        spread = self.spread(variance)
        return self.probabilities[:, None] * (samples - mean) * (variance / spread**2 / spread)

    def _measured(self, mean: Array, spread: Array) -> Array:
        """From [..., point] to [..., measurement]."""
        return np.where(self.data.is_std, spread[..., self.point], mean[..., self.point])


def measurement_misfit(system: System) -> MomentMisfit | None:
    data = system.statement.data
    return MomentMisfit(system, data) if isinstance(data, Measurements) else None


def cost_scale(system: System) -> float:
    """The size of one term of the cost when a parameter is off by its scale."""
    data, parameters = system.statement.data, system.parameters
    weight = np.sqrt(np.mean(data.weight**2)) if isinstance(data, Measurements) else 1.0
    penalty = np.sqrt(parameters.prior_weight) * parameters.scale.max()
    return power_of_ten(max(system.state_scale * weight, penalty)) ** 2


@dataclass(frozen=True, eq=False)
class Linearization:
    """The weighted residuals at θ, and their Jacobian [residual, free parameter]."""

    parameters: Parameters
    theta: Array
    residuals: Array
    jacobian: Array
    moments: Array | None = None  # for measurements: the mean and the spread, at each

    def __post_init__(self) -> None:
        if not np.isfinite([np.vdot(each, each) for each in (self.residuals, self.jacobian)]).all():
            raise SolveError(
                f"the model has no finite derivative at {self.parameters.named(self.theta)}. "
                "Look for a root, power or logarithm of zero in a formula, or start elsewhere."
            )

    def reparametrized(self, theta: Array, change: Array) -> "Linearization":
        """For θ = change × the present θ, where `change` is a signed permutation."""
        free = np.ix_(self.parameters.free, self.parameters.free)
        prior = change @ self.parameters.prior
        parameters = replace(self.parameters, prior=prior)
        return replace(
            self, parameters=parameters, theta=theta, jacobian=self.jacobian @ change[free].T
        )

    def cost(self) -> float:
        return 0.5 * float(np.sum(self.residuals**2)) + self.parameters.penalty(self.theta)

    def gradient(self) -> Array:
        """Of the cost, for the free parameters."""
        penalty = self.parameters.penalty_gradient(self.theta)[self.parameters.free]
        return self.jacobian.T @ self.residuals + penalty

    def hessian(self) -> Array:
        """JᵀJ + δ I."""
        identity = np.eye(self.jacobian.shape[1])
        return self.jacobian.T @ self.jacobian + self.parameters.prior_weight * identity

    def inverse_hessian(self, held: Mask | None = None) -> Array:
        """The pseudo-inverse; zero for the parameters `held`, by default by a bound."""
        parameters, free = self.parameters, self.parameters.free
        if held is None:
            gradient = np.zeros(len(free))
            gradient[free] = self.gradient()
            held = parameters.blocked(self.theta, gradient)[free]
        scale = parameters.scale[free] * ~held
        scaling = np.outer(scale, scale)
        return scaling * np.linalg.pinv(scaling * self.hessian(), 1e-12, hermitian=True)

    def shift(self, gradient_change: Array) -> Array:
        """How far the minimizer moves if the gradient changes by this much."""
        return -self.inverse_hessian() @ gradient_change
