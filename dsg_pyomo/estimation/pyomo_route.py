"""Lets the user build, solve, export and diagnose the Pyomo model, and read an answer back."""

import os
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..allatonce.backends.profiles import Options, find_solver
from ..allatonce.collocation.full_model import initialized_model, origin_of
from ..allatonce.collocation.joint import JointCollocation
from ..allatonce.collocation.time_elements import transcribe
from ..allatonce.diagnostics import Diagnosis, diagnose_fit
from ..allatonce.exchange.export import export_fit, export_model, require_exportable
from ..allatonce.labelled import LabelledExperiment
from ..allatonce.plugin import pyomo_solver as pyomo_solver  # which registers "dsg-ipopt"
from ..allatonce.solution_file import read_back
from ..allatonce.user_model import solve_user_model
from ..discretization.fit import Fit
from ..discretization.linearization import Linearization
from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import Problem, require_inputs_spared
from ..problem.theta.parameters import Parameters
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from ..support.files import PathLike
from .result import Result
from .search.local import LocalFit, descended
from .steps.assess import assess
from .steps.prepare import Preparation, prepare


def build_model(problem: ProblemLike) -> Any:
    """Build the problem as an ordinary Pyomo model, which you may change before solving it.

    Args:
        problem: a `Problem`, the path of a problem file, or the name of a bundled model.

    Returns:
        A ``ConcreteModel`` that is discretized and feasible. ``model.theta[name]`` are the
            parameters, and ``model.cost`` is the objective.

    Raises:
        InputError: if the problem cannot be fitted, or its model would not fit into memory.

    Examples:
        >>> model = dsg.build_model(dsg.load("burgers", {"discretization.cells": 5}))
        >>> list(model.theta)
        ['left', 'right']
    """
    return initialized_model(_prepared(problem).fit, every_variance=True)


def solve_model(
    model: Any, *, solver: PathLike | None = None, options: Options | None = None
) -> Result:
    """Solve a model from `build_model`, with whatever was added, fixed or deactivated since.

    Args:
        model: on success its variables hold the solution, and a ``dual`` suffix the duals.
        solver: a bundled solver's name, a profile's path, or an executable that follows the AMPL
            protocol. By default, the IPOPT that comes with CasADi is used.
        options: options for that solver, which are added to those of its profile.

    Returns:
        The result, as from `identify`.

    Raises:
        InputError: if the model is not from `build_model`, or is no continuous program any more.

    Examples:
        >>> model = dsg.build_model(dsg.load("burgers", {"discretization.cells": 5}))
        >>> model.theta["right"].setub(0.9)
        >>> round(dsg.solve_model(model).estimate["right"], 4)
        0.9
    """
    return assess(solve_user_model(model, find_solver(solver, options)), "all-at-once")


def experiments(problem: ProblemLike) -> list[LabelledExperiment]:
    """Return the problem's experiments, for ``parmest.Estimator`` and ``pyomo.contrib.doe``.

    The meshes and the weights are those that `identify` would use, so give parmest
    ``obj_function="SSE_weighted"``.

    Args:
        problem: a `Problem`, the path of a problem file, or the name of a bundled model.

    Returns:
        One object for each experiment, with its `name` and the method ``get_labeled_model()``.

    Raises:
        InputError: for coefficient data, or a penalty that parmest would leave out.
        SolveError: if no start can be found for the parameters.

    Examples:
        >>> [each.name for each in dsg.experiments("three-flows")]
        ['slow', 'medium', 'fast']
    """
    stated = as_problem(problem)
    unsolved = Fit.of(stated)
    if not unsolved.measurements:
        raise InputError("parmest and doe need measurements. For coefficients, use build_model.")
    if unsolved.parameters.prior_weight or unsolved.parameters.law.roughness:
        raise InputError(
            "parmest and doe would leave out the penalty on the parameters, and so find another "
            "estimate. Remove uncertainty.prior_weight and use a named law, or use build_model."
        )
    prepared = _prepared(stated)
    if prepared.search is None or prepared.failure:
        raise SolveError(f"no start was found for these experiments. {prepared.failure}")
    transcription = transcribe(prepared.fit)
    transcription.forecast.require_buildable()
    # The noise is that which this mesh leaves at its own minimum, as in a result's errors.
    whole = transcription.whole
    start = LocalFit(prepared.fit, whole.linearize(prepared.start))
    found = descended(start, _Collocated(whole))
    return [LabelledExperiment(part, found.theta, found.noise) for part in whole.parts]


