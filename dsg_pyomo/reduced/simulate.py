"""The forward solve."""

import logging
from collections.abc import Mapping

import numpy as np

from ..discretization.shocks import has_shocks, wave_warnings
from ..discretization.solution import Solution
from ..discretization.system import System
from ..discretization.waves import is_convex
from ..errors import SolveError
from ..problem.loading import ProblemLike, as_problem
from ..problem.statement import Statement
from .functional import breakdown
from .integrator import Integrator
from .schedule import Schedule

_log = logging.getLogger(__name__)

# By the maximum principle the state stays within its data; a hundred times that is a blow-up.
_LARGEST_OVERSHOOT = 100


def simulate(problem: ProblemLike, at: Mapping[str, float] | None = None) -> Solution:
    """Solve the equation by Runge-Kutta at the parameters `at`, else the truth, else the prior."""
    problem = as_problem(problem)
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

    states, _ = Integrator(Schedule.of(system)).forward(theta)
    overshoot = _LARGEST_OVERSHOOT ** (1 if system.terms.has_maximum_principle else 4)
    if not np.abs(states).max() <= overshoot * max(np.abs(ranges.bounds).max(), system.state_scale):
        raise SolveError(f"the simulation broke down. {breakdown(system, theta)}")
    warnings = wave_warnings(system, theta, of_shocks=wrong)
    for warning in warnings:
        _log.warning("Warning: %s", warning)
    return Solution(system, theta, states, warnings)
