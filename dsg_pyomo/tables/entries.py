"""This module converts a column's cells to numbers, and records why any of them is missing."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..support.arrays import Array, Mask
from ..support.errors import InputError, shown
from .cells.numerals import MISSING, any_number, number_reader
from .cells.sheets import Cell, Uncomputed
from .cells.times import elapsed, is_stamp
from .reading import EMPTY, Reading
from .source import Table

_BELOW_DETECTION = re.compile(
    r"[<≤＜].*|n\.?d\.?|b\.?d\.?l?\.?|b?(lo[dq]|mdl|dl)|blq|not detected|non-?detect|below .*", re.I
)
_SERIAL_DATE = 25569  # 1970 as a spreadsheet counts days; Unix seconds are larger still
_SMALLEST_CODE_OF_A_COORDINATE = 999  # 0 or -1 may mean "no value", and yet be a time or a place


def is_number(cell: Cell) -> bool:
    """Tell whether the cell holds a number, a percentage, a date, a clock time or a formula."""
    if not isinstance(cell, str) or isinstance(cell, Uncomputed):
        return True
    return any_number(_without_percent(cell)) is not None or is_stamp(cell)


def is_word(cell: Cell) -> bool:
    """Tell whether the cell holds text that no column of numbers would hold."""
    text = str(cell)
    return not (is_number(cell) or text.lower() in MISSING or _BELOW_DETECTION.fullmatch(text))


def is_code(values: Array, missing: Sequence[float | str], name: str) -> Mask:
    """Return which values are the user's codes for "no value", to single precision."""
    found = np.zeros(len(values), bool)
    for code in missing:
        number = any_number(code) if isinstance(code, str) else code
        if number is None or (name in ("t", "x") and abs(number) < _SMALLEST_CODE_OF_A_COORDINATE):
            continue
        found |= np.abs(values - number) <= 1e-7 * abs(number)
    return found


def numbered(labels: Sequence[str]) -> Array:
    """Return a number from 1 for each label, whatever its case or spacing; NaN if missing."""
    plain = [" ".join(each.casefold().split()) for each in labels]
    numbers = {label: k for k, label in enumerate(sorted({*plain} - MISSING), 1)}
    return np.array([numbers.get(label, np.nan) for label in plain], float)


def _without_percent(text: str) -> str:
    return text[:-1].rstrip() if text.endswith(("%", "％")) else text


class ColumnReader:
    """A column reader converts the columns of one table, which share one decimal mark."""

    def __init__(
        self, table: Table, reading: Reading, cells: Iterable[tuple[int, Cell]], delimiter: str
    ) -> None:
        self._table, self._reading = table, reading
        self._codes = {code.casefold() for code in table.missing if isinstance(code, str)}
        texts = (
            (row, _without_percent(cell))
            for row, cell in cells
            if isinstance(cell, str) and cell.casefold() not in self._codes
        )
        self.number: Callable[[str], float | None] = number_reader(
            texts, table.decimal, point_is_usual=delimiter != ";"
        )
        self.gaps: dict[str, list[int]] = defaultdict(list)  # their rows, by the reason

    def read(
        self, name: str, title: str, header: str, cells: Sequence[Cell], rows: Sequence[int]
    ) -> Array:
        """Return the numbers of the column with the role `name`, which messages call `title`."""
        values = np.full(len(cells), np.nan)
        percent, stamps = np.zeros(len(cells), bool), []
        for index, cell in enumerate(cells):
            if not isinstance(cell, str):
                values[index] = cell
            elif self._codes and cell.casefold() in self._codes:
                self.gaps["marked as missing"].append(rows[index])
            elif (value := self.number(bare := _without_percent(cell))) is not None:
                values[index], percent[index] = value, len(bare) < len(cell)
            elif name == "t" and is_stamp(cell):
                stamps.append(index)
            else:
                self.gaps[_why_missing(cell, name, title, rows[index])].append(rows[index])

        coded = is_code(values, self._table.missing, name)
        values[coded] = np.nan
        self.gaps["marked as missing"] += np.array(rows)[coded].tolist()
        plain = ~np.isnan(values) & ~percent
        if stamps or percent.any():
            kind = "dates or clock times" if stamps else "percentages"
            if (odd := ~np.isnan(values) if stamps else plain & (values != 0)).any():
                at = int(np.argmax(odd))
                raise InputError(
                    f"row {rows[at]}: {shown(cells[at])} in {title} is a plain number among "
                    f"{kind}. Write all of them alike."
                )
        if percent.any():
            values /= 100
            self._reading.explain(name, " with 100% as 1")
        if stamps:
            texts, places = [str(cells[k]) for k in stamps], [rows[k] for k in stamps]
            values[stamps] = elapsed(texts, places, header, self._table, self._reading)
        elif name == "t" and (self._table.time_origin or self._table.time_unit):
            found = f"{title} holds plain numbers, but time_origin and time_unit are for dates"
            if (
                self._table.time_origin
                and np.any(values > _SERIAL_DATE)
                and not np.any(values < _SERIAL_DATE)
            ):
                raise InputError(f"{found}. Format the column as dates, or remove those keys.")
            self._reading.warn(f"{self._reading.source}: {found}. The numbers were not converted.")
        return values


def _why_missing(cell: str, name: str, title: str, row: int) -> str:
    if isinstance(cell, Uncomputed):
        raise InputError(
            f"row {row}: the formula {shown(str(cell))} in {title} has not been computed. "
            "Open the workbook in a spreadsheet program and save it, or write values instead."
        )
    if cell.lower() in MISSING:
        return EMPTY
    if name not in ("t", "x") and _BELOW_DETECTION.fullmatch(cell):
        return "below detection"
    raise InputError(
        f"row {row}: {shown(cell)} in {title} is not a number. Write a plain number without a "
        "unit; if it means 'no value', list it in missing = [...] beside the file's name."
    )
