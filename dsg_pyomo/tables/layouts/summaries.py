"""This module finds the rows that sum up the others, such as Average or Total."""

import re
from collections.abc import Iterator
from itertools import takewhile

from ..cells.sheets import Cell, Row, cell_at

_CERTAIN = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|avg|st\.? ?dev|std\.? ?dev\w*|mittelwert|durchschnitt"
    r"|moyenne|promedio|standardabweichung|(average|mean(?= )|standard (deviation|error))( .*)?"
)
# These may also be a sample's label, a unit or a remark, so they count only in a footer.
_POSSIBLE = re.compile(
    r"mean|median|mode|std|s\.?d|s\.?e|sem|cv|rsd|var|variance|min|minimum|max|maximum|range|count|n"
)


def summary_rows(rows: list[Row]) -> set[int]:
    """Return the numbers of the summary rows. A word that the first row has too is a mere label."""
    if not rows or any(_CERTAIN.fullmatch(word) for _, word in _words(rows[0][1])):
        return set()
    labels = {_label(cells) for _, cells in rows}
    certain = {label for label in labels if isinstance(label, str) and _is_certain(label)}
    inner = {number for number, cells in rows if _label(cells) in certain} if certain else set()
    return inner | {number for number, _ in _footer(rows)}


def _footer(rows: list[Row]) -> list[Row]:
    def sums_up(row: Row) -> bool:
        return any(
            _CERTAIN.fullmatch(word)
            or (
                _POSSIBLE.fullmatch(word)
                and not any(cell_at(r[1], k) == row[1][k] for r in rows if r is not row)
            )
            for k, word in _words(row[1])
        )

    footer = list(takewhile(sums_up, reversed(rows[1:])))
    if len(footer) == 1:
        cells = footer[0][1]
        label = _word(str(_label(cells)))
        if not (_POSSIBLE.fullmatch(label) or any(map(_is_certain, map(str, cells)))):
            return []  # a lone "max" beside the last value is a remark
    return footer


def _label(cells: list[Cell]) -> Cell:
    return cells[0] or next((cell for cell in cells if cell != ""), "")


def _is_certain(text: str) -> bool:
    return text[:1].isalpha() and bool(_CERTAIN.fullmatch(_word(text)))


def _words(cells: list[Cell]) -> Iterator[tuple[int, str]]:
    return ((k, _word(cell)) for k, cell in enumerate(cells) if isinstance(cell, str))


def _word(text: str) -> str:
    return text.casefold().split("(")[0].strip(" :.=")
