"""This module reads and checks the means and spreads measured at given times and places."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...support.arrays import Array, Indices, Mask
from ...support.errors import InputError
from ...support.viewable import counted
from ...tables.cells.numerals import rounding
from ...tables.columns import Columns, read_columns
from ...tables.outliers import check_range
from ...tables.reading import Reading
from ..keys.observations import Observations
from ..sections import Sections
from .correction import Correction
from .repeats import Repeats, read_repeats
from .scatter import Scatter

COLUMNS = ("t", "x", "mean", "std", "value", "mean_error", "std_error", "n", "run")


@dataclass(frozen=True, eq=False)
class Measurements:
    """This holds the measured numbers of one experiment, sorted by quantity, place and time.

    The spread of `repeats` is fitted as a variance, in their `unit`, since a sample's variance is
    unbiased and its root is not.
    """

    t: Array
    x: Array
    is_std: Mask
    value: Array
    error: Array  # NaN where none is stated
    total_error: Array  # with the relative error added, once a rough fit has set its size
    table: Columns  # the columns as they were read
    weight: Array  # of each residual; one over its error, until a rough fit knows better
    row: Indices  # of the table; 0 for the mean or the spread of several rows
    kept: Mask  # False for an outlier that has lost its weight
    repeats: Repeats | None = None
    scatter: Scatter | None = None  # the repeats' sampling errors, once a rough fit has set them
    relative_error: float = 0.0
    robust: bool = False
    correction: Correction | None = None  # of the mesh's error
    lost: tuple[tuple[float, float], ...] = ()  # as `Averaging.lost`

    @property
    def reading(self) -> Reading:
        return self.table.reading

    @property
    def errors_are_stated(self) -> bool:
        return bool(self.relative_error) or not np.isnan(self.error).any()

    @property
    def offset(self) -> Array:
        """What the instrument's noise adds to each variance of repeats."""
        if self.scatter is None:
            return np.zeros(len(self.value))
        return self.scatter.repeats.rows(0 * self.scatter.noise, self.scatter.noise)

    def shown(self, values: Array) -> Array:
        """Return values for these rows as the user sees them, with each variance as its root."""
        if not self.repeats:
            return values
        return np.where(self.is_std, np.sqrt(np.maximum(values, 0) * self.repeats.unit), values)

    def require_within(self, low: float, high: float, firm: bool) -> None:
        """Point out any value far outside [low, high], the range that the sensor can see.

        That range is not `firm` if it moves with a free parameter, whose start is only a guess.
        """
        check_range(self.table, low, high, firm, self.robust)

    def at(self, rows: slice | Indices) -> "Measurements":
        """Return the measurements in these rows."""

        def picked(columns: Any, *names: str) -> Any:
            return replace(columns, **{name: getattr(columns, name)[rows] for name in names})

        by_row = [name for name, each in vars(self).items() if isinstance(each, np.ndarray)]
        correction = self.correction and picked(
            self.correction, "offset", "slopes", "used", "on_shocks"
        )
        return replace(picked(self, *by_row), correction=correction, scatter=None)

    def as_section(self, value: Array | None = None) -> dict[str, list[float]]:
        """Return these measurements as an [observations] section, perhaps with other values."""
        if self.repeats:
            columns = self.repeats.entries
        else:
            columns = {"t": self.t, "x": self.x}
            for name, rows in (("mean", ~self.is_std), ("std", self.is_std)):
                own = {name: self.value if value is None else value, f"{name}_error": self.error}
                for key, column in own.items():
                    if not np.isnan(column[rows]).all():
                        columns[key] = np.where(rows, column, np.nan)
        lost = dict(zip("tx", np.reshape(self.lost, (-1, 2)).T, strict=True))
        empty = np.full(len(self.lost), np.nan)
        return {
            key: np.append(each, lost.get(key, empty)).tolist() for key, each in columns.items()
        }


