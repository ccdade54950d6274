"""Initial and boundary data: a formula or a table along one coordinate, x or t."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.formula import COMPARISONS, KINKS, Algebra, Formula
from ..tables.columns import read_columns
from ..tables.source import Table

_SEARCH_POINTS = 4097
_BISECTIONS = 60


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Piecewise linear through a table's points; a repeated point is a jump."""

    coordinate: str
    points: Array
    values: Array
    left_out: int  # rows with an empty cell

    @property
    def names(self) -> frozenset[str]:
        return frozenset([self.coordinate])

    def __call__(self, symbols: Mapping[str, Any]) -> Any:
        return np.interp(symbols[self.coordinate], self.points, self.values)

    def evaluate(self, symbols: Mapping[str, Any], algebra: Algebra) -> Any:
        return algebra["number"](self(symbols))


Signal = Formula | Interpolant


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
    return Interpolant(coordinate, points, values, int(np.sum(~complete)))


def breakpoints(
    signal: Signal,
    coordinate: str,
    interval: tuple[float, float],
    symbols: Mapping[str, float],
    kinks: bool = True,
) -> Array:
    """Where `signal` jumps, or has a kink, strictly inside `interval`."""
    if isinstance(signal, Interpolant):
        found = signal.points if kinks else signal.points[1:][np.diff(signal.points) == 0]
    else:
        grid, found = np.linspace(*interval, _SEARCH_POINTS), np.empty(0)
        wanted = signal.switches(COMPARISONS)
        for switch in signal.switches(COMPARISONS + KINKS):
            if coordinate in switch.names:
                roots = _sign_changes(switch, coordinate, grid, symbols)
                grid = np.union1d(grid, roots)  # the tip of abs(x - a) < tiny is now on the grid
                if kinks or switch in wanted:
                    found = np.append(found, roots)
    low, high = interval
    rounding = 1e-12 * (high - low)
    found = np.unique(found[(found > low + rounding) & (found < high - rounding)])
    return found[np.diff(found, prepend=-np.inf) > rounding]


def _sign_changes(
    switch: Formula, coordinate: str, grid: Array, symbols: Mapping[str, float]
) -> Array:
    def sign(points: Array) -> Array:
        return np.nan_to_num(np.sign(switch({**symbols, coordinate: points})))

    signs = sign(grid)
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = grid[changes], grid[changes + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = sign(middle) == signs[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