@dataclass(frozen=True)
class _Collocated:
    """The collocation equations, as a model for a descent."""

    whole: JointCollocation

    def linearize(self, parameters: Parameters, theta: Array) -> Linearization | None:
        try:
            return self.whole.linearize(theta)
        except SolveError:
            return None


def export(
    problem: ProblemLike | Any, path: PathLike, *, defined_variables: bool = True
) -> list[Path]:
    """Write the optimization problem to a file for another solver.

    Args:
        problem: a problem, its file or its name; or a model from `build_model`.
        path: its suffix chooses AMPL's ``.nl`` or GAMS's ``.gms``.
        defined_variables: without them an ``.nl`` file is larger, but more solvers can read it.

    Returns:
        The files written. An ``.nl`` file comes with the names, in a ``.row`` and a ``.col`` file.

    Raises:
        InputError: if the problem cannot be fitted, or the file cannot be written.

    Examples:
        >>> problem = dsg.load("burgers", {"discretization.cells": 5})
        >>> sorted(path.name for path in dsg.export(problem, "model.nl"))
        ['model.col', 'model.nl', 'model.row']
    """
    require_exportable(Path(path))
    if isinstance(problem, Problem | str | os.PathLike):
        problem = as_problem(problem)
        require_inputs_spared(problem, _exported_files(Path(path)))
        return export_fit(_prepared(problem).fit, Path(path), defined_variables)
    try:
        stated = origin_of(problem).fit.problem
    except InputError:  # a model of the user's own reads no file
        pass
    else:
        require_inputs_spared(stated, _exported_files(Path(path)))
    return export_model(problem, Path(path), defined_variables)


def _exported_files(path: Path) -> list[Path]:
    names = (".row", ".col") if path.suffix.lower() == ".nl" else ()
    return [path, *map(path.with_suffix, names)]


def read_solution(problem: ProblemLike, path: PathLike) -> Result:
    """Read another solver's answer to an exported problem, and check that it is a solution.

    Args:
        problem: the one that was exported.
        path: the solver's ``.sol`` file, beside the ``.col`` file of the export.

    Returns:
        The result. It has an estimate only if the point is feasible and stationary.

    Raises:
        InputError: if the files cannot be read, or belong to another problem.

    Examples:
        >>> import subprocess
        >>> problem = dsg.load("burgers", {"discretization.cells": 5})
        >>> files = dsg.export(problem, "model.nl")
        >>> run = subprocess.run(["pounce", "model.nl", "-AMPL"], capture_output=True)
        >>> dsg.read_solution(problem, "model.sol").converged
        True
    """
    prepared = _prepared(problem)
    outcome, _ = read_back(transcribe(prepared.fit), Path(path))
    return assess(outcome, "all-at-once", replace(prepared, started_from="the exported file"))


def diagnose(problem: ProblemLike) -> Diagnosis:
    """Forecast the time and memory of the all-at-once solve, and look for faults in its model.

    Args:
        problem: a `Problem`, the path of a problem file, or the name of a bundled model.

    Returns:
        The `forecast`, and the `checks` of IDAES's diagnostics with whether they `passed`.

    Raises:
        InputError: if the problem cannot be fitted.

    Examples:
        >>> dsg.diagnose(dsg.load("burgers", {"discretization.cells": 5})).degrees_of_freedom
        2
    """
    began = time.perf_counter()
    prepared = prepare(as_problem(problem), "all-at-once", whole_search=False)
    found = diagnose_fit(prepared.fit, time.perf_counter() - began if prepared.search else 0)
    return replace(found, lower_bound=True) if prepared.failure else found


def _prepared(source: ProblemLike) -> Preparation:
    """Return the problem as `identify` would solve it."""
    return prepare(as_problem(source), "all-at-once")
