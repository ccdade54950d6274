"""The keys that say where a table is and how to read it."""

from collections.abc import Iterator
from typing import Literal

from ..fields import Column, Section, Text


class Table(Section):
    """Columns in a file, or written out."""

    file: Text | None = None
    columns: dict[str, str] = {}
    sheet: Text | None = None
    decimal: Literal[".", ","] | None = None
    t: Column | None = None
    x: Column | None = None
    value: Column | None = None


def tables_in(section: Section) -> Iterator[Table]:
    for _, value in section:
        if isinstance(value, Table):
            yield value
        elif isinstance(value, Section):
            yield from tables_in(value)
