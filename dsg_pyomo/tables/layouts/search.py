"""This module searches a file for its table, which may stand below an instrument's preamble."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

from ...support.errors import InputError, shown
from ..cells.sheets import FRAME_HEADER, Cell, Row, Sheet, as_text, cell_at, filled
from ..entries import is_number, is_word
from ..source import Choice, Reference, references
from .headers import Match, match, place_in, suggests_the_time
from .layout import MOST_HEADINGS, Layout, is_comment

_TOP_ROWS = 200  # that are searched for the header
_HEADERS_LISTED = 12


class Request(NamedTuple):
    """A request says which columns the table should have."""

    columns: Mapping[str, Choice]  # the user's choice
    names: Sequence[str]  # the roles to look for
    data: Sequence[str]  # of which one must be there


Candidate = tuple[tuple[Any, ...], Layout]  # with its merit, of which the first entry counts most


def find_layout(sheets: list[Sheet], request: Request) -> Layout:
    """Return the layout that has the most of the requested columns."""
    tops = [(sheet, list(islice(sheet.rows, _TOP_ROWS))) for sheet in sheets]
    for search in (_by_headers, _by_numbers, _as_matrix):
        candidates = [each for top in tops for each in search(*top, request)]
        if candidates:
            merit, best = max(candidates, key=lambda candidate: candidate[0])
            rivals = {layout.sheet.name for other, layout in candidates if other[0] == merit[0]}
            if len(rivals) > 1:
                raise InputError(
                    f'the sheets {sorted(rivals)} all fit. Choose one with sheet = "name".'
                )
            return best

    columns, _, data = request
    asked = [each for name in data if name in columns for each in references(columns[name])]
    wanted = " or ".join(map(shown, asked or data))
    if asked and all(isinstance(each, int) for each in asked):
        raise InputError(f"no row has numbers in the columns {dict(columns)}. They count from 1.")
    guesses = (guess for _, top in tops for guess in _guessed_headers(top))
    _, seen = max(guesses, key=lambda guess: guess[0], default=((), []))
    has_header = any(character.isalpha() for character in str(seen))
    listed = ", ".join(shown(cell) for cell in seen[:_HEADERS_LISTED] if cell != "")
    listed += ", ..." * (len(seen) > _HEADERS_LISTED)
    found = f"the headers seem to be [{listed}]" if has_header else "there seems to be none"
    raise InputError(
        f"no header row has a column {wanted}; {found}. Name yours, "
        f'as in columns = {{ {data[0]} = "my header" }}, or number them, as in {data[0]} = 2.'
    )


def _guessed_headers(top: list[Row]) -> Iterator[tuple[tuple[int, ...], list[Cell]]]:
    """Yield each row of words, after a merit that is high if it stands above many numbers."""
    rows = [cells for _, cells in top if filled(cells)]
    for index, cells in enumerate(rows):
        if any(map(is_word, cells)):
            below = rows[index + 1 :][: MOST_HEADINGS + 1]
            numbers = (sum(is_number(cell_at(row, k)) for k in filled(cells)) for row in below)
            heads = 0 if any(map(is_number, cells)) else max(numbers, default=0)
            split = len(cells) > 1 and not re.search("[,;]", "".join(map(str, cells)))
            yield (heads, split, not is_comment(cells), len(filled(cells))), cells


def _by_headers(sheet: Sheet, top: list[Row], request: Request) -> Iterator[Candidate]:
    """Yield the sheet's best row among those that have the requested names."""
    columns, names, data = request
    wanted = [(name, each) for name in names for each in references(columns.get(name, name))]
    numbered = [(name, each - 1) for name, each in wanted if isinstance(each, int)]
    candidates = []
    for index, (number, cells) in enumerate(top):
        if number != FRAME_HEADER and cells and all(map(is_number, cells)):
            continue
        found = [
            (name, each, at)
            for name, each in wanted
            if isinstance(each, str) and (at := match(cells, each))
        ]
        asked = sum(name in columns for name, _, _ in found)
        located = [*((name, at.positions[0]) for name, _, at in found), *numbered]
        measured = [k for name, k in numbered if name in data]
        if not (measured := measured or [k for name, k in located if name in data]):
            continue
        if not found or (not asked and any(name in data for name, _ in numbered)):
            continue
        below = [
            (later, row)
            for later, row in top[index + 1 :]
            if any(is_number(cell_at(row, k)) for k in measured)
        ]
        if not below and any(map(is_number, cells)):  # "Mean, 0.5" is a summary
            continue
        clean = (row for row in below if not any(is_word(cell_at(row[1], k)) for _, k in located))
        first, values = next(clean, below[0] if below else (top[-1][0], []))
        if number != FRAME_HEADER and _is_chance(cells, values, found, request):
            continue
        # A preamble may name a column too, but it does not span the table.
        spans = 2 * len(filled(cells)) > len(filled(values))
        closeness = -sum(at.rank for _, _, at in found)
        merit = (bool(below), asked, len(found)), spans, closeness, not is_comment(cells)
        candidates.append(((merit, -first, index), Layout(sheet, top, index + 1, cells, columns)))
    if candidates:
        (merit, _, _), layout = max(candidates, key=lambda candidate: candidate[0])
        yield merit, layout


