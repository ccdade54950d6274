"""This module joins a time that a file spreads over several columns: date, clock, milliseconds."""

import re

from ...support.errors import InputError, shown
from ..cells.numerals import any_number
from ..cells.sheets import Cell, Row, as_text, cell_at
from ..entries import is_word
from .layout import Layout

_MILLISECONDS = re.compile(r"\b(ms|msecs?|millis|millisec\w*)\b", re.I)
_WHOLE_SECONDS = re.compile(r"(.*\d:\d\d:\d\d)(?![\d.,])(.*)")


def joined(layout: Layout, rows: list[Row], positions: list[int]) -> list[Cell]:
    """Return for each row the cells at `positions` as one, which is empty if any of them is."""
    if len(positions) == 1:
        return [cell_at(cells, positions[0]) for _, cells in rows]
    header = layout.header_and_unit(positions[-1]).replace("_", " ")
    has_milliseconds = bool(_MILLISECONDS.search(header)) or (not header and len(positions) == 3)
    moments: list[Cell] = []
    for number, cells in rows:
        parts = [as_text(cell_at(cells, k)) for k in positions]
        moments.append(_moment(parts, has_milliseconds, number) if all(parts) else "")
    return moments


def _moment(parts: list[str], has_milliseconds: bool, row: int) -> str:
    date, *clock = parts[:-1] if has_milliseconds else parts
    # A workbook's dates may come with a midnight.
    moment = " ".join([date.removesuffix(" 00:00:00") if clock else date, *clock])
    if has_milliseconds and not is_word(moment):
        whole, count = _WHOLE_SECONDS.fullmatch(moment), any_number(parts[-1])
        if whole and count is not None and 0 <= count < 1000:
            return f"{whole[1]}{f'{count / 1000:.9f}'[1:]}{whole[2]}"
    elif not all(any_number(part) is not None for part in parts):
        return moment
    raise InputError(
        f"row {row}: {shown(parts)} is no time. Several columns for t must be a date and a clock "
        "time, perhaps followed by the milliseconds in a column headed ms."
    )
