"""The fourth step: the solve by one of the two paths."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...discretization.fit import Fit
from ...discretization.outcome import Outcome
from ...discretization.setup import Setup
from ...problem.schema import Problem
from ...problem.statement import Statement
from ...support.arrays import Array
from ...support.errors import InputError, SolveError, unknown
from ...support.files import PathLike
from ..rough.mesh_request import covering
from ..rough.reference import corrected
from .preparation import Preparation

if TYPE_CHECKING:
    from ...allatonce.backends.profiles import Options

_log = logging.getLogger(__name__)

METHODS = ("all-at-once", "reduced")
_WIDENINGS = 6  # each by up to ten times, so a million times in all

Path = Callable[[Fit, Array], Outcome]  # it takes a fit and a start


def solve(prepared: Preparation, path: Path) -> Outcome:
    """The outcome of the path from the prepared start. A failure is returned, not raised."""
    fit, start = prepared.fit, prepared.start
    if prepared.hopeless and prepared.rough:
        message = "No start gives a better fit than a constant, and none leads to a minimum."
        return Outcome(fit, start, np.nan, False, message, warnings=[prepared.obstacle])
    if prepared.hopeless:
        return Outcome(fit, start, np.nan, False, f"No solve was tried: {prepared.obstacle}")
    outcome = _with_enough_viscosity(path, fit, start)
    if outcome.converged or prepared.obstacle in outcome.message:
        return outcome
    return replace(
        outcome, message=f"{outcome.message} A rough fit failed too: {prepared.obstacle}"
    )


def path_named(method: str, solver: PathLike | None, options: "Options | None") -> Path:
    """The path that `identify` is asked for, or an error if the arguments do not suit it."""
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if method == "reduced":
        if solver or options:
            raise InputError(
                "a solver and its options are for the all-at-once method. "
                "The reduced method is set up in the section [optimizer]."
            )
        return _descend

    from ...allatonce import solve as all_at_once
    from ...allatonce.backends.profiles import find_solver
    from ...allatonce.collocation.time_elements import transcribe

    found = find_solver(solver, options)
    return lambda fit, start: all_at_once.solve(transcribe(fit), found, start)[0]


def require_suitable(problem: Problem, method: str = "all-at-once") -> None:
    limiters = {each.stated.discretization.limiter for each in Statement(problem).experiments}
    if method != "reduced" and "minmod" in limiters:
        raise InputError(
            "the all-at-once method cannot use a limiter that is not smooth, as minmod is not. "
            'Set discretization.limiter = "smooth", or use --method reduced.'
        )


def _descend(fit: Fit, start: Array) -> Outcome:
    from ...reduced.descent import Descent
    from ...reduced.functional import Functional

    functional = Functional(fit)
    steps = max(each.schedule.steps for each in functional.terms)
    _log.info("Descending with %d Runge-Kutta steps a solve", steps)
    return Descent(functional, fit.problem.optimizer).run(start)


def _with_enough_viscosity(path: Path, fit: Fit, start: Array) -> Outcome:
    """Solve, and again with a wider viscosity for as long as the estimate's waves outrun it."""
    outcome, widenings = _tried(path, fit, start), 0

    def widened(setup: Setup) -> Setup:
        stated = setup.experiment.stated.discretization.viscosity
        return setup if stated else covering(setup, outcome.theta)

    while outcome.converged or outcome.stalled:
        wider, widenings = outcome.fit.mapped(widened), widenings + 1
        if wider.meshes == outcome.fit.meshes:
            break
        _log.info("Widening the viscosity to %.4g", max(each.viscosity for each in wider.meshes))
        try:
            if widenings > _WIDENINGS:
                raise InputError("Check the data's units, start closer, or bound the parameters.")
            following = _tried(path, corrected(wider), outcome.theta)
        except InputError as error:
            reached = max(each.viscosity for each in outcome.fit.meshes)
            message = f"The fit needs ever faster waves, beyond {reached:.3g}. {error}"
            return replace(outcome, converged=False, message=message)
        outcome = replace(
            following,
            iterations=outcome.iterations + following.iterations,
            history=outcome.history[:-1] + following.history,
        )
    return outcome


def _tried(path: Path, fit: Fit, start: Array) -> Outcome:
    try:
        return path(fit, start)
    except SolveError as error:
        troubles = (each.ranges(start).check().trouble() for each in fit.setups)
        reason = next(filter(None, troubles), error)
        return Outcome(fit, start, np.nan, False, f"The solve broke down: {reason}")
