"""This module decides which columns of a file serve as t, x, mean and so on: their *roles*."""

import re
from collections.abc import Sequence

from ...support.errors import InputError, shown, unknown
from ..cells.sheets import Cell, as_text, cell_at
from ..cells.times import is_stamp
from ..reading import Reading
from ..source import Reference, references
from .headers import (
    EXACT,
    LOOSE_UNIT,
    Match,
    has_time_unit,
    is_temperature,
    match,
    names_the_time,
    stem,
    suggests_the_time,
)
from .layout import Layout

Roles = dict[str, list[int]]  # the positions of each role's columns

ON_REQUEST = ("run", "n")  # these headers may mean anything, so they do not mark a table

_ROWS_SEARCHED_FOR_DATES = 10


def assign_roles(
    layout: Layout, names: Sequence[str], stated: Sequence[str], reading: Reading
) -> Roles:
    """Return the columns that the user named, and those whose header is the name of a role.

    The roles in `stated` are given by a key of their own, and need no column.
    """
    roles: Roles = {}
    for name, choice in layout.columns.items():
        roles[name] = [
            position(layout, each, isinstance(choice, dict)) for each in references(choice)
        ]
    taken = [k for name, each in roles.items() if not name.endswith("_error") for k in each]
    if twice := [k for k in taken if taken.count(k) > 1]:
        raise InputError(f"{layout.title(twice[0])} is named twice in columns. Give it one role.")
    taken = [k for each in roles.values() for k in each]
    # In X, Y, X, Y, once one X is named as the time, the other is no place.
    times = {stem(as_text(cell_at(layout.header, k))) for k in roles.get("t", [])}
    headers = enumerate(map(as_text, layout.header))
    free = ["" if k in taken or stem(header) in times else header for k, header in headers]

    # Repeats and their summaries exclude each other, so a choice of one settles it.
    has_runs, names = "run" in names, [name for name in names if name not in ON_REQUEST]
    if "value" in roles:
        names = [name for name in names if name in ("t", "x")]
    elif "mean" in roles or "std" in roles:
        names = [name for name in names if name != "value"]
    for_t = ["" if _is_temperature(layout, k) else header for k, header in enumerate(free)]
    found = {
        name: at
        for name in names
        if name not in (*roles, layout.across)
        and (at := match(for_t if name == "t" else free, name))
        and not (name in stated and at.rank == LOOSE_UNIT)
    }
    abscissa = _x_that_is_a_time(layout, found, names, stated)
    if abscissa:
        del found["x"]
    if "std" in found and not _is_spread(layout, found, reading):
        del found["std"]
    roles |= {name: [_only(layout, at, name)] for name, at in found.items()}
    if has_runs:
        roles |= _of_repeats(layout, free, {*roles, *stated}, reading)
    if "t" in names and "t" not in (*layout.columns, layout.across):
        taken = [k for name, each in roles.items() if name != "t" for k in each]
        others = ["" if k in taken else header for k, header in enumerate(for_t)]
        roles |= _time(layout, others, roles, abscissa, "t" in stated, reading)
    return {name: roles[name] for name in ("t", "x", *roles) if name in roles}


def _of_repeats(layout: Layout, headers: list[str], known: set[str], reading: Reading) -> Roles:
    """Return a column headed run beside single values. Ask about one headed n beside a std."""
    at = {header.casefold().lstrip("# "): k for k, header in enumerate(headers)}
    if "n" in at and known & {"mean", "std", "n", "mean_error", "std_error"} == {"mean", "std"}:
        reading.warn(
            f"{reading.source}: {layout.title(at['n'])} was not used. If it is the number of "
            f"repeats, the errors need it. In columns, add n = {_reference(layout, at['n'])}."
        )
    return {"run": [at["run"]]} if "run" in at and known & {"value", "run"} == {"value"} else {}


def _is_temperature(layout: Layout, position: int) -> bool:
    """Tell whether a column T has another unit than time. In a row of units, only degrees count."""
    header = as_text(layout.header[position])
    in_degrees = re.fullmatch(r"T \((?:[°º]|deg\w* ?)?[CFK]\)", layout.header_and_unit(position))
    return is_temperature(header) or bool(in_degrees)


