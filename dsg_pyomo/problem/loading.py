"""This module loads a problem from a user's file or from a bundled model."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..support import limits
from ..support.errors import InputError, unknown
from ..support.files import PathLike, bundled, decode, read_bytes
from .overrides import overridden
from .schema import Problem, derived_from

ProblemLike = Problem | PathLike


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("models").glob("*.toml"))}


def load(source: PathLike, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file, or the bundled model of that name.

    Args:
        source: the path of a TOML file, or a name from ``dsg-pyomo models``.
        overrides: new values for some of its keys, by dotted key.

    Returns:
        The problem. The tables that it names are read when they are needed.

    Raises:
        InputError: if the file cannot be read, or states no valid problem.

    Examples:
        >>> dsg.load("tracer-column", {"discretization.cells": 20}).discretization.cells
        20
    """
    path, models = Path(source), bundled_models()
    if not os.path.isfile(path):  # noqa: PTH113  (unlike Path.is_file, it never raises)
        if str(source) in models:
            path = models[str(source)]
        elif not os.path.lexists(path):
            raise InputError(f"no file {source}, and {unknown('model', str(source), models)}")
    document = _copied(overridden(read_toml(path), overrides or {}))
    folder = Path() if path in models.values() else path.parent
    given = _file_names(overrides or {})
    experiments = document.get("experiments")
    for sections in (document, *(experiments.values() if isinstance(experiments, dict) else ())):
        if not isinstance(sections, dict):
            continue
        for key in sections.keys() & {"equation", "observations"}:
            sections[key] = _with_located_files(sections[key], folder, given)
        if isinstance(named := sections.get("definitions"), dict):  # one may be named "file"
            named |= {key: _with_located_files(each, folder, given) for key, each in named.items()}
    return derived_from([path], Problem(**document))


def as_problem(problem: ProblemLike) -> Problem:
    """Return the problem itself, or load it from a file or a bundled model."""
    if isinstance(problem, str | os.PathLike):
        return load(problem)
    if not isinstance(problem, Problem):
        raise InputError(
            f"a {type(problem).__name__} is no problem. "
            "Give a Problem, the path of a problem file, or a bundled model's name."
        )
    return problem


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, limits.PROBLEM_BYTES))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "Put text and formulas in straight quotes, and write numbers with a decimal point."
        if "\\" in text:
            hint += " Write a Windows path with / or in single quotes."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None


def _copied(table: Any) -> Any:
    """Return a copy of nested dicts, so that the caller's overrides are not changed."""
    return {key: _copied(each) for key, each in table.items()} if isinstance(table, dict) else table


def _file_names(overrides: Mapping[str, Any]) -> list[Any]:
    """Return every value among the overrides that could be a file name."""
    names = [value for value in overrides.values() if isinstance(value, str | os.PathLike)]
    tables = [value for value in overrides.values() if isinstance(value, Mapping)]
    return names + [name for table in tables for name in _file_names(table)]


def _with_located_files(section: Any, folder: Path, given: list[Any]) -> Any:
    if not isinstance(section, dict):
        return section
    if isinstance(file := section.get("file"), str | os.PathLike):
        return section | {"file": _locate(os.fspath(file), folder, from_file=file not in given)}
    if "file" in section:
        return section
    return {key: _with_located_files(value, folder, given) for key, value in section.items()}


def _locate(name: str, folder: Path, from_file: bool) -> str:
    """Return a file's path beside the problem file, or for an override in the working folder."""
    if any(character < " " for character in name):
        raise InputError(
            f"the file name {name!r} holds a control character, as a backslash in double quotes "
            "makes one. Write the path with / or in single quotes."
        )
    places = [folder / name, folder / name.replace("\\", "/"), *([] if from_file else [Path(name)])]
    return str(next(filter(os.path.exists, places), places[0]).absolute())
