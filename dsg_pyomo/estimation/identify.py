"""The main job: from a problem to a result, in five steps."""

from typing import TYPE_CHECKING

from ..discretization.fit import Fit
from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import Problem
from ..support.files import PathLike
from .result import Result
from .rough.support import with_supports
from .steps.assess import assess
from .steps.mesh import mesh
from .steps.preparation import Preparation
from .steps.solve import path_named, require_suitable, solve
from .steps.start import start
from .steps.weights import as_stored, weights

if TYPE_CHECKING:
    from ..allatonce.backends.profiles import Options


def identify(
    problem: ProblemLike,
    method: str = "all-at-once",
    *,
    solver: PathLike | None = None,
    options: "Options | None" = None,
) -> Result:
    """Estimate the law's parameters and the unknowns from the observations.

    Args:
        problem: a `Problem`, the path of a problem file, or the name of a bundled model.
        method: "all-at-once" solves the Pyomo model with IPOPT. "reduced" repeats Runge-Kutta
            simulations, and is faster. Both give the same estimate, up to its `time_error`.
        solver: a bundled solver's name, a profile's path, or an executable that follows the AMPL
            protocol. By default, the IPOPT that comes with CasADi is used.
        options: options for that solver, which are added to those of its profile.

    Returns:
        The result. A solve that fails has ``converged=False``, no estimate, and a `message`.

    Raises:
        InputError: if the problem or its data cannot be used, or if a solver is given for the
            reduced method.

    Examples:
        >>> result = dsg.identify("tracer-column", "reduced")
        >>> result.converged, round(result.estimate["mu"], 2)
        (True, 0.7)
    """
    return run(as_problem(problem), method, solver, options)


def run(
    problem: Problem,
    method: str,
    solver: PathLike | None,
    options: "Options | None",
    alone: bool = True,
) -> Result:
    """One fit. Unless `alone`, it keeps to its start and leaves the mesh to an earlier one."""
    path = path_named(method, solver, options)
    prepared = prepare(problem, method, search=alone)
    return assess(solve(prepared, path), method, prepared, check_mesh=alone)


def prepare(problem: Problem, method: str, search: bool = True, effort: float = 1.0) -> Preparation:
    """The steps before the solve, which every command shares, so that all see the same problem."""
    require_suitable(problem, method)
    problem = with_supports(problem, lambda named: mesh(start(as_stored(Fit.of(named)))).rough)
    started = start(as_stored(Fit.of(problem)), search, effort)
    return weights(mesh(started), method)
