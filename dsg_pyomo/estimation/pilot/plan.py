"""The system on which a problem is solved, and where the solve starts."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...allatonce.collocation.size_limits import is_affordable
from ...discretization.sensor import Moments
from ...discretization.system import System, TimeAdvice
from ...problem.measurements import Measurements
from ...problem.schema import Problem
from ...reduced.schedule import Schedule, work
from ...support.arrays import Array
from ...support.deadline import time_limit
from ...support.errors import InputError, SolveError
from ..goodness import poor_fit_warnings
from .activity import with_time_advice
from .draft import Draft, fitted
from .mesh_choice import COARSEST, Ladder, coarsest, unstated
from .refinement import MeshError, mesh_error
from .starts import Search, best_fit, is_better, with_some_spread
from .tuning import SCAN_WORK, Follower, scan_work, with_limiter

_log = logging.getLogger(__name__)

_MOST_WORK = 2e9  # of a chosen mesh: of the solves for one linearization
_GOOD = 0.995  # an R² that calls for no other start
_FIRST_SMOOTHNESS = 1.0
_ASIDE = 0.05  # of a parameter's size
_TIME_ERROR_IN_ERRORS = 0.15
_TIME_ERROR_IN_SIZE = 3e-3  # well within what `validate` accepts

GUESS = "the first guess"
_DRAFT = "a rough Runge-Kutta fit from {}"
_SCAN = "the best of a scan of starts"


@dataclass(frozen=True, eq=False)
class Plan:
    """`origin` is a start from which the minimum can be reached, and that no descent has moved."""

    system: System
    start: Array
    origin: Array
    started_from: str = GUESS
    mesh_error: MeshError | None = None  # if it is known already, at `start`
    obstacle: str = ""  # why no rough fit could be made
    hopeless: bool = False  # if so, a solve would be in vain
    unfinished: bool = False


def plan(problem: Problem, method: str, search: bool = True, seconds: float = np.inf) -> Plan:
    """Without `search`, a stated mesh is solved from the problem's own start.

    The choice of a mesh is left `unfinished` after so many `seconds`.
    """
    found = _plan(System.for_fit(problem), method, search, seconds)
    return found if method == "reduced" else replace(found, system=with_time_advice(found.system))


def _plan(system: System, method: str, search: bool, seconds: float) -> Plan:
    guess = system.parameters.start
    if system.statement.measurements is None:
        return Plan(system, guess, guess)
    _require_weight(system, system.statement.measurements)
    if system.law.roughness and system.problem.uncertainty.smoothness is None:
        weight = _FIRST_SMOOTHNESS * system.statement.data_scale
        system = system.with_parameters(roughness_weight=weight)
    fallback = Plan(with_limiter(coarsest(system, unstated(system)), guess), guess, guess)
    if not search and not unstated(system):
        return fallback
    try:
        if unstated(system):
            return _on_a_chosen_mesh(system, partial(_affordable, method), seconds)
        return _on_the_stated_mesh(system)
    except (InputError, SolveError) as error:  # the path may yet succeed
        return replace(fallback, obstacle=str(error))


def mesh_error_at(system: System, theta: Array, known: MeshError | None = None) -> MeshError:
    free = system.parameters.free
    if known and np.all(np.abs(theta - known.theta)[free] <= known.standard_error):
        return known
    _log.info("Estimating the error of the mesh")
    return mesh_error(Draft.at(_with_own_steps(system), theta))


def _on_a_chosen_mesh(system: System, affordable: Callable[[System], bool], seconds: float) -> Plan:
    _log.info("Choosing the mesh")
    ladder = Ladder(_with_own_steps(system), affordable)
    try:
        with time_limit(seconds):
            (draft, origin, rescued), error = ladder.climb()
    except TimeoutError:
        return Plan(ladder.system, ladder.guess, ladder.guess, unfinished=True)
    if error is None:
        return _hopeless(draft, system)
    chosen = _as_drafted(draft, system).with_parameters(start=draft.theta)
    size = chosen.parameters.size_at(draft.theta)
    tolerance = np.minimum(_TIME_ERROR_IN_ERRORS * error.standard_error, _TIME_ERROR_IN_SIZE * size)
    chosen = chosen.advised(TimeAdvice(tolerance=tolerance))
    return Plan(chosen, draft.theta, origin, _DRAFT.format(_SCAN if rescued else GUESS), error)


def _on_the_stated_mesh(system: System) -> Plan:
    """A guess that leads to a good fit keeps the viscosity and the time grid that it implies."""
    own, parameters = _with_own_steps(system), system.parameters
    guess = origin = parameters.start
    if system.settings.tuned_at:  # an earlier estimate, so the better guess
        earlier = parameters.vector(system.settings.tuned_at, guess)
        guess = parameters.region.clipped(np.where(parameters.free, earlier, guess))
        size = parameters.size_at(guess)
        origin = parameters.stepped(
            guess, _ASIDE * size * np.sign((origin - guess)[parameters.free])
        )
    try:
        draft = fitted(own, guess, Follower(max(30 * work(own), SCAN_WORK), tune=False))
    except (InputError, SolveError):
        search = _rescue(own, guess)
    else:
        search = Search(draft, origin, rescued=False)
        if draft.r_squared < _GOOD:
            with suppress(InputError, SolveError):
                other = _rescue(own, guess)
                search = other if is_better(other.draft, draft) else search
    if search.draft.is_hopeless:
        return _hopeless(search.draft, system)
    source = _DRAFT.format(_SCAN if search.rescued else GUESS)
    return Plan(_as_drafted(search.draft, system), search.draft.theta, search.origin, source)


def _rescue(system: System, guess: Array) -> Search:
    """From the best fit on a coarse mesh, which then stands for the start."""
    keys = {
        "random_elements",
        "random_degree",
        *["cells"] * (system.mesh.cells > COARSEST["cells"]),
    }
    coarse, parameters = coarsest(system.changed(random_points=None), keys), system.parameters
    rough, origin, _ = best_fit(coarse, guess, Follower(scan_work(coarse, guess)))
    theta = parameters.in_order(with_some_spread(parameters, rough.theta, guess))[0]
    moved = system.changed(replace(parameters, start=theta))
    return Search(
        fitted(moved, theta, Follower(30 * work(moved), tune=False)), origin, rescued=True
    )


def _hopeless(draft: Draft, system: System) -> Plan:
    """A descent would only chase ever more extreme waves."""
    (warning,) = poor_fit_warnings(draft.data, draft.linearization.residuals)
    guess, unsolved = system.parameters.start, coarsest(system, unstated(system))
    return Plan(unsolved, guess, guess, obstacle=warning, hopeless=True)


def _require_weight(system: System, data: Measurements) -> None:
    """One that does not depend on u can be judged before any solve."""
    if (weight := system.terms.observed.get("weighted_by")) and "u" not in weight.names:
        samples = np.zeros((len(system.random.probabilities), len(data.t)))
        try:
            Moments(system, system.parameters.start, data.t, data.x, samples).require_weight()
        except SolveError as error:
            raise InputError(f"at the start, {error}") from None


def _with_own_steps(system: System) -> System:
    """The user's Runge-Kutta steps belong to one mesh and one path."""
    settings = system.settings
    if settings.time_steps is None and settings.rk_order is None:
        return system
    return system.changed(time_steps=None, rk_order=None).with_viscosity(system.viscosity)


def _as_drafted(draft: Draft, stated: System) -> System:
    steps = stated.settings.model_dump(include={"time_steps", "rk_order"})
    return draft.system.changed(**steps).with_viscosity(draft.system.viscosity)


def _affordable(method: str, system: System) -> bool:
    if work(system) * (1 + len(system.parameters.moved)) > _MOST_WORK:
        return False
    if method != "reduced":
        return is_affordable(with_time_advice(system))
    Schedule.of(system.changed(time_steps=system.problem.discretization.time_steps))
    return True
