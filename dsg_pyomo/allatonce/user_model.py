"""This module solves a model from `build_model`, with the changes that its user has made."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..discretization.outcome import Outcome
from ..support.arrays import Array, Indices
from .backends.profiles import Solver
from .collocation.full_model import blocks_of, is_still_a_fit, origin_of
from .collocation.joint import Transcription
from .collocation.pattern import collector_paused
from .edits import Theta, applied_factor, require_room, unused_columns
from .exchange.pyomo_writers import write_scaled_nl
from .foreign_answer import confirmed
from .model.objective import observed
from .solve import describe, outcome_of, run_embedded, run_executable, with_errors
from .solver_exit import SolverExit, Stop
from .translation.nesting import with_deep_stack
from .translation.nlp import Translation


def solve_user_model(model: Any, solver: Solver) -> Outcome:
    """Solve the model and load the solution. On failure the model is left as it was."""
    origin = origin_of(model)
    theta = Theta.of(model, origin.fit.parameters.names)
    with collector_paused():
        translation = with_deep_stack(partial(Translation, model))
        nlp = translation.whole()
    require_room(translation, nlp)
    transcription = Transcription(theta.imposed_on(origin.fit), origin.timelines)

    start = np.clip(translation.values(), nlp.variable_limits.lower, nlp.variable_limits.upper)
    columns, unused = translation.columns_of(theta.variables, 1)[0], unused_columns(nlp)
    nlp = nlp.fixing(unused, start[unused])
    if solver.executable is None:
        answer = run_embedded(transcription, nlp, start, solver, columns)
    else:
        write = partial(write_scaled_nl, translation)
        answer = run_executable(transcription, nlp, start, solver, write)
        answer.x[unused] = start[unused]  # the file may have some whose terms cancel
        answer = confirmed(nlp, answer, columns)
    if answer.stop is Stop.SOLVED:
        _load(translation, answer, np.setdiff1d(unused, columns))

    with np.errstate(all="ignore"):
        cost = nlp.cost(answer.x)
    outcome = outcome_of(transcription, answer, answer.x[columns], cost, describe(solver, answer))
    outcome = _unscaled(outcome, theta.factors, applied_factor(translation.objective))
    # The mirror image of a law need not meet the user's constraints.
    outcome = replace(outcome, may_mirror=False)
    if outcome.converged and not is_still_a_fit(model, translation.objective):
        message = f"{outcome.message} The objective is your own, so this is not judged as a fit."
        return replace(outcome, message=message, is_stationary=False)
    outcome = with_errors(outcome, transcription)
    return (
        outcome
        if not outcome.converged or _is_stationary(outcome)
        else _held(outcome, model, transcription)
    )


def _load(translation: Translation, answer: SolverExit, skipped: Indices) -> None:
    translation.load(answer.x, skipped)
    duals = translation.model.component("dual")
    if isinstance(duals, pyo.Suffix):
        duals.clear()
        if answer.multipliers is not None:
            duals.update(zip(translation.constraints, (-answer.multipliers).tolist(), strict=True))


def _unscaled(outcome: Outcome, factors: Array, cost_factor: float) -> Outcome:
    history = [
        each._replace(theta=each.theta / factors, cost=each.cost / cost_factor)
        for each in outcome.history
    ]
    theta, cost = outcome.theta / factors, outcome.cost / cost_factor
    return replace(outcome, theta=theta, cost=cost, history=history)


def _held(outcome: Outcome, model: Any, transcription: Transcription) -> Outcome:
    """Return the outcome without errors, for a model whose changes hold the estimate in place."""
    linear, warnings = outcome.linearization, []
    if linear and outcome.fit.measurements:
        warnings.append(
            "Your changes to the model hold the estimate in place, so its errors are not estimated."
        )
        # The model's own values count, as its equations may differ from the problem's.
        with suppress(AttributeError, KeyError, ValueError):
            if not hasattr(model, "component_scaling_factor_map"):
                values = [
                    np.array(list(map(pyo.value, observed(block, part.misfit))))
                    - part.misfit.target
                    for block, part in zip(
                        blocks_of(model, outcome.fit), transcription.parts, strict=True
                    )
                    if part.misfit
                ]
                linear = replace(linear, deviations=np.concatenate(values))
    else:
        linear = None
    return replace(
        outcome, linearization=linear, time_error=None, is_stationary=False, warnings=warnings
    )


def _is_stationary(outcome: Outcome) -> bool:
    """Tell whether the estimate also solves the problem as stated, whose errors then apply."""
    if outcome.linearization is None:
        return False
    parameters = outcome.fit.parameters
    step = outcome.linearization.shift(outcome.linearization.gradient())
    return bool(np.all(np.abs(step) <= 1e-3 * parameters.size[parameters.free]))
