"""A study's folder: study.json and study.csv, beside its runs."""

import json
from pathlib import Path
from typing import Any

from ..files import staged
from ..studies.runner import Run
from ..studies.study import Study
from .spreadsheets import write_csv

FORMAT_VERSION = 1


def save_study(study: Study, folder: Path) -> Path:
    """Returns the JSON file. Another study in the folder keeps its files; this one is numbered."""
    document = {"format_version": FORMAT_VERSION, **study.summary()}
    number, path = 1, folder / "study.json"
    while path.exists() and not _same_runs(path, document):
        number += 1
        path = folder / f"study-{number}.json"
    with staged(folder) as scratch:
        (scratch / path.name).write_text(json.dumps(document, indent=1), encoding="utf-8")
        write_csv(scratch / path.with_suffix(".csv").name, [_flattened(run) for run in study.runs])
    return path


def _flattened(run: Run) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in run.settings.items():
        if isinstance(value, dict):
            row |= {f"{key}.{name}": each for name, each in value.items()}
        else:
            row[key] = value
    errors = {f"{name}_error": error for name, error in (run.standard_error or {}).items()}
    return (
        row | (run.estimate or {}) | errors | run.model_dump(include={"converged", "cost", "aic"})
    )


def _same_runs(path: Path, document: dict[str, Any]) -> bool:
    try:
        return bool(json.loads(path.read_bytes())["runs"] == document["runs"])
    except (OSError, ValueError, KeyError, TypeError):
        return False