def _is_chance(
    cells: list[Cell],
    values: list[Cell],
    found: list[tuple[str, str, Match]],
    request: Request,
) -> bool:
    """Tell whether a row only happens to hold a sensor's key, such as the 9 of { 9 = 10 }.

    Such a key may be a header or a column's number. In a header, the other requested columns
    have names, and so has the last column of numbers in the `values` below.
    """
    if not any(name in request.columns and each.isdecimal() for name, each, _ in found):
        return False

    def is_named(reference: Reference) -> bool:
        if isinstance(reference, int):
            return not is_number(cell_at(cells, reference - 1))
        return match(cells, reference) is not None

    others = (each for each in request.columns.values() if not isinstance(each, dict))
    named = all(is_named(each) for choice in others for each in references(choice))
    last = max((k for k, value in enumerate(values) if is_number(value)), default=0)
    return not named or filled(cells)[-1] < last


def _by_numbers(sheet: Sheet, top: list[Row], request: Request) -> Iterator[Candidate]:
    """Yield the table whose columns were given by number. Any header is found from its data."""
    columns, _, data = request
    positions = {
        name: [int(each) - 1 for each in references(choice) if str(each).isdecimal()]
        for name, choice in columns.items()
        if not isinstance(choice, str)
    }
    used = [k for each in positions.values() for k in each]
    if not any(positions.get(name) for name in data) or min(used) < 0:
        return

    def holds_data(number: int, cells: list[Cell]) -> bool:
        picked = [cell_at(cells, k) for k in used]
        return (
            number != FRAME_HEADER
            and max(used) < len(cells)
            and any(map(is_number, picked))
            and not any(map(is_word, picked))
        )

    if not (rows := [index for index, row in enumerate(top) if holds_data(*row)]):
        return
    named = [choice for choice in columns.values() if isinstance(choice, str)]
    # A preamble has numbers here and there, but hardly a full row of them with more below it.
    full = (
        index
        for index, following in pairwise(rows)
        if following == index + 1 and all(is_number(cell_at(top[index][1], k)) for k in used)
    )
    if (header := _header_above(top, next(full, rows[0]), used, named)) is not None:
        yield (True, len(rows)), Layout(sheet, top, header + 1, top[header][1], columns)
        return
    start, width = rows[0], len(top[rows[0]][1])
    while (
        start and len(above := top[start - 1][1]) == width and is_number(cell_at(above, min(used)))
    ):
        start -= 1  # a first row with a fault is a row all the same
    yield (True, len(rows)), Layout(sheet, top, start, [], columns)


def _header_above(top: list[Row], data: int, used: list[int], named: list[str]) -> int | None:
    """Return the index of the header of the row at index `data`, if it has one.

    Rows of units may follow the header. So among the nearest rows of words, it is the one with the
    most of the `named` columns, or else the fullest, or else the first.
    """
    if top[0][0] == FRAME_HEADER:
        return 0
    block: list[int] = []
    for index in reversed(range(data)):
        cells = top[index][1]
        picked = [cell_at(cells, k) for k in used]
        if len(cells) == len(top[data][1]) and all(map(is_word, picked)):
            block.append(index)
        elif block and any(is_number(cell) and as_text(cell) != "1" for cell in picked):
            break
        if block and block[0] - index >= MOST_HEADINGS:
            break
    if not block:
        return None
    rows = [cells for _, cells in top]

    def merit(index: int) -> tuple[int, ...]:
        cells = rows[index]
        found = sum(match(cells, name) is not None for name in named)
        return (found, 0, index) if is_comment(cells) else (found, len(filled(cells)), -index)

    return rows.index(rows[max(block, key=merit)])  # it may be a repeat of the header


def _as_matrix(sheet: Sheet, top: list[Row], request: Request) -> Iterator[Candidate]:
    """Yield a table with places in its header and times in a column, or the other way round."""
    columns, _, data = request
    if not set(columns) <= {"t", "x"} or len(columns) > 1:
        return
    for index, (_, cells) in enumerate(top):
        places = {k: place for k, cell in enumerate(cells) if (place := place_in(cell))}
        others = [k for k, cell in enumerate(cells) if k not in places and (cell != "" or k == 0)]
        if (
            len(places) < 2
            or len(others) != 1
            or len({around for _, around in places.values()}) > 1
        ):
            continue
        corner = as_text(cells[others[0]])
        first = corner.replace("\\", "/").split("/")[0]  # as in "t \ x"
        if columns:
            ((down, choice),) = columns.items()
            fits = choice == others[0] + 1 or (isinstance(choice, str) and match([corner], choice))
        else:
            down = "x" if match([first], "x") else "t"
            fits = down == "x" or suggests_the_time(first)
        if fits and not is_number(corner):
            chosen: dict[str, Choice] = {down: others[0] + 1, data[0]: [k + 1 for k in places]}
            across = "x" if down == "t" else "t"
            yield (True, len(places)), Layout(sheet, top, index + 1, cells, chosen, across)
            return
