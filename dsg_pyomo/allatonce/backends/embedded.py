"""This module solves an NLP in this process, with the IPOPT of the casadi package."""

import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...discretization.outcome import Iterate
from ...support.arrays import Array, Indices
from ...support.errors import InputError
from ..elimination.kkt import EliminationError
from ..solver_exit import (
    SolverExit,
    Stop,
    linear_solver_in,
    ran_out_of_memory,
    require_linear_solver,
)
from ..translation.nlp import Nlp
from . import hook
from .callbacks import Callbacks
from .capture import captured_output

ELIMINATION = "elimination"
_NO_ROWS = np.empty(0, np.intp)

_VIOLATED, _HUGE_MULTIPLIER = (
    1e-3,
    1e8,
)  # IPOPT's defaults of expect_infeasible_problem_ctol and _ytol

_log = logging.getLogger(__name__)
_one_at_a_time = threading.Lock()  # MUMPS, the hook and the captured output belong to the process

_STOPS = {
    "Solve_Succeeded": Stop.SOLVED,
    "Feasible_Point_Found": Stop.SOLVED,  # of a square problem, where nothing is left to optimize
    "Solved_To_Acceptable_Level": Stop.ACCEPTABLE,
    "Infeasible_Problem_Detected": Stop.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Stop.ITERATION_LIMIT,
    "Maximum_CpuTime_Exceeded": Stop.TIME_LIMIT,
    "Maximum_WallTime_Exceeded": Stop.TIME_LIMIT,
    "Insufficient_Memory": Stop.OUT_OF_MEMORY,
    "Diverging_Iterates": Stop.DIVERGED,
    "Invalid_Number_Detected": Stop.INVALID_NUMBER,
    "Not_Enough_Degrees_Of_Freedom": Stop.OVERDETERMINED,
}


def solve_embedded(
    nlp: Nlp,
    start: Array,
    options: Mapping[str, Any],
    theta: Indices,
    kept: Indices = _NO_ROWS,
    require_room_for_mumps: Callable[[], None] = lambda: None,
    tee: bool = False,
) -> SolverExit:
    """Run IPOPT from `start`, and return how it ended.

    `theta` are the columns of the parameters, from which the equations determine all other
    variables; the `kept` rows take no part in that. The linear solver is elimination unless the
    options name another. Where elimination cannot go on, IPOPT starts again with MUMPS. With `tee`,
    the log is also printed as it comes.
    """
    run = partial(_run, nlp, start, theta, tee)
    with _one_at_a_time:
        if (named := str(options.get("linear_solver", ELIMINATION)).lower()) != ELIMINATION:
            if named == "mumps":
                require_room_for_mumps()
            return run(options, lambda: False)
        try:
            linear = hook.Hook(nlp.variable_limits, nlp.constraint_limits, theta, kept)
            return _eliminating(run, options, linear)
        except EliminationError as error:
            reason = str(error)
        try:
            require_room_for_mumps()
        except InputError as error:
            status = f"{reason}; {error}"
            return SolverExit(Stop.NEEDS_MUMPS, status, start, linear_solver=ELIMINATION)
        _log.info("Starting again with MUMPS: %s", reason)
        outcome = run({**options, "linear_solver": "mumps"}, lambda: False)
        return replace(outcome, log=f"MUMPS took over from elimination: {reason}.\n{outcome.log}")


def _eliminating(
    run: Callable[..., SolverExit], options: Mapping[str, Any], linear: hook.Hook
) -> SolverExit:
    if hook.set_functions() is None:
        raise EliminationError("this build of IPOPT takes no linear solver from outside")
    settings = {**hook.OPTIONS, **options, "linear_solver": hook.OPTIONS["linear_solver"]}
    try:
        with linear.installed():
            outcome = run(settings, lambda: linear.error is not None)
    except InputError as error:
        if "hsl" not in str(error).lower():
            raise
        raise EliminationError("IPOPT ignored the hook, and looked for the real MA27") from None
    if isinstance(linear.error, MemoryError):
        outcome = replace(outcome, stop=Stop.OUT_OF_MEMORY)
    elif linear.error is not None:
        raise linear.error
    elif outcome.linear_solver != hook.OPTIONS["linear_solver"]:  # an options file overruled it
        return outcome
    elif outcome.stop is Stop.FAILED:
        raise EliminationError(f"IPOPT ended with {outcome.status}")
    return replace(outcome, linear_solver=ELIMINATION, log=_renamed(outcome.log))


