"""This module finds the jumps and kinks of a signal: a formula or a table along x or t."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ...formulas.formula import COMPARISONS, KINKS, Formula
from ...support.arrays import Array
from .interpolant import Interpolant

_SEARCH_POINTS = 4097
_BISECTIONS = 60


Signal = Formula | Interpolant


def breakpoints(
    signal: Signal,
    coordinate: str,
    interval: tuple[float, float],
    symbols: Mapping[str, float],
    kinks: bool = True,
) -> Array:
    """Return where `signal` jumps, or has a kink, strictly inside `interval`."""
    parts = [table.breaks(kinks) for table in signal.tables if table.coordinate == coordinate]
    if isinstance(signal, Formula):
        used = {name for switch in signal.switches(COMPARISONS + KINKS) for name in switch.names}
        known = frozenset(item for item in symbols.items() if item[0] in used)
        parts.append(_switch_points(signal, coordinate, interval, known, kinks))
    (low, high), found = interval, np.concatenate([[], *parts])
    rounding = 1e-12 * (high - low)
    found = np.unique(found[(found > low + rounding) & (found < high - rounding)])
    return found[np.diff(found, prepend=-np.inf) > rounding]


@lru_cache(maxsize=64)
def _switch_points(
    formula: Formula,
    coordinate: str,
    interval: tuple[float, float],
    known: frozenset[tuple[str, float]],
    kinks: bool,
) -> Array:
    """Return the roots of the switches that depend on this coordinate alone, and not on u."""
    grid, found, symbols = np.linspace(*interval, _SEARCH_POINTS), np.empty(0), dict(known)
    grid = np.union1d(grid, np.concatenate([[], *(each.points for each in formula.tables)]))
    grid = grid[(grid >= interval[0]) & (grid <= interval[1])]
    wanted = formula.switches(COMPARISONS)
    for switch in formula.switches(COMPARISONS + KINKS):
        if switch.names - symbols.keys() == {coordinate}:
            roots = _sign_changes(switch, coordinate, grid, symbols)
            grid = np.union1d(grid, roots)  # the tip of abs(x - a) < tiny is now on the grid
            if kinks or switch in wanted:
                found = np.append(found, roots)
    return found


def _sign_changes(
    switch: Formula, coordinate: str, grid: Array, symbols: Mapping[str, float]
) -> Array:
    def sign(points: Array) -> Array:
        return np.nan_to_num(np.sign(switch({**symbols, coordinate: points})))

    if switch.degree(coordinate) == 1:
        first, last = switch({**symbols, coordinate: grid[[0, -1]]})
        if first * last < 0:
            return np.array([(grid[0] * last - grid[-1] * first) / (last - first)])
    signs = sign(grid)
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = grid[changes], grid[changes + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = sign(middle) == signs[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
