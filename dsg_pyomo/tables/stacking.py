"""This module reads a file into numbers, and stacks the columns of several sensors or repeats."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from ..support.arrays import Array, Indices, Mask
from ..support.errors import InputError
from .cells.formats import read_sheets
from .cells.numerals import rounding
from .cells.sheets import as_text, cell_at
from .conversion import Conversion
from .entries import ColumnReader, numbered
from .layouts.body import Body, read_body, second_table
from .layouts.headers import place_in
from .layouts.layout import Layout
from .layouts.moments import joined
from .layouts.pairs import check_pairs, curve_lengths
from .layouts.roles import ON_REQUEST, Roles, assign_roles
from .layouts.search import Request, find_layout
from .reading import Reading
from .source import Table

_COLUMNS_NAMED = 4
_FOOTER_ROWS = 5


def read_file(
    table: Table, names: Sequence[str], data: Sequence[str], reading: Reading, convert: Conversion
) -> tuple[dict[str, Array], Indices]:
    """Return the columns by their role, not yet converted, and the number of each entry's row."""
    assert table.file is not None
    _check_forms(table)
    # The runs may be words, which a search for the table would take for headers.
    numeric = {name: choice for name, choice in table.columns.items() if name != "run"}
    sought = [name for name in names if name in numeric or name not in ON_REQUEST]
    layout = find_layout(read_sheets(table.file, table.sheet), Request(numeric, sought, data))
    layout = replace(layout, columns={**table.columns, **layout.columns})
    reading.sheet = layout.sheet.name
    stated = [name for name in names if getattr(table, name) is not None]
    roles = assign_roles(layout, names, stated, reading)
    _describe(layout, roles, reading)
    of_runs = roles.pop("run", [])
    used = [k for positions in roles.values() for k in positions]
    body = read_body(layout, used, table.rows, reading)
    check_pairs(layout, roles, body.rows, reading)
    lengths = curve_lengths(layout, roles, body.rows)
    last_rows = {k: body.rows[length - 1][0] for k, length in lengths.items()}
    beyond = [number for number, _ in body.rows[max(lengths.values()) :]]
    reading.leave_out(beyond, "in which only other columns go on")
    del body.rows[max(lengths.values()) :]

    matrix = layout.header if layout.across else []
    header = [(layout.top[layout.start - 1][0], at[0]) for c in matrix if (at := place_in(c))]
    cells = ((number, cell_at(row, k)) for number, row in body.rows for k in used)
    reader = ColumnReader(table, reading, chain(header, cells), layout.sheet.delimiter)

    def read(name: str, positions: list[int]) -> Array:
        first = positions[0]
        rows = [row for row in body.rows if row[0] <= last_rows[first]]
        texts = layout.title(first), " ".join(map(layout.header_and_unit, positions))
        values = reader.read(name, *texts, joined(layout, rows, positions), [n for n, _ in rows])
        return np.append(values, np.full(len(body.rows) - len(rows), np.nan))

    # The time comes first, so that what is outside the window can do no harm.
    one_time = "t" in roles and not isinstance(table.columns.get("t"), dict)
    columns = {"t": [read("t", roles["t"])]} if one_time else {}
    if table.window and columns:
        numbers = np.array([number for number, _ in body.rows])
        inside = in_window(convert("t", columns["t"][0]), numbers, table.window, reading)
        columns["t"], body.rows = [columns["t"][0][inside]], list(compress(body.rows, inside))
    for name, positions in roles.items():
        if name not in columns:
            columns[name] = [read(name, [k]) for k in positions]
    for k in of_runs:
        columns["run"] = [numbered([as_text(cell_at(row, k)) for _, row in body.rows])]
    for why, rows in reader.gaps.items():
        reading.leave_out_cells(rows, why)
    reading.note_hidden([number for number, _ in body.rows if number in layout.sheet.hidden])
    _check_blocks(
        body, [columns[name][0] for name in ("t", "x", "run") if name in columns], reading
    )

    places = {name: list(c.values()) for name, c in table.columns.items() if isinstance(c, dict)}
    if layout.across:
        places[data[0]] = [_place(reader, text) for _, text in header]
    numbers = np.array([number for number, _ in body.rows])
    values, turns = _stacked(columns, places, layout.across or "x", numbers)
    if "run" in names and "run" not in stated and "value" in values and turns.max() > 1:
        values["run"] = values.get("run", 0) * turns.max() + np.repeat(turns, len(numbers))
    return values, np.tile(numbers, len(turns))


def in_window(t: Array, rows: Indices, window: tuple[float, float], reading: Reading) -> Mask:
    low, high = window
    slack = rounding(*np.nan_to_num(window, posinf=0, neginf=0))
    outside = (t < low - slack) | (t > high + slack)
    if outside.all():
        raise InputError(
            f"no row lies in the window [{low:g}, {high:g}], as t runs from {t.min():g} to "
            f"{t.max():g}{f' (with {reading.date_as_read})' * bool(reading.date_as_read)}. "
            "Change the window."
        )
    reading.leave_out(np.setdiff1d(rows[outside], rows[~outside]).tolist(), "outside the window")
    return ~outside


