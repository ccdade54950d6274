"""The Runge-Kutta schemes, their step count and their dense output."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import Array, Indices
from ..discretization.capacity import require_capacity
from ..discretization.system import System
from ..discretization.times import INSIDE, locate, time_grid
from ..errors import InputError

# By order: the Shu-Osher weight of a step's first state, the stage times, the Butcher weights.
_KEEP = {1: [0.0], 2: [0.0, 1 / 2], 3: [0.0, 3 / 4, 1 / 3]}
_TIMES = [INSIDE, 1 - INSIDE, 0.5]
_WEIGHTS = {1: [1.0], 2: [1 / 2, 1 / 2], 3: [1 / 6, 1 / 6, 2 / 3]}

_UPDATES_PER_SECOND = 2e9  # of one coefficient in one stage, roughly
_STATE_COPIES = 12  # the data, the state, the residuals and their Jacobian


@dataclass(frozen=True, eq=False)
class Terms:
    """sample[point] = Σ weight × (state number `stage` at the point's x), sorted by stage."""

    stage: Indices
    point: Indices
    weight: Array


@dataclass(frozen=True, eq=False)
class Stepping:
    order: int  # and number of stages
    grid: Array

    @classmethod
    def of(cls, system: System, sweeps: int = 1) -> "Stepping":
        """The user's steps if they are stable, or else half of Δx / (c (2 degree + 1))."""
        settings, degree = system.settings, system.mesh.degree
        order = settings.rk_order or min(degree + 1, 3)
        wanted = settings.time_steps or 2 * (2 * degree + 1) * system.courant_number
        _require_feasible(system, wanted, order * sweeps)
        jumps = system.jump_times
        steps = settings.time_steps or max(math.ceil(wanted - 1e-9), 1) + len(jumps)
        grid = time_grid(system.end_time, steps, jumps)

        # The stiffest mode decays at the rate (degree + 1)(degree + 2) c / Δx.
        stable = (2.45 if order == 3 else 2.0) / ((degree + 1) * (degree + 2))
        if np.diff(grid).max() / system.end_time * system.courant_number > stable * (1 + 1e-9):
            fewest = math.ceil(system.courant_number / stable) + len(jumps)
            raise InputError(
                f"discretization.time_steps = {steps} is unstable: the CFL condition needs at "
                f"least {fewest} steps on this mesh. Raise it, or remove the key."
            )
        return cls(order, grid)

    @property
    def steps(self) -> int:
        return len(self.grid) - 1

    @cached_property
    def keep(self) -> Array:
        return np.array(_KEEP[self.order])

    @cached_property
    def quadrature(self) -> Array:
        return np.array(_WEIGHTS[self.order])

    def stage_times(self, first: int, last: int) -> Array:
        """The time of every state from step `first` to step `last`, both included."""
        ends = self.grid[first : last + 2]
        times = ends[:-1, None] + np.diff(ends)[:, None] * _TIMES[: self.order]
        return np.append(times, ends[-1])[: (last - first) * self.order + 1]

    def dense_output(self, times: Array) -> Terms:
        """u(t_n + sΔt) = (1 − s) u_n + (s − s²) u_stage1 + s² u_{n+1}.

        Its local error is O(Δt³), and as a convex combination it makes no new extrema.
        """
        step, s = locate(self.grid, times)
        return self._terms(step, [0, 1, self.order], [1 - s, s - s**2, s**2])

    def linear_output(self, times: Array) -> Terms:
        """The continuous adjoint shares each jump between the two ends of its step."""
        step, s = locate(self.grid, times)
        return self._terms(step, [0, self.order], [1 - s, s])

    def _terms(self, step: Indices, offsets: list[int], weights: list[Array]) -> Terms:
        stage = np.add.outer(offsets, step * self.order).ravel()
        point = np.tile(np.arange(len(step)), len(offsets))
        order = np.argsort(stage, kind="stable")
        return Terms(stage[order], point[order], np.concatenate(weights)[order])


def _require_feasible(system: System, steps: float, stages: int) -> None:
    size = system.bundles.z.size * system.mesh.modes * system.mesh.cells
    remedy = "Use fewer cells or a shorter end_time, and check the units of the flux."
    what = f"{steps:.3g} time steps on {system.mesh.cells} cells"
    require_capacity(
        what, 8.0 * _STATE_COPIES * size, steps * stages * size / _UPDATES_PER_SECOND, remedy
    )
    if steps > limits.TIME_STEPS:
        raise InputError(f"{what} are over the limit of {limits.TIME_STEPS:,} steps. {remedy}")
