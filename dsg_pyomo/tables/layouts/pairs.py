"""This module handles files in which each curve has its own column of times or places.

A chromatograph, for example, exports the columns min, mAU, min, mS/cm. The two columns of times
differ, so one curve's values must not be paired with the other's times.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from ...support.errors import InputError
from ..cells.numerals import any_number
from ..cells.sheets import Cell, Row, as_text, cell_at, filled
from ..reading import Reading
from .headers import split_unit, stem, suggests_the_time
from .layout import Layout
from .roles import Roles


def check_pairs(layout: Layout, roles: Roles, rows: list[Row], reading: Reading) -> None:
    """Refuse a measured column that has a column of t or x of its own, other than the one used."""
    for name in ("t", "x"):
        for axis, curve in _curves(layout, roles, name):
            for headings in layout.headings:
                width = max(len(headings), axis + 1, curve + 1)
                texts = [as_text(cell_at(headings, k)) for k in range(width)]
                # Units such as "-" repeat without meaning anything.
                if headings is layout.header or suggests_the_time(texts[axis]):
                    _check_curve(layout, name, axis, curve, texts, rows, reading)


def curve_lengths(layout: Layout, roles: Roles, rows: list[Row]) -> dict[int, int]:
    """Return how many of the rows belong to each used column.

    A shorter curve ends where both its values and its times or places end.
    """

    def length(positions: list[int]) -> int:
        ends = (
            n
            for n in range(len(rows), 0, -1)
            for k in positions
            if cell_at(rows[n - 1][1], k) != ""
        )
        return next(ends, len(rows))

    used = [k for positions in roles.values() for k in positions]
    lengths = dict.fromkeys(used, length(used))
    if isinstance(layout.columns.get("t"), dict):
        pairs = list(_curves(layout, roles, "t"))
        for axis in roles["t"]:
            curve = [axis, *(k for own, k in pairs if own == axis)]
            lengths |= dict.fromkeys(curve, length(curve))
    return lengths


def _curves(layout: Layout, roles: Roles, name: str) -> Iterator[tuple[int, int]]:
    """Yield pairs of positions: a column of the coordinate `name`, and a measured column on it."""
    if name not in roles or layout.across:
        return
    axes = layout.columns.get(name)
    for role in ("mean", "std", "value"):
        curves = layout.columns.get(role)
        if isinstance(axes, dict) and isinstance(curves, dict):
            axis_at = dict(zip(axes.values(), roles[name], strict=True))
            yield from zip(map(axis_at.__getitem__, curves.values()), roles[role], strict=True)
        else:
            yield from ((roles[name][0], k) for k in roles.get(role, []))


def _check_curve(
    layout: Layout,
    name: str,
    axis: int,
    curve: int,
    texts: list[str],
    rows: list[Row],
    reading: Reading,
) -> None:
    twins = _twins(texts, axis)
    certain = len(twins) > 1
    if not certain and name == "t":
        twins = _other_times(texts, axis)
    if twins and twins[-1] == filled([*texts])[-1] and texts[twins[-1]] != texts[twins[0]]:
        twins.pop()  # the last column of t, C, t2 has no curve beside it
    if axis not in twins or len(twins) < 2 or twins[1] == twins[0] + 1:
        return  # neighbours, such as "start time" and "end time", are no pairs
    word = "time" if name == "t" else "place"
    if curve in twins:
        if certain:
            raise InputError(
                f"column {curve + 1} holds {word}s, as column {axis + 1} does. If the curve's "
                f"values are beside it, give their column as the number {curve + 2}."
            )
        return
    own = _own_axis(texts, twins, curve)
    if own in (axis, -1) or not _is_another_axis(rows, own, axis, curve):
        return
    found = f"column {own + 1} is the {word} of {layout.title(curve)}, not column {axis + 1}"
    remedy = f"Set {name} = {own + 1} in columns."
    if name == "t" and any(isinstance(choice, dict) for choice in layout.columns.values()):
        remedy = (
            "Give each sensor's column of times with its place, as in "
            f"t = {{ {twins[0] + 1} = 5, {twins[1] + 1} = 10 }}."
        )
    # "UV time, UV, Cond time, Cond" names each curve in its time's header.
    if certain or (_words(texts[own]) - _words(texts[axis])) & _words(texts[curve]):
        raise InputError(
            f"each curve has its own column of {word}s, and {found}. {remedy} If column {own + 1} "
            "holds something else, give it another header."
        )
    reading.warn(f"{reading.source}: it may be that {found}. {remedy.replace('Set', 'If so, set')}")


def _twins(texts: list[str], position: int) -> list[int]:
    """Return the columns with the same header as at `position`, apart from a numbering."""
    own = stem(texts[position])
    return [k for k, text in enumerate(texts) if own[0] and stem(text) == own]


def _other_times(texts: list[str], axis: int) -> list[int]:
    """Return the columns whose header has the same word for time and the same unit as at `axis`."""
    own = _time_words_and_unit(texts[axis])
    return [k for k, text in enumerate(texts) if own[0] and _time_words_and_unit(text) == own]


@lru_cache(maxsize=4096)
def _time_words_and_unit(text: str) -> tuple[frozenset[str], str]:
    return frozenset(filter(suggests_the_time, _words(text))), stem(text)[1]


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", split_unit(text)[0].casefold()))


def _own_axis(texts: list[str], axes: list[int], curve: int) -> int:
    """Return which of the `axes` belongs to `curve`, or -1. Usually it is the next on its left."""
    repeats = _twins(texts, curve)
    if len(repeats) == len(axes) and repeats[1] > axes[0] and repeats[0] < axes[1]:
        return axes[repeats.index(curve)]
    if axes[-1] == filled([*texts])[-1]:
        return min((k for k in axes if k > curve), default=axes[-1])
    return max((k for k in axes if k < curve), default=-1)


def _is_another_axis(rows: list[Row], own: int, axis: int, curve: int) -> bool:
    """Tell whether the columns `own` and `axis` differ in a row in which `curve` has a value."""

    def value(cell: Cell) -> Cell:
        number = any_number(cell) if isinstance(cell, str) else cell
        return cell if number is None else number

    return any(
        cell_at(cells, curve) != ""
        and cell_at(cells, own) not in ("", cell_at(cells, axis))
        and value(cell_at(cells, own)) != value(cell_at(cells, axis))
        for _, cells in rows
    )
