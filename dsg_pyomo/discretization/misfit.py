"""The data term ½ ‖observed(u) − data‖² for measurements."""

from typing import Any

import numpy as np

from ..problem.measurements import Measurements
from ..problem.parameters import power_of_ten
from ..support.arrays import Array
from .linearization import Linearization
from .sensor import Moments
from .system import System

_SPREAD_FLOOR = 1e-5  # of the range of the observed quantity


class MomentMisfit:
    """Measurements compared with the mean and spread at *points* (t, x).

    `samples` are the values of u[line, point].
    """

    def __init__(self, system: System, data: Measurements) -> None:
        self.system, self.data = system, data
        (self.t, self.x), point = np.unique(np.array([data.t, data.x]), axis=1, return_inverse=True)
        self.point = point.ravel()  # of each measurement
        self.spread_points = np.unique(self.point[data.is_std])
        self.probes = system.mesh.probes(self.x)
        self._floor = _SPREAD_FLOOR * system.observed_scale
        self.target = np.where(data.is_std, self.spread(data.value**2), data.value)
        self.weight = data.weight

    def spread(self, variance: Any) -> Any:
        """√variance, rounded off near zero, where it has no derivative; for model and data alike.

        It is even, because a solver's iterates may have a negative variance.
        """
        return self._floor * (1 + (variance / self._floor**2) ** 2) ** 0.25

    def residuals(self, theta: Array, samples: Array) -> Array:
        return self._residuals(Moments(self.system, theta, self.t, self.x, samples))

    def gradients(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        """Of the data term: with respect to the samples, and to θ at fixed samples."""
        moments, count = Moments(self.system, theta, self.t, self.x, samples), len(self.t)
        pull = self.weight * self._residuals(moments)
        on_mean = np.bincount(self.point, pull * ~self.data.is_std, count)
        on_spread = np.bincount(self.point, pull * self.data.is_std, count)
        return moments.gradients(
            on_mean.astype(float), on_spread * self._spread_slope(moments.variance)
        )

    def linearize(self, theta: Array, samples: Array, tangents: Array) -> Linearization:
        """Given the samples' tangents [line, point, free parameter]."""
        moments = Moments(self.system, theta, self.t, self.x, samples)
        moments.require_weight()
        of_mean, of_variance = moments.jacobians(tangents).swapaxes(1, 2)
        of_spread = of_variance * self._spread_slope(moments.variance)
        jacobian = (self.weight * self._measured(of_mean, of_spread)).T
        found = np.array([moments.mean, np.sqrt(np.abs(moments.variance))])[:, self.point]
        return Linearization(
            self.system.parameters, theta, self._residuals(moments), jacobian, found
        )

    def _residuals(self, moments: Moments) -> Array:
        measured = self._measured(moments.mean, self.spread(moments.variance))
        return self.weight * (measured - self.target)

    def _spread_slope(self, variance: Array) -> Array:
        spread = self.spread(variance)
        return variance / spread**2 / spread / 2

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
    return power_of_ten(max(system.observed_scale * weight, penalty)) ** 2
