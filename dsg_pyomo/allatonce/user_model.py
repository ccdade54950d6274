"""Solving a whole model as its user has left it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..discretization.attempt import Attempt
from ..support.arrays import Array, Indices
from ..support.errors import InputError
from .backends.executable import solve_executable
from .backends.profiles import Solver
from .collocation.full_model import origin_of
from .collocation.pattern import collector_paused
from .collocation.prototype import Prototype
from .edits import Theta, applied_factor
from .exchange.pyomo_writers import write_scaled_nl
from .foreign_answer import confirmed
from .solve import attempt_of, describe, run_embedded, with_errors
from .solver_exit import SolverExit, Stop
from .translation.nesting import with_deep_stack
from .translation.nlp import Nlp, Translation


def solve_user_model(model: Any, solver: Solver) -> Attempt:
    """On success the solution is loaded into the model; on failure the model is left as it was."""
    origin = origin_of(model)
    theta = Theta.of(model, origin.system.parameters.names)
    with collector_paused():
        translation = with_deep_stack(partial(Translation, model))
        nlp = translation.whole()
    _require_room(translation, nlp)
    prototype = Prototype(theta.imposed_on(origin.system), origin.timeline)

    start = np.clip(translation.values(), nlp.variable_limits.lower, nlp.variable_limits.upper)
    columns, unused = translation.columns_of(theta.variables, 1)[0], _unused_columns(nlp)
    nlp = nlp.fixing(unused, start[unused])
    if solver.executable is None:
        outcome = run_embedded(prototype, nlp, start, solver, columns)
    else:
        write = partial(write_scaled_nl, translation)
        outcome = solve_executable(write, start, len(translation.constraints), solver)
        outcome.x[unused] = start[unused]  # the file may have some whose terms cancel
        outcome = confirmed(nlp, outcome, columns)
    if outcome.stop is Stop.SOLVED:
        _load(translation, outcome, np.setdiff1d(unused, columns))

    with np.errstate(all="ignore"):
        cost = nlp.cost(outcome.x)
    attempt = attempt_of(prototype, outcome, outcome.x[columns], cost, describe(solver, outcome))
    attempt = _unscaled(attempt, theta.factors, applied_factor(model, translation.objective))
    # The mirror image of a law need not meet the user's constraints.
    return _with_errors_that_apply(replace(attempt, may_mirror=False), prototype)


def _require_room(translation: Translation, nlp: Nlp) -> None:
    for entries, limits in (
        (translation.variables, nlp.variable_limits),
        (translation.constraints, nlp.constraint_limits),
    ):
        for k in np.flatnonzero(limits.lower > limits.upper):
            raise InputError(
                f"the bounds of {entries[k].name} cross: {limits.lower[k]:g} is above "
                f"{limits.upper[k]:g}. Change one of them."
            )


def _unused_columns(nlp: Nlp) -> Indices:
    used = np.zeros(len(nlp.variable_limits.lower), bool)
    for function in (nlp.objective, nlp.constraints):
        for matrix in (function.linear, *(atoms.arguments for atoms in function.atoms)):
            used[matrix.indices] = True
    return np.flatnonzero(~used)


def _load(translation: Translation, outcome: SolverExit, skipped: Indices) -> None:
    translation.load(outcome.x, skipped)
    duals = translation.model.component("dual")
    if isinstance(duals, pyo.Suffix):
        duals.clear()
        if outcome.multipliers is not None:
            duals.update(zip(translation.constraints, (-outcome.multipliers).tolist(), strict=True))


def _unscaled(attempt: Attempt, factors: Array, cost_factor: float) -> Attempt:
    history = [
        each._replace(theta=each.theta / factors, cost=each.cost / cost_factor)
        for each in attempt.history
    ]
    theta, cost = attempt.theta / factors, attempt.cost / cost_factor
    return replace(attempt, theta=theta, cost=cost, history=history)


def _with_errors_that_apply(attempt: Attempt, prototype: Prototype) -> Attempt:
    assessed = with_errors(attempt, prototype)
    if not attempt.converged or _is_stationary(assessed):
        return assessed
    warning = (
        "Your changes to the model hold the estimate in place, so its errors are not estimated."
    )
    return replace(attempt, warnings=[warning] if prototype.misfit else [])


def _is_stationary(attempt: Attempt) -> bool:
    """Whether the estimate also solves the problem as stated, whose errors then apply to it."""
    if attempt.linearization is None:
        return False
    parameters = attempt.system.parameters
    step = attempt.linearization.shift(attempt.linearization.gradient())
    return bool(np.all(np.abs(step) <= 1e-3 * parameters.size[parameters.free]))
