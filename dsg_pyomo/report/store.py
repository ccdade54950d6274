"""A result's folder: result.json, the fit as CSV, plots and a report."""

import json
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from ..discretization.solution import Solution
from ..discretization.system import System
from ..errors import InputError, SolveError
from ..estimation.result import Fit, Result
from ..files import PathLike, decode, read_bytes, require_writable, staged
from ..messages import explain
from ..problem.measurements import Measurements
from ..problem.schema import Problem, require_inputs_spared
from .spreadsheets import write_csv

FORMAT_VERSION = 1
FILES = (
    "result.json",
    "report.html",
    "fit.csv",
    "fit.png",
    "residuals.png",
    "density.png",
    "convergence.png",
)
_LARGEST_FILE = 4 * 10**9


def require_room(folder: Path, problem: Problem, overwrite: bool) -> None:
    require_inputs_spared(problem, [folder / name for name in FILES])
    require_writable(folder)
    if not overwrite and (taken := [name for name in FILES if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another folder, or --overwrite."
        )


def save_result(result: Result, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write the result's files into `folder`: all of them, or none."""
    from . import page, plots, style

    folder = Path(folder)
    require_room(folder, result.problem, overwrite)
    fit = result.fit or _coefficient_fit(result)
    figures = (
        {"fit.png": plots.plot_fit(fit), "residuals.png": plots.plot_residuals(fit)} if fit else {}
    )
    if result.estimate and result.problem.uncertainty.prior:
        figures["density.png"] = plots.plot_density(result)
    if result.history:
        figures["convergence.png"] = plots.plot_convergence(result)
    images = {name: style.as_png(figure) for name, figure in figures.items()}

    with staged(folder) as scratch:
        document = {"format_version": FORMAT_VERSION, **json.loads(result.model_dump_json())}
        (scratch / "result.json").write_text(json.dumps(document), encoding="utf-8")
        (scratch / "report.html").write_text(page.render(result, images), encoding="utf-8")
        for name, png in images.items():
            (scratch / name).write_bytes(png)
        if fit:
            columns = fit.model_dump()
            rows = zip(*columns.values(), strict=True)
            write_csv(scratch / "fit.csv", [dict(zip(columns, row, strict=True)) for row in rows])
        stale = [folder / name for name in FILES if not (scratch / name).exists()]
    for path in stale:
        path.unlink(missing_ok=True)


def load_result(path: PathLike) -> Result:
    """Read a ``result.json``, or the folder that holds one."""
    path = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    text = decode(read_bytes(path, _LARGEST_FILE))
    try:
        document = json.loads(text)
        newer = document["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path} is no result file. Give one that 'identify --out' wrote."
        ) from None
    if newer:
        raise InputError(
            f"{path} has the newer format {document['format_version']}. Upgrade dsg-pyomo."
        )
    try:
        return Result.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{path} is damaged: {explain(error, Result)}") from None


def _coefficient_fit(result: Result) -> Fit | None:
    """Coefficients are shown by their mean and spread at the cell centres."""
    from ..reduced.simulate import simulate

    if result.estimate is None:
        return None
    system = System.for_fit(result.problem)
    data = system.statement.data
    if isinstance(data, Measurements):
        return None
    problem = result.problem.with_overrides(
        {"discretization.time_steps": None} if result.method != "reduced" else {}
    )
    try:
        model = simulate(problem, result.estimate)
        seen = (
            Solution(system, system.parameters.start, system.random.to_states(data.values))
            if data
            else simulate(problem)
        )
    except (InputError, SolveError):  # a plot is not worth losing the result for
        return None
    count = len(model.x)
    return Fit(
        t=[model.t] * 2 * count,
        x=np.tile(model.x, 2).tolist(),
        quantity=["mean"] * count + ["std"] * count,
        observed=[*seen.mean(), *seen.std()],
        error=[None] * 2 * count,
        fitted=[*model.mean(), *model.std()],
        spread=np.tile(model.std(), 2).tolist(),
    )
