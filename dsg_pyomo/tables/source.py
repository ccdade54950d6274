"""This module defines the keys of a problem that say where a table is and how to read it."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from ..support.errors import InputError, shown
from ..support.fields import Column, Number, Section, Text, as_lists

Reference = str | int  # a column's header, or its number from 1
Choice = Reference | list[Reference] | dict[str, float]


class Frame(Section):
    """A frame holds a DataFrame as CSV text, so that a problem can be stored and compared."""

    csv: str = Field(repr=False)


def _is_reference(value: Any) -> bool:
    return isinstance(value, str) or (type(value) is int and value >= 1)


def _choice(value: Any) -> Any:
    value = as_lists(value)
    if isinstance(value, Mapping):
        value = {str(header): as_lists(place) for header, place in value.items()}
        valid = all(type(x) in (int, float) and abs(x) < float("inf") for x in value.values())
    else:
        valid = all(map(_is_reference, _listed(value)))
    if not valid or value in ([], (), {}):
        raise InputError(
            f"{shown(value)} names no column. Give a header, a column's number from 1, a list of "
            'those, or headers with their places, as in { "C top" = 5 }.'
        )
    return value


def _listed(value: Any) -> list[Any]:
    value = as_lists(value)
    return list(value) if isinstance(value, list | tuple) else [value]


def _entries(value: Any) -> list[Any]:
    """Return the value as a list, in which TOML's dates, true and false have become text."""
    return [each if type(each) in (int, float) else str(each) for each in _listed(value)]


def _ordered(window: tuple[float, float]) -> tuple[float, float]:
    if not window[0] <= window[1]:
        raise InputError(f"the window {list(window)} is empty. Give the earlier time first.")
    return window


Entries = Annotated[list[Number | str], BeforeValidator(_entries)]
File = Annotated[
    Annotated[Text, Tag("<text>")] | Annotated[Frame, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict | Frame) else "<text>"),
]


class Table(Section):
    """A table is a file with the keys that say how to read it, or columns given as lists."""

    file: File | None = None
    columns: dict[str, Annotated[Choice, BeforeValidator(_choice)]] = {}
    sheet: Text | None = None
    decimal: Literal[".", ","] | None = None
    missing: Entries = []
    rows: dict[str, Entries] = {}
    convert: dict[str, Text] = {}
    window: Annotated[tuple[float, float], AfterValidator(_ordered)] | None = None
    time_origin: Annotated[str, BeforeValidator(str)] | None = None
    time_unit: Literal["s", "min", "h", "d"] | None = None
    day_first: bool | None = None
    t: Column | None = None
    x: Column | None = None
    value: Column | None = None


def references(choice: Choice) -> list[Reference]:
    return [choice] if isinstance(choice, str | int) else list(choice)


def with_frames(value: Any, key: str = "") -> Any:
    """Return `value` with each DataFrame in it replaced by the keys of a table that holds it."""
    if isinstance(value, dict):
        return {name: with_frames(each, name) for name, each in value.items()}
    if not (hasattr(value, "to_csv") and hasattr(value, "columns")):
        return value
    if any(value.index.names) or value.index.dtype.kind in "mM":
        # The index goes last, so that the other columns keep their numbers.
        levels = value.index.to_frame()
        names = [name or "t" for name in value.index.names]
        new = {str(n): levels.iloc[:, k].array for k, n in enumerate(names) if n not in value}
        value = value.assign(**new)
    frame = {"csv": value.to_csv(index=False, lineterminator="\n")}
    return frame if key == "file" else {"file": frame}


def names_in_conversions(section: Section) -> set[str]:
    """Return the names that the ``convert`` formulas of a section's tables use."""
    texts = (text for each in tables_in(section) for text in each.convert.values())
    return set(re.findall(r"\w+", " ".join(texts)))


def tables_in(section: Section) -> Iterator[Table]:
    for _, value in section:
        if isinstance(value, Table):
            yield value
        elif isinstance(value, dict):
            yield from (each for each in value.values() if isinstance(each, Table))
        elif isinstance(value, Section):
            yield from tables_in(value)
