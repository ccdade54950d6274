"""This module saves a study as study.json, .csv, .png and .html, beside its runs."""

import json
from collections.abc import Callable
from functools import wraps
from itertools import count
from pathlib import Path
from typing import Any, ParamSpec, cast

from ..studies import study as studies
from ..studies.runner import Run
from ..studies.study import Study
from ..support.files import PathLike, staged
from .spreadsheets import write_csv

FORMAT_VERSION = 1
_OUTCOME = {"converged", "cost", "aic"}
_DRAWN = (".png", ".html")

Arguments = ParamSpec("Arguments")


def _saving(run: Callable[Arguments, Study]) -> Callable[Arguments, Study]:
    @wraps(run, assigned=("__name__", "__qualname__", "__doc__"))
    def run_and_save(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Study:
        found = run(*arguments, **keywords)
        if out := keywords.get("out"):
            save_study(found, Path(cast(PathLike, out)))
        return found

    return run_and_save


study = _saving(studies.study)


def save_study(study: Study, folder: Path) -> Path:
    """Save the study and return its JSON file. It gets a number if the folder holds another."""
    document = {"format_version": FORMAT_VERSION, **study.summary()}
    names = {name for run in study.runs for name in run.estimate or {}}
    taken = _OUTCOME | {f"{name}_error" for name in names}
    if not (profiled := study.kind == "profile"):  # a profile's setting is the parameter itself
        taken |= {key for run in study.runs for key in run.settings}
    with staged(folder) as scratch:
        table = scratch / "study.csv"
        write_csv(table, [_flattened(run, taken, profiled) for run in study.runs])
        paths = (folder / f"study{f'-{number}' * (number > 1)}.json" for number in count(1))
        path = next(path for path in paths if _has_room(path, document, table.read_bytes()))
        table.rename(scratch / path.with_suffix(".csv").name)
        if not _holds(path, document):  # a repeat has nothing to add but its count of reused runs
            (scratch / path.name).write_text(json.dumps(document, indent=1), encoding="utf-8")
        if absent := [suffix for suffix in _DRAWN if not path.with_suffix(suffix).exists()]:
            from .reports import study_files

            files = study_files(study)
            for suffix in absent:
                (scratch / path.with_suffix(suffix).name).write_bytes(files[suffix])
    return path


def _flattened(run: Run, taken: set[str], profiled: bool) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in run.settings.items():
        if isinstance(value, dict):
            row |= {f"{key}.{name}": each for name, each in value.items()}
        else:
            row[_header(key, taken) if profiled else key] = value
    for name, value in (run.estimate or {}).items():
        row[_header(name, taken)] = value
    errors = {f"{name}_error": error for name, error in (run.standard_error or {}).items()}
    return row | errors | run.model_dump(include=_OUTCOME)


def _header(parameter: str, taken: set[str]) -> str:
    return f"estimate.{parameter}" if parameter in taken else parameter


def _has_room(path: Path, document: dict[str, Any], table: bytes) -> bool:
    """Tell whether each of the study's files is absent, or already holds this very study."""
    csv = path.with_suffix(".csv")
    if csv.exists() and not (csv.is_file() and csv.read_bytes() == table):
        return False
    unused = not any(path.with_suffix(suffix).exists() for suffix in (".json", *_DRAWN))
    return unused or _holds(path, document)


def _holds(path: Path, document: dict[str, Any]) -> bool:
    try:
        stored = json.loads(path.read_bytes())
        return all(stored[key] == document[key] for key in ("runs", "findings"))
    except (OSError, ValueError, KeyError, TypeError):
        return False
