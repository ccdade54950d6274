"""This module runs many fits on local processes or a Dask cluster, and stores each finished one."""

import hashlib
import json
import logging
import signal
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from ..estimation.density import tabulated
from ..estimation.identify import run
from ..estimation.propagation import Propagation
from ..estimation.result import FitTable, Record
from ..problem.schema import Problem, has_measurements
from ..problem.sections import variables_of
from ..problem.statement import Statement
from ..problem.theta.joint_law import JointLaw
from ..support.errors import InputError, SolveError
from ..support.files import require_writable, scratch_folder, staged
from ..support.threads import thread_count
from ..version import __version__
from .cluster import on_cluster

_log = logging.getLogger(__name__)
_THREAD_COUNTS = "DSG_PYOMO_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"


class Run(Record):
    """A run is one fit of a study. Its `settings` distinguish it from the other runs."""

    settings: dict[str, Any]
    converged: bool
    message: str
    estimate: dict[str, float] | None = None
    standard_error: dict[str, float | None] | None = None
    interval_factor: dict[str, float | None] | None = None
    outliers: list[dict[str, Any]] = []
    mesh_error: dict[str, float] | None = None
    goodness: dict[str, int | float | None] | None = None
    law: dict[str, dict[str, Any]] | None = None
    cost: float | None = None
    aic: float | None = None
    iterations: int = 0
    warnings: list[str]
    viscosity: float | None = None
    chosen: dict[str, Any] = Field(default={}, repr=False)  # the overrides that fix its mesh
    fitted: list[float] | None = Field(default=None, repr=False)  # at each measurement
    # For the pictures of a sweep: the measurements, and each variable's values and density.
    table: FitTable | None = Field(default=None, repr=False)
    densities: dict[str, list[list[float]]] = Field(default={}, repr=False)
    refused: bool = False  # it could not start, so it is not kept


def execute(task: str) -> str:
    """Run one fit. The task and the returned `Run` are JSON, so any process can exchange them."""
    arguments = json.loads(task)
    try:
        result = run(Problem(**arguments.pop("problem")), **arguments)
    except InputError as error:
        return _refusal(str(error))
    fields = result.model_dump(include=set(Run.model_fields))
    fields |= {
        "viscosity": result.problem.discretization.viscosity,
        "chosen": mesh_overrides(result.problem),
        "fitted": result.fit and result.fit.fitted,
    }
    if arguments.get("whole_search") and result.estimate:
        errors = Propagation(result, Statement(result.problem).parameters)
        found = {each.name: tabulated(errors, each) for each in errors.parameters.law.variables}
        curves = {
            name: np.nan_to_num([each.at, each.value]).tolist() for name, each in found.items()
        }
        fields |= {"table": result.fit, "densities": curves}
    return Run(settings={}, **fields).model_dump_json()


def mesh_overrides(resolved: Problem) -> dict[str, Any]:
    """Return the overrides that give other fits this mesh in x and ξ, so that costs compare."""
    in_time = {"time_steps", "rk_order", "time_elements"}
    overrides = {
        each.key(f"discretization.{key}"): value
        for each in Statement(resolved).experiments
        for key, value in each.stated.discretization.model_dump(
            exclude=in_time, exclude_none=True
        ).items()
    }
    weights = resolved.uncertainty.model_dump(include={"smoothness", "weighted_at"})
    law = JointLaw(resolved)
    for each, section in zip(law.variables, variables_of(resolved).values(), strict=True):
        overrides |= {f"{law.section(each)}.support": section.support} if section.support else {}
    return overrides | {f"uncertainty.{key}": value for key, value in weights.items()}


def _refusal(message: str) -> str:
    return Run(
        settings={}, converged=False, message=message, warnings=[], refused=True
    ).model_dump_json()


