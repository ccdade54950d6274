"""This module holds the values of repeated experiments, and each point's mean and variance.

A *run* is one specimen, which has one value of each random variable in all of its rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...support.arrays import Array, Indices, Mask
from ...support.errors import InputError
from ...tables.columns import Columns

ASK_FOR_RUN = 'Name the column that tells the specimens apart, as in columns = { run = "id" }.'


@dataclass(frozen=True, eq=False)
class Repeats:
    """This holds one experiment's repeats. A fit sees each point's mean, and then the variances.

    Attributes:
        entries: the columns as they are stored, sorted by place and time. An entry is one
            `value`, or else a summary of `n` values.
        point: the index of each entry's point (t, x).
        variance: NaN at a point that has none.
    """

    entries: dict[str, Array]
    point: Indices
    t: Array
    x: Array
    count: Array
    mean: Array
    variance: Array

    @classmethod
    def of(cls, entries: dict[str, Array]) -> "Repeats":
        if "run" in entries:
            run = np.unique(entries["run"], return_inverse=True)[1]
            entries = entries | {"run": run.astype(float) + 1}
        keys = [entries[name] for name in ("value", "mean", "run", "t", "x") if name in entries]
        order = np.lexsort(keys)  # so that rounding does not depend on the order of rows
        entries = {name: each[order] for name, each in entries.items()}
        t, x = entries["t"], entries["x"]
        if "n" in entries:
            variance = np.where(entries["n"] > 1, entries["std"] ** 2, np.nan)
            return cls(entries, np.arange(len(t)), t, x, entries["n"], entries["mean"], variance)
        _, first, point = np.unique(x + 1j * t, return_index=True, return_inverse=True)
        count, value = np.bincount(point).astype(float), entries["value"]
        mean = np.bincount(point, value) / count
        squares = np.bincount(point, (value - mean[point]) ** 2)
        variance = squares / np.where(count > 1, count - 1, np.nan)
        return cls(entries, point, t[first], x[first], count, mean, variance)

    @cached_property
    def run(self) -> Indices | None:
        """The run of each single value, from 0; None unless the table gives both."""
        known = "run" in self.entries and "value" in self.entries
        return self.entries["run"].astype(int) - 1 if known else None

    @property
    def runs(self) -> int:
        """The number of runs; or, if that is not known, the most values that any point has."""
        return int(self.count.max() if self.run is None else self.run.max() + 1)

    @cached_property
    def spread(self) -> Indices:
        """The points that have a variance."""
        return np.flatnonzero(~np.isnan(self.variance))

    @cached_property
    def stated_noise(self) -> Array | None:
        """The variance that the instrument adds at each point, if the table states it."""
        error = self.entries.get("mean_error")
        return None if error is None else np.bincount(self.point, error**2) / self.count

    @cached_property
    def unit(self) -> float:
        """Twice a typical spread. A variance is fitted in this unit, so that it is like a mean."""
        variance = self.variance[self.spread]
        typical = np.sqrt(variance @ variance / variance.sum()) if variance.any() else 0.0
        return 2 * float(max(typical, 1e-6 * np.abs(self.mean).max()) or 1.0)

    def rows(self, of_means: Array, of_variances: Array) -> Array:
        """Return the rows that a fit sees, given a mean and a variance for every point."""
        return np.concatenate([of_means, of_variances[self.spread] / self.unit])

    @cached_property
    def row_points(self) -> Indices:
        return np.append(np.arange(len(self.t)), self.spread)

    def whole(self, kept: Mask) -> Mask:
        """Return the points of which all rows are `kept`."""
        return np.bincount(self.row_points, ~kept) == 0

    def by_point(self, rows: Array) -> tuple[Array, Array]:
        """Apply the transpose of `rows` to [row, ...]."""
        of_variances = np.zeros_like(rows[: len(self.t)])
        of_variances[self.spread] = rows[len(self.t) :] / self.unit
        return rows[: len(self.t)], of_variances

    @cached_property
    def neighbours(self) -> Indices:
        """The pairs of entries that follow each other within a run: [first or second, pair]."""
        if self.run is None:
            return np.zeros((2, 0), int)
        order = np.argsort(self.run, kind="stable")
        return np.array([order[:-1], order[1:]])[:, np.diff(self.run[order]) == 0]

    def rough_errors(self) -> Array:
        """Return errors for the `rows` that need no model, so that all rival models share them.

        They are alike for all points, as a point's own spread would favour the points that happen
        to be narrow. They grow with the correlation between the points of one run.
        """
        scale = max(self._effective_variance(), (self.unit / 2) ** 2 * 1e-6)
        freedom = np.maximum(self.count - 1, 1)
        return self.rows(np.sqrt(scale / self.count), self.unit * np.sqrt(scale / 2 / freedom))

    def _effective_variance(self) -> float:
        """Return Satterthwaite's tr C² / tr C for the covariance C of a run, or its upper bound."""
        if self.run is None:
            return float(np.nansum(self.variance))
        value = self.entries["value"]
        off = (value - self.mean[self.point]) / np.sqrt(np.maximum(self.count - 1, 1))[self.point]
        if not len(self.spread):  # each run has its own times, so the next value stands in
            off = np.diff(value, append=value[-1]) * (np.diff(self.x, append=np.inf) == 0) / 2**0.5
        if not (trace := float(off @ off)):
            return 0.0
        table = self.by_run(off)
        gram = table @ table.T if self.runs < len(self.t) else table.T @ table
        squares, freedom = float(np.sum(gram.data**2)), self.runs - 1
        if freedom > 1:  # Bai and Saranadasa's estimate, which a few runs do not inflate
            squares = (squares - trace**2 / freedom) * freedom**2 / (freedom - 1) / (freedom + 2)
        return max(squares / trace, trace / len(self.t))

    def by_run(self, values: Array) -> Any:
        """Arrange one number for each single value as a sparse matrix [run, point]."""
        from scipy.sparse import csr_array

        return csr_array((values, (self.run, self.point)), (self.runs, len(self.t)))

    def resampled(self, random: np.random.Generator) -> "Repeats":
        """Return a bootstrap sample of the runs, or without runs of the values at each point.

        The values are first moved apart, as a draw has only (n − 1) / n of their variance.
        """
        mean, count = self.mean[self.point], self.count[self.point]
        value = mean + (self.entries["value"] - mean) * np.sqrt(count / np.maximum(count - 1, 1))
        entries = self.entries | {"value": value}
        if self.run is None:
            drawn = np.searchsorted(self.point, self.point) + random.integers(count.astype(int))
            return Repeats.of({name: each[drawn] for name, each in entries.items()})
        of_run = np.split(np.argsort(self.run), np.cumsum(np.bincount(self.run))[:-1])
        chosen = [of_run[k] for k in random.integers(self.runs, size=self.runs)]
        entries = {name: each[np.concatenate(chosen)] for name, each in entries.items()}
        return Repeats.of(entries | {"run": np.repeat(range(self.runs), list(map(len, chosen)))})


