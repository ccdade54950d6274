"""This module defines a sheet: a table's rows of cells, from any kind of file."""

from collections.abc import Iterator
from typing import NamedTuple

Cell = str | float
Row = tuple[int, list[Cell]]  # with the number that an editor shows

FRAME_HEADER = 0  # the row of a DataFrame's column names, above its row 1


class Uncomputed(str):
    """This text is a workbook's formula for which the file stores no value."""


class Sheet(NamedTuple):
    """A sheet holds the rows of one page of a workbook, or of a text file split in one way."""

    rows: Iterator[Row]
    delimiter: str = ""
    name: str = ""
    hidden: frozenset[int] = frozenset()  # the rows that a spreadsheet program would not show


def cell_at(cells: list[Cell], position: int) -> Cell:
    return cells[position] if position < len(cells) else ""


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def filled(cells: list[Cell]) -> list[int]:
    """Return the positions of the cells that are not empty."""
    return [k for k, cell in enumerate(cells) if cell != ""]
