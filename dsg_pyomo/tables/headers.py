"""Which header is the one asked for, and which looks like the time."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from .cells.numerals import any_number
from .cells.sheets import Cell, as_text

EXACT, SPELLING, UNIT = range(3)  # how a header may differ from the name, best first

_BRACKET = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_TIME_UNIT = (
    "[mμun]?s|secs?|seconds?|mins?|minutes?|minuten|h|hrs?|hours?|d|days?|weeks?|y|yrs?|years?|a"
)
_TIME = "time|zeit|temps|tiempo|tempo|tijd|tid"
_ABOUT_TIME = re.compile(
    rf"t|\w*(?:{_TIME})|times|timestamp|date|datum|fecha|elapsed|duration|clock|pv|porevolumes?"
    r"|secs?|seconds?|mins?|minutes?|minuten|hrs?|hours?|stunden|days?|tage|weeks?|years?"
)


class Match(NamedTuple):
    rank: int
    positions: list[int]


@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    folded = unicodedata.normalize("NFKC", text).casefold().translate(str.maketrans("[]", "()"))
    return re.sub(r"[\s_]+|-(?![\d.])", "", folded).lstrip("#")


def match(cells: list[Cell], name: str) -> Match | None:
    """The best that `cells` have. A name without a bracket also finds a header with one."""
    texts, plain = list(map(as_text, cells)), _plain(name)
    number = any_number(name)
    tests = {
        EXACT: lambda text: text == name.strip(),
        SPELLING: lambda text: (
            _plain(text) == plain or (number is not None and any_number(text) == number)
        ),
        UNIT: lambda text: _plain(_BRACKET.sub("", text)) == plain,
    }
    for rank, test in tests.items():
        if positions := [k for k, text in enumerate(texts) if text and test(text)]:
            return Match(rank, positions)
    return None


def is_temperature(header: str) -> bool:
    """A capital T with a unit that is none of time."""
    unit = _BRACKET.search(header)
    return bool(
        unit
        and _BRACKET.sub("", header).lstrip("# ") == "T"
        and not re.fullmatch(f"{_TIME_UNIT}|", _plain(unit[1]))
    )


def names_the_time(header: str) -> bool:
    """Such as "time", "Time [min]" or "t/s". But t_min may be the least temperature."""
    bare = unicodedata.normalize("NFKC", _BRACKET.sub("", header)).casefold().lstrip("# ")
    return bool(re.fullmatch(rf"(?:(?:{_TIME})[\s_/,.]*(?:in )?|t ?/ ?)(?:{_TIME_UNIT})?", bare))


def suggests_the_time(header: str) -> bool:
    """Such as "minutes", "SampleDate" or "elapsed_s", but not "flow (m/min)"."""
    if is_temperature(header):
        return False
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKET.sub("", header))
    words = re.findall(r"[^\W\d_]+", re.split(r"/|[ _]per[ _]", spaced)[0].casefold())
    unit = _BRACKET.search(header)
    return (
        any(map(_ABOUT_TIME.fullmatch, [*words, "".join(words)]))
        and not {"max", "temp", "temperature"} & {*words}
    ) or bool(unit and re.fullmatch(_TIME_UNIT, unit[1].strip()))


def place_in(header: Cell) -> tuple[str, str] | None:
    """The number in a matrix's header, such as 5, "x = 5" or "5 cm", and the text around it."""
    found = re.fullmatch(
        r"([xzt] ?[=_]? ?)?([-−+]?[\d.,]+(?:e[-+]?\d+)?) ?([a-zµμ]{0,3})",
        unicodedata.normalize("NFKC", as_text(header)),
        re.I,
    )
    if not found or any_number(found[2]) is None or re.fullmatch("[xzt]_?", found[1] or "", re.I):
        return None  # x1, x2, ... count the sensors
    return found[2], f"{found[1] or ''} {found[3]}"
