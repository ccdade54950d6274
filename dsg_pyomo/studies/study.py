"""This module provides `study`, which runs many fits of one problem."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..estimation.result import Record
from ..estimation.steps.prepare import FINITE_VOLUME
from ..estimation.steps.solve import path_named
from ..problem.loading import ProblemLike, as_problem
from ..problem.schema import Problem, has_measurements
from ..problem.statement import Statement
from ..support import limits
from ..support.errors import InputError
from ..support.files import PathLike, cache_folder
from ..support.viewable import Plottable, counted
from ..tables.reading import Reading
from . import resampling, sweeps
from .runner import Run, Runner

if TYPE_CHECKING:
    from ..allatonce.backends.profiles import Options

_SECTIONS_THAT_AFFECT_READING = (
    "observations",
    "equation",
    "constants",
    "definitions",
    "unknowns",
    "experiments",
)  # the sections that can change which tables are read, or how


class Study(Plottable, Record):
    """A study holds the runs of one call of `study`, and what they show.

    `findings` depend on the `kind`. `computed` and `reused` count the runs."""

    kind: str
    converged: bool  # whether all runs did; for a multistart, whether any did
    findings: dict[str, Any]
    runs: list[Run]
    computed: int
    reused: int
    reading: list[str] = []  # as in a `Result`
    labels: dict[str, str] = {}  # the problem's, for tables and plots

    def _brief(self) -> str:
        failed = sum(not run.converged for run in self.runs)
        return f"{self.kind} of {counted(len(self.runs), 'run')}, {failed} failed"

    def summary(self) -> dict[str, Any]:
        hidden = {"chosen", "fitted", "table", "densities", "refused"}
        hidden |= {
            key
            for key in ("interval_factor", "outliers", "mesh_error", "law", "goodness")
            if not any(getattr(run, key) for run in self.runs)
        }
        return self.model_dump(mode="json", exclude={"labels": True, "runs": {"__all__": hidden}})


def study(
    problem: ProblemLike,
    *,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    multistart: int | None = None,
    profile: str | None = None,
    bootstrap: int | None = None,
    points: int = 11,
    seed: int = 0,
    method: str | None = None,
    solver: PathLike | None = None,
    options: "Options | None" = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Run many fits of one problem. Choose one of `sweep`, `multistart`, `profile` and `bootstrap`.

    Args:
        problem: a `Problem`, the path of a problem file, or the name of a bundled model.
        sweep: values for problem keys, as in ``{"discretization.cells": [25, 50, 100]}``.
        multistart: the number of starts around the prior.
        profile: the parameter whose profile likelihood is traced.
        bootstrap: the number of resamples of the residuals.
        points: the number of values in a profile.
        seed: it fixes all random choices.
        method: as for `identify`. By default it is "finite-volume" for measurements, and "reduced"
            for coefficients, or where the problem or the sweep says anything about the DG method.
        solver: as for `identify`.
        options: as for `identify`.
        out: a folder for study.json, .csv, .png and .html. Finished runs are kept there, or else
            in the cache, so that none is repeated.
        workers: the number of local processes; by default one for each core.
        scheduler: the address of a Dask scheduler, to run there instead.

    Returns:
        The `runs`, and the `findings` that they lead to.

    Raises:
        InputError: if the problem cannot be fitted, or not exactly one kind of study is chosen.

    Examples:
        >>> found = dsg.study("tracer-column", profile="sigma", points=5, workers=1)
        >>> low, high = found.findings["interval"]
        >>> low < 0.25 < high
        True
    """
    problem = as_problem(problem)
    asked = {"sweep": sweep, "multistart": multistart, "profile": profile, "bootstrap": bootstrap}
    kinds = [kind for kind, value in asked.items() if value is not None]
    if len(kinds) != 1:
        raise InputError(f"choose exactly one kind of study: {', '.join(asked)}.")
    least = {
        "multistart": (multistart, 1),
        "bootstrap": (bootstrap, 2),
        "points": (points, 3),
        "workers": (workers, 1),
    }
    for name, (count, lowest) in least.items():
        if count is not None and not lowest <= count <= limits.STUDY_RUNS:
            raise InputError(
                f"{name} must be between {lowest} and {limits.STUDY_RUNS}, not {count}."
            )
    if seed < 0:
        raise InputError("the seed must not be negative.")
    method = method or _default_method(problem, sweep or {})
    path_named(method, solver, options)

    arguments = {
        "method": method,
        "solver": solver and os.fspath(solver),
        "options": dict(options or {}),
    }
    runner = Runner(
        arguments, Path(out) / "runs" if out else cache_folder() / "runs", workers, scheduler
    )
    if sweep is not None:
        runs, findings = sweeps.sweep(runner, problem, sweep)
    elif multistart is not None:
        runs, findings = sweeps.multistart(runner, problem, multistart, seed)
    elif bootstrap is not None:
        runs, findings = resampling.bootstrap(runner, problem, bootstrap, seed)
    else:
        runs, findings = resampling.profile(runner, problem, str(profile), points)
    runs, readings = _with_readings(problem, runs, sweep is not None)
    if "warnings" in findings:  # those of the fit that the study starts from
        findings["warnings"] = _with_table_warnings(readings, findings["warnings"])
    return Study(
        kind=kinds[0],
        converged=(any if multistart else all)(run.converged for run in runs),
        findings=findings,
        runs=runs,
        computed=runner.computed,
        reused=runner.reused,
        reading=list(dict.fromkeys(each.line for each in readings)),
        labels=problem.labels,
    )


def _default_method(problem: Problem, sweep: Iterable[str]) -> str:
    keys = {part for key in sweep for part in key.split(".")}
    meshes = (each.stated.discretization for each in Statement(problem).experiments)
    stated = problem.optimizer.model_fields_set.union(*(each.model_fields_set for each in meshes))
    is_about_dg = stated - {"reference"} or keys & {"discretization", "optimizer"}
    return FINITE_VOLUME if has_measurements(problem) and not is_about_dg else "reduced"


def _with_readings(
    problem: Problem, runs: list[Run], swept: bool
) -> tuple[list[Run], list[Reading]]:
    """Return the runs with the warnings about their tables added, and the tables' readings.

    A run gets its data inside the problem, and so knows nothing of how they were read.
    """
    readings: dict[str, list[Reading]] = {}
    warned = []
    for run in runs:
        changes = {
            k: v
            for k, v in run.settings.items()
            if swept and k.split(".")[0] in _SECTIONS_THAT_AFFECT_READING
        }
        if (key := repr(changes)) not in readings:
            experiments = Statement(problem.with_overrides(changes)).for_fit()
            readings[key] = [reading for each in experiments for reading in each.readings]
        warnings = _with_table_warnings(readings[key], run.warnings)
        warned.append(run.model_copy(update={"warnings": warnings}))
    return warned, [each for some in readings.values() for each in some]


def _with_table_warnings(readings: list[Reading], warnings: list[str]) -> list[str]:
    """Return the warnings about the tables followed by `warnings`, without repeats."""
    return list(dict.fromkeys([*(text for each in readings for text in each.warnings), *warnings]))
