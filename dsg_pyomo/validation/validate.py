"""This module provides `validate`, which checks that both paths agree on an optimal estimate."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..allatonce.backends.profiles import Options, find_solver
from ..allatonce.collocation.joint import Transcription
from ..allatonce.collocation.time_elements import transcribe
from ..allatonce.solution_file import read_back
from ..allatonce.solve import solve as solve_nlp
from ..allatonce.solver_exit import SolverExit
from ..discretization.fit import Fit
from ..discretization.outcome import Outcome
from ..estimation.checks.mesh_error import MeshError
from ..estimation.checks.scheme_warnings import mesh_advice
from ..estimation.steps.assess import assess
from ..estimation.steps.prepare import FINITE_VOLUME, Preparation, prepare, require_affordable
from ..estimation.steps.solve import solve
from ..problem.loading import ProblemLike, as_problem
from ..problem.settings import Optimizer
from ..problem.statement import Statement
from ..reduced.descent import Descent
from ..reduced.functional import Functional
from ..reduced.schedule import Schedule
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from ..support.files import PathLike
from .checks import Checks
from .records import Validation

_log = logging.getLogger(__name__)

_ASIDE = 0.05  # of a parameter's size: far enough from an estimate for a solver to do some work
_ADVICE = (
    "If the time error is near the tolerance, raise time_elements and time_steps; "
    "if the estimates differ, look for a second minimum with a multistart study."
)


def validate(
    problem: ProblemLike,
    at: Mapping[str, float] | None = None,
    *,
    solver: PathLike | None = None,
    options: Options | None = None,
    solution: PathLike | None = None,
) -> Validation:
    """Solve by both methods, and check the estimate against the paper's optimality condition.

    Args:
        problem: a `Problem`, the path of a problem file, or the name of a bundled model.
        at: test the optimality condition here instead of at the all-at-once estimate.
        solver: a bundled solver's name, a profile's path, or an executable that follows the AMPL
            protocol. By default, the IPOPT that comes with CasADi is used.
        options: options for that solver, which are added to those of its profile.
        solution: a ``.sol`` file for the problem's export, in place of the all-at-once solve.

    Returns:
        Whether it `passed`, with a `message` and the figures of each check.

    Raises:
        InputError: if the problem cannot be fitted by both methods.

    Examples:
        >>> small = {"discretization.cells": 20, "discretization.random_elements": 2}
        >>> dsg.validate(dsg.load("burgers", small)).passed
        True
    """
    problem = as_problem(problem)
    parameters, found = Statement(problem).parameters, find_solver(solver, options)
    parameters.usable(at or {}, parameters.start)  # refuses bad input before the long solves
    if not parameters.free.any():
        raise InputError("every parameter is fixed, so there is nothing to validate. Free one.")
    prepared = prepare(problem, "all-at-once")
    require_affordable(prepared.fit, "reduced")
    for setup in prepared.fit.setups:
        Schedule.of(setup)

    solves: list[tuple[Transcription, SolverExit]] = []

    def all_at_once(fit: Fit, start: Array) -> Outcome:
        transcription = transcribe(fit)
        outcome, answer = (
            read_back(transcription, Path(solution))
            if solution
            else solve_nlp(transcription, found, start)
        )
        solves.append((transcription, answer))
        return outcome

    start = _start_of_ipopt(prepared)
    if solution:
        first = all_at_once(prepared.fit, start)
    else:
        first = solve(replace(prepared, start=start), "all-at-once", all_at_once)
    found_error = prepared.search and first.converged and MeshError.of(first, prepared.search)
    results = {"all-at-once": assess(first, "all-at-once", prepared)}
    try:
        if not first.converged:
            raise SolveError(first.message)
        _log.info("Solving by the reduced method")
        functional = Functional(prepared.corrected(first.fit, "reduced"))
        second = Descent(functional, Optimizer()).run(prepared.start)
        results["reduced"] = assess(second, "reduced", check_mesh=False)
        if not second.converged:
            raise SolveError(second.message)
        comparison = Checks(*solves[-1], functional, first, second)
        figures = comparison.run(at, found)
        advice = _ADVICE
        if found_error:
            before = len(comparison.checks)
            comparison.mesh(found_error)
            if not all(check.passed for check in comparison.checks[before:]):
                advice = f"The mesh decides the answer. {mesh_advice(first.fit, found_error)}"
        failed = [check.name for check in comparison.checks if not check.passed]
        verdict = f"Failed: {', '.join(failed)}. {advice}" if failed else "All checks passed."
        figures |= {"passed": not failed, "message": verdict, "checks": comparison.checks}
    except SolveError as error:
        figures = {"passed": False, "message": str(error), "checks": []}
    estimates = {method: result.estimate for method, result in results.items()}
    if found_error:
        estimates[FINITE_VOLUME] = parameters.named(found_error.estimate)
    result = results["all-at-once"]
    return Validation(
        estimates=estimates, warnings=result.warnings, labels=result.problem.labels, **figures
    )


def _start_of_ipopt(prepared: Preparation) -> Array:
    """Return a start beside the reference's estimate, so that IPOPT must find the minimum itself.

    From the first guess it might reach another minimum, which would say nothing of this one.
    """
    parameters = prepared.fit.parameters
    if prepared.search is None:
        return prepared.start
    sides = np.where((prepared.search.origin < prepared.start)[parameters.free], -1, 1)
    return parameters.stepped(prepared.start, _ASIDE * parameters.size_at(prepared.start) * sides)
