"""This module reads the sheets of an .xlsx, .xls or .ods workbook, with python-calamine."""

import io
import re
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from ...support import limits
from ...support.errors import InputError, shown, unknown
from .markup import Markup, read_markup
from .sheets import Cell, Sheet

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ODS_DURATION = re.compile(r"PT(\d+)H(\d\d)M([\d.]+)S")  # calamine does not parse those over 24 h


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(content: bytes, wanted: str | None) -> list[Sheet]:
    """Return the sheet named `wanted`, or all of them."""
    try:
        return _sheets(content, wanted)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can cause a Rust panic, which is no Exception
        raise InputError(
            f"cannot open the workbook ({error}). Save it again as .xlsx or .csv, without a "
            "password."
        ) from None


def _sheets(content: bytes, wanted: str | None) -> list[Sheet]:
    markups = read_markup(content) if content.startswith(_ZIP) else {}
    for name, markup in markups.items():
        # Calamine keeps every cell up to the last one, and aborts the process if memory runs out.
        if markup.height * markup.width > limits.SHEET_CELLS:
            raise InputError(
                f"the sheet {shown(name)} reaches to row {markup.height:,} and column "
                f"{markup.width:,}, which is over the limit of {limits.SHEET_CELLS:,} cells. "
                "Delete the stray cells, or copy the table to a new workbook."
            )
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None and wanted not in names:
        raise InputError(unknown("sheet", wanted, names))
    return [
        _sheet(book, name, markups.get(name, Markup())) for name in names if wanted in (None, name)
    ]


def _sheet(book: CalamineWorkbook, name: str, markup: Markup) -> Sheet:
    values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows = [list(map(_cell, row)) for row in values]
    for (row, column), text in markup.faults.items():
        rows += [[] for _ in range(row - len(rows))]
        rows[row - 1] += [""] * (column - len(rows[row - 1]))
        rows[row - 1][column - 1] = text
    return Sheet(enumerate(rows, 1), name=name, hidden=frozenset(markup.hidden))


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = str(value).strip()
    return ":".join(found.groups()) if (found := _ODS_DURATION.fullmatch(text)) else text
