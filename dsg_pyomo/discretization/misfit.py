"""The data term ½ ‖observed(u) − data‖² for measurements."""

from typing import Any

import numpy as np

from ..problem.measurements import Measurements
from ..support.arrays import Array
from .linearization import Linearization
from .readings import Readings
from .sensor import Moments
from .setup import Setup

_SPREAD_FLOOR = 1e-5  # of the range of the observed quantity


class MomentMisfit:
    """Measurements compared with the mean and spread at *points* (t, x).

    `samples` are the values [line, reading] of the sensor's `readings`.
    """

    def __init__(self, setup: Setup, data: Measurements) -> None:
        self.setup, self.data = setup, data
        (self.t, self.x), point = np.unique(np.array([data.t, data.x]), axis=1, return_inverse=True)
        self.point = point.ravel()  # of each measurement
        self.spread_points = np.unique(self.point[data.is_std])
        self.readings = Readings(setup, self.t, self.x)
        self._floor = _SPREAD_FLOOR * setup.mesh.observed_scale
        self.target = np.where(data.is_std, self.spread(data.value**2), data.value)

    def spread(self, variance: Any) -> Any:
        """√variance, rounded off near zero, where it has no derivative; for model and data alike.

        It is even, because a solver's iterates may have a negative variance.
        """
        return self._floor * (1 + (variance / self._floor**2) ** 2) ** 0.25

    def deviations(self, theta: Array, samples: Array) -> Array:
        """The model's value minus the measured one, for each measurement."""
        return self._deviations(theta, Moments(self.setup, theta, self.t, self.x, samples))

    def gradients(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        """The data term's gradients with respect to the samples, and to θ at fixed samples."""
        moments, count = Moments(self.setup, theta, self.t, self.x, samples), len(self.t)
        pull = self.data.weight**2 * self._deviations(theta, moments)
        felt = pull * self.data.correction.used if self.data.correction else pull
        on_mean = np.bincount(self.point, felt * ~self.data.is_std, count)
        on_spread = np.bincount(self.point, felt * self.data.is_std, count)
        on_samples, direct = moments.gradients(
            on_mean.astype(float), on_spread * self._spread_slope(moments.variance)
        )
        if correction := self.data.correction:
            direct += pull @ correction.jacobian(theta)
        return on_samples, direct

    def linearize(self, theta: Array, samples: Array, tangents: Array) -> Linearization:
        """The linearization, given the samples' tangents [line, reading, free parameter]."""
        moments, parameters = (
            Moments(self.setup, theta, self.t, self.x, samples),
            self.setup.parameters,
        )
        moments.require_weight()
        of_mean, of_variance = moments.jacobians(tangents).swapaxes(1, 2)
        slopes = self._measured(of_mean, of_variance * self._spread_slope(moments.variance)).T
        if correction := self.data.correction:
            slopes = (
                correction.used[:, None] * slopes + correction.jacobian(theta)[:, parameters.free]
            )
        deviations, spread = self._deviations(theta, moments), np.sqrt(np.abs(moments.variance))
        on_shocks = correction.on_shocks if correction else np.zeros(len(deviations), bool)
        return Linearization(
            parameters, theta, deviations, slopes, self.data.weight, spread[self.point], on_shocks
        )

    def _deviations(self, theta: Array, moments: Moments) -> Array:
        found = self._measured(moments.mean, self.spread(moments.variance)) - self.target
        correction = self.data.correction
        return correction.used * found + correction.value(theta) if correction else found

    def _spread_slope(self, variance: Array) -> Array:
        spread = self.spread(variance)
        return variance / spread**2 / spread / 2

    def _measured(self, mean: Array, spread: Array) -> Array:
        """From [..., point] to [..., measurement]."""
        return np.where(self.data.is_std, spread[..., self.point], mean[..., self.point])


def measurement_misfit(setup: Setup) -> MomentMisfit | None:
    return MomentMisfit(setup, setup.measurements) if setup.measurements else None
