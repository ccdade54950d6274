"""This module makes a table of values into an operation that a formula applies to x or t."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from ..support.arrays import Array


class Lookup(str):
    """A lookup interpolates linearly between its points. A repeated point marks a jump.

    It is a string, like the name of every other operation, so that formulas can be compared and
    rewritten without special cases. The string is a hash of the table, and never a user's name.
    """

    coordinate: str
    points: Array
    values: Array

    @classmethod
    def of(cls, coordinate: str, points: Array, values: Array) -> "Lookup":
        digest = hashlib.sha256(np.array([points, values], float).tobytes()).hexdigest()
        made = cls(f"_table_in_{coordinate}_{digest[:32]}")
        made.coordinate, made.points, made.values = coordinate, points, values
        return made

    def __call__(self, at: Any) -> Any:
        return np.interp(at, self.points, self.values)

    def breaks(self, kinks: bool) -> Array:
        """Return the points where the table jumps, or all its points if `kinks` is set."""
        return self.points if kinks else self.points[1:][np.diff(self.points) == 0]

    def extremes(self, parts: int) -> Array:
        """Cut the table into `parts` runs, and return where each is least and greatest."""
        runs = np.array_split(np.arange(len(self.points)), min(parts, len(self.points)))
        picks = [run[pick(self.values[run])] for run in runs for pick in (np.argmin, np.argmax)]
        return np.unique(self.points[picks])

    @cached_property
    def slope(self) -> "Lookup":
        """The table of the derivative, which ignores jumps."""
        lengths = np.diff(self.points)
        pieces = np.flatnonzero(lengths)
        ends = self.points[np.column_stack([pieces, pieces + 1])].ravel()
        slopes = np.diff(self.values)[pieces] / lengths[pieces]
        return Lookup.of(self.coordinate, ends, np.repeat(slopes, 2))
