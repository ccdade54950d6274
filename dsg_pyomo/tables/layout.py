"""Where a file's table is: its sheet or delimiter, and its header."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

from ..support.errors import InputError, shown
from .cells.sheets import FRAME_HEADER, Cell, Row, Sheet, as_text, cell_at
from .entries import is_number, is_word
from .headers import match, place_in, suggests_the_time
from .source import Choice, references

_TOP_ROWS = 200  # that are searched for the header


class Request(NamedTuple):
    columns: Mapping[str, Choice]  # the user's choice
    names: Sequence[str]  # the roles to look for
    data: Sequence[str]  # of which one must be there


@dataclass(frozen=True, eq=False)
class Layout:
    sheet: Sheet
    top: list[Row]  # the sheet's first rows, already taken from it
    start: int  # the index of the first row below the header
    header: list[Cell]  # empty if there is none
    columns: Mapping[str, Choice]  # as the user chose them, or as a matrix implies
    across: str = ""  # the coordinate that a matrix has as its header

    def rows(self) -> Iterator[Row]:
        return chain(self.top[self.start :], self.sheet.rows)

    def title(self, position: int) -> str:
        text = as_text(cell_at(self.header, position))
        return f"column {shown(text) if text else position + 1}"


Candidate = tuple[tuple[Any, ...], Layout]  # with its merit, of which the first entry counts most


def find_layout(sheets: list[Sheet], request: Request) -> Layout:
    """The layout that has the most of the requested columns."""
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
    rows = [cells for _, top in tops for _, cells in top if not is_comment(cells)]
    if asked and all(isinstance(each, int) for each in asked):
        raise InputError(f"no row has numbers in the columns {dict(columns)}. They count from 1.")
    seen = max((cells for cells in rows if any(map(is_word, cells))), key=_as_a_header, default=[])
    has_header = any(character.isalpha() for character in str(seen))
    found = f"the headers seem to be {shown(seen)}" if has_header else "there seems to be none"
    raise InputError(
        f"no header row has a column {wanted}; {found}. Name yours, "
        f'as in columns = {{ {data[0]} = "my header" }}, or number them, as in {data[0]} = 2.'
    )


def _as_a_header(cells: list[Cell]) -> tuple[bool, bool, int]:
    split = not re.search("[,;]", "".join(map(str, cells)))
    return split and len(cells) > 1, not any(map(is_number, cells)), len(cells)


def is_comment(cells: list[Cell]) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is none."""
    first = str(cell_at(cells, 0))
    return first.startswith("#") and not re.fullmatch(r"#(N/?A|[A-Z/0]+[!?])", first)


def _by_headers(sheet: Sheet, top: list[Row], request: Request) -> Iterator[Candidate]:
    columns, names, data = request
    wanted = [(name, each) for name in names for each in references(columns.get(name, name))]
    numbered = [each - 1 for name, each in wanted if name in data and isinstance(each, int)]
    for index, (number, cells) in enumerate(top):
        if number != FRAME_HEADER and cells and all(map(is_number, cells)):
            continue
        found = [
            (name, at)
            for name, each in wanted
            if isinstance(each, str) and (at := match(cells, each))
        ]
        asked = sum(name in columns for name, _ in found)
        measured = [at.positions[0] for name, at in found if name in data]
        if numbered:
            measured = numbered if asked else []
        if not measured:
            continue
        below = (cell_at(row, k) for _, row in top[index + 1 :] for k in measured)
        has_data = any(map(is_number, below))
        if has_data or not any(map(is_number, cells)):  # "Mean, 0.5" is a summary
            closeness = -sum(at.rank for _, at in found)
            merit = (has_data, asked, len(found)), closeness, not is_comment(cells)
            yield merit, Layout(sheet, top, index + 1, cells, columns)


def _by_numbers(sheet: Sheet, top: list[Row], request: Request) -> Iterator[Candidate]:
    """The columns have numbers, so the header, if any, is found from where the data start."""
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

    if not (filled := [index for index, row in enumerate(top) if holds_data(*row)]):
        return
    start, header, width = filled[0], [], len(top[filled[0]][1])
    while (
        start and len(above := top[start - 1][1]) == width and is_number(cell_at(above, min(used)))
    ):
        if top[start - 1][0] == FRAME_HEADER:
            break
        start -= 1  # a first row with a fault is a row all the same
    for index, (number, cells) in enumerate(top[:start]):
        picked = [cell_at(cells, k) for k in used]
        if number == FRAME_HEADER or (len(cells) == width and all(map(is_word, picked))):
            start, header = index + 1, cells
            if not is_comment(cells):
                break
    yield (True, len(filled)), Layout(sheet, top, start, header, columns)


def _as_matrix(sheet: Sheet, top: list[Row], request: Request) -> Iterator[Candidate]:
    """A header of places beside a column of times, or of times beside a column of places."""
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
