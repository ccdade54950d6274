"""This module defines the Runge-Kutta schemes and their dense output."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..discretization.mesh.times import INSIDE, locate
from ..formulas.smoothing import WIDTHS
from ..support.arrays import Array, Indices

_SWITCH_STEPS = 2  # the width of a switch in time; from two on, the steps leave no ripple

# By order: the Shu-Osher weight of a step's first state, the stage times, the Butcher weights.
_KEEP = {1: [0.0], 2: [0.0, 1 / 2], 3: [0.0, 3 / 4, 1 / 3]}
_TIMES = [INSIDE, 1 - INSIDE, 0.5]
_WEIGHTS = {1: [1.0], 2: [1 / 2, 1 / 2], 3: [1 / 6, 1 / 6, 2 / 3]}


@dataclass(frozen=True, eq=False)
class Sampling:
    """This defines sample[point] = Σ weight × (state `stage` at the point's x), in stage order."""

    stage: Indices
    point: Indices
    weight: Array


@dataclass(frozen=True, eq=False)
class Stepping:
    """A stepping is a Runge-Kutta scheme on one grid of time steps."""

    order: int  # and number of stages
    grid: Array

    @property
    def steps(self) -> int:
        return len(self.grid) - 1

    @cached_property
    def keep(self) -> Array:
        return np.array(_KEEP[self.order])

    @cached_property
    def quadrature(self) -> Array:
        return np.array(_WEIGHTS[self.order])

    @property
    def switch_width(self) -> float:
        """The width to which a jump in time is smoothed, if its time depends on θ."""
        return _SWITCH_STEPS * float(self.grid[-1]) / self.steps

    def symbols_at(self, step: int) -> dict[str, float]:
        """Return the values of the symbols for time and its smoothing, at the start of a step."""
        return {"t": float(self.stage_times(step, step)[0]), WIDTHS["t"]: self.switch_width}

    def stage_times(self, first: int, last: int) -> Array:
        """Return the time of every stage from step `first` to step `last`, both included."""
        ends = self.grid[first : last + 2]
        times = ends[:-1, None] + np.diff(ends)[:, None] * _TIMES[: self.order]
        return np.append(times, ends[-1])[: (last - first) * self.order + 1]

    def dense_output(self, times: Array) -> Sampling:
        """Sample by u(t_n + sΔt) = (1 − s) u_n + (s − s²) u_stage1 + s² u_{n+1}.

        Its local error is O(Δt³), and as a convex combination it makes no new extrema.
        """
        step, s = locate(self.grid, times)
        return self._terms(step, [0, 1, self.order], [1 - s, s - s**2, s**2])

    def linear_output(self, times: Array) -> Sampling:
        """Sample linearly, so the continuous adjoint splits each jump between its step's ends."""
        step, s = locate(self.grid, times)
        return self._terms(step, [0, self.order], [1 - s, s])

    def _terms(self, step: Indices, offsets: list[int], weights: list[Array]) -> Sampling:
        stage = np.add.outer(offsets, step * self.order).ravel()
        point = np.tile(np.arange(len(step)), len(offsets))
        order = np.argsort(stage, kind="stable")
        return Sampling(stage[order], point[order], np.concatenate(weights)[order])
