"""Everything in the model that depends on the time grid.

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
    """Gives the model every number that depends on the time grid."""

    def __init__(self, elements: int, collocation_points: int) -> None:
        self.elements, self.collocation_points = elements, collocation_points
        self.moments: dict[int, float] = {}

    def attach(self, model: Any) -> None:
        """Once ``model.t`` is discretized."""
        self.points = list(model.t)
        self._position = {t: k for k, t in enumerate(self.points[1:])}

    def length(self, t: float) -> Any:
        """Of the time element of the point `t`."""
        return self.express(_LENGTH, {}, t)

    def place(self, row: Any, time: float) -> None:
        """The `time` at which a constraint or objective reads states, if it has no such index."""
        self.moments[id(row)] = time

    @abstractmethod
    def express(self, signal: Signal, symbols: Mapping[str, Any], t: float) -> Any:
        """The signal at the point `t`. The clock supplies the `TIME_NAMES`."""

    @abstractmethod
    def interpolation(self, times: Array) -> list[Shares]:
        """The collocation polynomial at each of `times`. Rows that use it must be placed there."""


class GridClock(Clock):
    """A clock for the whole model, which gives those numbers as constants."""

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
    """A clock for a model of one time element, which gives them as mutable Params."""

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
        """By the ``id`` of each Param, its value: in each time element, if it depends on that."""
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
