"""Solving a whole model as its user has left it."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..discretization.attempt import Attempt
from ..problem.parameters import Parameters
from .backends.embedded import solve_embedded
from .backends.executable import solve_executable
from .backends.profiles import Solver
from .collocation.full_model import origin_of
from .collocation.pattern import collector_paused
from .collocation.prototype import Prototype
from .confirmation import confirmed
from .exchange.pyomo_writers import write_scaled_nl
from .solve import attempt_of, describe, ordering, with_errors
from .stops import Stop
from .translation.nlp import Translation


def solve_user_model(model: Any, solver: Solver) -> Attempt:
    """On success the solution is loaded into the model; on failure the model is left as it was."""
    origin = origin_of(model)
    system = copy.copy(origin.system)
    system.parameters = _as_edited(system.parameters, model)
    prototype = Prototype(system, origin.timeline)
    with collector_paused():
        translation = Translation(model)
        nlp = translation.whole()
    columns = translation.columns_of(model.theta.values(), 1)[0]
    if solver.executable is None:
        options = ordering(prototype) | dict(solver.options)
        outcome = solve_embedded(nlp, translation.values(), options, columns)
    else:
        outcome = confirmed(
            nlp,
            solve_executable(
                partial(write_scaled_nl, translation),
                translation.values(),
                len(translation.constraints),
                solver,
            ),
            columns,
        )

    if outcome.stop is Stop.SOLVED:
        translation.load(outcome.x)
        duals = model.component("dual")
        if isinstance(duals, pyo.Suffix) and outcome.multipliers is not None:
            duals.update(zip(translation.constraints, (-outcome.multipliers).tolist(), strict=True))

    with np.errstate(all="ignore"):
        cost = nlp.cost(outcome.x)
    attempt = attempt_of(prototype, outcome, outcome.x[columns], cost, describe(solver, outcome))
    assessed = with_errors(attempt, prototype)
    if not attempt.converged or _is_stationary(assessed):
        return assessed
    warning = (
        "Your changes to the model hold the estimate in place, so its errors are not estimated."
    )
    return replace(attempt, warnings=[warning] if prototype.misfit else [])


def _as_edited(parameters: Parameters, model: Any) -> Parameters:
    theta = list(model.theta.values())
    return replace(
        parameters,
        free=np.array([not each.fixed for each in theta]),
        lower=np.array([-np.inf if each.lb is None else each.lb for each in theta], float),
        upper=np.array([np.inf if each.ub is None else each.ub for each in theta], float),
    )


def _is_stationary(attempt: Attempt) -> bool:
    """Whether the estimate also solves the problem as stated, whose errors then apply to it."""
    if attempt.linearization is None:
        return False
    parameters = attempt.system.parameters
    step = attempt.linearization.shift(attempt.linearization.gradient())
    return bool(np.all(np.abs(step) <= 1e-3 * parameters.size[parameters.free]))
