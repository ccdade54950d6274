"""Dates and clock times, as the time since an origin."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError, shown
from ..reading import Reading
from ..source import Table

_DAY = 86400
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": _DAY}
_DATE = (
    r"\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}|\d{8}(?=T)"
    r"|\d\d?\.?[- /]?[a-z]{3,9}\.?[- /,]*\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
_STAMP = re.compile(
    rf"(?:(?P<days>\d{{1,6}}) days?|(?P<date>{_DATE})(?![\d:]))?[T, ]*"
    r"(?:(?P<h>\d{1,6}):(?P<min>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
_PLAIN_FORMATS = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")


class _Stamp(NamedTuple):
    date: str
    seconds: float  # since that day's midnight
    zone: float | None  # seconds ahead of UTC
    elapsed: bool  # a duration, such as "2 days 03:00:00"


def is_stamp(text: str) -> bool:
    return _stamp(text) is not None


def _stamp(text: str) -> _Stamp | None:
    found = _STAMP.fullmatch(text)
    if not found or not (found["date"] or found["days"] or found["h"]):
        return None
    hours = int(found["h"] or 0)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    seconds = _DAY * int(found["days"] or 0) + 3600 * hours + 60 * int(found["min"] or 0)
    zone = None
    if found["zone"]:
        digits = re.sub(r"\D", "", found["zone"]).ljust(4, "0")
        zone = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in found["zone"] else 1)
    fraction = float((found["s"] or "0").replace(",", "."))
    return _Stamp(found["date"] or "", seconds + fraction, zone, bool(found["days"]))


@lru_cache(maxsize=4096)
def _day(date: str, day_first: bool) -> int | None:
    """The date's ordinal. With points between its numbers, the day comes first everywhere."""
    order = "%d %m" if day_first or "." in date else "%m %d"
    words = " ".join(re.findall(r"\d+|[a-zA-Z]+", date))
    for form in (*_PLAIN_FORMATS, f"{order} %Y", f"{order} %y"):
        with suppress(ValueError):
            if form != "%Y%m%d" or date.isdigit():
                return datetime.strptime(words, form).toordinal()
    return None


def elapsed(texts: Sequence[str], rows: Sequence[int], table: Table, reading: Reading) -> Array:
    """The time of each stamp since `time_origin`, in `time_unit`."""
    places = ["time_origin", *(f"row {row}" for row in rows)]
    stamps = [_stamp(text) for text in texts]
    durations = any(stamp and stamp.elapsed for stamp in stamps)
    origin = "0:00" if durations else table.time_origin
    if origin is None or table.time_unit is None:
        raise InputError(
            f"{places[1]}: {shown(texts[0])} is a date or a clock time. Beside the file's name, "
            'give the moment t = 0 and the unit of t, as in time_origin = "2024-05-01 10:00:00" '
            '(or "10:00") and time_unit = "min".'
        )
    texts, known = [origin, *texts], []
    for place, text, stamp in zip(places, texts, [_stamp(origin.strip()), *stamps], strict=True):
        if stamp is None:
            raise InputError(
                f"{place}: {shown(text)} is no date or clock time. Write it as 2024-05-01 10:00:00."
            )
        known.append(stamp)

    seconds = np.array([stamp.seconds for stamp in known]) - _zones(known)
    days = _days(known, places, table.day_first)
    dated = ~np.isnan(days[1:])
    if dated.any() and not dated.all():
        place = places[1 + int(np.argmin(dated))]
        raise InputError(f"{place} has no date, but other rows have. Add it.")
    if not dated.any():
        days = np.append(
            0, 0 * seconds[1:] if durations else _midnights(seconds[1:], rows, reading)
        )
    elif np.isnan(days[0]):
        if np.ptp(days[1:]):
            raise InputError("the rows are from several days. Add the date to time_origin.")
        days[0] = days[1]
    reading.roles["t"] += f" in {table.time_unit}" + f" since {origin}" * (not durations)
    return (_DAY * (days[1:] - days[0]) + (seconds[1:] - seconds[0])) / _SECONDS[table.time_unit]


def _zones(stamps: list[_Stamp]) -> Array:
    """An origin without a zone is in that of the rows, if they have just one."""
    zones = [stamp.zone for stamp in stamps]
    if zones[0] is None and len(set(zones[1:])) == 1:
        return np.zeros(len(zones))
    if None in zones:
        raise InputError(
            "only some of the times and time_origin name a time zone. "
            "Give each its offset, as in 2024-05-01 10:00:00+02:00, or none."
        )
    return np.array(zones, float)


def _days(stamps: list[_Stamp], places: list[str], day_first: bool | None) -> Array:
    """By the one order of day and month that fits every date. NaN where there is none."""
    dated = np.array([bool(stamp.date) for stamp in stamps])
    orders = [True, False] if day_first is None else [day_first]
    readings = [
        np.array([_day(stamp.date, order) if stamp.date else None for stamp in stamps], float)
        for order in orders
    ]
    fitting = [days for days in readings if not np.isnan(days[dated]).any()]
    if not fitting:
        at = max(int(np.argmax(np.isnan(days) & dated)) for days in readings)
        raise InputError(
            f"{places[at]}: {shown(stamps[at].date)} is no date, or has day and month in another "
            "order than the rest. Write dates as 2024-05-01, or check day_first."
        )
    if (differs := dated & (fitting[0] != fitting[-1])).any():
        at = int(np.argmax(differs))
        one, other = (f"{datetime.fromordinal(int(days[at])):%d %B %Y}" for days in fitting)
        raise InputError(
            f"{places[at]}: is {shown(stamps[at].date)} {one} or {other}? "
            "Set day_first = true or day_first = false beside the file's name."
        )
    return fitting[0]


def _midnights(clock: Array, rows: Sequence[int], reading: Reading) -> Array:
    """The days that have passed, where a clock without dates runs on steadily through 0:00."""
    steps = np.diff(clock)
    wraps = steps < -_DAY / 2
    if wraps.any():
        row = rows[1 + int(np.argmax(wraps))]
        if np.any(steps[~wraps] < 0) or np.any(steps[wraps] + _DAY > 2 * steps.max()):
            raise InputError(f"row {row}: the clock goes back. Is it the next day? Add the dates.")
        reading.warn(f"{reading.source}: the clock passes midnight, so row {row} starts a new day.")
    return np.append(0, np.cumsum(wraps))