def read_repeats(table: Columns, t: Array, x: Array, used: Mask, named: bool) -> Repeats | None:
    """Return the `used` entries as repeats; None if they are no more than one plain record."""
    entries = {name: each[used] for name, each in (table.values | {"t": t, "x": x}).items()}
    if "run" in entries and "value" in entries:
        _note_lone_values(table, entries["run"], table.rows[used])
    found = Repeats.of(_with_sound_runs(table, entries, table.rows[used], named))
    followed = found.runs > 1 and found.neighbours.size
    return found if followed or found.count.max() > 1 else None


def _note_lone_values(table: Columns, run: Array, rows: Indices) -> None:
    """Warn of a run with a single row, as a misspelled name would make one."""
    _, which, sizes = np.unique(run, return_inverse=True, return_counts=True)
    if np.median(sizes) > 2 and (lone := (sizes[which] == 1) & ~np.isnan(run)).any():
        table.reading.warn(
            f"{table.source}, row {rows[lone][0]}: no other value has this run, so it counts as a "
            "specimen of its own. Check how the run is spelled there."
        )


def _with_sound_runs(
    table: Columns, entries: dict[str, Array], rows: Indices, named: bool
) -> dict[str, Array]:
    """Return the entries with one value for a run at each point.

    Runs that the user has not `named` are dropped instead, with a warning, if they make no sense.
    """
    if "run" not in entries:
        return entries
    if (lacking := np.isnan(entries["run"])).any():
        flaw = f"{table.source}, row {rows[lacking][0]}: the value has no run"
        if named:
            raise InputError(f"{flaw}. Write the run into every row, also below a merged cell.")
    else:
        keys = np.array([entries["run"], entries["t"], entries["x"]])
        _, first, slot = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        if len(first) == len(rows) or "n" in entries:
            return entries
        slot = slot.ravel()
        again = int(np.argmax(first[slot] != np.arange(len(rows))))
        flaw = (
            f"{table.source}: rows {rows[first[slot[again]]]} and {rows[again]} have the same run, "
            "time and place"
        )
        if named:
            table.reading.warn(
                f"{flaw}. All such values were averaged. If they are from different specimens, "
                "give each specimen a run of its own."
            )
            count, means = np.bincount(slot), {name: e[first] for name, e in entries.items()}
            means["value"] = np.bincount(slot, entries["value"]) / count
            if "mean_error" in entries:
                means["mean_error"] = np.sqrt(np.bincount(slot, entries["mean_error"] ** 2)) / count
            return means
    table.reading.warn(f"{flaw}, so the runs were taken to be unknown. {ASK_FOR_RUN}")
    return {name: each for name, each in entries.items() if name != "run"}
