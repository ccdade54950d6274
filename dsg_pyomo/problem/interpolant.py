"""Initial or boundary data that are given as a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.formula import Algebra
from ..tables.columns import read_columns
from ..tables.reading import Reading
from ..tables.source import Table


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Piecewise linear through a table's points; a repeated point is a jump."""

    coordinate: str
    points: Array
    values: Array
    reading: Reading

    @property
    def names(self) -> frozenset[str]:
        return frozenset([self.coordinate])

    def __call__(self, symbols: Mapping[str, Any]) -> Any:
        return np.interp(symbols[self.coordinate], self.points, self.values)

    def evaluate(self, symbols: Mapping[str, Any], algebra: Algebra) -> Any:
        return algebra["number"](self(symbols))


def read_interpolant(
    table: Table, key: str, coordinate: str, interval: tuple[float, float]
) -> Interpolant:
    other = "t" if coordinate == "x" else "x"
    read = read_columns(table, key, (coordinate, "value"), ("value",))
    if coordinate not in read.values or getattr(table, other) is not None:
        raise InputError(f"{read.source} needs the columns {coordinate} and value, and no {other}.")
    pairs = np.array([read.values[coordinate], read.values["value"]])
    complete = ~np.isnan(pairs).any(axis=0)
    points, values = pairs[:, complete]
    if np.any(np.diff(points) < 0):
        order = np.argsort(points, kind="stable")
        points, values = points[order], values[order]
        clash = points[1:][(np.diff(points) == 0) & (np.diff(values) != 0)]
        read.refuse(
            np.isin(pairs[0], clash),
            coordinate,
            "has two values in an unsorted table. Sort the rows so that the jump has a direction.",
        )
    low, high = interval
    # Values at cell centres stop half a spacing short of each end, and are held from there.
    gaps = np.diff(points)[[0, -1]] * 0.51 if len(points) > 1 else np.zeros(2)
    slack = np.minimum(gaps, 0.1 * (high - low)) + 1e-9 * (high - low)
    if not len(points) or points[0] > low + slack[0] or points[-1] < high - slack[1]:
        raise InputError(
            f"{read.source} must cover {coordinate} from {low:g} to {high:g}. "
            "Add rows at the ends, or check the units."
        )
    read.account_for(complete)
    return Interpolant(coordinate, points, values, read.reading)
