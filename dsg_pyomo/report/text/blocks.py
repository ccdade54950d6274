"""This module defines the blocks that make up the output in a terminal, notebook or report."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Heading:
    """A heading starts a section of a page."""

    text: str


@dataclass(frozen=True)
class Note:
    """A note is a warning or a failure, which is set off from the other text."""

    text: str
    kind: Literal["warning", "failure"] = "warning"


@dataclass(frozen=True)
class Pictures:
    """These PNG images are shown side by side, as far as there is room."""

    subject: str
    images: Sequence[bytes]


@dataclass(frozen=True)
class Pairs:
    """Pairs are shown as a table of names and their values."""

    entries: Mapping[str, Any]


class Numerals(str):
    """This text holds numbers that are already written out, and is aligned like a number."""


@dataclass(frozen=True)
class Table:
    """The first column names the rows. A column without any value is left out."""

    rows: Sequence[Mapping[str, Any]]
    matrix: bool = False  # it must keep its shape, however narrow the page

    @property
    def headers(self) -> list[str]:
        keys = dict.fromkeys(key for row in self.rows for key in row)
        return [key for key in keys if any(row.get(key) is not None for row in self.rows)]

    @property
    def texts(self) -> set[str]:
        """The headers of the columns that may wrap."""
        return {key for row in self.rows for key in row if type(row[key]) in (str, dict)}


Block = str | Heading | Note | Pictures | Pairs | Table


def cell(value: Any) -> str:
    """Return a value as the text of a table's cell. A dict gets a line for each entry."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.6g}"
    if isinstance(value, dict):
        return "\n".join(f"{key} = {inline(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    # Users' text may hold control characters, which a terminal would obey.
    return "-" if value is None else "".join(c if c.isprintable() else " " for c in str(value))


def inline(value: Any) -> str:
    return cell(value).replace("\n", ", ")


def apart(named: Mapping[str, Any], headers: Container[str]) -> dict[str, Any]:
    """Return the entries, with "(parameter)" after any name that is also one of the `headers`."""
    return {name + " (parameter)" * (name in headers): value for name, value in named.items()}
