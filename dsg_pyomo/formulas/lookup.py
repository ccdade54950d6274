"""A table as an operation of a formula, whose one operand is the coordinate x or t."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from ..support.arrays import Array


class Lookup(str):
    """It interpolates linearly between its points, of which a repeated one is a jump.

    It is a text, like the name of every other operation, so that formulas can be compared and
    rewritten without knowing of tables. That text tells tables apart, and is no user's name.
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
        """Return where it jumps, and with `kinks` all its points."""
        return self.points if kinks else self.points[1:][np.diff(self.points) == 0]

    def extremes(self, parts: int) -> Array:
        """Return the points of the least and the greatest value in each of so many parts."""
        runs = np.array_split(np.arange(len(self.points)), min(parts, len(self.points)))
        picks = [run[pick(self.values[run])] for run in runs for pick in (np.argmin, np.argmax)]
        return np.unique(self.points[picks])

    @cached_property
    def slope(self) -> "Lookup":
        """The table of the derivative, in which a jump does not count."""
        lengths = np.diff(self.points)
        pieces = np.flatnonzero(lengths)
        ends = self.points[np.column_stack([pieces, pieces + 1])].ravel()
        slopes = np.diff(self.values)[pieces] / lengths[pieces]
        return Lookup.of(self.coordinate, ends, np.repeat(slopes, 2))