@dataclass
class Runner:
    """A runner runs fits on the chosen workers, and reuses the runs stored in its folder."""

    arguments: Mapping[str, Any]  # of `identify`
    folder: Path
    workers: int | None
    scheduler: str | None
    computed: int = 0
    reused: int = 0

    def run(
        self,
        problems: Sequence[Problem],
        settings: Sequence[dict[str, Any]],
        whole_search: bool = True,
    ) -> list[Run]:
        """Return a run for each problem. `whole_search` is passed on to `identify.run`."""
        require_writable(self.folder)
        tasks = [self._task(problem, whole_search) for problem in problems]
        runs = {task: run for task in tasks if (run := self._stored(task))}
        waiting = [task for task in dict.fromkeys(tasks) if task not in runs]
        self.reused += len(runs)
        with closing(self._executed(waiting)) as answers:
            for count, (task, answer) in enumerate(answers, 1):
                runs[task] = Run.model_validate_json(answer)
                if self._is_worth_keeping(runs[task]):
                    with staged(self.folder) as scratch:
                        (scratch / self._path(task).name).write_text(answer, encoding="utf-8")
                self.computed += 1
                _log.info("Finished run %d of %d", count, len(waiting))
        if all(run.refused for run in runs.values()):
            raise InputError(runs[tasks[0]].message)
        return [
            runs[task].model_copy(update={"settings": each})
            for task, each in zip(tasks, settings, strict=True)
        ]

    def _task(self, problem: Problem, whole_search: bool) -> str:
        stated = json.loads(problem.model_dump_json(exclude_unset=True))
        return json.dumps(
            {
                "problem": stated,
                **self.arguments,
                **({"whole_search": whole_search} if has_measurements(problem) else {}),
            }
        )

    def _path(self, task: str) -> Path:
        digest = hashlib.sha256((__version__ + task + self._solver).encode())
        return self.folder / f"{digest.hexdigest()[:32]}.json"

    @cached_property
    def _solver(self) -> str:
        """The solver's options and its files' timestamps, so that a change voids stored runs."""
        name, options = self.arguments["solver"], self.arguments["options"]
        if not name and "option_file_name" not in options:
            return ""

        from ..allatonce.backends.profiles import find_solver

        solver = find_solver(name, options)
        named = (solver.executable, solver.options.get("option_file_name"))
        files = [Path(str(each)) for each in named if each and Path(str(each)).is_file()]
        stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        return json.dumps([dict(solver.options), stamps])

    def _is_worth_keeping(self, run: Run) -> bool:
        """Tell whether to store a run. A solver may fail by chance, as from a lack of memory."""
        return run.converged or (self.arguments["method"] != "all-at-once" and not run.refused)

    def _stored(self, task: str) -> Run | None:
        try:
            run = Run.model_validate_json(self._path(task).read_bytes())
        except (OSError, ValidationError):
            return None
        return run if self._is_worth_keeping(run) else None

    def _executed(self, tasks: list[str]) -> Any:
        workers = min(self.workers or thread_count(), len(tasks))
        if self.scheduler and tasks:
            lost = _refusal("every worker that tried this run died.")
            return on_cluster(execute, tasks, self.scheduler, lost)
        return (
            _on_processes(tasks, workers)
            if workers > 1
            else ((task, execute(task)) for task in tasks)
        )


def _on_processes(tasks: list[str], workers: int) -> Iterator[tuple[str, str]]:
    # Unlike the standard library's pool, loky does not run the user's script again in each worker.
    from loky import ProcessPoolExecutor

    # A worker that is killed cannot remove its own temporary files.
    with scratch_folder() as scratch:
        pool = ProcessPoolExecutor(
            workers,
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),  # only the parent handles Ctrl-C
            env=dict.fromkeys(_THREAD_COUNTS, "1") | {"TMPDIR": str(scratch)},
        )
        try:
            futures = {pool.submit(execute, task): task for task in tasks}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenExecutor:
            raise SolveError(
                "a worker process died, most likely for lack of memory. "
                "Run the study again with fewer --workers; finished runs are kept."
            ) from None
        finally:
            pool.shutdown(kill_workers=True)