def read_measurements(
    stated: Sections, key: str, is_idle: Callable[[Array, Array], Mask]
) -> Measurements:
    """Return an experiment's table, without the rows at whose t and x the sensor `is_idle`."""
    observations, equation = stated.observations, stated.equation
    assert observations
    is_chain = observations.averaged_over == "previous"  # a row without a value ends a fraction too
    data = "mean", "std", "value"
    table = read_columns(observations, key, COLUMNS, data, stated.constants, is_chain)
    columns = table.values
    if "x" not in columns:
        raise InputError(
            f"{table.source} has no column x. Add one, name yours in observations.columns, "
            "or give the sensor's place as observations.x."
        )
    if timeless := "t" not in columns:
        columns["t"] = np.full(len(table.rows), equation.end_time)
        table.reading.roles["t"] = f"= {equation.end_time:g} (the end time)"
    table = _without_idle_rows(table, is_idle(columns["t"], columns["x"]), key)
    columns = table.values
    located = ~np.isnan(columns["t"] + columns["x"])
    t = _inside(table, "t", 0.0, equation.end_time, "equation.end_time")
    x = _inside(table, "x", *equation.domain, "equation.domain")

    quantities = [name for name in data if name in columns]
    usable = {name: located & ~np.isnan(columns[name]) for name in quantities}
    if not any(rows.any() for rows in usable.values()):
        raise InputError(f"{table.source} has no row with a time, a place and a measurement.")
    if "std" in columns:
        table.refuse(columns["std"] < 0, "std", "is negative. Correct it or leave it empty.")

    _check_roles(table)
    usable = _with_errors(table, usable)
    used, repeats = np.logical_or.reduce(list(usable.values())), None
    if not used.any():
        raise InputError(f"{table.source}: every row lacks its error. Fill or remove that column.")
    if "n" in columns:
        used = usable["mean"]
        complaint = "is no number of repeats. Give a whole number of at least 1."
        table.refuse(used & ~((columns["n"] >= 1) & (columns["n"] % 1 == 0)), "n", complaint)
        if not np.any(columns["n"][used] > 1):
            raise InputError(f"{table.source} has no mean of two values or more. Leave out n.")
    if "value" in columns or "n" in columns:
        named = "run" in observations.columns or observations.run is not None
        repeats = read_repeats(table, t, x, used, named)
    if repeats:
        entries = _of_repeats(repeats)
    else:
        entries = _of_rows(table, t, x, usable)
        if observations.file and "value" not in columns:
            _check_distinct(table, usable[quantities[0]], timeless)

    _check_fractions(table, observations, used)
    ends_a_fraction = located & ~used & is_chain
    lost = tuple(zip(t[ends_a_fraction].tolist(), x[ends_a_fraction].tolist(), strict=True))
    t, x, is_std, value, error, row = entries
    table.account_for(used)
    return Measurements(
        t,
        x,
        is_std == 1,
        value,
        error,
        error,
        table,
        weight=1 / np.nan_to_num(error, nan=1.0),
        row=row.astype(int),
        kept=np.full(len(t), True),
        repeats=repeats,
        relative_error=observations.relative_error,
        robust=observations.robust,
        lost=lost,
    )


def _without_idle_rows(table: Columns, idle: Mask, key: str) -> Columns:
    if not idle.any():
        return table
    remedy = 'Remove them, or observe what has a value there, such as quantity = "u".'
    if idle.all():
        raise InputError(f"{key}.quantity divides by zero at every row. {remedy}")
    reading = table.reading
    reading.leave_out(
        np.unique(table.rows[idle]).tolist(), f"at which {key}.quantity divides by zero"
    )
    reading.warn(f"Left out of {table.source}: {reading.omitted[-1]}. {remedy}")
    return table.at(~idle)


def _check_roles(table: Columns) -> None:
    """Refuse a table that mixes single values, their summaries and plain measurements."""
    columns = table.values
    for name, rivals in (("value", ("mean", "std", "std_error", "n")), ("n", COLUMNS[5:7])):
        for other in rivals:
            if name in columns and other in columns:
                raise InputError(f"{table.source} has both {name} and {other}. Keep one of them.")
    if "n" in columns and not {"mean", "std"} <= columns.keys():
        raise InputError(
            f"{table.source} has n, the number of repeats, so it needs their mean and their std. "
            "Name both columns, or leave out n."
        )
    if "run" in columns and "value" not in columns and "n" not in columns:
        raise InputError(
            f"{table.source} has runs, but no repeats. Name the measured column as value, and not "
            "as mean; or give the number of repeats in each row as n."
        )


