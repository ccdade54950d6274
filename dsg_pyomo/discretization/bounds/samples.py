"""This module evaluates an equation's formulas on grids, and notes any unusable value."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...formulas.composition import with_named_tables
from ...formulas.formula import Formula
from ...formulas.powers import rounding_of
from ...problem.equation.signals import Signal, breakpoints
from ...problem.equation.vocabulary import SLOPE
from ...problem.experiment import Experiment
from ...support.arrays import Array

_MOST_VALUES = 2**22
_STATES = 129
_TABLE_PARTS = 16  # parts in which a table's extremes are found; a long one has too many points
UNROUNDED = 1e-100  # the rounding of a state's powers until its range is known

Bounds = tuple[Array, Array]  # the least and the greatest value at each node


class Samples:
    """This class samples an experiment's formulas at one θ, over x, t and the states' ranges.

    A random variable among the `symbols` has one value for each node in ξ. `fault` tells where a
    formula has no usable value, as far as it has been evaluated.
    """

    def __init__(self, experiment: Experiment, symbols: Mapping[str, Any], nodes: int) -> None:
        self.terms, self.nodes = experiment.terms, nodes
        self.intervals = {"x": experiment.domain, "t": (0.0, experiment.end_time)}
        self.symbols = {
            name: np.reshape(value, (-1, 1, 1, 1)) if np.ndim(value) else value
            for name, value in symbols.items()
        }  # values below are [node, u, x, t]
        self.symbols |= dict.fromkeys(map(rounding_of, self.terms.states), UNROUNDED)
        overflowed = [name for name, value in symbols.items() if not np.isfinite(value).all()]
        self.fault = f"{overflowed[0]} overflows." if overflowed else ""

    def _bounds_of(self, name: str) -> Bounds:
        """Return the least and the greatest value of a state."""
        raise NotImplementedError

    def values(self, signal: Signal, what: str, count: int = 16) -> Array:
        """Return the signal on a grid of its states, places and times: [node, u, x, t]."""
        grid = self.grid(signal, count)
        values = signal({**self.symbols, **grid}) * np.ones((1, 1, 1, 1))
        if signal is self.terms.observed.get("quantity"):
            values = np.where(self.terms.sensor_is_idle(self.symbols | grid), 0.0, values)
        self._note(f"{what} is not a finite number", ~np.isfinite(values), signal, grid)
        return values

    def grid(
        self, signal: Signal, count: int, box: Mapping[str, Bounds] | None = None
    ) -> dict[str, Array]:
        """Return the grid of `values`. The axis of u holds every combination of the states.

        The states stay within their own bounds, or within the `box` if one is given.
        """
        grid = {name: self.points(signal, name, count) for name in "xt" if name in signal.names}
        if not (states := [name for name in (*self.terms.states, SLOPE) if name in signal.names]):
            return grid
        counts = [17 if grid or states[1:] else _STATES] + [3 if len(states) < 3 else 2] * len(
            states[1:]
        )
        shares = np.meshgrid(*(np.linspace(0, 1, each) for each in counts))
        for name, share in zip(states, (each.reshape(-1, 1, 1) for each in shares), strict=True):
            bounds = box[name] if box else self._bounds_of(name)
            low, high = (each.reshape(-1, 1, 1, 1) for each in bounds)
            grid[name] = low * (1 - share) + high * share
        return grid

    def points(self, signal: Signal, coordinate: str, count: int) -> Array:
        """Return the midpoints of about `count` intervals, also cut where `signal` jumps."""
        if any(np.ndim(self.symbols.get(name, 0)) for name in signal.names):
            count = min(count, max(_MOST_VALUES // self.nodes, 16))
        interval, own = self.intervals[coordinate], signal.names & self.symbols.keys()
        typical, peaks = {name: self._typical[name] for name in own}, []
        if isinstance(signal, Formula):
            peaks = [t.extremes(_TABLE_PARTS) for t in signal.tables if t.coordinate == coordinate]
            signal = with_named_tables(signal, {table: str(table) for table in signal.tables})
        cuts = breakpoints(signal, coordinate, interval, typical)
        edges = np.union1d(np.linspace(*interval, count + 1), cuts)
        middles = (edges[:-1] + edges[1:]) / 2
        if peaks:  # on both sides, as the table may jump there
            margin = 1e-9 * (interval[1] - interval[0])
            sides = np.add.outer(np.concatenate(peaks), [-margin, margin])
            middles = np.union1d(middles, sides[(sides > interval[0]) & (sides < interval[1])])
        return middles[:, None] if coordinate == "x" else middles

    @cached_property
    def _typical(self) -> dict[str, float]:
        return {
            name: float(np.median(each) if np.ndim(each) else each)
            for name, each in self.symbols.items()
        }

    def _largest(self, values: Array) -> Array:
        return np.broadcast_to(np.abs(values).max(axis=(1, 2, 3)), self.nodes)

    def _note(self, complaint: str, wrong: Any, signal: Signal, grid: Mapping[str, Any]) -> None:
        self.fault = self.fault or self._located(complaint, wrong, signal, grid)

    def _located(self, complaint: str, wrong: Any, signal: Signal, grid: Mapping[str, Any]) -> str:
        """Return the complaint with the first place that is `wrong`, or else an empty string."""
        if not wrong.any():
            return ""
        known, first = {**grid, **self.symbols}, np.argmax(wrong)
        place = ", ".join(
            f"{name} = {np.broadcast_to(known[name], wrong.shape).flat[first]:.6g}"
            for name in known
            if name in signal.names and not name.startswith("_")
        )
        return f"{complaint} at {place}." if place else f"{complaint}."
