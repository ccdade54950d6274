"""This module solves the equation for given parameters, as the command `simulate` does."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.bounds.waves import is_convex
from ..discretization.meshing import make_mesh
from ..discretization.observing.sensor import Moments
from ..discretization.setup import Setup, remeshed
from ..discretization.shocks import has_shocks, wave_warnings
from ..discretization.solution import Curves, Solution, inside
from ..problem.experiment import position_of
from ..problem.keys.equation import Equation
from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import Problem
from ..problem.statement import Statement
from ..reduced.integrator import Integrator, breakdown
from ..reduced.schedule import Schedule
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from .refinement import LITTLE_WORK, TOLERANCE, refined
from .scenario import Scenario, stated_theta

_log = logging.getLogger(__name__)

# By the maximum principle the state stays within its data; a hundred times that is a blow-up.
_LARGEST_OVERSHOOT = 100
_INTERVALS = 200  # of a curve over time
_MOST_PROBES = 1000
_MESH = {"cells", "degree", "random_elements", "random_degree"}
_FAR_OFF = 0.01  # of the range: the difference from the reference that gives a warning
_MOST_CHECKED = 400  # cell centres that are compared with the reference


def simulate(
    problem: ProblemLike,
    at: Mapping[str, float] | None = None,
    *,
    probe: ArrayLike | None = None,
    experiment: str | None = None,
) -> Solution:
    """Solve the equation for given parameters, by the Runge-Kutta method.

    Args:
        problem: a `Problem`, the path of a problem file, or the name of a bundled model.
        at: values for some parameters. The others are the problem's truth, or else its prior.
        probe: places at which to follow the observed quantity over time, as `Solution.curves`.
            Unless the problem states a mesh, those curves come from the finite-volume reference.
        experiment: the name of the experiment, if the problem has several.

    Returns:
        The solution at the end time. Its warnings say if it is over 1% from the reference's.

    Raises:
        InputError: if the problem cannot be used, or a name in `at` is unknown.
        SolveError: if the simulation breaks down.

    Examples:
        >>> solution = dsg.simulate("tracer-column", {"mu": 0.7}, probe=[10, 20])
        >>> solution.curves.mean.shape
        (2, 201)
    """
    problem = as_problem(problem)
    scenario = _scenario(problem, at, experiment)
    places, times = _probes(probe, scenario.experiment.stated.equation)
    has_mesh = bool(_MESH & scenario.experiment.stated.discretization.model_fields_set)
    solution = _solved(problem, scenario, places if has_mesh else places[:0], times)

    x, of_u = solution.x[:: -(-len(solution.x) // _MOST_CHECKED)], _without_sensor(scenario)
    at_end = np.array([solution.mean(x), solution.std(x)])
    solution.warnings += _checked("u at the end time", at_end, of_u, solution.t + 0 * x, x)
    t, x = (each.ravel() for each in np.meshgrid(times, places))
    if curves := solution.curves:
        own = np.reshape([curves.mean, curves.std], (2, -1))
        solution.warnings += _checked("the curves", own, scenario, t, x)
    elif len(places):
        found = refined(scenario, t, x)
        solution.curves = Curves(times, places, *found.moments.reshape(2, len(places), -1))
        solution.warnings += found.warnings()
    for warning in solution.warnings:
        _log.warning("Warning: %s", warning)
    return solution


def on_its_mesh(problem: Problem, at: Mapping[str, float] | None = None) -> Solution:
    """Return the solution at the end time as the DG scheme gives it, with no check."""
    return _solved(problem, _scenario(problem, at, None), np.empty(0), np.empty(0))


def _scenario(problem: Problem, at: Mapping[str, float] | None, name: str | None) -> Scenario:
    statement = Statement(problem)
    parameters, chosen = statement.parameters, position_of(name, statement.experiments)
    theta = parameters.usable(at or {}, stated_theta(parameters))
    return Scenario(parameters, theta, statement.experiments[chosen])


def _without_sensor(scenario: Scenario) -> Scenario:
    experiment = scenario.experiment
    return replace(
        scenario, experiment=replace(experiment, terms=experiment.terms.without_sensor())
    )


def _checked(subject: str, moments: Array, scenario: Scenario, t: Array, x: Array) -> list[str]:
    """Warn if the mean or the spread differs from the reference by more than its error."""
    try:
        found = refined(scenario, t, x, LITTLE_WORK)
    except SolveError:
        return [f"The error of {subject} is unknown, as the reference has found no solution."]
    ranges = found.tolerance / TOLERANCE
    distances = np.abs(moments - found.moments) / ranges
    certain = np.nan_to_num(distances - found.errors / ranges)
    row, k = np.unravel_index(certain.argmax(), certain.shape)
    if certain[row, k] <= _FAR_OFF:
        return []
    return [
        f"The mesh is too coarse for {subject}, at {np.sum(certain.max(axis=0) > _FAR_OFF)} of "
        f"{len(t):,} checked points. At t = {t[k]:g} and x = {x[k]:g}, the "
        f"{('mean', 'spread')[row]} is {moments[row, k]:.3g} and should be "
        f"{found.moments[row, k]:.3g}, which is {distances[row, k]:.1%} of the range off. Refine "
        "[discretization], or use predict. A jump stays smeared over a few cells on any mesh."
    ]


def _solved(problem: Problem, scenario: Scenario, places: Array, times: Array) -> Solution:
    parameters, theta, chosen = scenario.parameters, scenario.theta, scenario.experiment
    settings, truth = chosen.stated.discretization, parameters.truth
    if parameters.law.following:
        settings = settings.model_copy(update={"tuned_at": parameters.named(theta)})
    setup = Setup(parameters, chosen, make_mesh(parameters, chosen, settings, [theta]))
    ranges = setup.ranges(theta)
    # Without a limiter, the scheme finds the entropy solution only for a convex flux.
    wrong = settings.limiter == "none" and not is_convex(ranges)
    wrong = wrong and has_shocks(parameters, chosen, settings, theta)
    if wrong and "limiter" not in settings.model_fields_set and truth is None:
        setup, wrong = remeshed(setup, limiter="smooth"), False

    t, x = (each.ravel() for each in np.meshgrid(times, places))
    states, samples = Integrator(Schedule.of(setup), t, x).forward(theta)
    overshoot = _LARGEST_OVERSHOOT ** (1 if setup.terms.has_maximum_principle else 4)
    if not np.abs(states).max() <= overshoot * max(
        np.abs(ranges.bounds).max(), setup.mesh.state_scale
    ):
        raise SolveError(f"the simulation broke down. {breakdown(setup, theta)}")
    warnings = wave_warnings(setup, theta, of_shocks=wrong)
    if not len(places):
        return Solution(problem, setup, theta, states, warnings)
    moments = Moments(setup, theta, t, x, samples)
    mean, std = np.reshape([moments.mean, np.sqrt(np.abs(moments.variance))], (2, len(places), -1))
    return Solution(problem, setup, theta, states, warnings, Curves(times, places, mean, std))


def _probes(probe: ArrayLike | None, equation: Equation) -> tuple[Array, Array]:
    places = inside([] if probe is None else probe, equation.domain, "each probe").ravel()
    if len(places) > _MOST_PROBES:
        raise InputError(f"that is over {_MOST_PROBES:,} probes. Give fewer places.")
    return places, np.arange(_INTERVALS + 1) / _INTERVALS * equation.end_time
