"""This module is the second step of a fit: it solves by one of the three methods."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...discretization.fit import Fit
from ...discretization.outcome import Outcome
from ...discretization.setup import Setup
from ...support.arrays import Array
from ...support.errors import InputError, SolveError, unknown
from ...support.files import PathLike
from ..goodness import poor_fit_warnings
from ..search.levels import Search
from ..search.local import LocalFit, descended
from ..search.tolerances import TOLERANCES
from ..working.correction import with_recipes
from ..working.meshes import covering
from .prepare import FINITE_VOLUME, Preparation

if TYPE_CHECKING:
    from ...allatonce.backends.profiles import Options

_log = logging.getLogger(__name__)

METHODS = ("all-at-once", "reduced", FINITE_VOLUME)
_WIDENINGS = 6  # each by up to ten times, so a million times in all

Path = Callable[[Fit, Array], Outcome]  # it takes a fit and a start


def solve(prepared: Preparation, method: str, path: Path | None) -> Outcome:
    """Return the outcome of a DG path, or of the reference. A failure is returned, not raised."""
    outcome = _solved(prepared, method, path)
    if fault := outcome.fit.parameters.law.fault(outcome.theta, "The fit has led to no law"):
        remedy = "To keep the parameters from there, set uncertainty.bounds."
        return replace(outcome, converged=False, message=f"{fault} {remedy}")
    return outcome


def _solved(prepared: Preparation, method: str, path: Path | None) -> Outcome:
    fit, found = prepared.fit, prepared.search
    if prepared.failure:
        residuals = found.local.linearization.residuals if found else None
        warnings = [] if residuals is None else poor_fit_warnings(fit.measurements, residuals)
        return Outcome(fit, prepared.start, np.nan, False, prepared.failure, warnings=warnings)
    if path is None:
        assert found
        return _on_the_reference(fit, found)
    outcome = _with_enough_viscosity(path, prepared, method)
    if found and fit.time_tolerance is not None and outcome.time_error is not None:
        chosen = [_is_chosen(each) for each in fit.setups]
        if any(chosen) and np.any(outcome.time_error > TOLERANCES.shift * found.local.errors):
            _log.info("Correcting the mesh, as no affordable time grid agrees with the reference")
            fit = prepared.corrected(with_recipes(fit, found, chosen), method)
            return _with_enough_viscosity(path, replace(prepared, fit=fit), method)
    return outcome


def _is_chosen(setup: Setup) -> bool:
    """Tell whether the user states neither the cells nor the grid in time."""
    stated = setup.experiment.stated.discretization
    return stated.model_fields_set.isdisjoint({"cells", "time_elements", "time_steps"})


def path_named(method: str, solver: PathLike | None, options: "Options | None") -> Path | None:
    """Return the DG path of a method, or None for finite volumes. Refuse unsuitable arguments."""
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if method != "all-at-once":
        if solver or options:
            raise InputError(
                "a solver and its options are for the all-at-once method."
                + " The reduced method is set up in the section [optimizer]."
                * (method == "reduced")
            )
        return _descend if method == "reduced" else None

    from ...allatonce import solve as all_at_once
    from ...allatonce.backends.profiles import find_solver
    from ...allatonce.collocation.time_elements import transcribe

    found = find_solver(solver, options)
    return lambda fit, start: all_at_once.solve(transcribe(fit), found, start)[0]


def _on_the_reference(fit: Fit, found: Search) -> Outcome:
    """Go the rest of the way to the minimum, which a search has only come near."""
    local, reference = LocalFit(fit, found.local.solved), found.reference.with_more_work()
    gain = 0.0
    for _ in range(2):  # only a descent that ran out of steps still gains the second time
        if local.is_near or local.is_short(local.step, TOLERANCES.near_at_shocks):
            local, gain = local.advanced() if local.is_near else local, 0.0
            break
        before, local = local, descended(local, reference)
        gain = (before.linearization.cost() - local.linearization.cost()) / local.noise**2
    linear = replace(local.linearization, on_shocks=found.local.solved.on_shocks)
    converged = gain < TOLERANCES.better / 2
    return Outcome(
        fit,
        local.theta,
        linear.cost(),
        converged,
        "Converged: another step would hardly change the estimate."
        if converged
        else "The cost was still falling when the search ended. Start closer, or set bounds.",
        iterations=len(found.history),
        history=list(found.history),
        solver={"name": "least_squares", "status": found.stop.name.lower()},
        linearization=linear,
        time_error=np.zeros(fit.parameters.free.sum()),
    )


def _descend(fit: Fit, start: Array) -> Outcome:
    from ...reduced.descent import Descent
    from ...reduced.functional import Functional

    functional = Functional(fit)
    steps = max(each.schedule.steps for each in functional.terms)
    _log.info("Descending with %d Runge-Kutta steps a solve", steps)
    return Descent(functional, fit.problem.optimizer).run(start)


def _with_enough_viscosity(path: Path, prepared: Preparation, method: str) -> Outcome:
    """Solve, and repeat with a larger viscosity while the estimate's waves are faster than it."""
    outcome, widenings = _tried(path, prepared.fit, prepared.start), 0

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
            following = _tried(path, prepared.corrected(wider, method), outcome.theta)
        except InputError as error:
            reached = max(each.viscosity for each in outcome.fit.meshes)
            message = f"The fit needs ever faster waves, beyond {reached:.3g}. {error}"
            return replace(outcome, converged=False, message=message)
        if not (following.converged or following.cost < outcome.cost):
            return following  # the viscosity was not the cause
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
        reason = fit.trouble(start) or error
        return Outcome(fit, start, np.nan, False, f"The solve broke down: {reason}")
