"""This module matches headers with the names asked for, and recognizes headers of the time."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ..cells.numerals import any_number
from ..cells.sheets import Cell, as_text

# How a header may differ from the name, best first. A unit in brackets is surer than a loose one.
EXACT, SPELLING, UNIT, LOOSE_UNIT = range(4)

_BRACKET = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_LOOSE_UNIT = re.compile(r"(?:, | / | in )(?=\S)")  # as in "Temp, °C" or "C / mg/L"
# What tells "t1" from "t2", "time" from "time.1", "Time A" from "Time B", or "X(1)" from "X(2)".
_NUMBERING = re.compile(r"[\s_.#-]*(?:\(\d+\)|\d+)|(?<=\w)[\s_-]+[A-Za-z]$")
_TIME_UNIT = (
    "[mμun]?s|secs?|seconds?|mins?|minutes?|minuten|h|hrs?|hours?|d|days?|weeks?|y|yrs?|years?|a"
)
_TIME = "time|zeit|temps|tiempo|tempo|tijd|tid"
_ABOUT_TIME = re.compile(
    rf"t|\w*(?:{_TIME})|times|timestamp|date|datum|fecha|elapsed|duration|clock|pv|porevolumes?"
    r"|secs?|seconds?|mins?|minutes?|minuten|hrs?|hours?|stunden|days?|tage|weeks?|years?"
)


class Match(NamedTuple):
    """A match holds the columns that fit a name, and how closely their headers fit it."""

    rank: int
    positions: list[int]


@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    folded = unicodedata.normalize("NFKC", text).casefold().translate(str.maketrans("[]", "()"))
    return re.sub(r"[\s_]+|-(?![\d.])", "", folded).lstrip("#")


def split_unit(header: str) -> tuple[str, str]:
    """Return the header's name and its unit, which may be empty."""
    name, *loose = _LOOSE_UNIT.split(_BRACKET.sub("", header), maxsplit=1)
    bracket = _BRACKET.search(header)
    return name, (loose[0] if loose else bracket[1] if bracket else "").strip()


@lru_cache(maxsize=4096)
def stem(text: str) -> tuple[str, str]:
    """Return the header's name and unit without any numbering of its column."""
    name, unit = (_NUMBERING.sub("", part) for part in split_unit(text.lstrip("# ")))
    return name.casefold() if len(name) > 1 else name, unit.casefold()  # T1 is no twin of t


def has_time_unit(header: str) -> bool:
    """Tell whether the header's unit is one of time. A capital, as in (S) or (A), is not."""
    unit = unicodedata.normalize("NFKC", split_unit(header)[1])
    return bool(re.fullmatch(_TIME_UNIT, unit.casefold() if len(unit) > 2 else unit))


def match(cells: Sequence[Cell], name: str) -> Match | None:
    """Return the cells that fit `name` best. A name without a unit finds a header with one."""
    texts, plain = list(map(as_text, cells)), _plain(name)
    number = any_number(name)
    tests = {
        EXACT: lambda text: text == name.strip(),
        SPELLING: lambda text: (
            _plain(text) == plain or (number is not None and any_number(text) == number)
        ),
        UNIT: lambda text: _plain(_BRACKET.sub("", text)) == plain,
        # A lone cell with a comma is more likely a line that was split at the wrong delimiter.
        LOOSE_UNIT: lambda text: len(cells) > 1 and _plain(split_unit(text)[0]) == plain,
    }
    for rank, test in tests.items():
        if positions := [k for k, text in enumerate(texts) if text and test(text)]:
            return Match(rank, positions)
    return None


def is_temperature(header: str) -> bool:
    """Tell whether the header is a capital T with a unit that is none of time."""
    name, unit = split_unit(header)
    return name.lstrip("# ") == "T" and not re.fullmatch(f"{_TIME_UNIT}|.*:.*|", _plain(unit))


def names_the_time(header: str) -> bool:
    """Tell whether the header is like "time", "Time [min]" or "t/s". t_min may be a temperature."""
    bare = unicodedata.normalize("NFKC", _BRACKET.sub("", header)).casefold().lstrip("# ")
    return bool(re.fullmatch(rf"(?:(?:{_TIME})[\s_/,.]*(?:in )?|t ?/ ?)(?:{_TIME_UNIT})?", bare))


def suggests_the_time(header: str) -> bool:
    """Tell whether a header is like "minutes", "SampleDate" or "elapsed_s", not "flow (m/min)"."""
    if is_temperature(header):
        return False
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKET.sub("", header))
    words = re.findall(r"[^\W\d_]+", re.split(r"/|[ _]per[ _]", spaced)[0].casefold())
    return (
        any(map(_ABOUT_TIME.fullmatch, [*words, "".join(words)]))
        and not {"max", "temp", "temperature"} & {*words}
    ) or has_time_unit(header)


def place_in(header: Cell) -> tuple[str, str] | None:
    """Return the number in a header such as 5, "x = 5" or "5 cm", and the text around it."""
    found = re.fullmatch(
        r"([xzt] ?[=_]? ?)?([-−+]?[\d.,]+(?:e[-+]?\d+)?) ?([a-zµμ]{0,3})",
        unicodedata.normalize("NFKC", as_text(header)),
        re.I,
    )
    if not found or any_number(found[2]) is None or re.fullmatch("[xzt]_?", found[1] or "", re.I):
        return None  # x1, x2, ... count the sensors
    return found[2], f"{found[1] or ''} {found[3]}"
