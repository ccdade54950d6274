"""The main job, by either path."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..discretization.attempt import Attempt
from ..discretization.system import System
from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import Problem
from ..support.arrays import Array
from ..support.errors import InputError, SolveError, unknown
from ..support.files import PathLike
from .assessment import assess
from .pilot.plan import Plan, plan
from .result import Result

if TYPE_CHECKING:
    from ..allatonce.backends.profiles import Options

_log = logging.getLogger(__name__)

METHODS = ("all-at-once", "reduced")
_WIDENINGS = 6

# A path takes a system and a start.
Method = Callable[[System, Array], Attempt]


def identify(
    problem: ProblemLike,
    method: str = "all-at-once",
    *,
    solver: PathLike | None = None,
    options: "Options | None" = None,
) -> Result:
    """Estimate the law's parameters and the unknowns from the observations.

    Args:
        method: "all-at-once" (collocation and IPOPT) or "reduced" (Runge-Kutta and its adjoint).
        solver: for all-at-once, a bundled profile, a profile's path or an AMPL-protocol executable.
        options: for that solver, on top of its profile's.

    A solve that fails is returned with ``converged=False`` and no estimate.
    """
    return fit(as_problem(problem), method, solver, options)


def fit(
    problem: Problem,
    method: str,
    solver: PathLike | None,
    options: "Options | None",
    alone: bool = True,
) -> Result:
    """A fit that is not `alone` keeps to its start, and leaves the mesh to an earlier one."""
    path = method_named(method, solver, options)
    require_suitable(problem, method)
    planned = plan(problem, method, search=alone)
    attempt = follow(planned, path, planned.start)
    return assess(attempt, method, planned, check_mesh=alone)


def follow(planned: Plan, method: Method, start: Array) -> Attempt:
    if planned.hopeless:
        message = "No start gives a better fit than a constant, and none leads to a minimum."
        failed = _failure(planned.system, start, message)
        return replace(failed, warnings=[planned.obstacle])
    attempt = _widening(method, planned.system, start)
    if attempt.converged or planned.obstacle in attempt.message:
        return attempt
    return replace(attempt, message=f"{attempt.message} A rough fit failed too: {planned.obstacle}")


def require_suitable(problem: Problem, method: str = "all-at-once") -> None:
    if method != "reduced" and problem.discretization.limiter == "minmod":
        raise InputError(
            "the all-at-once path cannot use a limiter that is not smooth, as minmod is not. "
            'Set discretization.limiter = "smooth", or use --method reduced.'
        )


def method_named(method: str, solver: PathLike | None, options: "Options | None") -> Method:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if method == "reduced":
        if solver or options:
            raise InputError(
                "a solver and its options are for the all-at-once path. "
                "The reduced path is set up in the section [optimizer]."
            )
        return descend

    from ..allatonce.backends.profiles import find_solver
    from ..allatonce.collocation.time_elements import choose_prototype
    from ..allatonce.solve import solve

    found = find_solver(solver, options)
    return lambda system, start: solve(choose_prototype(system), found, start)[0]


def descend(system: System, start: Array) -> Attempt:
    from ..reduced.descent import Descent
    from ..reduced.functional import Functional

    functional = Functional(system, system.problem.optimizer.gradient)
    _log.info("Descending with %d Runge-Kutta steps a solve", functional.schedule.steps)
    return Descent(functional, system.problem.optimizer).run(start)


def _widening(method: Method, system: System, start: Array) -> Attempt:
    """Solve, and again with a wider viscosity for as long as the estimate's waves outrun it."""
    attempt, widenings = _attempt(method, system, start), 0
    while attempt.converged or attempt.stalled:
        wider, widenings = attempt.system.covering(attempt.theta), widenings + 1
        if wider is attempt.system:
            break
        _log.info("Widening the viscosity to %.4g", wider.viscosity)
        try:
            if widenings > _WIDENINGS:
                raise InputError("Check the data's units, start closer, or bound the parameters.")
            following = _attempt(method, wider, attempt.theta)
        except InputError as error:
            message = (
                f"The fit needs ever faster waves, beyond {attempt.system.viscosity:.3g}. {error}"
            )
            return replace(attempt, converged=False, message=message)
        attempt = replace(
            following,
            iterations=attempt.iterations + following.iterations,
            history=attempt.history[:-1] + following.history,
        )
    return attempt


def _attempt(method: Method, system: System, start: Array) -> Attempt:
    try:
        return method(system, start)
    except SolveError as error:
        reason = system.ranges(start).check().trouble() or error
        return _failure(system, start, f"The solve broke down: {reason}")


def _failure(system: System, start: Array, message: str) -> Attempt:
    return Attempt(system, start, np.nan, False, message, 0, [], {}, {})
