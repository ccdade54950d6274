"""This module interpolates initial data, boundary data or a definition from a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...formulas.formula import Algebra
from ...formulas.lookup import Lookup
from ...support.arrays import Array, Indices
from ...support.errors import InputError
from ...tables.cells.numerals import rounding
from ...tables.columns import Columns, read_columns
from ...tables.outliers import check_codes
from ...tables.reading import Reading
from ...tables.source import Table


@dataclass(frozen=True, eq=False)
class Interpolant:
    """This function is piecewise linear through a table's points. A repeated point is a jump."""

    coordinate: str
    points: Array
    values: Array
    reading: Reading

    @property
    def names(self) -> frozenset[str]:
        return frozenset([self.coordinate])

    @cached_property
    def tables(self) -> tuple[Lookup]:
        """The one lookup table, in the form that `Formula.tables` has."""
        return (Lookup.of(self.coordinate, self.points, self.values),)

    def __call__(self, symbols: Mapping[str, Any]) -> Any:
        return np.interp(symbols[self.coordinate], self.points, self.values)

    def evaluate(self, symbols: Mapping[str, Any], algebra: Algebra) -> Any:
        return algebra["number"](self(symbols))


def read_definition(
    table: Table,
    key: str,
    intervals: Mapping[str, tuple[float, float]],
    constants: Mapping[str, float],
) -> Interpolant:
    """Read a table in t or in x. If it has both columns, the one that varies is used."""
    read = read_columns(table, key, ("t", "x", "value"), ("value",), constants)
    found = [name for name in intervals if name in read.values]
    if len(found) > 1:
        used = ~np.isnan(sum(read.values.values()))
        found = [name for name in found if len(np.unique(read.values[name][used])) > 1]
    if len(found) != 1:
        raise InputError(
            f"{read.source}: {key} must vary with t or with x, and not with both. Name the two "
            'columns, as in columns = { t = "time", value = "rate" }, or pick some with the key '
            "rows. A formula can multiply a table in t by one in x."
        )
    return _interpolant(read, key, found[0], intervals[found[0]])


def read_interpolant(
    table: Table,
    key: str,
    coordinate: str,
    interval: tuple[float, float],
    constants: Mapping[str, float],
) -> Interpolant:
    other = "t" if coordinate == "x" else "x"
    picks = other in table.columns or (other == "t" and table.window)
    names = (coordinate, "value", *[other] * bool(picks))
    read = read_columns(table, key, names, ("value",), constants)
    if coordinate not in read.values or getattr(table, other) is not None:
        raise InputError(f"{read.source} needs the columns {coordinate} and value, and no {other}.")
    return _interpolant(read, key, coordinate, interval)


def _interpolant(
    read: Columns, key: str, coordinate: str, interval: tuple[float, float]
) -> Interpolant:
    other = "t" if coordinate == "x" else "x"
    pairs = np.array([read.values[coordinate], read.values["value"]])
    complete = ~np.isnan(pairs).any(axis=0)
    if other in read.values and len(several := np.unique(read.values[other][complete])) > 1:
        raise InputError(
            f"{read.source} has values at {other} = {several[0]:g} and at {several[1]:g}, but "
            f"{key} is for one {other}. Pick it with the key rows or window, or name one column."
        )
    points, values = pairs[:, complete]
    if len(np.unique(read.rows[complete])) < len(points):
        points, values = _averaged(read.rows[complete], points, values, read)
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
    slack = np.minimum(gaps, 0.1 * (high - low)) + rounding(low, high)
    if not len(points) or points[0] > low + slack[0] or points[-1] < high - slack[1]:
        covers = f"only {points[0]:g} to {points[-1]:g}" if len(points) else "nothing"
        raise InputError(
            f"{read.source} must cover {coordinate} from {low:g} to {high:g}, but covers {covers}. "
            "Add rows at the ends, or check the units."
        )
    check_codes(read, "value")
    read.account_for(complete)
    return Interpolant(coordinate, points, values, read.reading)


def _averaged(rows: Indices, points: Array, values: Array, read: Columns) -> tuple[Array, Array]:
    """Replace the repeats in each row of a wide table by their mean."""
    distinct, group = np.unique(np.array([rows, points]), axis=1, return_inverse=True)
    if distinct.shape[1] == len(points):
        return points, values
    read.reading.roles["value"] += " (their mean)"
    return distinct[1], np.bincount(group.ravel(), values) / np.bincount(group.ravel())
