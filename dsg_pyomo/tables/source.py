"""The keys that say where a table is and how to read it."""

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
