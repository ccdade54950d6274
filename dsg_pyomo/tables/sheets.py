"""A table file as rows of cells, in each of the ways in which it might be split."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .. import limits
from ..errors import InputError, unknown
from ..files import decode, read_bytes

Cell = str | float
Row = tuple[int, list[Cell]]  # with the number that an editor shows


class Sheet(NamedTuple):
    rows: Iterator[Row]
    delimiter: str = ""
    name: str = ""


def read_sheets(path: Path, sheet: str | None) -> list[Sheet]:
    """The sheets of a workbook, or one reading of a text file per delimiter."""
    content = read_bytes(path, limits.TABLE_BYTES)
    if content.startswith(b"PK\x03\x04"):
        sheets = _workbook(content)
        if sheet is not None and sheet not in (names := [each.name for each in sheets]):
            raise InputError(unknown("sheet", sheet, names))
        return [each for each in sheets if sheet in (None, each.name)]
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    text = decode(content)
    return [Sheet(_split(text, delimiter), delimiter) for delimiter in ",;\t| "]


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(io.StringIO(text), 1):
            yield number, [cell.strip('"') for cell in line.replace("# ", "#", 1).split()]
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _workbook(content: bytes) -> list[Sheet]:
    import openpyxl

    def cell(value: object) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        return "" if value is None else str(value).strip()

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 5 * limits.TABLE_BYTES:
                raise ValueError("it unpacks to more than the size limit")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = []
            for page in book.worksheets:
                page.reset_dimensions()  # some programs declare a wrong extent
                rows = [[cell(value) for value in row] for row in page.iter_rows(values_only=True)]
                sheets.append(Sheet(enumerate(rows, 1), name=page.title))
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"cannot open the workbook ({error}). Save it again as .xlsx.") from None
    return sheets
