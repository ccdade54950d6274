"""The forward solve."""

from collections.abc import Mapping

import numpy as np

from ..discretization.solution import Solution
from ..discretization.system import System
from ..errors import SolveError
from ..problem.loading import ProblemLike, as_problem
from ..problem.statement import Statement
from .functional import BREAKDOWN
from .integrator import Integrator
from .stepping import Stepping

# By the maximum principle the state stays within its data; a hundred times that is a blow-up.
_LARGEST_OVERSHOOT = 100


def simulate(problem: ProblemLike, at: Mapping[str, float] | None = None) -> Solution:
    """Solve the equation by Runge-Kutta at the parameters `at`, else the truth, else the prior."""
    problem = as_problem(problem)
    statement = Statement(problem)
    parameters = statement.parameters
    default = np.where(parameters.free, parameters.prior, parameters.start)
    theta = parameters.vector(at or {}, default if statement.truth is None else statement.truth)
    system = System(problem, statement, cover=[theta])
    states, _ = Integrator(system, Stepping.of(system)).forward(theta)
    if not np.abs(states).max() <= _LARGEST_OVERSHOOT * max(
        system.ranges(theta).size, system.state_scale
    ):
        raise SolveError(f"the simulation broke down. {BREAKDOWN}")
    return Solution(system, theta, states)
