"""A table file as rows of cells, in each of the ways in which it might be split."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...support import limits
from ...support.errors import InputError, unknown
from ...support.files import decode, read_bytes
from ..source import Frame

Cell = str | float
Row = tuple[int, list[Cell]]  # with the number that an editor shows

FRAME_HEADER = 0  # the row of a DataFrame's column names, above its row 1

# Between spaces: a quoted text, or a word with the bracket or the clock time that follows it.
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]*[)\]](?!\S)|(?<=[-./]\d\d) \d+:\d\d\S*)?')


class Uncomputed(str):
    """A workbook's formula that has no stored value."""


class Sheet(NamedTuple):
    rows: Iterator[Row]
    delimiter: str = ""
    name: str = ""


def read_sheets(file: str | Frame, sheet: str | None) -> list[Sheet]:
    """The sheets of a workbook, or one reading of a text file per delimiter."""
    if isinstance(file, Frame):
        rows = (cells for _, cells in _split(file.csv, ","))
        return [Sheet(enumerate(rows, FRAME_HEADER), ",")]
    content = read_bytes(Path(file), limits.TABLE_BYTES)
    if content.startswith(b"PK\x03\x04"):
        sheets = _workbook(content)
        if sheet is not None and sheet not in (names := [each.name for each in sheets]):
            raise InputError(unknown("sheet", sheet, names))
        return [each for each in sheets if sheet in (None, each.name)]
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    text = decode(content)
    # Where two fit, the first wins: a comma may be a decimal mark, and a space part of a label.
    return [Sheet(_split(text, delimiter), delimiter) for delimiter in "\t;|, "]


def cell_at(cells: list[Cell], position: int) -> Cell:
    return cells[position] if position < len(cells) else ""


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(io.StringIO(text), 1):
            words = _WORD.findall(re.sub(r"^\s*#\s+", "#", line))
            yield number, [word.strip('"') for word in words]
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _workbook(content: bytes) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 5 * limits.TABLE_BYTES:
                raise ValueError("it unpacks to more than the size limit")
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts)
            books = [archive.read(name) for name in parts if name.endswith("workbook.xml")]
        pages = _pages(content, data_only=True)
        sheets = {name: [list(map(_cell, row)) for row in rows] for name, rows in pages.items()}
        if has_formulas:
            unopened = any(b'fullCalcOnLoad="1"' in book for book in books)
            for name, stated in _pages(content, data_only=False).items():
                _mark_uncomputed(sheets[name], pages[name], stated, unopened)
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"cannot open the workbook ({error}). Save it again as .xlsx.") from None
    return [Sheet(enumerate(rows, 1), name=name) for name, rows in sheets.items()]


def _pages(content: bytes, data_only: bool) -> dict[str, list[Any]]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs declare a wrong extent
        return {page.title: list(page.iter_rows()) for page in book.worksheets}


def _cell(cell: Any) -> Cell:
    if isinstance(cell.value, int | float) and not isinstance(cell.value, bool):
        return float(cell.value)
    return "" if cell.value is None else str(cell.value).strip()


def _mark_uncomputed(
    rows: list[list[Cell]], stored: list[Any], stated: list[Any], unopened: bool
) -> None:
    """A script that writes formulas stores no value for them, or else 0 for every one."""
    formulas = [
        (j, k)
        for j, row in enumerate(stated)
        for k, cell in enumerate(row)
        if cell.data_type == "f"
    ]
    placeholders = unopened and all(rows[j][k] in (0, "") for j, k in formulas)
    for j, k in formulas:
        if placeholders or (stored[j][k].value is None and stored[j][k].data_type == "n"):
            rows[j][k] = Uncomputed(stated[j][k].value)
