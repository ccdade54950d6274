"""This module solves the lines of a scenario at the requested points, and averages them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..formulas.powers import rounding_of
from ..problem.equation.vocabulary import SLOPE
from ..reference.solver import Solver, Work
from ..support.arrays import Array, Indices
from .nodes import Nodes
from .scenario import Scenario

MOST_LOST = 0.01  # as in a fit: the largest allowed probability of lines without a solution
_TIMES_PER_CELL = 16  # as in a fit: a denser record is interpolated, as each time costs a step
_MOST_AT_ONCE = 2_000_000  # lines × points in one call of the solver, which holds all the states
_WORK_OF_A_LINE, _WORK_OF_A_POINT = 4000, 10  # overheads as measured, in cells × steps
_NO_WEIGHT = 1e-9  # of the largest: where the mean weight is smaller, rounding decides the mean
_CANCELLED = 1e-3  # as in a fit: a mean weight below this share of its magnitude gives no mean


@dataclass(frozen=True, eq=False)
class Table:
    """A table holds the lines' values at each point, with their weights under the law.

    Attributes:
        values: of the quantity, [line, point].
        factors: those of ``weighted_by``, [line, point] or else [line, 1].
        lost: at each point, the probability of the lines that have no solution there.
    """

    nodes: Nodes
    weights: Array
    values: Array
    factors: Array
    lost: Array

    @classmethod
    def of(cls, nodes: Nodes, weights: Array, lines: Array) -> "Table":
        """Make a table from [line, channel, point]. A lost line gets the mean of the others."""
        lost: Array = np.zeros(lines.shape[2])
        if not (finite := np.isfinite(lines)).all():
            solved, sizes = np.logical_and.reduce(finite, 1, keepdims=True), np.abs(weights)
            lost = sizes @ ~solved[:, 0]
            total = np.tensordot(sizes, np.where(solved, lines, 0), 1)
            lines = np.where(solved, lines, total / np.maximum(sizes.sum() - lost, 1e-12))
        factors = lines[:, 1] if lines.shape[1] > 1 else np.ones((len(lines), 1))
        return cls(nodes, weights, lines[:, 0], factors, lost)

    @cached_property
    def total(self) -> Array:
        """The mean of the factors, which is NaN where it vanishes."""
        total, size = self.weights @ self.factors, np.abs(self.weights) @ np.abs(self.factors)
        least = np.maximum(_CANCELLED * size, _NO_WEIGHT * size.max())
        return np.where(np.abs(total) > least, total, np.nan)

    def weighted(self, values: Array) -> Array:
        """Return the values [line, point] times the factors, scaled so that their mean is one."""
        return values if self.is_plain else values * self.factors / self.total

    @cached_property
    def is_plain(self) -> bool:
        return bool(np.all(self.factors == 1))

    @cached_property
    def mean(self) -> Array:
        """The weighted mean at each point."""
        # Negative weights must not take it beyond the lines, unless the factors change sign.
        mean = self.weights @ self.weighted(self.values)
        return mean if self.factors.min() < 0 else np.clip(mean, *self.extremes)

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        return self.values.min(axis=0), self.values.max(axis=0)

    @cached_property
    def variance(self) -> Array:
        return np.maximum(self.weights @ self.weighted((self.values - self.mean) ** 2), 0)


class Level:
    """A level is the reference on one number of cells at points (t, x). It caches its lines."""

    def __init__(self, scenario: Scenario, t: Array, x: Array, cells: int, work: Work) -> None:
        self.scenario, self.t, self.x, self.cells = scenario, t, x, cells
        self._known: dict[tuple[float, ...], Array] = {}
        self._between: tuple[Indices, Array] | None = None
        self._idle = scenario.experiment.idle_at(scenario.parameters, scenario.theta, t, x)
        times, sensor = np.unique(t), scenario.experiment.stated.observations
        are_fractions = sensor and sensor.sensor.get("averaged_over") == "previous"
        is_unbroken = not (are_fractions or self._idle.any())
        if (stride := len(times) // (_TIMES_PER_CELL * cells)) and is_unbroken:
            kept = np.unique(np.append(times[:: stride + 1], times[-1]))
            after = np.clip(np.searchsorted(kept, t), 1, len(kept) - 1)
            ends = kept[[after - 1, after]]
            points, which = np.unique((ends + 1j * x).ravel(), return_inverse=True)
            self._between = which.reshape(2, -1), (t - ends[0]) / (ends[1] - ends[0])
            t, x = points.real.copy(), points.imag.copy()
        self._solver = Solver(scenario.solved, t, x, cells, scenario.sizes, work)

    def table(self, nodes: Nodes) -> Table:
        """Return the table at the scenario's θ."""
        values, theta = nodes.values(), self.scenario.theta
        keys = list(zip(*(each.tolist() for each in values.values()), strict=True)) or [()]
        if missing := [k for k, key in enumerate(keys) if key not in self._known]:
            (found,) = self.solve({name: each[missing] for name, each in values.items()}, [theta])
            self._known |= zip((keys[k] for k in missing), found, strict=True)
        lines = np.array([self._known[key] for key in keys])
        self._known |= zip(keys, lines, strict=True)  # views of one array free the earlier ones
        return Table.of(nodes, nodes.weights(theta)[0], lines)

    def solve(self, variables: Mapping[str, Array], thetas: list[Array]) -> Array:
        """Return [θ, line, channel, point]. All θ share their steps, so differences are smooth."""
        count, together = max(map(len, variables.values()), default=1), len(thetas)
        unknowns = [self.scenario.unknowns(theta) | dict(self.scenario.given) for theta in thetas]
        symbols = {name: np.repeat(each, together) for name, each in variables.items()}
        symbols |= {name: np.tile([each[name] for each in unknowns], count) for name in unknowns[0]}
        size, parts = together * max(_MOST_AT_ONCE // (together * len(self.t)), 1), []
        for first in range(0, count * together, size):
            some = {name: each[first:][:size] for name, each in symbols.items()}
            with np.errstate(all="ignore"):
                found = self._solver(some, together)
                if self._between:
                    (before, after), share = self._between
                    found = found[..., before] * (1 - share) + found[..., after] * share
                self._set_start(found[:, 0], some)
            parts.append(self._without_idle(found[:, :1] if self.scenario.given else found))
        self._solver.work.left -= (
            count * together * (_WORK_OF_A_LINE + _WORK_OF_A_POINT * len(self.t))
        )
        lines = np.concatenate(parts) if parts[1:] else parts[0]
        return lines.reshape(count, together, *lines.shape[1:]).swapaxes(0, 1)

    def _without_idle(self, lines: Array) -> Array:
        """Give the lines no weight where the quantity divides by zero, so that it has no mean."""
        if not self._idle.any():
            return lines
        factors = lines[:, 1] if lines.shape[1] > 1 else np.ones(lines[:, 0].shape)
        return np.where(self._idle, 0.0, np.stack([lines[:, 0], factors], axis=1))

    def _set_start(self, values: Array, symbols: Mapping[str, Array]) -> None:
        """Put the exact initial data into `values` at t = 0, as cells would smear their jumps."""
        experiment, start = self.scenario.experiment, self.t == 0
        terms = experiment.terms
        if terms.cumulative or SLOPE in terms.channels or not start.any():
            return
        known: dict[str, Any] = {name: each[:, None] for name, each in symbols.items()}
        known |= {rounding_of(name): 1e-12 * each for name, each in self.scenario.sizes.items()}
        known |= experiment.stated.constants | {"t": 0.0, "x": self.x[start]}
        known["u"] = terms.initial(known)
        known |= {name: terms.places[f"immobile.{name}.initial"](known) for name in terms.immobile}
        quantity = terms.observed.get("quantity")
        values[:, start] = quantity(known) if quantity else known["u"]
