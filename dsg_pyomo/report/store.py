"""This module saves and loads a result's folder: result.json, CSV files, plots and a report."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..estimation.density import tabulated
from ..estimation.propagation import Propagation
from ..estimation.result import Result
from ..problem.schema import Problem, require_inputs_spared
from ..problem.statement import Statement
from ..support.errors import InputError
from ..support.files import PathLike, decode, read_bytes, require_writable, staged
from ..support.messages import explain
from .spreadsheets import write_csv

FORMAT_VERSION = 1
FILES = (
    "result.json",
    "report.html",
    "fit.csv",
    "density.csv",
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
    """Write a result's data, pictures and report into a folder: all of the files, or none.

    Args:
        result: from `identify` or `solve_model`.
        folder: it is made if it does not exist.
        overwrite: whether the files of an earlier result may be replaced.

    Raises:
        InputError: if the folder holds a result already, or cannot be written.

    Examples:
        >>> dsg.save_result(dsg.identify("tracer-column", "reduced"), "result")
    """
    from .comparison import compared
    from .reports import result_files

    folder = Path(folder)
    require_room(folder, result.problem, overwrite)
    comparisons = compared(result)
    files = result_files(result, comparisons)

    with staged(folder) as scratch:
        document = {"format_version": FORMAT_VERSION, **json.loads(result.model_dump_json())}
        if result.method == "finite-volume":  # defaults would read as a DG mesh that is stated
            document["problem"] = json.loads(result.problem.model_dump_json(exclude_unset=True))
        (scratch / "result.json").write_text(json.dumps(document), encoding="utf-8")
        for name, content in files.items():
            (scratch / name).write_bytes(content)
        tables = [each.fit for each in comparisons if not each.is_guess]
        if table := result.fit or next(iter(tables), None):
            columns = {key: column for key, column in table if column}
            rows = zip(*columns.values(), strict=True)
            write_csv(scratch / "fit.csv", [dict(zip(columns, row, strict=True)) for row in rows])
        if densities := _density_rows(result):
            write_csv(scratch / "density.csv", densities)
        stale = [folder / name for name in FILES if not (scratch / name).exists()]
    for path in stale:
        path.unlink(missing_ok=True)


def _density_rows(result: Result) -> list[dict[str, Any]]:
    if result.estimate is None:
        return []
    errors, rows = Propagation(result, Statement(result.problem).parameters), []
    for variable in errors.parameters.law.variables:
        found = tabulated(errors, variable)
        for row in np.transpose([found.at, found.value, found.low, found.high]).tolist():
            numbers = (None if math.isnan(each) else each for each in row)
            rows.append(
                {"variable": variable.name}
                | dict(zip(("value", "density", "low", "high"), numbers, strict=True))
            )
    return rows


def load_result(path: PathLike) -> Result:
    """Read a stored result.

    Args:
        path: a ``result.json``, or the folder that holds one.

    Returns:
        The result. Its `problem` holds the data, so it can be fitted again without other files.

    Raises:
        InputError: if the file is no result, is damaged, or has a newer format.

    Examples:
        >>> dsg.save_result(dsg.identify("tracer-column", "reduced"), "stored")
        >>> dsg.load_result("stored").converged
        True
    """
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
