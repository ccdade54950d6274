"""The all-at-once solve: of a problem, of a user's model, or read from a solver's file."""

import gc
import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..discretization.attempt import Attempt
from ..support.arrays import Array, Indices
from ..support.errors import SolveError
from .backends.embedded import solve_embedded
from .backends.profiles import Solver, find_solver
from .collocation.forecast import Forecast
from .collocation.gauss_newton import approach, gauss_newton_step
from .collocation.prototype import Collocation, Prototype
from .collocation.time_elements import prototype_with, time_error
from .collocation.warm_start import suggest_solution
from .foreign_answer import confirmed
from .solver_exit import SolverExit, Stop
from .translation.nlp import Nlp

_log = logging.getLogger(__name__)

_WORTH_A_COARSE_SOLVE = 20_000  # variables
_WORTH_MAKING_ROOM = 300_000
_NEAR = 0.03  # a relative step that a coarse solve would hardly shorten
_QAMD, _METIS = 6, 5


def solve(prototype: Prototype, solver: Solver, start: Array) -> tuple[Attempt, SolverExit]:
    _make_room(prototype)
    start, coarse_iterations = _closer(prototype, solver, start)
    _make_room(prototype)
    collocation, size = prototype.whole, _size(prototype)
    _log.info("Solving for %d variables on %d time elements", size, prototype.timeline.elements)
    outcome = run(collocation, solver, start)
    details = describe(solver, outcome) | {
        "variables": size,
        "coarse_iterations": coarse_iterations,
    }
    return judged(collocation, outcome, details), outcome


def run(collocation: Collocation, solver: Solver, start: Array, fixed: bool = False) -> SolverExit:
    """Initialize at θ = `start` and call the solver, with θ held there if `fixed`."""
    nlp, theta = collocation.nlp, collocation.theta_columns
    x, _ = collocation.simulate(start)
    collocation.marching.forget()
    if fixed:
        nlp = nlp.fixing(theta, start)
    if solver.executable is None:
        return run_embedded(collocation.prototype, nlp, x, solver, theta)

    from .backends.executable import solve_executable
    from .exchange.arrangement import Arrangement
    from .exchange.nl_writer import write_nl

    write = partial(write_nl, Arrangement.of(nlp, x, scaled=True))
    outcome = solve_executable(write, x, len(nlp.constraints.constant), solver)
    return confirmed(nlp, outcome, theta)


def run_embedded(
    prototype: Prototype, nlp: Nlp, x: Array, solver: Solver, theta: Indices
) -> SolverExit:
    """`nlp` is the prototype's, perhaps with a user's changes."""
    forecast = Forecast.of(prototype.system, prototype.timeline.elements)
    options = _ordering(prototype) | dict(solver.options)
    return solve_embedded(nlp, x, options, theta, forecast.require_room_for_mumps)


def _ordering(prototype: Prototype) -> dict[str, Any]:
    """Minimum degree is quickest for thin, separate space-time grids; else nested dissection."""
    thin = prototype.timeline.elements <= 4 and prototype.misfit is None
    return {"mumps_pivot_order": _QAMD if thin else _METIS}


def describe(solver: Solver, outcome: SolverExit) -> dict[str, Any]:
    return {
        "name": solver.name,
        "options": dict(solver.options),
        "linear_solver": outcome.linear_solver,
        "log": outcome.log,
    }


def judged(collocation: Collocation, outcome: SolverExit, solver: dict[str, Any]) -> Attempt:
    theta = outcome.x[collocation.theta_columns]
    with np.errstate(all="ignore"):
        cost = collocation.nlp.cost(outcome.x)
    if outcome.stop is Stop.SOLVED and collocation is collocation.prototype.sample:
        suggest_solution(collocation, outcome.x)
    return with_errors(
        attempt_of(collocation.prototype, outcome, theta, cost, solver), collocation.prototype
    )


def attempt_of(
    prototype: Prototype, outcome: SolverExit, theta: Array, cost: float, solver: dict[str, Any]
) -> Attempt:
    timeline = prototype.timeline
    return Attempt(
        prototype.system,
        theta,
        cost,
        converged=outcome.stop is Stop.SOLVED,
        message=outcome.message(solver["name"]),
        iterations=outcome.iterations,
        history=outcome.history,
        time_settings={"time_elements": timeline.elements},
        solver=solver | {"status": outcome.status},
    )


def with_errors(attempt: Attempt, prototype: Prototype) -> Attempt:
    """With the linearization at the estimate, and the estimate's time error."""
    if not attempt.converged:
        return attempt
    _log.info("Estimating the time error")
    try:
        linearization = prototype.sample.linearize(attempt.theta)
        attempt = replace(attempt, linearization=linearization)
        return replace(attempt, time_error=time_error(prototype, linearization))
    except SolveError as error:
        return replace(attempt, warnings=[f"The time error is unknown: {error}"])


def _closer(prototype: Prototype, solver: Solver, start: Array) -> tuple[Array, int | None]:
    """A start for IPOPT, and the iterations of the coarse solve that gave it, if one did."""
    coarse = None
    if _size(prototype) > _WORTH_A_COARSE_SOLVE:
        if prototype.misfit and _is_near(prototype.whole, start):
            return start, None
        coarse = _coarse_copy(prototype)
    first = _solved(coarse, solver, start) if coarse else None
    if coarse and first:
        return first.x[coarse.theta_columns], first.iterations
    return approach(prototype.sample, start), None


def _make_room(prototype: Prototype) -> None:
    """Drop the models on other time grids. They refer to themselves, so they would linger."""
    if _size(prototype) > _WORTH_MAKING_ROOM:
        vars(prototype).pop("refined", None)
        gc.collect()


def _size(prototype: Prototype) -> int:
    return prototype.translation.columns.size(len(prototype.system.bundles))


def _is_near(collocation: Collocation, start: Array) -> bool:
    _ = collocation.prototype.pilot  # first, as the march from `start` must be the last one
    try:
        return gauss_newton_step(collocation.linearize(start))[1] <= _NEAR
    except SolveError:
        return False


def _solved(coarse: Collocation, solver: Solver, start: Array) -> SolverExit | None:
    _log.info("Solving a coarse copy for a start")
    try:
        outcome = run(
            coarse, find_solver() if solver.executable else solver, approach(coarse, start)
        )
    except SolveError:  # too coarse for Newton's method; the real problem may be fine
        return None
    return outcome if outcome.stop is Stop.SOLVED else None


def _coarse_copy(prototype: Prototype) -> Collocation | None:
    """A sample of the bundles for coefficient data, and fewer time elements for measurements."""
    if prototype.misfit is None:
        sample = prototype.sample
        return sample if 2 * sample.copies <= len(prototype.system.bundles) else None
    elements = prototype.timeline.elements
    if elements < 6:
        return None
    return prototype_with(prototype.system, elements // 3, prototype.pattern).whole
