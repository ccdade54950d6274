"""This module reads from an .xlsx or .ods file's XML what the calamine library does not report.

That is each sheet's extent, its hidden rows, and its cells with an error or an uncomputed formula.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from ...support import limits
from .sheets import Uncomputed

_TRUE = ("1", "true")
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")


@dataclass(eq=False)
class Markup:
    """This holds what the XML says about one sheet. Rows and columns count from 1."""

    height: int = 0
    width: int = 0
    hidden: set[int] = field(default_factory=set)
    faults: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column

    def reach(self, row: int, column: int) -> None:
        self.height, self.width = max(self.height, row), max(self.width, column)


def read_markup(content: bytes) -> dict[str, Markup]:
    """Return the `Markup` of each sheet, by the sheet's name."""
    with ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 5 * limits.TABLE_BYTES:
            raise ValueError("it unpacks to more than the size limit")
        if "content.xml" in archive.namelist():
            return dict(_ods_sheets(archive))
        for part in archive.namelist():
            if part.lower().endswith("workbook.xml"):
                return dict(_xlsx_sheets(archive, part))
    raise ValueError("it is neither .xlsx, .xls nor .ods")


def _elements(archive: ZipFile, part: str, *tags: str) -> Iterator[Element]:
    """Yield each element with one of `tags` once it is complete, without XML's namespaces."""
    with archive.open(part) as file:
        for _, element in iterparse(file):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag in tags:
                yield element
                element.clear()


def _attributes(element: Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _xlsx_sheets(archive: ZipFile, book: str) -> Iterator[tuple[str, Markup]]:
    folder, name = posixpath.split(book)
    links = _elements(archive, posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
    targets = {link.get("Id"): posixpath.join(folder, link.get("Target", "")) for link in links}
    parts = {part.lower(): part for part in archive.namelist()}
    unopened = any(e.get("fullCalcOnLoad") in _TRUE for e in _elements(archive, book, "calcPr"))
    for sheet in map(_attributes, _elements(archive, book, "sheet")):
        target = posixpath.normpath(targets.get(sheet.get("id"), "")).lstrip("/")
        if part := parts.get(target.lower()):
            yield sheet["name"], _xlsx_sheet(_elements(archive, part, "row"), unopened)


def _xlsx_sheet(rows: Iterator[Element], unopened: bool) -> Markup:
    markup, row = Markup(), 0
    formulas: dict[tuple[int, int], str] = {}
    computed = not unopened
    for element in rows:
        row, column = int(element.get("r") or row + 1), 0
        if element.get("hidden") in _TRUE:
            markup.hidden.add(row)
        for cell in element:
            column = _column_number(cell.get("r", "")) or column + 1
            if len(cell):
                markup.reach(row, column)
            value, formula, kind = cell.findtext("v"), cell.findtext("f"), cell.get("t", "n")
            if formula is not None:
                formulas[row, column] = Uncomputed(f"={formula or '...'}")
                computed = computed or value not in (None, "", "0")
                if not value and kind == "n":
                    markup.faults[row, column] = formulas[row, column]
            if value and kind == "e":
                markup.faults[row, column] = value
    if not computed:  # a script that writes formulas stores no value, or else 0 for every one
        markup.faults |= formulas
    return markup


def _column_number(reference: str) -> int:
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _ods_sheets(archive: ZipFile) -> Iterator[tuple[str, Markup]]:
    markup, last = Markup(), 0
    for element in _elements(archive, "content.xml", "table-row", "table"):
        stated = _attributes(element)
        if element.tag == "table":
            yield stated.get("name", ""), markup
            markup, last = Markup(), 0
            continue
        first, last = last + 1, last + int(stated.get("number-rows-repeated", 1))
        column = 0
        for cell in element:
            own, text = _attributes(cell), "".join(cell.itertext()).strip()
            start, column = column + 1, column + int(own.get("number-columns-repeated", 1))
            if own.keys() & {"value-type", "formula"}:
                markup.reach(last, column)
            if "formula" in own and _ODS_ERROR.fullmatch(text):
                markup.faults[first, start] = text
            elif "formula" in own and "value-type" not in own and not len(cell):
                markup.faults[first, start] = Uncomputed(own["formula"].removeprefix("of:"))
        if stated.get("visibility", "visible") != "visible":
            markup.hidden.update(range(first, min(markup.height, limits.TABLE_ROWS) + 1))
