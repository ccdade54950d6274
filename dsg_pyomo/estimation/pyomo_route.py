"""The Pyomo model in the user's hands: built, solved, exported, read back and diagnosed."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..allatonce.backends.profiles import Options, find_solver
from ..allatonce.collocation.full_model import initialized_model, origin_of
from ..allatonce.collocation.time_elements import choose_prototype
from ..allatonce.diagnostics import Diagnosis, diagnose_system
from ..allatonce.exchange.export import export_model, export_system, require_exportable
from ..allatonce.solution_file import read_back
from ..allatonce.user_model import solve_user_model
from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import Problem, require_inputs_spared
from ..support.errors import InputError
from ..support.files import PathLike
from .assessment import assess
from .identify import require_suitable
from .pilot.plan import Plan, plan
from .result import Result

_SECONDS_FOR_A_MESH = 6.0  # in `diagnose`


def build_model(problem: ProblemLike) -> Any:
    """An ordinary ``ConcreteModel``, discretized and feasible at the start.

    ``model.theta[name]`` are the parameters, and ``model.cost`` is the objective.
    """
    return initialized_model(_planned(problem).system)


def solve_model(
    model: Any, *, solver: PathLike | None = None, options: Options | None = None
) -> Result:
    """Solve a model from `build_model`, with whatever was added, fixed or deactivated since.

    On success, the model's variables hold the solution, and a ``dual`` suffix the duals.
    """
    return assess(solve_user_model(model, find_solver(solver, options)), "all-at-once")


def export(
    problem: ProblemLike | Any, path: PathLike, *, defined_variables: bool = True
) -> list[Path]:
    """Write a problem, or a model from `build_model`, as AMPL ``.nl`` or GAMS ``.gms``.

    An ``.nl`` file comes with ``.row`` and ``.col`` files of names. Without `defined_variables`
    it is larger, but more solvers can read it. Returns the files written.
    """
    require_exportable(Path(path))
    if isinstance(problem, Problem | str | os.PathLike):
        problem = as_problem(problem)
        require_inputs_spared(problem, _exported_files(Path(path)))
        return export_system(_planned(problem).system, Path(path), defined_variables)
    try:
        stated = origin_of(problem).system.problem
    except InputError:  # a model of the user's own reads no file
        pass
    else:
        require_inputs_spared(stated, _exported_files(Path(path)))
    return export_model(problem, Path(path), defined_variables)


def _exported_files(path: Path) -> list[Path]:
    names = (".row", ".col") if path.suffix.lower() == ".nl" else ()
    return [path, *map(path.with_suffix, names)]


def read_solution(problem: ProblemLike, path: PathLike) -> Result:
    """Read a solver's ``.sol`` file for the export of `problem`, and check it against the NLP."""
    planned = _planned(problem)
    attempt, _ = read_back(choose_prototype(planned.system), Path(path))
    return assess(attempt, "all-at-once", replace(planned, started_from="the exported file"))


def diagnose(problem: ProblemLike) -> Diagnosis:
    """Forecast the all-at-once solve without building its model, and run IDAES's diagnostics."""
    planned = _planned(problem, search=False, seconds=_SECONDS_FOR_A_MESH)
    found = diagnose_system(planned.system)
    return replace(found, lower_bound=True) if planned.unfinished else found


def _planned(source: ProblemLike, **hurry: Any) -> Plan:
    """As `identify` would."""
    problem = as_problem(source)
    require_suitable(problem)
    return plan(problem, "all-at-once", **hurry)
