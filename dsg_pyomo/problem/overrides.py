"""Changes to a problem by dotted key, as with ``--set section.key=value``."""

from collections.abc import Mapping
from typing import Any

from ..tables.source import with_frames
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
            table[last] = with_frames(value, last)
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
