"""This module describes where a file's table is: on which sheet, and below which header."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, takewhile

from ...support.errors import shown
from ..cells.sheets import Cell, Row, Sheet, as_text, cell_at, filled
from ..entries import is_number
from ..source import Choice
from .headers import split_unit

MOST_HEADINGS = 5  # rows of units, formats and the like below the header


@dataclass(frozen=True, eq=False)
class Layout:
    """A layout holds the sheet with the table, its header, and where the rows below that start."""

    sheet: Sheet
    top: list[Row]  # the sheet's first rows, already taken from it
    start: int  # the index of the first row below the header
    header: list[Cell]  # empty if there is none
    columns: Mapping[str, Choice]  # as the user chose them, or as a matrix implies
    across: str = ""  # the coordinate that a matrix has as its header

    def rows(self) -> Iterator[Row]:
        return chain(self.top[self.start :], self.sheet.rows)

    @cached_property
    def headings(self) -> list[list[Cell]]:
        """The header, and the rows of units or further names directly below it."""
        below = (cells for _, cells in self.top[self.start :][:MOST_HEADINGS] if filled(cells))
        words = takewhile(lambda cells: not any(map(is_number, cells)), below)
        return [self.header, *words] if self.header else []

    def header_and_unit(self, position: int) -> str:
        """Return a column's header. If it has no unit, the cell below it is added as one."""
        header, *below = [as_text(cell_at(cells, position)) for cells in self.headings] or [""]
        unit = below[0].strip("()[]") if below and not split_unit(header)[1] else ""
        return f"{header} ({unit})" if header and unit else header

    def is_unique(self, position: int) -> bool:
        """Tell whether the column has a header that no other column has."""
        header = cell_at(self.header, position)
        return header != "" and self.header.count(header) == 1

    def title(self, position: int) -> str:
        """Return what messages call the column."""
        text = as_text(cell_at(self.header, position))
        if self.is_unique(position):
            return f"column {shown(text)}"
        return f"column {position + 1}" + f" ({shown(text)})" * bool(text)


def is_comment(cells: list[Cell]) -> bool:
    """Tell whether the row starts with a #, other than in an error such as #N/A or #DIV/0!."""
    first = str(cell_at(cells, 0))
    return first.startswith("#") and not re.fullmatch(r"#(N/?A|[A-Z/0]+[!?])", first)