def _x_that_is_a_time(
    layout: Layout, found: dict[str, Match], names: Sequence[str], stated: Sequence[str]
) -> list[int]:
    """Return the columns such as X(Minutes), in which an instrument means its plot's x axis."""
    if "x" not in found or "t" not in names:
        return []
    positions = found["x"].positions
    if not all(has_time_unit(layout.header_and_unit(k)) for k in positions):
        return []
    if "x" in stated or any(isinstance(choice, dict) for choice in layout.columns.values()):
        return positions
    headers = map(as_text, layout.header)
    if "t" in (*layout.columns, *found, *stated) or any(map(names_the_time, headers)):
        return []  # beside a time, x may be an age
    reference = _reference(layout, positions[0])
    raise InputError(
        f"{layout.title(positions[0])} has a unit of time. If it is the time, give the sensor's "
        f"place as the key x. If it is the place, say so with columns = {{ x = {reference} }}."
    )


def _reference(layout: Layout, position: int) -> str:
    """Return what the user can write in `columns` to name this column and no other."""
    header = as_text(cell_at(layout.header, position))
    at = match(layout.header, header)
    unique = at and at.positions == [position] and shown(header) == repr(header)
    return repr(header) if unique else str(position + 1)


def position(layout: Layout, reference: Reference, may_count: bool = False) -> int:
    """Return a column's position from 0. Text `may_count` as a number, as TOML's keys must."""
    if isinstance(reference, str) and (at := match(layout.header, reference)):
        return _only(layout, at, reference)
    if isinstance(reference, int) or (may_count and reference.isdecimal()):
        width = max(len(cells) for _, cells in layout.top)
        if not 1 <= int(reference) <= width:
            raise InputError(f"there is no column {reference}. They count from 1 to {width}.")
        return int(reference) - 1
    headers = [shown(as_text(cell))[1:-1] for cell in layout.header if cell != ""]
    raise InputError(unknown("column", reference, headers))


def _only(layout: Layout, at: Match, name: str) -> int:
    if len(at.positions) > 1:
        both = " and ".join(f"{k + 1} ({shown(layout.header[k])})" for k in at.positions[:2])
        raise InputError(
            f"two columns are named {shown(name)}: {both}. In columns, give the one you mean by "
            f"its number, without quotes, such as {at.positions[1] + 1}."
        )
    return at.positions[0]


def _is_spread(layout: Layout, found: dict[str, Match], reading: Reading) -> bool:
    """Tell whether to fit a column std that nobody asked for. It may be the mean's noise."""
    std, renamed = found["std"], "mean" in layout.columns
    if not renamed and ("mean" not in found or std.rank <= found["mean"].rank):
        return True
    used, header = std.rank == EXACT or not renamed, _reference(layout, std.positions[0])
    reading.warn(
        f"{reading.source}: the column {header} was {'fitted as std' if used else 'not used'}. "
        f"Name it in columns: as mean_error = {header} if it is the noise of the measurements, "
        f"or as std = {header} if it is the spread that the uncertain quantity causes."
    )
    return used


def _time(
    layout: Layout,
    headers: list[str],
    roles: Roles,
    abscissa: list[int],
    stated: bool,
    reading: Reading,
) -> Roles:
    """Return a column that is plainly the time, as the role t. Ask about one that only may be."""
    found = roles.get("t")
    if found and headers[found[0]].lstrip("# ").startswith("t"):
        return {}
    named = [k for k, header in enumerate(headers) if names_the_time(header) or k in abscissa]
    first_rows = [cells for _, cells in layout.top[layout.start :][:_ROWS_SEARCHED_FOR_DATES]]
    # beside a column max, min does not mean minutes
    extremes = ["min"] if match([*headers], "max") else []
    likely = [
        k
        for k in range(max([len(headers), *map(len, first_rows)]))
        if _has_stamps(first_rows, k)
        or (
            k < len(headers)
            and suggests_the_time(headers[k])
            and headers[k][:3].lower() not in extremes
        )
    ]
    rivals = sorted({*(found or []), *named, *(likely if found or not named else [])})
    if not rivals or rivals == found:
        return {}
    titles = " and ".join(map(layout.title, rivals))
    if stated and not found:
        if named:
            reading.warn(f"{reading.source}: {titles} was not used, as the key t gives the time.")
        return {}
    if rivals == named and len(named) == 1:
        return {"t": named}
    # Where columns come in pairs, a curve's time is the nearest to its left.
    curve = min((roles[name][0] for name in ("mean", "std", "value") if name in roles), default=0)
    example = max((k for k in named or rivals if k < curve), default=(named or rivals)[0])
    raise InputError(
        f"{titles} may {'each ' * (len(rivals) > 1)}be the time. Say which is, as in "
        f"columns = {{ t = {_reference(layout, example)} }}, "
        "or give the time of all rows as the key t."
    )


def _has_stamps(rows: list[list[Cell]], column: int) -> bool:
    return any(is_stamp(str(cell_at(cells, column))) for cells in rows)
