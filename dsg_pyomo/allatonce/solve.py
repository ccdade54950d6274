"""This module runs the all-at-once solve of a fit, and judges the solver's answer."""

import gc
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..discretization.outcome import Outcome
from ..support.arrays import Array, Indices
from ..support.errors import SolveError, or_warning
from ..support.viewable import counted
from .backends.embedded import solve_embedded
from .backends.executable import solve_executable
from .backends.invocation import linear_solver_of
from .backends.library import library_path
from .backends.profiles import Options, Solver, find_solver
from .collocation.gauss_newton import approach, gauss_newton_step
from .collocation.joint import JointCollocation, Transcription
from .collocation.time_elements import time_error, with_elements
from .collocation.warm_start import suggest_solution
from .exchange.arrangement import Arrangement, Written
from .exchange.nl_writer import write_nl
from .foreign_answer import confirmed
from .solver_exit import SolverExit, Stop
from .translation.nlp import Nlp

_log = logging.getLogger(__name__)

# In variables; both were found by timing the paper's cases.
_WORTH_A_COARSE_SOLVE = 20_000
_WORTH_MAKING_ROOM = 300_000
_NEAR = 0.03  # a relative step that a coarse solve would hardly shorten
_QAMD, _METIS = 6, 5  # MUMPS's numbers for these orderings


def solve(transcription: Transcription, solver: Solver, start: Array) -> tuple[Outcome, SolverExit]:
    _make_room(transcription)
    start, coarse_iterations = _closer_start(transcription, solver, start)
    _make_room(transcription)
    size = transcription.whole.joining.size
    elements = counted(max(transcription.elements), "time element")
    _log.info("Solving for %s on %s", counted(size, "variable"), elements)
    answer = run(transcription.whole, solver, start)
    details = describe(solver, answer) | {"variables": size, "coarse_iterations": coarse_iterations}
    return judged(transcription, answer, details), answer


def run(
    collocation: JointCollocation, solver: Solver, start: Array, fixed: bool = False
) -> SolverExit:
    """Initialize at θ = `start` and call the solver, with θ held there if `fixed`."""
    nlp, theta = collocation.nlp, collocation.theta_columns
    x = collocation.simulate(start)
    for part in collocation.parts:
        part.marching.forget()
    if fixed:
        nlp = nlp.fixing(theta, start)

    def write(path: Path) -> Written:
        return write_nl(Arrangement.of(nlp, x, scaled=True), path)

    if solver.executable is None:
        return run_embedded(collocation.transcription, nlp, x, solver, theta)
    answer = run_executable(collocation.transcription, nlp, x, solver, write)
    return confirmed(nlp, answer, theta)


def run_embedded(
    transcription: Transcription, nlp: Nlp, x: Array, solver: Solver, theta: Indices
) -> SolverExit:
    """Call the embedded IPOPT. `nlp` is the transcription's, perhaps with a user's changes."""
    options = {**_mumps_ordering(transcription), **solver.options}
    room = transcription.forecast.require_room_for_mumps
    return solve_embedded(nlp, x, options, theta, require_room_for_mumps=room)


def run_executable(
    transcription: Transcription,
    nlp: Nlp,
    x: Array,
    solver: Solver,
    write: Callable[[Path], Written],
) -> SolverExit:
    """Call an executable on the file that `write` makes. MUMPS is set up as in the embedded one."""
    if linear_solver_of(solver) == "mumps":
        needs = transcription.forecast  # and the executable holds its own copy of the model
        replace(needs, mumps_bytes=needs.mumps_bytes + needs.export_bytes).require_room_for_mumps()
        tuned = {key: each for key, each in find_solver().options.items() if "mumps_" in key}
        solver = replace(
            solver, options={**_mumps_ordering(transcription), **tuned, **solver.options}
        )
    return solve_executable(write, x, len(nlp.constraints.constant), solver)


def _mumps_ordering(transcription: Transcription) -> Options:
    """Choose minimum degree for thin, separate space-time grids, and else nested dissection."""
    thin = max(transcription.elements) <= 4 and not transcription.fit.measurements
    return {"mumps_pivot_order": _QAMD if thin else _METIS}


