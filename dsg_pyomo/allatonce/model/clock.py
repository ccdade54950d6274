"""This module gives the model every number that depends on the time grid.

A `GridClock` gives plain numbers, for the whole model. A `ParamClock` gives mutable Params on one
time element, and their values for every element of any grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...formulas.formula import Formula, Step
from ...problem.equation.signals import Signal
from ...support.arrays import Array
from .algebra import as_expression
from .time_parts import separated
from .timeline import LENGTH, TIME_NAMES, Timeline

Shares = list[tuple[float, Any]]  # points of ``model.t``, each with its weight
_LENGTH = Formula((Step("name", value=LENGTH),))


class Clock(ABC):
    """A clock supplies the times, the elements' lengths and the interpolation weights."""

    def __init__(self, elements: int, collocation_points: int) -> None:
        self.elements, self.collocation_points = elements, collocation_points
        self.moments: dict[int, float] = {}

    def attach(self, model: Any) -> None:
        """Take the points in time from ``model.t``, which must be discretized already."""
        self.points = list(model.t)
        self._position = {t: k for k, t in enumerate(self.points[1:])}

    def length(self, t: float) -> Any:
        """Return the length of the time element that holds the point `t`."""
        return self.express(_LENGTH, {}, t)

    def place(self, row: Any, time: float) -> None:
        """Record the `time` at which a row or objective without a time index reads states."""
        self.moments[id(row)] = time

    @abstractmethod
    def express(self, signal: Signal, symbols: Mapping[str, Any], t: float) -> Any:
        """Return the signal's expression at the point `t`. The clock supplies the `TIME_NAMES`."""

    @abstractmethod
    def interpolation(self, times: Array) -> list[Shares]:
        """Return the points and weights that interpolate at `times`. Call `place` for each row."""


class GridClock(Clock):
    """This clock is for the whole model, and gives its numbers as constants."""

    def __init__(self, timeline: Timeline) -> None:
        super().__init__(timeline.elements, timeline.collocation_points)
        self._timeline = timeline
        table = np.array(list(timeline.symbols.values())).T.tolist()
        self._symbols = [dict(zip(timeline.symbols, row, strict=True)) for row in table]

    def express(self, signal: Signal, symbols: Mapping[str, Any], t: float) -> Any:
        return as_expression(signal, {**symbols, **self._symbols[self._position[t]]})

    def interpolation(self, times: Array) -> list[Shares]:
        used, weights = self._timeline.interpolation(times)
        return [
            [(self.points[k], weight) for k, weight in zip(*pair, strict=True) if weight]
            for pair in zip(used.tolist(), weights.tolist(), strict=True)
        ]


class ParamClock(Clock):
    """This clock is for a model of one time element, and gives its numbers as mutable Params."""

    def __init__(self, collocation_points: int) -> None:
        super().__init__(1, collocation_points)
        # A function of time alone, with the numbers for its other names, and its Param's index.
        self._parts: dict[tuple[Signal, tuple[tuple[str, float], ...]], int] = {}
        self._interpolated = np.empty(0)

    def attach(self, model: Any) -> None:
        super().attach(model)
        whole, unset = pyo.NonNegativeIntegers, {"within": pyo.Any, "default": np.nan}
        self._timed = model.timed = pyo.Param(model.t, whole, mutable=True, **unset)
        self._share = model.share = pyo.Param(whole, whole, mutable=True, **unset)

    def express(self, signal: Signal, symbols: Mapping[str, Any], t: float) -> Any:
        if not signal.names & TIME_NAMES:
            return as_expression(signal, symbols)
        known = {n for n in signal.names - TIME_NAMES if isinstance(symbols[n], int | float)}
        if signal.names <= known | TIME_NAMES:
            return self._param(signal, symbols, t)
        rest, parts = separated(signal, frozenset(known))
        params = {name: self._param(part, symbols, t) for name, part in parts.items()}
        return as_expression(rest, {**symbols, **params})

    def interpolation(self, times: Array) -> list[Shares]:
        first, self._interpolated = len(self._interpolated), np.append(self._interpolated, times)
        return [
            [(t, self._share[row, k]) for k, t in enumerate(self.points)]
            for row in range(first, len(self._interpolated))
        ]

    def numbers(self, timeline: Timeline) -> dict[int, Array]:
        """Return each Param's value by its ``id``, for each time element if it depends on that."""
        shares = timeline.interpolation(self._interpolated)[1]
        numbers = {id(self._share[index]): shares[index] for index in np.ndindex(shares.shape)}
        for (part, symbols), index in self._parts.items():
            values = part(dict(symbols) | timeline.symbols).reshape(timeline.elements, -1)
            params = (id(self._timed[t, index]) for t in self.points[1:])
            numbers.update(zip(params, values.T, strict=True))
        return numbers

    def _param(self, part: Signal, symbols: Mapping[str, Any], t: float) -> Any:
        key = part, tuple((name, symbols[name]) for name in sorted(part.names - TIME_NAMES))
        return self._timed[t, self._parts.setdefault(key, len(self._parts))]
