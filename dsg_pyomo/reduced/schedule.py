"""This module decides how many Runge-Kutta steps each bundle takes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..discretization.capacity import require_capacity
from ..discretization.mesh.cells import DAMPING
from ..discretization.mesh.mesh import Rates
from ..discretization.mesh.times import halved, time_grid
from ..discretization.meshing import by_bundle
from ..discretization.setup import Setup
from ..formulas.smoothing import WIDTHS
from ..support import limits
from ..support.arrays import Array, Indices
from ..support.errors import InputError
from .stepping import Stepping

# By degree: the fastest decay of a mode under diffusion, in units of D / Δx².
_DIFFUSIVE_DECAY = (4.0, 24.0, 98.3, 301.0)
_MOST_DOUBLINGS = 6
IMPLICIT_METHODS = (
    "The methods finite-volume and all-at-once take implicit steps, and need far fewer."
)
_RESOLVED_EXCHANGE = 64  # e-foldings in the whole run, beyond which a transient is too brief to see

_CELLS_PER_CALL = 20  # a stage's overhead, as a number of cells
_NONLINEAR_COST = 5  # of a stage with a diffusion like u^b, over that with a constant one; measured
_UPDATES_PER_SECOND = 2e9  # of one coefficient in one stage, roughly
_STATE_COPIES = 12  # the data, the state, the residuals and their Jacobian


@dataclass(frozen=True, eq=False)
class Schedule:
    """A schedule gives a bundle of *level* k about 2^k times the `steps` of the fastest one.

    Levels are zero, or below it for the slow bundles of a tuned setup. They are constants of a
    solve, so that the cost is smooth; only a θ that would be unstable with them raises them.
    """

    setup: Setup
    order: int
    base_steps: int
    levels: Indices
    halvings: int = 0  # how often every step has been halved

    @classmethod
    def of(cls, setup: Setup, solves: int = 1) -> "Schedule":
        """Take the user's steps, refusing unstable ones, or else those of `wanted_steps`."""
        settings, jumps = setup.mesh.settings, len(setup.jump_times)
        order, wanted = settings.rk_order or min(setup.mesh.degree + 1, 3), wanted_steps(setup)
        most = settings.time_steps or wanted.max()
        _require_feasible(setup, most, most * wanted.mean() / wanted.max() * order * solves)
        steps = settings.time_steps or max(math.ceil(most - 1e-9), 1) + jumps
        levels = np.ceil(np.log2(wanted / wanted.max()) - 1e-9).astype(np.intp)
        schedule = cls(setup, order, steps, levels)

        fewest = _stable_steps(setup, setup.mesh.rates, order).max()
        if np.diff(schedule.stepping(0).grid).max() / setup.end_time * fewest > 1 + 1e-9:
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
        jumps, steps = self.setup.jump_times, self.base_steps
        if level:
            steps = math.ceil(max(steps - len(jumps), 1) * 2.0**level) + len(jumps)
        grid = time_grid(self.setup.end_time, steps, jumps)
        for _ in range(self.halvings):
            grid = halved(grid)
        return Stepping(self.order, grid)

    def levels_at(self, theta: Array) -> Indices | None:
        """Return stable levels for θ, or None if the equation is invalid or needs too many steps.

        With only a flux and one viscosity for all bundles, the CFL margin is trusted at any θ.
        """
        setup = self.setup
        if not setup.mesh.tuned and len(setup.terms.in_cells | setup.terms.robin_ends) == 1:
            return self.levels
        ranges = setup.ranges(theta)
        fewest = _stable_steps(setup, by_bundle(ranges.rates, setup.bundles), self.order)
        available = max(self.base_steps - len(setup.jump_times), 1)
        needed = np.ceil(np.log2(fewest / available) - 1e-9)
        if ranges.fault or not needed.max() <= _MOST_DOUBLINGS:
            return None
        return np.maximum(self.levels, needed.astype(np.intp))


def wanted_steps(setup: Setup) -> Array:
    """Return each bundle's default step count. For transport, Δt = ½ Δx / (c (2 degree + 1))."""
    mesh, terms = setup.mesh, setup.terms
    crossings, diffusion, reaction = _totals_over_run(setup, setup.mesh.rates)
    # A fast exchange stays near its balance, so its steps need only be stable.
    resolved = np.minimum(reaction, _RESOLVED_EXCHANGE) if terms.immobile else reaction
    steps = 2 * (2 * mesh.degree + 1) * crossings + 0.65 * diffusion + (reaction + 3 * resolved)
    # Slow waves do not resolve data that change in time.
    if WIDTHS["t"] in terms.names:
        return np.maximum(steps, 32 * mesh.cells * mesh.modes)
    if (
        setup.mesh.tuned
        or terms.reactions
        or any("t" in each.names for each in (terms.in_cells | terms.robin_ends).values())
    ):
        return np.maximum(steps, min(4 * mesh.cells * mesh.modes, max(steps.max(), 64)))
    return steps


def explicit_work(setup: Setup) -> float:
    """Return how many coefficients the steps of one forward solve update."""
    mesh, steps = setup.mesh, wanted_steps(setup).sum() * setup.bundles.nodes
    steps *= _NONLINEAR_COST if setup.terms.diffuses_nonlinearly else 1
    return float(steps * (mesh.cells + _CELLS_PER_CALL) * mesh.modes)


def _stable_steps(setup: Setup, rates: Rates, order: int) -> Array:
    """Return the fewest stable steps.

    Under transport, the stiffest mode decays at the rate (degree + 1)(degree + 2) c / Δx.
    """
    degree = setup.mesh.degree
    crossings, diffusion, reaction = _totals_over_run(setup, rates)
    decay = (degree + 1) * (degree + 2) + 2 * DAMPING * degree * setup.mesh.captures_shocks
    return (decay * crossings + diffusion + reaction) / (2.45 if order == 3 else 2.0)


def _totals_over_run(setup: Setup, rates: Rates) -> tuple[Array, Array, Array]:
    """Return the cells that a wave crosses in the run, and the decay by diffusion and reaction."""
    time, width = setup.end_time, setup.mesh.width
    diffusion = _DIFFUSIVE_DECAY[setup.mesh.degree] * rates.diffusion * time / width**2
    diffusion += setup.mesh.modes**2 * rates.leak * time / width  # an end damps its cell likewise
    crossings = np.maximum(setup.mesh.viscosities, rates.speed) * time / width
    return crossings * rates.mobility, diffusion * rates.mobility, rates.reaction * time


def _require_feasible(setup: Setup, steps: float, stages: float) -> None:
    size = math.prod(setup.bundles.shape) * setup.mesh.modes * setup.mesh.cells
    size *= len(setup.terms.fields)
    remedy = "Use fewer cells or a shorter end_time, and check the units of the flux."
    if len(setup.law.variables) > 1:
        remedy = f"Use fewer random_elements or a lower random_degree. {remedy}"
    if setup.measurements:
        remedy += f" {IMPLICIT_METHODS}"
    what = f"{steps:.3g} time steps on {setup.mesh.cells} cells"
    require_capacity(what, 8.0 * _STATE_COPIES * size, stages * size / _UPDATES_PER_SECOND, remedy)
    if steps > limits.TIME_STEPS:
        raise InputError(f"{what} are over the limit of {limits.TIME_STEPS:,} steps. {remedy}")
