"""This module decides in which order a column's dates have their day, month and year."""

import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError, shown
from ..reading import Reading

_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = "dmy", "mdy", "ymd"
_PLAIN_FORMATS = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")
_ORDER_IN_HEADER = re.compile(r"\b(d|m|y)\1{0,3}[-/.](d|m)\2?[-/.](d|y)\3{0,3}\b")


def day_numbers(
    dates: list[str], places: list[str], header: str, day_first: bool | None, reading: Reading
) -> Array:
    """Return the ordinal of each date, or NaN where it is empty. `dates[0]` is time_origin.

    `places` says where each one stands, for messages.
    """
    dated = np.array(list(map(bool, dates)))
    readings = {
        order: np.array([_day(date, order) if date else None for date in dates], float)
        for order in _orders(header, day_first)
    }
    fitting = {order: days for order, days in readings.items() if not np.isnan(days[dated]).any()}
    # Only an origin with its year in full can show that 24/05/01 starts with the year.
    if len(readings) > 1 and not re.search(r"\d{4}", dates[0]) and len(fitting) > 1:
        fitting.pop(_YEAR_FIRST, None)
    if not fitting:
        at = max(int(np.argmax(np.isnan(days) & dated)) for days in readings.values())
        raise InputError(
            f"{places[at]}: {shown(dates[at])} is no date, or has day and month in another "
            "order than the rest. Write dates as 2024-05-01, or check day_first."
        )
    if dated.all():
        fitting = _possible_after_origin(fitting, decided=day_first is not None)
    days, *others = fitting.values()
    for other in others:
        if (differs := dated & (days != other)).any():
            at = int(np.argmax(differs))
            question = (
                f"{places[at]}: is {shown(dates[at])} {_spelled(days[at])} or "
                f"{_spelled(other[at])}?"
            )
            days = _reading_near_origin(list(fitting.values()), question, reading)
            break
    if dated[1] and not re.match(r"\d{4}", dates[1]):
        reading.date_as_read = f"{shown(dates[1])} read as {_spelled(days[1])}"
    return days


def _orders(header: str, day_first: bool | None) -> list[str]:
    if day_first is not None:
        return [_DAY_FIRST] if day_first else [_MONTH_FIRST, _YEAR_FIRST]
    orders = [_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST]
    stated = _ORDER_IN_HEADER.search(header.casefold())
    return [order for order in orders if stated and order == "".join(stated.groups())] or orders


def _possible_after_origin(readings: dict[str, Array], decided: bool) -> dict[str, Array]:
    """Drop an order that puts every row before the origin, where no fit could use it.

    Few files have a short year first, so that order stays only if it is the nearest to the origin.
    If day_first has `decided` between day and month, only the nearest order is kept.
    """
    usable = {order: days for order, days in readings.items() if days[1:].max() >= days[0]}
    usable = usable or dict(readings)
    nearest = min(usable, key=lambda order: np.abs(usable[order] - usable[order][0]).max())
    if nearest != _YEAR_FIRST:
        usable.pop(_YEAR_FIRST, None)
    return {nearest: usable[nearest]} if decided else usable


def _reading_near_origin(readings: list[Array], question: str, reading: Reading) -> Array:
    """Return the only reading that has a row within a day of the origin, or else ask."""
    near = [days for days in readings if np.any(np.abs(days[1:] - days[0]) <= 1)]
    if not near or not all(np.array_equal(days, near[0]) for days in near):
        raise InputError(
            f"{question} Set day_first = true or day_first = false beside the file's name."
        )
    reading.warn(
        f"{reading.source}, {question} The dates were read in the order that puts them at "
        "time_origin. Set day_first = true or day_first = false to be sure."
    )
    return near[0]


@lru_cache(maxsize=4096)
def _day(date: str, order: str) -> int | None:
    """Return the date's ordinal, or None. A date with dots never has the month first."""
    order = _DAY_FIRST if order == _MONTH_FIRST and "." in date else order
    short = " ".join(f"%{part}" for part in order)
    words = " ".join(re.findall(r"\d+|[a-zA-Z]+", date))
    for form in (*_PLAIN_FORMATS, short.replace("y", "Y"), short):
        with suppress(ValueError):
            if form != "%Y%m%d" or date.isdigit():
                return datetime.strptime(words, form).toordinal()
    return None


def _spelled(day: float) -> str:
    return f"{datetime.fromordinal(int(day)):%d %B %Y}"