def _renamed(log: str) -> str:
    """Return the log with the elimination's name in place of MA27, for which IPOPT takes it."""
    return log.replace("linear solver ma27", f"linear solver {ELIMINATION}")


def _run(
    nlp: Nlp,
    start: Array,
    theta: Indices,
    tee: bool,
    options: Mapping[str, Any],
    broken: Callable[[], bool],
) -> SolverExit:
    variables, constraints = nlp.variable_limits, nlp.constraint_limits
    screen = sys.stdout
    echo = (lambda text: print(_renamed(text), end="", file=screen, flush=True)) if tee else None
    with _deferred_interrupt() as interrupted, captured_output(echo) as log:
        callbacks = Callbacks(nlp, theta, lambda: interrupted.is_set() or broken())
        try:
            solver = callbacks.ipopt(options)
            solution = solver(
                x0=start * variables.scaling,
                lbx=variables.lower * variables.scaling,
                ubx=variables.upper * variables.scaling,
                lbg=constraints.lower * constraints.scaling,
                ubg=constraints.upper * constraints.scaling,
            )
            statistics = solver.stats()
        except RuntimeError as error:
            if "bad_alloc" in str(error):
                return SolverExit(Stop.OUT_OF_MEMORY, "std::bad_alloc", start)
            raise _refusal(str(error), log.getvalue()) from None
        finally:
            callbacks.release()
    status = statistics["return_status"]
    if status == "Invalid_Option":
        raise _refusal(status, log.getvalue())
    stop = _STOPS.get(status, Stop.FAILED)
    if stop is not Stop.SOLVED and (callbacks.out_of_memory or ran_out_of_memory(log.getvalue())):
        stop = Stop.OUT_OF_MEMORY
    iterations = statistics.get("iterations", {})
    duals = iterations.get("inf_du", ())
    if stop is Stop.ITERATION_LIMIT and _is_stuck(iterations["inf_pr"], solution["lam_g"].full()):
        stop = Stop.INFEASIBLE
    linear_solver = linear_solver_in(log.getvalue()) or str(options["linear_solver"]).lower()
    if stop is Stop.FAILED and linear_solver == "spral":
        _require_spral_settings()
    return SolverExit(
        stop,
        status,
        x=solution["x"].full().ravel() / variables.scaling,
        multipliers=solution["lam_g"].full().ravel() * constraints.scaling / nlp.objective_scaling,
        iterations=max(statistics["iter_count"], 0),
        history=[
            Iterate(values, cost, dual, trials)
            for (values, cost, trials), dual in zip(callbacks.iterates, duals, strict=False)
        ],
        log=log.getvalue(),
        linear_solver=linear_solver,
    )


def _is_stuck(violations: Sequence[float], multipliers: Array) -> bool:
    """Tell whether the multipliers grow without end at a point that stays infeasible.

    More iterations would not help then. IPOPT applies this test only if told to expect it.
    """
    return bool(violations[-1] > _VIOLATED and abs(multipliers).max(initial=0) > _HUGE_MULTIPLIER)


def _require_spral_settings() -> None:
    """Refuse if SPRAL's environment variables are unset. OpenMP has read them already."""
    if os.environ.get("OMP_CANCELLATION", "").lower() != "true":
        raise InputError(
            "IPOPT's linear solver SPRAL failed, as it does without the environment variables "
            "OMP_CANCELLATION=TRUE and OMP_PROC_BIND=TRUE. Set them before Python starts, "
            "or remove the option linear_solver."
        )


def _refusal(error: str, log: str) -> InputError:
    require_linear_solver("IPOPT", log)
    reason = re.search(r"(No such IPOPT option|Ill-posed problem).*", error)
    said = [line.strip() for line in log.splitlines() if line.strip()][:2]
    detail = reason[0] if reason else " ".join(said) or error.splitlines()[-1]
    return InputError(f"IPOPT cannot start: {detail}. Check the solver options and the bounds.")


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C sets. The interrupt is raised later, as it cannot cross IPOPT."""
    interrupted, main = threading.Event(), threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield interrupted
        return
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
