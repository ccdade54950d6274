"""The data term ½ ‖observed(u) − data‖² for measurements, and its linearization for any data."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Mask
from ..problem.measurements import Measurements
from ..problem.parameters import Parameters, power_of_ten
from .system import System

# √variance has no derivative at zero, so a spread s counts as √(s² + ε²), in model and data alike.
_SPREAD_FLOOR = 1e-5


class MomentMisfit:
    """Measurements compared with the mean and spread of the lines' values at *points* (t, x)."""

    def __init__(self, system: System, data: Measurements) -> None:
        self.data = data
        (self.t, x), point = np.unique(np.array([data.t, data.x]), axis=1, return_inverse=True)
        self.point = point.ravel()  # of each measurement
        self.spread_points = np.unique(self.point[data.is_std])
        self.probes = system.mesh.probes(x)
        self.probabilities = system.random.probabilities
        self.floor = _SPREAD_FLOOR * system.state_scale
        self.target = np.where(data.is_std, np.hypot(data.value, self.floor), data.value)
        self.weight = data.weight

    def residuals(self, mean: Array, spread: Array) -> Array:
        observed = np.where(self.data.is_std, spread[self.point], mean[self.point])
        return self.weight * (observed - self.target)

    def moments(self, samples: Array) -> tuple[Array, Array]:
        """From [line, point] to the mean and the spread at each point."""
        mean = np.einsum("l,lp->p", self.probabilities, samples)
        variance = np.einsum("l,lp->p", self.probabilities, (samples - mean) ** 2)
        return mean, np.sqrt(variance + self.floor**2)

    def linearize(
        self, parameters: Parameters, theta: Array, samples: Array, tangents: Array
    ) -> "Linearization":
        """Given the samples' tangents [line, point, free parameter]."""
        mean, spread = self.moments(samples)
        of_mean = np.einsum("l,lpd->pd", self.probabilities, tangents)
        of_spread = np.einsum(
            "l,lp,lpd->pd", self.probabilities, (samples - mean) / spread, tangents
        )
        slopes = np.where(self.data.is_std[:, None], of_spread[self.point], of_mean[self.point])
        moments = np.array([mean, np.sqrt(np.maximum(spread**2 - self.floor**2, 0))])[:, self.point]
        return Linearization(
            parameters, theta, self.residuals(mean, spread), self.weight[:, None] * slopes, moments
        )

    def gradient(self, samples: Array) -> Array:
        """Of the data term with respect to the samples: [line, point]."""
        mean, spread = self.moments(samples)
        pull = self.weight * self.residuals(mean, spread)
        on_mean = np.bincount(self.point, pull * ~self.data.is_std, len(mean))
        on_spread = np.bincount(self.point, pull * self.data.is_std, len(mean))
        return self.probabilities[:, None] * (on_mean + on_spread * (samples - mean) / spread)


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

    def inverse_hessian(self, held: Mask | None = None) -> Array:
        """(JᵀJ + δ I)⁺ for the free parameters; zero for those `held`, by default by a bound."""
        parameters, free = self.parameters, self.parameters.free
        if held is None:
            gradient = np.zeros(len(free))
            gradient[free] = self.gradient()
            held = parameters.blocked(self.theta, gradient)[free]
        scale = parameters.scale[free] * ~held
        hessian = self.jacobian.T @ self.jacobian + parameters.prior_weight * np.eye(len(scale))
        scaling = np.outer(scale, scale)
        return scaling * np.linalg.pinv(scaling * hessian, 1e-12, hermitian=True)

    def shift(self, gradient_change: Array) -> Array:
        """How far the minimizer moves if the gradient changes by this much."""
        return -self.inverse_hessian() @ gradient_change
