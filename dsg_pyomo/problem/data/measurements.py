"""Measured means and spreads at given times and places."""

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

COLUMNS = ("t", "x", "mean", "std", "value", "mean_error", "std_error")

# A group of repeats that happens to have almost no spread must not outweigh all the others.
_SMALLEST_RELATIVE_SPREAD = 0.01


@dataclass(frozen=True, eq=False)
class Measurements:
    """The measured numbers of one experiment, sorted by quantity, place and time."""

    t: Array
    x: Array
    is_std: Mask
    value: Array
    error: Array  # NaN where none is stated
    total_error: Array  # the same with the relative error added, once a rough fit has set that
    table: Columns  # as they were read
    weight: Array  # of each residual; one over its error, until a rough fit knows better
    row: Indices  # of the table; 0 for the mean or the spread of several rows
    kept: Mask  # False for an outlier that has lost its weight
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

    def require_within(self, low: float, high: float, firm: bool) -> None:
        """Name a value far outside [low, high], the range of what the sensor can see.

        That range is not `firm` if it moves with a free parameter, whose start is only a guess.
        """
        check_range(self.table, low, high, firm, self.robust)

    def at(self, rows: slice | Indices) -> "Measurements":
        """These of the measurements."""

        def picked(columns: Any, *names: str) -> Any:
            return replace(columns, **{name: getattr(columns, name)[rows] for name in names})

        by_row = [name for name, each in vars(self).items() if isinstance(each, np.ndarray)]
        correction = self.correction and picked(
            self.correction, "offset", "slopes", "used", "on_shocks"
        )
        return replace(picked(self, *by_row), correction=correction)

    def as_section(self, value: Array | None = None) -> dict[str, list[float]]:
        """An [observations] section with these measurements, or other values in their place."""
        t, x = np.hstack([[self.t, self.x], np.reshape(self.lost, (-1, 2)).T])
        section, empty = {"t": t.tolist(), "x": x.tolist()}, [np.nan] * len(self.lost)
        for name, rows in (("mean", ~self.is_std), ("std", self.is_std)):
            columns = {name: self.value if value is None else value, f"{name}_error": self.error}
            for key, column in columns.items():
                if not np.isnan(column[rows]).all():
                    section[key] = np.where(rows, column, np.nan).tolist() + empty
        return section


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

    if "value" in columns:
        if others := [name for name in COLUMNS[2:] if name != "value" and name in columns]:
            raise InputError(f"{table.source} has both value and {others[0]}. Keep one of them.")
        kept = usable["value"]
        entries = _summarize_repeats(t[kept], x[kept], columns["value"][kept])
        entries = np.vstack([entries, np.zeros(entries.shape[1])])
    else:
        parts = []
        for name in quantities:
            error = columns.get(f"{name}_error", np.full(len(t), np.nan))
            if f"{name}_error" in columns:
                usable[name] &= ~np.isnan(error)
                complaint = "but an error must be positive. Correct it or leave the row out."
                table.refuse(usable[name] & (error <= 0), f"{name}_error", complaint)
            is_std = np.full(len(t), name == "std")
            parts.append(
                np.array([t, x, is_std, columns[name], error, table.rows])[:, usable[name]]
            )
        entries = np.hstack(parts)
        if observations.file:
            _check_distinct(table, usable[quantities[0]], timeless)
    if not entries.size:
        raise InputError(f"{table.source}: every row lacks its error. Fill or remove that column.")

    used = np.logical_or.reduce(list(usable.values()))
    _check_fractions(table, observations, used)
    ends_a_fraction = located & ~used & is_chain
    lost = tuple(zip(t[ends_a_fraction].tolist(), x[ends_a_fraction].tolist(), strict=True))
    t, x, is_std, value, error, row = entries[:, np.lexsort(entries[[4, 3, 0, 1, 2]])]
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
    """Means that share a time and a place hint at a column that should tell them apart."""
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


def _summarize_repeats(t: Array, x: Array, value: Array) -> Array:
    """Mean and std per point, with their sampling errors s/√n and s/√(2(n − 1))."""
    order = np.lexsort((value, t, x))  # so that rounding does not depend on the order of rows
    value = value[order]
    points, group = np.unique(np.array([t, x])[:, order], axis=1, return_inverse=True)
    group = group.ravel()
    count = np.bincount(group)
    mean = np.bincount(group, value) / count
    squares = np.bincount(group, (value - mean[group]) ** 2)
    repeated = count > 1
    freedom = np.maximum(count - 1, 1)
    std = np.sqrt(squares / freedom)

    tiny = 1e-12 * np.abs(value).max()
    pooled = np.sqrt(squares.sum() / max(np.sum(count - 1), 1))
    pooled = pooled if pooled > tiny else np.nan
    spread = np.where(std > tiny, np.maximum(std, _SMALLEST_RELATIVE_SPREAD * pooled), pooled)
    means = np.array([*points, np.zeros(len(mean)), mean, spread / np.sqrt(count)])
    stds = np.array([*points, np.ones(len(mean)), std, spread / np.sqrt(2 * freedom)])
    return np.hstack([means, stds[:, repeated]])
