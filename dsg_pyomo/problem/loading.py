"""Problem files, the user's and the bundled ones."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, unknown
from ..files import PathLike, bundled, decode, read_bytes
from .overrides import overridden
from .schema import Problem

_TABLES = (
    ("observations",),
    ("equation", "initial"),
    ("equation", "boundary", "left"),
    ("equation", "boundary", "right"),
)


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("models").glob("*.toml"))}


def load(source: PathLike, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file, or the bundled model of that name.

    `overrides` changes keys of the file, as in ``{"discretization.cells": 100}``.
    """
    path, models = Path(source), bundled_models()
    if not os.path.isfile(path):  # noqa: PTH113  (unlike Path.is_file, it never raises)
        if str(source) in models:
            path = models[str(source)]
        elif not os.path.lexists(path):
            raise InputError(f"no file {source}, and {unknown('model', str(source), models)}")
    document = overridden(read_toml(path), overrides or {})
    for keys in _TABLES:
        table: Any = document
        for key in keys:
            table = table.get(key) if isinstance(table, dict) else None
        if isinstance(table, dict) and isinstance(file := table.get("file"), str | os.PathLike):
            folder = Path() if path in models.values() else path.parent
            located = _locate(os.fspath(file), folder, from_file=file not in _values(overrides))
            document = overridden(document, {".".join(keys): {**table, "file": located}})
    return Problem(**document)


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, limits.PROBLEM_BYTES))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "Put text and formulas in straight quotes, and write numbers with a decimal point."
        if "\\" in text:
            hint += " Write a Windows path with / or in single quotes."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None


def _values(overrides: Mapping[str, Any] | None) -> list[Any]:
    return [value for value in (overrides or {}).values() if isinstance(value, str | os.PathLike)]


def _locate(name: str, folder: Path, from_file: bool) -> str:
    """Beside the problem file; a name from an override may also be in the working folder."""
    if any(character < " " for character in name):
        raise InputError(
            f"the file name {name!r} holds a control character, as a backslash in double quotes "
            "makes one. Write the path with / or in single quotes."
        )
    places = [folder / name, folder / name.replace("\\", "/"), *([] if from_file else [Path(name)])]
    return str(next(filter(os.path.exists, places), places[0]).absolute())
