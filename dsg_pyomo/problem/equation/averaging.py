"""This module gives the time spans over which a sensor averages, as a fraction collector does."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...support.arrays import Array

_INSTANT = 1e-9  # the length of a fraction that ends at t = 0, as a share of the end time


@dataclass(frozen=True)
class Averaging:
    """Each value is the mean over the time `over` before its t, or since the previous one.

    Attributes:
        lost: the points (t, x) of fractions that were collected but have no value.
    """

    over: float | Literal["previous"]
    end_time: float
    lost: tuple[tuple[float, float], ...] = ()

    def spans(self, t: Array, x: Array) -> tuple[Array, Array]:
        """Return when the fraction of each point begins and ends. None begins before zero."""
        ends = np.maximum(t, _INSTANT * self.end_time)
        if self.over != "previous":
            return np.maximum(t - self.over, 0.0), ends
        # Complex numbers sort by their real part first, so these are by place and then by time.
        known = np.unique(np.append(x + 1j * t, [complex(x, t) for t, x in self.lost]))
        position = np.searchsorted(known, x + 1j * t)
        before = known[position - 1]
        return np.where((position > 0) & (before.real == x), before.imag, 0.0), ends
