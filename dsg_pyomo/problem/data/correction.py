"""This module holds what a finer mesh would add to the model's value at each measurement."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Correction:
    """A correction is a fine mesh's values minus the working mesh's, linearized at one θ.

    With it, the working mesh has the fine one's values and derivatives at that θ, and so its
    estimate and its standard errors. The slope counts only within `reach`, so that it cannot make
    a false minimum far away:

        deviation = used × the working mesh's deviation + offset + slopes · drift
        drift = reach tanh((θ − centre) / reach)

    Attributes:
        parameters: the places in θ to which `centre`, `reach` and the slopes' columns belong.
        used: False for the few measurements on a shock, where the working mesh would mislead.
    """

    offset: Array  # [measurement]
    slopes: Array  # [measurement, parameter]
    parameters: Indices
    centre: Array
    reach: Array
    used: Mask  # [measurement]
    on_shocks: Mask  # [measurement]; see `Linearization`

    def value(self, theta: Array) -> Array:
        return self.offset + self.slopes @ (self.reach * self._drift(theta))

    def jacobian(self, theta: Array) -> Array:
        """Return the derivatives [measurement, parameter] with respect to all of θ."""
        found = np.zeros((len(self.offset), len(theta)))
        found[:, self.parameters] = self.slopes * (1 - self._drift(theta) ** 2)
        return found

    def _drift(self, theta: Array) -> Array:
        return np.tanh((theta[self.parameters] - self.centre) / self.reach)
