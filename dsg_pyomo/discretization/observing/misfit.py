"""This module evaluates the data term ½ ‖observed(u) − data‖² for measurements."""

from typing import Any

import numpy as np

from ...problem.data.measurements import Measurements
from ...support.arrays import Array
from ..linearization import Linearization
from ..setup import Setup
from .readings import Readings
from .sensor import Moments

_SPREAD_FLOOR = 1e-5  # of the range of the observed quantity


class Comparison:
    """This class compares measurements with a mean and a variance at their *points* (t, x)."""

    def __init__(self, setup: Setup, data: Measurements) -> None:
        self.data = data
        points, self.point = np.unique(data.t + 1j * data.x, return_inverse=True)
        self.t, self.x = points.real.copy(), points.imag.copy()
        self._floor = _SPREAD_FLOOR * setup.mesh.observed_scale
        self._unit = data.repeats.unit if data.repeats else None
        plain = np.where(data.is_std, self.spread(data.value**2), data.value)
        self.target = data.value - data.offset if data.repeats else plain

    def spread(self, variance: Any) -> Any:
        """Return √variance, rounded off near zero to have a derivative; for data and model.

        It is even, because a solver's iterates may have a negative variance. For repeats, it is
        the variance itself, in their unit.
        """
        if self._unit:
            return variance / self._unit
        return self._floor * (1 + (variance / self._floor**2) ** 2) ** 0.25

    def differences(self, mean: Array, variance: Array) -> Array:
        """Return the model's value minus the measured one, for each measurement."""
        return self._measured(mean, self.spread(variance)) - self.target

    def slopes(self, variance: Array, of_mean: Array, of_variance: Array) -> Array:
        """Map the moments' slopes [point, parameter] to slopes [measurement, parameter]."""
        return self._measured(of_mean.T, of_variance.T * self._spread_slope(variance)).T

    def _spread_slope(self, variance: Array) -> Array:
        if self._unit:
            return np.full(variance.shape, 1 / self._unit)
        spread = self.spread(variance)
        return variance / spread**2 / spread / 2

    def _measured(self, mean: Array, spread: Array) -> Array:
        """Pick the mean or the spread [..., point] for each row: [..., measurement]."""
        return np.where(self.data.is_std, spread[..., self.point], mean[..., self.point])


class MomentMisfit(Comparison):
    """This is the comparison on a DG mesh. `samples` are its `readings`: [line, reading]."""

    def __init__(self, setup: Setup, data: Measurements) -> None:
        super().__init__(setup, data)
        self.setup, self.readings = setup, Readings(setup, self.t, self.x)
        self.spread_points = np.unique(self.point[data.is_std])

    def deviations(self, theta: Array, samples: Array) -> Array:
        """Return the model minus the data, with any correction."""
        return self._deviations(theta, Moments(self.setup, theta, self.t, self.x, samples))

    def gradients(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        """Return the data term's gradients in the samples, and in θ at fixed samples."""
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
        """Return the linearization from the samples' tangents [line, reading, free parameter]."""
        moments, parameters = (
            Moments(self.setup, theta, self.t, self.x, samples),
            self.setup.parameters,
        )
        moments.require_weight()
        slopes = self.slopes(moments.variance, *moments.jacobians(tangents))
        if correction := self.data.correction:
            slopes = (
                correction.used[:, None] * slopes + correction.jacobian(theta)[:, parameters.free]
            )
        deviations, spread = self._deviations(theta, moments), np.sqrt(np.abs(moments.variance))
        on_shocks = correction.on_shocks if correction else np.zeros(len(deviations), bool)
        by_row = self.data.weight, spread[self.point], on_shocks, self.data.offset
        return Linearization(parameters, theta, deviations, slopes, *by_row)

    def _deviations(self, theta: Array, moments: Moments) -> Array:
        found = self.differences(moments.mean, moments.variance)
        correction = self.data.correction
        return correction.used * found + correction.value(theta) if correction else found


def measurement_misfit(setup: Setup) -> MomentMisfit | None:
    return MomentMisfit(setup, setup.measurements) if setup.measurements else None
