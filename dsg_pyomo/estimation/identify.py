"""This module defines `identify`, which prepares a problem, solves it and assesses the result."""

from typing import TYPE_CHECKING

from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import Problem
from ..support.files import PathLike
from .result import Result
from .steps.assess import assess
from .steps.prepare import prepare
from .steps.solve import path_named, solve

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
            simulations of the same DG system. "finite-volume" fits measurements with the reference
            solver alone, and is the fastest. All agree within `mesh_error` and `time_error`.
        solver: a bundled solver's name, a profile's path, or an executable that follows the AMPL
            protocol. By default, the IPOPT that comes with CasADi is used.
        options: options for that solver, which are added to those of its profile.

    Returns:
        The result. A solve that fails has ``converged=False``, no estimate, and a `message`.

    Raises:
        InputError: if the problem or its data cannot be used, or if a solver is given for
            another method than all-at-once.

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
    whole_search: bool = True,
) -> Result:
    """Make one fit. Without `whole_search`, as in a study, it keeps its start and its mesh."""
    path = path_named(method, solver, options)
    prepared = prepare(problem, method, whole_search)
    return assess(solve(prepared, method, path), method, prepared, check_mesh=whole_search)
