"""A rough fit in which each experiment has a free factor and a free offset.

A linearization finds those only if they are very small, as others take the estimate far away.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...support.arrays import Array
from ..residuals.calibration import calibration_columns
from .rough_fit import RoughFit, descended
from .simulator import Simulator

_CLOSE = 1.0  # in standard errors; the regression that follows goes the rest of the way


def recalibrated(fit: Fit, simulator: Simulator, theta: Array) -> Linearization:
    """The plain model's linearization, at the θ that such a fit reaches from this one."""
    rough = descended(RoughFit.at(fit, _Projected(fit, simulator), theta), close=_CLOSE)
    return simulator.linearize(rough.theta)


@dataclass(frozen=True, eq=False)
class _Projected:
    """The response with the best factors and offsets at every θ: Kaufman's variable projection."""

    fit: Fit
    simulator: Simulator

    def deviations(self, theta: Array) -> Array:
        deviations = self.simulator.deviations(theta)
        return self._projected(deviations, np.empty((len(deviations), 0)))[:, 0]

    def linearize(self, theta: Array) -> Linearization:
        linear = self.simulator.linearize(theta)
        found = self._projected(linear.deviations, linear.slopes)
        return replace(linear, deviations=found[:, 0], slopes=found[:, 1:])

    def _projected(self, deviations: Array, slopes: Array) -> Array:
        parts = []
        for data, rows in zip(self.fit.measurements, self.fit.rows, strict=True):
            columns, weight = calibration_columns(data, deviations[rows]), data.weight[:, None]
            targets = np.column_stack([-data.value, slopes[rows]])
            amounts = np.linalg.lstsq(weight * columns, weight * targets)[0]
            left = targets - columns @ amounts
            left[:, 1:] *= -amounts[0, 0]  # the factor
            parts.append(left)
        return np.vstack(parts)
