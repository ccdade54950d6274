"""Which columns of a file serve as t, x, mean and so on."""

from collections.abc import Sequence

from ..support.errors import InputError, shown, unknown
from .cells.sheets import Cell, as_text, cell_at
from .cells.times import is_stamp
from .headers import EXACT, Match, is_temperature, match, names_the_time, suggests_the_time
from .layout import Layout
from .reading import Reading
from .source import Reference, references

Roles = dict[str, list[int]]  # the positions of each one's columns

_ROWS_SEARCHED_FOR_DATES = 10


def assign_roles(
    layout: Layout, names: Sequence[str], stated: Sequence[str], reading: Reading
) -> Roles:
    """The columns asked for, then those that bear a role's name. `stated` need no column."""
    roles: Roles = {}
    for name, choice in layout.columns.items():
        roles[name] = [
            position(layout, each, isinstance(choice, dict)) for each in references(choice)
        ]
    taken = [k for name, each in roles.items() if not name.endswith("_error") for k in each]
    if twice := [k for k in taken if taken.count(k) > 1]:
        raise InputError(f"{layout.title(twice[0])} is named twice in columns. Give it one role.")
    taken = [k for each in roles.values() for k in each]
    free = ["" if k in taken else as_text(cell) for k, cell in enumerate(layout.header)]

    # Repeats and their summaries exclude each other, so a choice of one settles it.
    if "value" in roles:
        names = [name for name in names if name in ("t", "x")]
    elif "mean" in roles or "std" in roles:
        names = [name for name in names if name != "value"]
    found = {
        name: at
        for name in names
        if name not in (*roles, layout.across)
        and (at := match(["" if name == "t" and is_temperature(h) else h for h in free], name))
    }
    if "std" in found and not _is_spread(layout, found, reading):
        del found["std"]
    roles |= {name: [_only(layout, at, name)] for name, at in found.items()}
    if "t" in names and "t" not in (*layout.columns, layout.across):
        taken = [k for name, each in roles.items() if name != "t" for k in each]
        others = ["" if k in taken else header for k, header in enumerate(free)]
        roles |= _time(layout, others, roles.get("t"), "t" in stated, reading)
    return {name: roles[name] for name in ("t", "x", *roles) if name in roles}


def position(layout: Layout, reference: Reference, may_count: bool = False) -> int:
    """Of a column. The key of a TOML table is always text, so such a key `may_count` as well."""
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
            f"two columns are named {shown(name)}: {both}. Give one's number in columns."
        )
    return at.positions[0]


def _is_spread(layout: Layout, found: dict[str, Match], reading: Reading) -> bool:
    """A column std that nobody asked for is as often the noise of the mean beside it."""
    std, renamed = found["std"], "mean" in layout.columns
    if not renamed and ("mean" not in found or std.rank <= found["mean"].rank):
        return True
    used, header = std.rank == EXACT or not renamed, shown(layout.header[std.positions[0]])
    reading.warn(
        f"{reading.source}: the column {header} was {'fitted as std' if used else 'not used'}. "
        f"Name it in columns: as mean_error = {header} if it is the noise of the measurements, "
        f"or as std = {header} if it is the spread that the uncertain quantity causes."
    )
    return used


def _time(
    layout: Layout, headers: list[str], found: list[int] | None, stated: bool, reading: Reading
) -> Roles:
    """Without a column t, one that is plainly the time. One that merely may be is a question."""
    if found and headers[found[0]].lstrip("# ").startswith("t"):
        return {}
    named = [k for k, header in enumerate(headers) if names_the_time(header)]
    first_rows = [cells for _, cells in layout.top[layout.start :][:_ROWS_SEARCHED_FOR_DATES]]
    extremes = ["min"] if match([*headers], "max") else []  # and so no minutes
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
    example = as_text(cell_at(layout.header, (named or rivals)[0])) or rivals[0] + 1
    raise InputError(
        f"{titles} may {'each ' * (len(rivals) > 1)}be the time. Say which is, as in "
        f"columns = {{ t = {shown(example)} }}, or give the time of all rows as the key t."
    )


def _has_stamps(rows: list[list[Cell]], column: int) -> bool:
    return any(is_stamp(str(cell_at(cells, column))) for cells in rows)
