"""This module reads numbers with a decimal point or comma, and with or without grouped digits."""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial

from ...support.errors import InputError, shown

MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "<na>",
    "nan",
    "nat",
    "null",
    "none",
    "-",
    "--",
    "–",
    "—",
}

_TYPOGRAPHY = str.maketrans(
    "−–\u00a0\u202f\u2009’Dd０１２３４５６７８９．，－＋", "--   'ee0123456789.,-+"
)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{grouping} '][0-9]{{3}})+(?!.*[eE])|[0-9]+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


_PLAIN = re.compile(r"-?[0-9]{1,99}(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})?")
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def read_number(text: str, decimal: str) -> float | None:
    """Return the finite number that `text` spells with this decimal mark, if it spells one."""
    if decimal == "." and _PLAIN.fullmatch(text):  # nearly every cell
        return float(text)
    text = text.translate(_TYPOGRAPHY).removeprefix("'")
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    value = float(text.translate(_TO_PYTHON[decimal]))
    return value if math.isfinite(value) else None


def any_number(text: str) -> float | None:
    """Return the number that `text` spells with either decimal mark, or None for a word."""
    value = read_number(text, ".")
    return read_number(text, ",") if value is None else value


def rounding(low: float, high: float) -> float:
    """Return how far single precision may have moved a number past an end of [low, high]."""
    single = 4e-7 * max(abs(low), abs(high))
    return min(single, 1e-3 * abs(high - low)) or single


def number_reader(
    cells: Iterable[tuple[int, str]], decimal: str | None, point_is_usual: bool
) -> Callable[[str], float | None]:
    """Return a reader with the decimal mark that fits all `cells`, given as (row number, text)."""
    if decimal:
        return partial(read_number, decimal=decimal)
    proof: dict[str, str] = {}
    doubt = ""
    for row, text in cells:
        if "," not in text and ("." not in text or "." in proof):
            continue
        point, comma = read_number(text, "."), read_number(text, ",")
        if (point is None) != (comma is None):
            proof.setdefault("." if comma is None else ",", f"row {row} has {shown(text)}")
        elif point != comma and not (point_is_usual and "." in text):
            doubt = doubt or f"row {row}: {shown(text)} may mean {point:g} or {comma:g}"
    if len(proof) == 2:
        raise InputError(
            f"decimal points and commas are mixed: {proof['.']} and {proof[',']}. Use one of them."
        )
    if doubt and not proof:
        raise InputError(f'{doubt}. Set decimal = "." or decimal = "," beside the file\'s name.')
    return partial(read_number, decimal=next(iter(proof), "."))
