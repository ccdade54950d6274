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
        method: "all-at-once" (collocation and IPOPT) or "reduced" (Runge-Kutta and its adjoint).
        solver: for all-at-once, a bundled profile, a profile's path or an AMPL-protocol executable.
        options: for that solver, on top of its profile's.

    A solve that fails is returned with ``converged=False`` and no estimate.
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
