"""This module tells a file's format from its content, and splits the file into cells."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from ...support import limits
from ...support.errors import InputError
from ...support.files import decode, read_bytes
from ..source import Frame
from .sheets import FRAME_HEADER, Row, Sheet
from .workbooks import is_workbook, read_workbook

# Between spaces: a quoted text, or a word with the bracket or the clock time that follows it.
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]*[)\]](?!\S)|(?<=[-./]\d\d) \d+:\d\d\S*)?')


def read_sheets(file: str | Frame, sheet: str | None) -> list[Sheet]:
    """Return the sheets of a workbook, or a text file split by each possible delimiter."""
    if isinstance(file, Frame):
        rows = (cells for _, cells in _split(file.csv, ","))
        return [Sheet(enumerate(rows, FRAME_HEADER), ",")]
    content = read_bytes(Path(file), limits.TABLE_BYTES)
    if is_workbook(content):
        return read_workbook(content, sheet)
    text = decode(content)
    # Where two fit, the first wins: a comma may be a decimal mark, and a space part of a label.
    return [Sheet(_split(text, delimiter), delimiter) for delimiter in "\t;|, "]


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
