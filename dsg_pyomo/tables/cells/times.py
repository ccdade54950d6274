"""This module converts dates and clock times to the time that has passed since an origin."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError, shown
from ..reading import Reading
from ..source import Table
from .dates import day_numbers

_HOUR, _DAY = 3600, 86400
_FIRST_DAYS = date(1900, 1, 1), date(1904, 1, 2)  # the day 1 of Excel's two calendars
_SECONDS = {"s": 1, "min": 60, "h": _HOUR, "d": _DAY}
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
_MINUTES = re.compile(r"(\d{1,6}):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
_MINUTES_IN_HEADER = re.compile(
    r"(?<![:a-z])(mm?|mins?|minutes?)\]? ?: ?(ss?|secs?|seconds?)\b", re.I
)
_SHORT_UNIT = re.compile(r"[(\[/_ ](mins?|minutes?|s|secs?|seconds?)[)\]]?$", re.I)


class _Stamp(NamedTuple):
    date: str
    seconds: float  # since that day's midnight
    zone: float | None  # seconds ahead of UTC
    elapsed: bool  # a duration, such as "2 days 03:00:00"


def is_stamp(text: str) -> bool:
    return _stamp(text) is not None


def _stamp(text: str, in_minutes: bool = False) -> _Stamp | None:
    """Parse a date or a time. 10:30 is h:min unless `in_minutes`, and 10:30.5 is always min:s."""
    if (found := _MINUTES.fullmatch(text)) and (in_minutes or not found[2].isdigit()):
        return _Stamp("", 60 * int(found[1]) + float(found[2].replace(",", ".")), None, False)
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


def elapsed(
    texts: Sequence[str], rows: Sequence[int], header: str, table: Table, reading: Reading
) -> Array:
    """Return the time of each of `texts` since `time_origin`, in `time_unit`.

    The column's `header` may state a format, such as mm:ss or dd/mm/yy.
    """
    in_minutes = _is_in_minutes(texts, header, reading)
    places = ["time_origin", *(f"row {row}" for row in rows)]
    stamps = [_stamp(text, in_minutes) for text in texts]
    durations = any(stamp and stamp.elapsed for stamp in stamps)
    origin = "0:00" if durations else table.time_origin
    if origin is None and in_minutes:
        origin = "0:00"
    if origin is None or table.time_unit is None:
        raise InputError(
            f"{places[1]}: {shown(texts[0])} is a date or a clock time. Beside the file's name, "
            'give the moment t = 0 and the unit of t, as in time_origin = "2024-05-01 10:00:00" '
            '(or "10:00") and time_unit = "min".'
        )
    texts, known = [origin, *texts], []
    stamps.insert(0, _stamp(origin.strip(), in_minutes))
    for place, text, stamp in zip(places, texts, stamps, strict=True):
        if stamp is None:
            raise InputError(
                f"{place}: {shown(text)} is no date or clock time. Write it as 2024-05-01 10:00:00."
            )
        known.append(stamp)

    seconds = np.array([stamp.seconds for stamp in known]) - _zones(known)
    days = day_numbers([stamp.date for stamp in known], places, header, table.day_first, reading)
    if np.isnan(days[0]) and (passed := _days_of_durations(days)) is not None:
        seconds, days = seconds + _DAY * passed, np.full(len(days), np.nan)
    dated = ~np.isnan(days[1:])
    if dated.any() and not dated.all():
        place = places[1 + int(np.argmin(dated))]
        raise InputError(f"{place} has no date, but other rows have. Add it.")
    if not dated.any():
        days = np.zeros(len(seconds))
        if in_minutes:
            seconds[1:] += _HOUR * _hours_passed(seconds[1:], rows, reading)
        elif not durations:
            days[1:] = _days_passed(seconds[1:], rows, reading)
    elif np.isnan(days[0]):
        if np.ptp(days[1:]):
            raise InputError("the rows are from several days. Add the date to time_origin.")
        days[0] = days[1]
    told = " as minutes:seconds," * in_minutes + f" in {table.time_unit}"
    told += f" since {origin}" * (not durations)
    reading.explain("t", told + f" ({reading.date_as_read})" * bool(reading.date_as_read))
    return (_DAY * (days[1:] - days[0]) + (seconds[1:] - seconds[0])) / _SECONDS[table.time_unit]


def _days_of_durations(days: Array) -> Array | None:
    """Return the whole days in each time, if the dates are those of a spreadsheet's first year.

    A cell with a duration of 24 h or more reads as such a date, unless its format is [h]:mm.
    """
    for first in _FIRST_DAYS:
        passed = days - first.toordinal() + 1
        if not np.any((passed < 1) | (passed > 366)):
            # Excel's calendar of 1900 has a 29 February, which the reader has skipped.
            return np.nan_to_num(passed + (first.year == 1900) * (passed >= 60))
    return None


def _is_in_minutes(texts: Sequence[str], header: str, reading: Reading) -> bool:
    """Tell whether 10:30 in this column is minutes and seconds."""
    short = [text for text in texts if _MINUTES.fullmatch(text)]
    stated = bool(_MINUTES_IN_HEADER.search(header))
    if short and (stated or any(re.search("[.,]", text) for text in short)):
        return True
    # A spreadsheet program turns a typed 10:30 into 10:30:00.
    retyped = stated and all(re.fullmatch(r"(\d+ days?, )?\d+:\d\d:00", text) for text in texts)
    hours = [text for text in texts if not re.match("0+:", text)] if retyped else []
    if doubtful := hours or (short if _SHORT_UNIT.search(header) else []):
        reading.warn(
            f"{reading.source}: {shown(doubtful[0])} under {shown(header)} was read as hours and "
            "minutes. For minutes and seconds, write it as text such as 10:30, under a header "
            "with (mm:ss)."
        )
    return False


def _hours_passed(clock: Array, rows: Sequence[int], reading: Reading) -> Array:
    """Return the hours that have passed, where minutes and seconds run on through 59:59."""
    steps = np.diff(clock)
    wraps = steps < 0
    if not wraps.any() or clock.max() >= _HOUR or np.any(steps[wraps] + _HOUR > 2 * steps.max()):
        return np.zeros(len(clock))
    row = rows[1 + int(np.argmax(wraps))]
    reading.warn(f"{reading.source}: the minutes pass 59, so row {row} starts a new hour.")
    return np.append(0, np.cumsum(wraps))


def _zones(stamps: list[_Stamp]) -> Array:
    """Return each stamp's offset from UTC. An origin without a time zone takes that of the rows."""
    zones = [stamp.zone for stamp in stamps]
    if zones[0] is None and len(set(zones[1:])) == 1:
        return np.zeros(len(zones))
    if None in zones:
        raise InputError(
            "only some of the times and time_origin name a time zone. "
            "Give each its offset, as in 2024-05-01 10:00:00+02:00, or none."
        )
    return np.array(zones, float)


def _days_passed(clock: Array, rows: Sequence[int], reading: Reading) -> Array:
    """Return the days that have passed, where a clock without dates runs on through 0:00."""
    steps = np.diff(clock)
    wraps = steps < -_DAY / 2
    if wraps.any():
        row = rows[1 + int(np.argmax(wraps))]
        if np.any(steps[~wraps] < 0) or np.any(steps[wraps] + _DAY > 2 * steps.max()):
            raise InputError(f"row {row}: the clock goes back. Is it the next day? Add the dates.")
        reading.warn(f"{reading.source}: the clock passes midnight, so row {row} starts a new day.")
    return np.append(0, np.cumsum(wraps))
