"""Solves the equation for given parameters, as the command `simulate` does."""

import logging
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.meshing import make_mesh
from ..discretization.sensor import Moments
from ..discretization.setup import Setup, remeshed
from ..discretization.shocks import has_shocks, wave_warnings
from ..discretization.solution import Curves, Solution, inside
from ..discretization.waves import is_convex
from ..problem.experiment import position_of
from ..problem.loading import ProblemLike, as_problem
from ..problem.sections import Equation
from ..problem.statement import Statement
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from .integrator import Integrator, breakdown
from .schedule import Schedule

_log = logging.getLogger(__name__)

# By the maximum principle the state stays within its data; a hundred times that is a blow-up.
_LARGEST_OVERSHOOT = 100
_INTERVALS = 200  # of a curve over time
_MOST_PROBES = 1000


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
        experiment: the name of the experiment, if the problem has several.

    Returns:
        The solution at the end time.

    Raises:
        InputError: if the problem cannot be used, or a name in `at` is unknown.
        SolveError: if the simulation breaks down.

    Examples:
        >>> solution = dsg.simulate("tracer-column", {"mu": 0.7}, probe=[10, 20])
        >>> solution.curves.mean.shape
        (2, 201)
    """
    problem = as_problem(problem)
    statement = Statement(problem)
    parameters = statement.parameters
    chosen = statement.experiments[position_of(experiment, statement.experiments)]
    places, times = _probes(probe, chosen.stated.equation)
    settings, truth = chosen.stated.discretization, parameters.truth
    default = np.where(parameters.free, parameters.prior, parameters.start)
    theta = parameters.vector(at or {}, default if truth is None else truth)
    setup = Setup(parameters, chosen, make_mesh(parameters, chosen, settings, [theta]))
    ranges = setup.ranges(theta)
    # Unlimited, the scheme finds the entropy solution only of a convex flux.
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
    for warning in warnings:
        _log.warning("Warning: %s", warning)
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
