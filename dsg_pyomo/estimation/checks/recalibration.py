"""This module refits with a free factor and a free offset for each experiment.

A linearization finds them only if they are very small, as larger ones move the estimate far.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...problem.theta.parameters import Parameters
from ...support.arrays import Array
from ..residuals.calibration import calibration_columns
from ..search.local import LocalFit, descended
from ..search.reference import Reference

_CLOSE = 1.0  # in standard errors; the regression that follows goes the rest of the way


def recalibrated(fit: Fit, reference: Reference, theta: Array) -> Linearization | None:
    """Fit with free factors and offsets from θ; return the plain model's linearization there."""
    model = _Projected(fit, reference)
    start = LocalFit.at(fit, model, theta)
    there = start and LocalFit.at(fit, reference, descended(start, model, _CLOSE).theta)
    return there.linearization if there else None


@dataclass(frozen=True, eq=False)
class _Projected:
    """This model has the best factors and offsets at every θ, by Kaufman's variable projection."""

    fit: Fit
    reference: Reference

    def linearize(self, parameters: Parameters, theta: Array) -> Linearization | None:
        if (linear := self.reference.linearize(parameters, theta)) is None:
            return None
        found = self._projected(linear.deviations, linear.slopes)
        return replace(linear, deviations=found[:, 0], slopes=found[:, 1:])

    def _projected(self, deviations: Array, slopes: Array) -> Array:
        parts = []
        for data, rows in zip(self.fit.measurements, self.fit.rows, strict=True):
            columns, weight = calibration_columns(data, deviations[rows]), data.weight[:, None]
            targets = np.column_stack([deviations[rows] - columns[:, 0], slopes[rows]])
            amounts = np.linalg.lstsq(weight * columns, weight * targets)[0]
            left = targets - columns @ amounts
            left[:, 1:] *= -amounts[0, 0]  # the factor
            parts.append(left)
        return np.vstack(parts)
