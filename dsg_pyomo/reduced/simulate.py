"""The forward solve."""

import logging
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.sensor import Moments
from ..discretization.shocks import has_shocks, wave_warnings
from ..discretization.solution import Curves, Solution, inside
from ..discretization.system import System
from ..discretization.waves import is_convex
from ..problem.loading import ProblemLike, as_problem
from ..problem.sections import Equation
from ..problem.statement import Statement
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from .functional import breakdown
from .integrator import Integrator
from .schedule import Schedule

_log = logging.getLogger(__name__)

# By the maximum principle the state stays within its data; a hundred times that is a blow-up.
_LARGEST_OVERSHOOT = 100
_INTERVALS = 200  # of a curve over time
_MOST_PROBES = 1000


def simulate(
    problem: ProblemLike, at: Mapping[str, float] | None = None, *, probe: ArrayLike | None = None
) -> Solution:
    """Solve the equation by Runge-Kutta at the parameters `at`, else the truth, else the prior.

    Args:
        probe: places at which to follow the observed quantity over time, as `Solution.curves`.
    """
    problem = as_problem(problem)
    places, times = _probes(probe, problem.equation)
    statement = Statement(problem)
    parameters, settings = statement.parameters, problem.discretization
    default = np.where(parameters.free, parameters.prior, parameters.start)
    theta = parameters.vector(at or {}, default if statement.truth is None else statement.truth)
    system = System(problem, statement, cover=[theta], exact_jumps=True)
    ranges = system.ranges(theta)
    # Unlimited, the scheme finds the entropy solution only of a convex flux.
    wrong = settings.limiter == "none" and not is_convex(ranges) and has_shocks(system, theta)
    if wrong and "limiter" not in settings.model_fields_set and statement.truth is None:
        smooth = settings.model_copy(update={"limiter": "smooth"})
        system, wrong = System(problem, statement, smooth, [theta], exact_jumps=True), False

    t, x = (each.ravel() for each in np.meshgrid(times, places))
    states, samples = Integrator(Schedule.of(system), t, x).forward(theta)
    overshoot = _LARGEST_OVERSHOOT ** (1 if system.terms.has_maximum_principle else 4)
    if not np.abs(states).max() <= overshoot * max(np.abs(ranges.bounds).max(), system.state_scale):
        raise SolveError(f"the simulation broke down. {breakdown(system, theta)}")
    warnings = wave_warnings(system, theta, of_shocks=wrong)
    for warning in warnings:
        _log.warning("Warning: %s", warning)
    if not len(places):
        return Solution(system, theta, states, warnings)
    moments = Moments(system, theta, t, x, samples)
    mean, std = np.reshape([moments.mean, np.sqrt(np.abs(moments.variance))], (2, len(places), -1))
    return Solution(system, theta, states, warnings, Curves(times, places, mean, std))


def _probes(probe: ArrayLike | None, equation: Equation) -> tuple[Array, Array]:
    places = inside([] if probe is None else probe, equation.domain, "each probe").ravel()
    if len(places) > _MOST_PROBES:
        raise InputError(f"that is over {_MOST_PROBES:,} probes. Give fewer places.")
    return places, np.arange(_INTERVALS + 1) / _INTERVALS * equation.end_time
