"""This module returns named columns of numbers, from a table file or from lists in the problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..support.arrays import Array, Indices, Mask
from ..support.errors import InputError, unknown
from .conversion import Conversion
from .entries import is_code
from .reading import EMPTY, Reading
from .source import Frame, Table
from .stacking import in_window, read_file


@dataclass(frozen=True, eq=False)
class Columns:
    """This holds a table's numbers by their role, such as t or mean, and the row of each entry.

    NaN marks a missing entry. A row with several sensors or repeats gives an entry for each.
    """

    values: dict[str, Array]
    as_written: dict[str, Array]  # before the key `convert` was applied
    rows: Indices
    reading: Reading

    @property
    def source(self) -> str:
        return self.reading.source

    def at(self, kept: Mask) -> "Columns":
        """Return the entries that are `kept`."""
        values, as_written = (
            {name: column[kept] for name, column in each.items()}
            for each in (self.values, self.as_written)
        )
        return replace(self, values=values, as_written=as_written, rows=self.rows[kept])

    def account_for(self, used: Mask) -> None:
        """Record which entries are `used`, and tell the user what was read."""
        self.reading.used = len(np.unique(self.rows[used]))
        if not self.reading.from_file:  # a file's gaps were counted as its cells were read
            self.reading.leave_out_cells(self.rows[~used].tolist(), EMPTY)
        self.reading.announce()

    def refuse(self, wrong: Mask, name: str, complaint: str) -> None:
        """Raise an error that names the first row in which `wrong` holds, if there is one."""
        if wrong.any():
            raise InputError(f"{self.entry(wrong, name)} {complaint}")

    def entry(self, where: Mask, name: str) -> str:
        first = int(np.argmax(where))
        entry = f"{self.source}, row {self.rows[first]}: {name} = {self.values[name][first]:.10g}"
        if (written := self.as_written.get(name, self.values[name])[first]) != self.values[name][
            first
        ]:
            entry += f" (converted from {written:.10g})"
        date = self.reading.date_as_read
        return f"{entry} (with {date})" if name == "t" and date else entry


def read_columns(
    table: Table,
    key: str,
    names: Sequence[str],
    data: Sequence[str],
    constants: Mapping[str, float],
    keeps_times: bool = False,
) -> Columns:
    """Return those of the columns `names` that `table` has. One of `data` must be among them.

    A row without data loses its time too, unless it `keeps_times`.
    """
    for name in table.columns:
        if name not in names:
            raise InputError(f"{key}.columns: {unknown('column', name, names)}")
    convert = Conversion(table.convert, key, names, constants)
    stated = {
        name: np.array(getattr(table, name), float)
        for name in names
        if getattr(table, name) is not None
    }
    values: dict[str, Array] = {}
    if table.file is None:
        if not any(name in stated for name in data):
            raise InputError(f"{key}: give a file, or a list named {' or '.join(data)}.")
        if table.rows:
            raise InputError(f"{key}.rows picks rows of a file, but there is none. Remove it.")
        reading = Reading(key, key)
        rows = np.arange(1, max(map(len, stated.values())) + 1)
    else:
        source = "the DataFrame" if isinstance(table.file, Frame) else Path(table.file).name
        reading = Reading(key, source)
        try:
            values, rows = read_file(table, names, data, reading, convert)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    for name, column in stated.items():
        if name in values:
            raise InputError(
                f"{key}.{name} is also a column of {reading.source}. Remove one of them."
            )
        if len(column) not in (1, len(rows)):
            raise InputError(
                f"{key}.{name} has {len(column)} entries, but there are {len(rows)} rows. "
                "Give one number for all rows, or one for each."
            )
        reading.roles[name] = f"= {column[0]:g}" if len(column) == 1 else "as listed"
        column[is_code(column, table.missing, name)] = np.nan
        values[name] = np.broadcast_to(column, rows.shape)
    if table.window:
        if "t" not in values:
            raise InputError(f"{key}.window needs a column t. Name yours in {key}.columns.")
        inside = in_window(convert("t", values["t"]), rows, table.window, reading)
        values, rows = {name: column[inside] for name, column in values.items()}, rows[inside]
    # A logger also writes rows for events. Their time may lie anywhere, as they hold no value.
    measured = [values[name] for name in data if name in values]
    if "t" in values and measured and not keeps_times:
        values["t"] = np.where(np.isnan(measured).all(axis=0), np.nan, values["t"])
    return _converted(Columns(values, values, rows, reading), convert)


def _converted(read: Columns, convert: Conversion) -> Columns:
    values, reading = (
        {name: convert(name, each) for name, each in read.values.items()},
        read.reading,
    )
    for name, formula in convert.formulas.items():
        key = f"{reading.key}.convert.{name}"
        if name not in values:
            raise InputError(
                f"{key} has nothing to convert, as {read.source} gives only {', '.join(values)}. "
                "Use one of those names, or remove it."
            )
        complaint = f"has no finite value under {key}. Change that formula, or leave the row out."
        read.refuse(np.isinf(values[name]), name, complaint)
        reading.explain(name, f" converted as {formula.text}")
        reading.labels.pop(name, None)  # its unit no longer holds
    if "mean" in convert.formulas and "std" in values and "std" not in convert.formulas:
        reading.warn(
            f"{reading.key}.convert changes mean but not std. Give std a formula too; "
            'std = "std" says that it needs none.'
        )
    return Columns(values, read.values, read.rows, reading)