def _check_forms(table: Table) -> None:
    places = {name: sorted(c.values()) for name, c in table.columns.items() if isinstance(c, dict)}
    for name in ("x", "run"):
        if name in places:
            raise InputError(f"columns.{name} takes one column. Places go with mean, std or value.")
    if (timed := places.pop("t", None)) and (
        len(set(timed)) < len(timed) or not places or any(each != timed for each in places.values())
    ):
        raise InputError(
            "columns.t may give each sensor its own column of times, but then needs the same "
            "places as the measurements, each once, as in t = { 1 = 5, 3 = 10 }, "
            "mean = { 2 = 5, 4 = 10 }."
        )
    for name, choice in table.columns.items():
        if isinstance(choice, list) and len(choice) > 1 and name not in ("t", "value"):
            raise InputError(
                f"columns.{name} cannot be a list. Give repeated experiments as value = [...], "
                f'or each sensor with its place, as in mean = {{ "C top" = 5 }}.'
            )


def _describe(layout: Layout, roles: Roles, reading: Reading) -> None:
    for name, positions in roles.items():
        titles = [layout.title(k) for k in positions]
        if isinstance(choice := layout.columns.get(name), dict):
            titles = [f"{t} at x = {x:g}" for t, x in zip(titles, choice.values(), strict=True)]
        if len(titles) > _COLUMNS_NAMED:
            titles = [f"{len(titles)} columns ({titles[0]} to {titles[-1]})"]
        reading.roles[name] = "from " + " and ".join(titles)
        if len(positions) == 1 and (label := as_text(cell_at(layout.header, positions[0]))):
            reading.labels[name] = label.lstrip("# ")
    if layout.across:
        reading.roles[layout.across] = "from the header"


def _place(reader: ColumnReader, text: str) -> float:
    if (place := reader.number(text)) is None:
        raise InputError(f"the header {text!r} has another decimal mark than the rows. Use one.")
    return place


def _check_blocks(body: Body, coordinates: list[Array], reading: Reading) -> None:
    """Refuse blocks of rows that are separate tables, as t or x starts again below a header."""
    numbers = np.array([number for number, _ in body.rows])

    def restarts(row: int) -> bool:
        below = int(np.searchsorted(numbers, row))
        if len(coordinates) > 1 or not 0 < below < len(numbers):
            return False
        return not coordinates or bool(coordinates[0][below] <= coordinates[0][below - 1])

    if again := [row for row in body.headers if restarts(row)]:
        raise second_table(again[0])
    reading.leave_out(body.headers, "with the header again")
    if len(coordinates) == 1:
        # Rows in any order have no blocks; sorted ones that start again at a break, or
        # just before the end, may have.
        falls = numbers[1:][np.diff(coordinates[0]) < 0]
        starts = numbers[np.searchsorted(numbers, body.breaks).clip(max=len(numbers) - 1)]
        ending = len(numbers) > 2 * _FOOTER_ROWS and np.isin(falls, numbers[-_FOOTER_ROWS:]).all()
        at_breaks = 2 * len(falls) < len(numbers) and np.isin(falls, starts).all()
        if len(falls) and (ending or at_breaks):
            reading.warn(
                f"{reading.source}: the rows start again at row {falls[0]}, and were read as more "
                "of the same. If they are another sensor's or a summary, remove them."
            )


def _stacked(
    columns: dict[str, list[Array]], places: dict[str, list[float]], across: str, rows: Indices
) -> tuple[dict[str, Array], Indices]:
    """Return one block of rows for each sensor or repeat. A lone column serves every block.

    The second array counts the blocks of each place from 1.
    """
    if places and across in columns:
        raise InputError(f"both a column and the sensors' places give {across}. Keep one of them.")
    blocks = {
        name: dict(zip(_slots(places.get(name, [0.0] * len(each))), each, strict=True))
        for name, each in columns.items()
        if name in places or len(each) > 1
    }
    if places and (
        lone := [n for n in ("mean", "std", "value") if n in columns and n not in places]
    ):
        raise InputError(
            f"the place of {lone[0]} is not known. Give it in columns, as the others'."
        )
    slots = list(dict.fromkeys(slot for each in blocks.values() for slot in each)) or [(0.0, 1)]
    gap = np.full(len(rows), np.nan)
    values = {
        name: np.concatenate(
            [blocks[name].get(s, gap) if name in blocks else each[0] for s in slots]
        )
        for name, each in columns.items()
    }
    if places:
        values[across] = np.repeat([float(place) for place, _ in slots], len(rows))
    return values, np.array([turn for _, turn in slots])


def _slots(places: list[float]) -> list[tuple[float, int]]:
    """Return each place, with the number of times that it has occurred so far."""
    seen: Counter[float] = Counter()
    slots = []
    for place in places:
        seen[place] += 1
        slots.append((place, seen[place]))
    return slots
