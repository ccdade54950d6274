"""Changes to a problem by dotted key, as with ``--set section.key=value``."""

import tomllib
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, shown
from .measurements import COLUMNS

_SOURCES = ("truth", "file", "coefficients")


def overridden(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `document` with the overrides in place. The value None removes a key."""
    result = dict(document)
    for key, value in overrides.items():
        *parents, last = str(key).split(".")
        table = result
        for parent in parents:
            inner = table.get(parent)
            table[parent] = dict(inner) if isinstance(inner, Mapping) else {}
            table = table[parent]
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
            if parents[:1] == ["observations"]:
                _keep_one_source(result["observations"], [*parents, last][1], overrides)
    return result


def _keep_one_source(observations: dict[str, Any], new: str, overrides: Mapping[str, Any]) -> None:
    """A new source of observations replaces the old one."""
    if new not in _SOURCES:
        return
    written_out = any(name in observations for name in ("mean", "std", "value"))
    for old in (*_SOURCES, *(COLUMNS if written_out else ())):
        if old != new and f"observations.{old}" not in overrides:
            observations.pop(old, None)


def read_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and formulas need no quotes."""
    try:
        document = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return document["value"] if len(document) == 1 else text


def split_assignment(text: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{shown(text)} is not of the form key=value, as in {example}.")
    return key.strip(), value
