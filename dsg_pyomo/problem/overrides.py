"""This module changes a problem by dotted keys, as ``--set section.key=value`` does."""

from collections.abc import Mapping
from typing import Any

from ..tables.source import with_frames
from .data.measurements import COLUMNS

_SOURCES = ("truth", "file", "coefficients")


def overridden(document: Mapping[str, Any], overrides: Mapping[Any, Any]) -> dict[str, Any]:
    """Return a copy of `document` with the overrides in place. The value None removes a key.

    A key is dotted, or else a tuple of its parts.
    """
    result = dict(document)
    paths = [key if isinstance(key, tuple) else tuple(str(key).split(".")) for key in overrides]
    for path, value in zip(paths, overrides.values(), strict=True):
        tables = [result]
        for parent in path[:-1]:
            inner = tables[-1].get(parent)
            tables[-1][parent] = dict(inner) if isinstance(inner, Mapping) else {}
            tables.append(tables[-1][parent])
        if value is None:
            tables[-1].pop(path[-1], None)
            continue
        tables[-1][path[-1]] = with_frames(value, path[-1])
        depth = 3 if path[0] == "experiments" else 1
        if len(path) > depth and path[depth - 1] == "observations":
            kept = {each[depth] for each in paths if each[depth:] and each[:depth] == path[:depth]}
            _keep_one_source(tables[depth], path[depth], kept)
    return result


def _keep_one_source(observations: dict[str, Any], new: str, kept: set[str]) -> None:
    """Remove the old source of observations if the key `new` gives another."""
    if new in _SOURCES:
        written_out = any(observations.get(name) is not None for name in ("mean", "std", "value"))
        for old in {*_SOURCES, *(COLUMNS if written_out else ())} - kept:
            observations.pop(old, None)
