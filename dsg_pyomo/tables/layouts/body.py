"""This module picks the rows of data from those below the header."""

import re
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...support import limits
from ...support.errors import InputError, shown
from ..cells.numerals import any_number
from ..cells.sheets import Cell, Row, as_text, cell_at, filled
from ..entries import is_number, is_word
from ..reading import Reading
from .layout import MOST_HEADINGS, Layout, is_comment
from .roles import position
from .summaries import summary_rows

_LABEL = re.compile(r"# ?\d+\w?")


@dataclass(eq=False)
class Body:
    """The body of a table is its rows of data, and the numbers of the rows that interrupt them."""

    rows: list[Row] = field(default_factory=list)
    headers: list[int] = field(default_factory=list)  # the rows in which the header comes again
    breaks: list[int] = field(default_factory=list)  # empty rows and comments


def read_body(
    layout: Layout, used: list[int], filters: Mapping[str, Sequence[float | str]], reading: Reading
) -> Body:
    """Return the rows of data, and record each other row with a number in a `used` column."""
    above = layout.top[: layout.start - bool(layout.header)]
    enough = all if layout.header else any  # a logger's preamble has numbers here and there
    stray = [n for n, cells in above if enough(is_number(cell_at(cells, k)) for k in used)]
    reading.leave_out(stray, "of numbers above the table", warn=True)

    body = _without_fillers(layout, used, reading)
    headings = 0
    for _, cells in body.rows[:MOST_HEADINGS]:
        picked = [cell_at(cells, k) for k in used]
        units = any(is_word(cell) or cell == "-" for cell in picked)
        numbers = [cell for cell in picked[1:] if as_text(cell) != "1"]  # 1 is also a unit
        if not units or any(map(is_number, [picked[0], *numbers])):
            break
        headings += 1
    reading.leave_out([number for number, _ in body.rows[:headings]], "of units or headings")
    del body.rows[:headings]

    notes = []
    while len(body.rows) > 1 and _is_note(body.rows[-1][1]):
        notes.append(body.rows.pop()[0])
    reading.leave_out(notes, "of text at the end")
    for header, wanted in filters.items():
        _filter(body, position(layout, header, may_count=True), header, wanted, reading)
    summaries = summary_rows(body.rows)
    body.rows = [row for row in body.rows if row[0] not in summaries]
    reading.leave_out(sorted(summaries), "of summaries such as an average", warn=True)
    if not body.rows:
        raise InputError("there are no rows of data below the header.")
    _check_widths(body.rows, layout)
    return body


def _without_fillers(layout: Layout, used: list[int], reading: Reading) -> Body:
    body, hashed = Body(), []
    names = [(k, name) for k in used if is_word(name := cell_at(layout.header, k))]
    for number, cells in layout.rows():
        if not any(cell != "" for cell in cells):
            body.breaks.append(number)
        elif is_comment(cells) and cells != layout.header:
            bare = [str(cells[0]).lstrip("# "), *cells[1:]]
            picked = [cell_at(bare, k) for k in used]
            prose = any(map(is_word, picked)) and not _LABEL.fullmatch(str(cells[0]))
            if any(map(is_number, picked)) and not prose:
                hashed.append((number, cells))
            else:
                body.breaks.append(number)
        elif any(cell_at(cells, k) == name for k, name in names):
            if body.rows and cells != layout.header:
                raise second_table(number)
            body.headers.append(number)
        else:
            body.rows.append((number, cells))
            if len(body.rows) > limits.TABLE_ROWS:
                raise InputError(
                    f"more rows than the limit of {limits.TABLE_ROWS:,}. Thin them out."
                )

    # "#5" labels a sample, unless the others are labelled 4 and 6: then the row is struck out.
    counted = body.rows and all(is_number(cells[0]) for _, cells in body.rows[-3:])
    labelled = [
        (number, cells)
        for number, cells in hashed
        if not (0 in used or counted) and (not body.rows or _LABEL.fullmatch(str(cells[0])))
    ]
    struck = sorted(dict(hashed).keys() - dict(labelled).keys())
    reading.leave_out(struck, "of numbers behind a #", warn=True)
    body.rows = sorted(body.rows + labelled, key=lambda row: row[0])
    for number in body.headers:
        before = bisect(body.rows, number, key=lambda row: row[0])
        if before and _is_note(body.rows[before - 1][1]):  # the next block's title
            raise second_table(number)
    return body


def second_table(row: int) -> InputError:
    return InputError(
        f"row {row} is the header of a second table, which may be another sensor's. Give each "
        "table its own file, or join them under one header, with columns for t and x."
    )


def _is_note(cells: list[Cell]) -> bool:
    return any(map(is_word, cells)) and not any(map(is_number, cells))


def _filter(
    body: Body, column: int, header: str, wanted: Sequence[float | str], reading: Reading
) -> None:
    def fits(cell: Cell) -> bool:
        text = as_text(cell)
        return text in wanted or (
            any_number(text) in wanted if isinstance(cell, str) else cell in wanted
        )

    seen = dict.fromkeys(cell_at(cells, column) for _, cells in body.rows)
    fitting = {cell for cell in seen if fits(cell)}
    listed = " or ".join(shown(each) if isinstance(each, str) else as_text(each) for each in wanted)
    if seen and not fitting:
        raise InputError(
            f"no row has {listed} under {shown(header)}, which holds {shown(list(seen))}. "
            "Correct the key rows."
        )
    dropped = [number for number, cells in body.rows if cell_at(cells, column) not in fitting]
    body.rows = [row for row in body.rows if cell_at(row[1], column) in fitting]
    reading.leave_out(dropped, f"in which {shown(header)} is not {listed}")


def _check_widths(rows: list[Row], layout: Layout) -> None:
    if not (delimiter := layout.sheet.delimiter):
        return
    model = layout.header or rows[0][1]
    width = max(filled(model), default=-1) + 1
    for number, cells in rows:
        # Without delimiters around an empty cell, a short row could put a value in any column.
        too_short = delimiter == " " and len(cells) < width
        if too_short or any(cell != "" for cell in cells[len(model) :]):
            raise InputError(
                f"row {number} has {len(cells)} cells under {width} "
                f"{'headers' if layout.header else 'in the first row'}. Give every row one cell "
                "per column, and separate cells by semicolons if numbers have commas."
            )
