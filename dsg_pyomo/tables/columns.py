"""Named columns of numbers, from a table file or from lists in the problem."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from .. import limits
from ..arrays import Array, Indices, Mask
from ..errors import InputError, shown, unknown
from .numerals import MISSING, number_reader, read_number
from .reading import EMPTY, Reading
from .sheets import Cell, Row, Sheet, read_sheets
from .source import Table

_ROWS_ABOVE_HEADER = 200
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


@dataclass(frozen=True, eq=False)
class Columns:
    """NaN marks a missing entry."""

    values: dict[str, Array]
    rows: Indices
    reading: Reading

    @property
    def source(self) -> str:
        return self.reading.source

    def account_for(self, complete: Mask) -> None:
        reading = self.reading
        reading.used = int(complete.sum())
        reading.leave_out(self.rows[~complete], EMPTY)
        if count := int(np.sum(~complete)):
            reading.warn(f"Left out {count} {EMPTY} cell(s) of {reading.key}.")
        reading.announce()

    def refuse(self, wrong: Mask, name: str, complaint: str) -> None:
        """Name the first row in which `wrong` holds, if there is one."""
        if wrong.any():
            raise InputError(f"{self.entry(wrong, name)} {complaint}")

    def entry(self, where: Mask, name: str) -> str:
        first = int(np.argmax(where))
        return f"{self.source}, row {self.rows[first]}: {name} = {self.values[name][first]:.10g}"


def read_columns(table: Table, key: str, names: Sequence[str], data: Sequence[str]) -> Columns:
    """Those of the columns `names` that `table` has. One of `data` must be among them."""
    for name in table.columns:
        if name not in names:
            raise InputError(f"{key}.columns: {unknown('column', name, names)}")
    values = {
        name: np.array(getattr(table, name), float)
        for name in names
        if getattr(table, name) is not None
    }
    source = key if table.file is None else Path(table.file).name
    if table.file is None:
        rows = np.arange(1, max(map(len, values.values()), default=0) + 1)
        if not any(name in values for name in data):
            raise InputError(f"{key}: give a file, or a list named {' or '.join(data)}.")
    else:
        try:
            from_file, rows = _read_file(table, {n: table.columns.get(n, n) for n in names}, data)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        if twice := [name for name in from_file if name in values]:
            raise InputError(f"{key}.{twice[0]} is also a column of {source}. Remove one of them.")
        values |= from_file
    for name, column in values.items():
        if len(column) not in (1, len(rows)):
            raise InputError(
                f"{key}.{name} has {len(column)} entries, but there are {len(rows)} rows. "
                "Give one number for all rows, or one for each."
            )
    roles = {n: f"from {shown(table.columns.get(n, n))}" for n in values}
    reading = Reading(key, source, roles, dict(table.columns))
    return Columns({n: np.broadcast_to(c, rows.shape) for n, c in values.items()}, rows, reading)


def _read_file(
    table: Table, headers: Mapping[str, str], data: Sequence[str]
) -> tuple[dict[str, Array], Indices]:
    sheet, header, positions = _find_header(table, headers, data)
    rows = _body(sheet, header, list(positions.values()))
    texts = ((number, c) for number, cells in rows for c in cells if isinstance(c, str))
    read = number_reader(texts, table.decimal, point_is_usual=sheet.delimiter != ";")
    values = np.full((len(rows), len(positions)), np.nan)
    for index, (number, cells) in enumerate(rows):
        for column, (name, cell) in enumerate(zip(positions, cells, strict=True)):
            value = read(cell) if isinstance(cell, str) else cell
            if value is not None:
                values[index, column] = value
            elif str(cell).lower() not in MISSING:
                raise InputError(
                    f"row {number}: {shown(cell)} in column {shown(headers[name])} is not a "
                    "number. Write a plain number without a unit, or leave the cell empty."
                )
    return dict(zip(positions, values.T, strict=True)), np.array([number for number, _ in rows])


def _find_header(
    table: Table, headers: Mapping[str, str], data: Sequence[str]
) -> tuple[Sheet, list[Cell], dict[str, int]]:
    """The row that names the most columns, among the rows above the first row of numbers."""
    candidates: list[tuple[Sheet, Row, dict[str, list[int]]]] = []
    seen: list[Cell] = []
    for sheet in read_sheets(Path(str(table.file)), table.sheet):
        top = list(islice(sheet.rows, _ROWS_ABOVE_HEADER))
        for index, (number, cells) in enumerate(top):
            if len(cells) > len(seen) and not any(map(_is_number, cells)):
                seen = cells
            found = {n: at for n, header in headers.items() if (at := _matches(cells, header))}
            if any(name in found for name in data):
                below = _chain(top[index + 1 :], sheet)
                candidates.append((below, (number, cells), found))
    if not candidates:
        wanted = " or ".join(shown(headers[name]) for name in data)
        raise InputError(
            f"no header row has a column {wanted}; the headers seem to be {shown(seen)}. "
            f'Name yours, as in columns = {{ {data[0]} = "my header" }}.'
        )
    # Under a single header, a comma is a decimal mark and no delimiter.
    sheet, (number, header), found = max(
        candidates, key=lambda c: (len(c[2]), len(c[1][1]) == 1 and c[0].delimiter == "\t")
    )
    rivals = {other.name for other, _, columns in candidates if len(columns) == len(found)}
    if len(rivals) > 1:
        raise InputError(f'the sheets {sorted(rivals)} all fit. Choose one with sheet = "name".')
    for name in table.columns:
        if name not in found:
            raise InputError(unknown("column", headers[name], [shown(c)[1:-1] for c in header]))
    for name, positions in found.items():
        if len(positions) > 1:
            raise InputError(f"row {number}: two columns are named {headers[name]!r}. Rename one.")
    return sheet, header, {name: positions[0] for name, positions in found.items()}


def _chain(first: list[Row], sheet: Sheet) -> Sheet:
    return sheet._replace(rows=(row for part in (first, sheet.rows) for row in part))


def _matches(cells: list[Cell], header: str) -> list[int]:
    """Where `header` stands: exactly, or else but for case and spacing, or else but for a unit."""

    def plain(text: str) -> str:
        return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", text).casefold()).lstrip("#")

    for simplify in (str.strip, plain, lambda text: plain(_UNIT.sub("", text))):
        if found := [k for k, cell in enumerate(cells) if simplify(str(cell)) == simplify(header)]:
            return found
    return []


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(read_number(cell, mark) is not None for mark in ".,")


def _body(sheet: Sheet, header: list[Cell], positions: list[int]) -> list[Row]:
    """The wanted cells of each row of data."""
    width = max(k for k, cell in enumerate(header) if cell != "") + 1
    rows: list[Row] = []
    for number, cells in sheet.rows:
        if _is_filler(cells) or cells == header:
            continue
        # Without delimiters around an empty cell, a short row could put a value in any column.
        too_short = sheet.delimiter == " " and len(cells) < width
        too_long = sheet.delimiter and any(cell != "" for cell in cells[len(header) :])
        if too_short or too_long:
            raise InputError(
                f"row {number} has {len(cells)} cells under {width} headers. Give every row one "
                "cell per header, and separate cells by semicolons if numbers have commas."
            )
        rows.append((number, [cells[k] if k < len(cells) else "" for k in positions]))
        if len(rows) > limits.TABLE_ROWS:
            raise InputError(f"more rows than the limit of {limits.TABLE_ROWS:,}. Thin them out.")
    if rows and _holds_units(rows[0][1]):
        del rows[0]
    if not rows:
        raise InputError("there are no rows of data below the header.")
    return rows


def _is_filler(cells: list[Cell]) -> bool:
    """An empty row, or a comment. A spreadsheet's #N/A or #DIV/0! is no comment."""
    first = str(cells[0]) if cells else ""
    comment = first.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", first)
    return comment or all(cell == "" for cell in cells)


def _holds_units(cells: list[Cell]) -> bool:
    texts = [str(cell) for cell in cells if cell == "-" or str(cell).lower() not in MISSING]
    return bool(texts) and not any(re.match(r"[^\w(\[]*\d", text) for text in texts)
