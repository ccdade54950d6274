"""How many Runge-Kutta steps each bundle takes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..discretization.capacity import require_capacity
from ..discretization.mesh.cells import DAMPING
from ..discretization.mesh.times import halved, time_grid
from ..discretization.ranges import Rates
from ..discretization.system import System
from ..formulas.formula import SMOOTH_FUNCTIONS, Formula
from ..formulas.smoothing import WIDTHS
from ..support import limits
from ..support.arrays import Array, Indices
from ..support.errors import InputError
from .stepping import Stepping

# By degree: the fastest decay of a mode under diffusion, in units of D / Δx².
_DIFFUSIVE_DECAY = (4.0, 24.0, 98.3, 301.0)
_MOST_DOUBLINGS = 6
_CELLS_PER_CALL = 60  # what a stage costs besides its cells
_UPDATES_PER_SECOND = 2e9  # of one coefficient in one stage, roughly
_STATE_COPIES = 12  # the data, the state, the residuals and their Jacobian


@dataclass(frozen=True, eq=False)
class Schedule:
    """A bundle of *level* k takes about 2^k times the `steps` of the fastest one.

    Levels are zero, or below it for the slow bundles of a tuned system. They are constants of a
    solve, so that the cost is smooth; only a θ that would be unstable with them raises them.
    """

    system: System
    order: int
    base_steps: int
    levels: Indices
    halvings: int = 0  # of every step

    @classmethod
    def of(cls, system: System, solves: int = 1) -> "Schedule":
        """The user's steps if they are stable, or else half of Δx / (c (2 degree + 1))."""
        settings, jumps = system.settings, len(system.jump_times)
        order, wanted = settings.rk_order or min(system.mesh.degree + 1, 3), wanted_steps(system)
        most = settings.time_steps or wanted.max()
        _require_feasible(system, most, most * wanted.mean() / wanted.max() * order * solves)
        steps = settings.time_steps or max(math.ceil(most - 1e-9), 1) + jumps
        levels = np.ceil(np.log2(wanted / wanted.max()) - 1e-9).astype(np.intp)
        schedule = cls(system, order, steps, levels)

        fewest = _stable_steps(system, system.rates, order).max()
        if np.diff(schedule.stepping(0).grid).max() / system.end_time * fewest > 1 + 1e-9:
            raise InputError(
                f"discretization.time_steps = {steps} is unstable: the CFL condition needs at "
                f"least {math.ceil(fewest) + jumps} steps on this mesh. Raise it, or remove it."
            )
        return schedule

    @property
    def steps(self) -> int:
        return self.base_steps * 2**self.halvings

    def refined(self) -> "Schedule":
        return replace(self, halvings=self.halvings + 1)

    def stepping(self, level: int) -> Stepping:
        jumps, steps = self.system.jump_times, self.base_steps
        if level:
            steps = math.ceil(max(steps - len(jumps), 1) * 2.0**level) + len(jumps)
        grid = time_grid(self.system.end_time, steps, jumps)
        for _ in range(self.halvings):
            grid = halved(grid)
        return Stepping(self.order, grid)

    def levels_at(self, theta: Array) -> Indices | None:
        """None if the equation makes no sense at θ, or would take far too many steps.

        A flux alone, under one viscosity for all, leaves its margin to the CFL condition.
        """
        system = self.system
        if not system.tuned and len(system.terms.in_cells) == 1:
            return self.levels
        ranges = system.ranges(theta)
        fewest = _stable_steps(system, system.by_bundle(ranges.rates), self.order)
        available = max(self.base_steps - len(system.jump_times), 1)
        needed = np.ceil(np.log2(fewest / available) - 1e-9)
        if ranges.fault or not needed.max() <= _MOST_DOUBLINGS:
            return None
        return np.maximum(self.levels, needed.astype(np.intp))


def wanted_steps(system: System) -> Array:
    """For each bundle."""
    mesh, terms = system.mesh, system.terms
    crossings, diffusion, reaction = _in_the_whole_run(system, system.rates)
    steps = 2 * (2 * mesh.degree + 1) * crossings + 0.65 * diffusion + 4 * reaction
    # Slow waves do not resolve data that change in time.
    if WIDTHS["t"] in terms.names:
        return np.maximum(steps, 32 * mesh.cells * mesh.modes)
    if system.tuned or terms.source or any("t" in each.names for each in terms.in_cells.values()):
        return np.maximum(steps, min(4 * mesh.cells * mesh.modes, max(steps.max(), 64)))
    return steps


def work(system: System) -> float:
    """Of one forward solve, in updates of one coefficient under a polynomial flux."""
    mesh = system.mesh
    effort = sum(map(_effort, system.terms.in_cells.values())) + system.captures_shocks
    stages = wanted_steps(system).sum() * min(mesh.modes, 3) * system.bundles.nodes
    return float(stages * mesh.modes * (mesh.cells + _CELLS_PER_CALL) * effort)


def _effort(formula: Formula) -> int:
    """A function of the C library is slow, and keeps the loop over cells from vectorizing."""
    for step, names in zip(formula.steps, formula.dependencies, strict=True):
        whole_power = step.operation == "pow" and formula.natural(step.operands[1])
        if step.operation in ("pow", *SMOOTH_FUNCTIONS) and names & {*"uxt"} and not whole_power:
            return 10
    return 1


def _stable_steps(system: System, rates: Rates, order: int) -> Array:
    """Under transport, the stiffest mode decays at the rate (degree + 1)(degree + 2) c / Δx."""
    degree = system.mesh.degree
    crossings, diffusion, reaction = _in_the_whole_run(system, rates)
    decay = (degree + 1) * (degree + 2) + 2 * DAMPING * degree * system.captures_shocks
    return (decay * crossings + diffusion + reaction) / (2.45 if order == 3 else 2.0)


def _in_the_whole_run(system: System, rates: Rates) -> tuple[Array, Array, Array]:
    """The cells that a wave crosses, and the decay by diffusion and by the source."""
    time, width = system.end_time, system.mesh.width
    diffusion = _DIFFUSIVE_DECAY[system.mesh.degree] * rates.diffusion * time / width**2
    crossings = np.maximum(system.viscosities, rates.speed) * time / width
    return crossings, diffusion, rates.reaction * time


def _require_feasible(system: System, steps: float, stages: float) -> None:
    size = math.prod(system.bundles.shape) * system.mesh.modes * system.mesh.cells
    remedy = "Use fewer cells or a shorter end_time, and check the units of the flux."
    if len(system.law.variables) > 1:
        remedy = f"Use fewer random_elements or a lower random_degree. {remedy}"
    what = f"{steps:.3g} time steps on {system.mesh.cells} cells"
    require_capacity(what, 8.0 * _STATE_COPIES * size, stages * size / _UPDATES_PER_SECOND, remedy)
    if steps > limits.TIME_STEPS:
        raise InputError(f"{what} are over the limit of {limits.TIME_STEPS:,} steps. {remedy}")