def describe(solver: Solver, answer: SolverExit) -> dict[str, Any]:
    path = solver.executable or library_path()
    return {
        "name": solver.name,
        "version": answer.version,
        "path": path and str(path),
        "options": dict(solver.options),
        "linear_solver": answer.linear_solver,
        "log": answer.log,
    }


def judged(transcription: Transcription, answer: SolverExit, solver: dict[str, Any]) -> Outcome:
    """Return the outcome of a solver's answer to the whole NLP, with its errors."""
    whole = transcription.whole
    with np.errstate(all="ignore"):
        cost = whole.nlp.cost(answer.x)
    if answer.stop is Stop.SOLVED and whole is transcription.sample:
        suggest_solution(transcription, answer.x)
    outcome = outcome_of(transcription, answer, answer.x[whole.theta_columns], cost, solver)
    return with_errors(outcome, transcription)


def outcome_of(
    transcription: Transcription,
    answer: SolverExit,
    theta: Array,
    cost: float,
    solver: dict[str, Any],
) -> Outcome:
    return Outcome(
        transcription.fit,
        theta,
        cost,
        converged=answer.stop is Stop.SOLVED,
        message=answer.message(solver["name"]),
        iterations=answer.iterations,
        history=answer.history,
        time_settings=[{"time_elements": count} for count in transcription.elements],
        solver=solver | {"status": answer.status},
    )


def with_errors(outcome: Outcome, transcription: Transcription) -> Outcome:
    """Return `outcome` with the linearization at the estimate, and the estimate's time error."""
    if not outcome.converged:
        return outcome
    _log.info("Estimating the time error")
    warnings: list[str] = []
    with or_warning("The time error is unknown", warnings):
        linearization = transcription.sample.linearize(outcome.theta)
        outcome = replace(outcome, linearization=linearization)
        outcome = replace(outcome, time_error=time_error(transcription, linearization))
    return replace(outcome, warnings=[*outcome.warnings, *warnings])


def _closer_start(
    transcription: Transcription, solver: Solver, start: Array
) -> tuple[Array, int | None]:
    """Return a start for IPOPT, and the iterations of any coarse solve that gave it."""
    coarse = None
    if transcription.forecast.variables > _WORTH_A_COARSE_SOLVE:
        if transcription.fit.measurements and _is_near(transcription, start):
            return start, None
        coarse = _coarse_copy(transcription)
    first = _solved(coarse, solver, start) if coarse else None
    if coarse and first:
        return first.x[coarse.theta_columns], first.iterations
    return approach(transcription.sample, start), None


def _make_room(transcription: Transcription) -> None:
    """Drop the models on other time grids. They refer to themselves, so they would linger."""
    if transcription.forecast.variables > _WORTH_MAKING_ROOM:
        vars(transcription).pop("refined", None)
        gc.collect()


def _is_near(transcription: Transcription, start: Array) -> bool:
    _ = transcription.pilot  # first, as the march from `start` must be the last one
    try:
        return gauss_newton_step(transcription.whole.linearize(start))[1] <= _NEAR
    except SolveError:
        return False


def _solved(coarse: JointCollocation, solver: Solver, start: Array) -> SolverExit | None:
    _log.info("Solving a coarse copy for a start")
    try:
        answer = run(
            coarse, find_solver() if solver.executable else solver, approach(coarse, start)
        )
    except SolveError:  # too coarse for Newton's method; the real problem may be fine
        return None
    return answer if answer.stop is Stop.SOLVED else None


def _coarse_copy(transcription: Transcription) -> JointCollocation | None:
    """Return a smaller NLP: fewer bundles for coefficients, fewer elements for measurements."""
    fit, elements = transcription.fit, transcription.elements
    if not fit.measurements:
        sample = transcription.sample
        return sample if 2 * sample.parts[0].copies <= len(fit.setups[0].bundles) else None
    # On long elements, the equations of a shock have several solutions.
    if min(elements) < 6 or any(mesh.captures_shocks for mesh in fit.meshes):
        return None
    return with_elements(fit, [count // 3 for count in elements], transcription.patterns).whole