def _error_of(name: str) -> str:
    return "std_error" if name == "std" else "mean_error"


def _with_errors(table: Columns, usable: dict[str, Mask]) -> dict[str, Mask]:
    """Return the usable entries of each quantity, without those that lack a stated error."""
    found = dict(usable)
    for name in usable:
        if (error := table.values.get(_error_of(name))) is not None:
            found[name] = usable[name] & ~np.isnan(error)
            complaint = "but an error must be positive. Correct it or leave the row out."
            table.refuse(found[name] & (error <= 0), _error_of(name), complaint)
    return found


def _of_rows(table: Columns, t: Array, x: Array, usable: dict[str, Mask]) -> Array:
    """Return t, x, is_std, value, error and row of each measurement, in their order."""
    parts = []
    for name, rows in usable.items():
        error = table.values.get(_error_of(name), np.full(len(t), np.nan))
        is_std = np.full(len(t), name == "std")
        parts.append(np.array([t, x, is_std, table.values[name], error, table.rows])[:, rows])
    entries = np.hstack(parts)
    return entries[:, np.lexsort(entries[[4, 3, 0, 1, 2]])]


def _of_repeats(repeats: Repeats) -> Array:
    """Return the arrays of `_of_rows` for the means and the variances of repeats."""
    point = repeats.row_points
    is_std = np.arange(len(point)) >= len(repeats.t)
    value, error = repeats.rows(repeats.mean, repeats.variance), repeats.rough_errors()
    return np.array([repeats.t[point], repeats.x[point], is_std, value, error, 0 * point])


def _check_fractions(table: Columns, observations: Observations, used: Mask) -> None:
    span, t = observations.averaged_over, table.values["t"]
    if span == "previous":
        complaint = "so its fraction has no length. Give the time at which each fraction ends."
        table.refuse(used & (t <= 0), "t", f"is the start, {complaint}")
        if observations.window and observations.window[0] > 0:
            raise InputError(
                'with averaged_over = "previous", a window hides when its first fraction began. '
                "Let the window start at 0, and leave the values of the earlier rows empty."
            )
    elif span:
        table.refuse(
            used & (t < span - rounding(0.0, span)),
            "t",
            f"ends a fraction of length {span:g} that would begin before the start at t = 0. Give "
            "the time at which each fraction ends, and not its middle, or shorten averaged_over.",
        )


def _inside(table: Columns, name: str, low: float, high: float, key: str) -> Array:
    column, slack = table.values[name], rounding(low, high)
    choose = f"pick rows with window = [{low:g}, {high:g}], " * (name == "t")
    table.refuse(
        (column < low - slack) | (column > high + slack),
        name,
        f"lies outside [{low:g}, {high:g}]. Check the units, {choose}or extend {key}.",
    )
    return np.clip(column, low, high)


def _check_distinct(table: Columns, used: Mask, timeless: bool) -> None:
    """Warn of means that share a time and a place, as a column may fail to tell them apart."""
    points = table.values["t"][used] + 1j * table.values["x"][used]
    _, first, group = np.unique(points, return_index=True, return_inverse=True)
    if len(first) == len(points):
        return
    if timeless and len(first) == 1:
        raise InputError(
            f"{table.source} has no column t, so all its rows would be at one time and place. "
            "Name that column in observations.columns, or give their time as observations.t."
        )
    again = int(np.argmax(first[group] != np.arange(len(points))))
    rows = table.rows[used][[first[group[again]], again]]
    table.reading.warn(
        f"{table.source} has {counted(len(points) - len(first), 'measurement')} with the time and "
        f"place of another, as in rows {rows[0]} and {rows[1]}. All were fitted. If they are from "
        "different sensors or runs, name the column of t or x, or pick some with the key rows."
    )
