"""This module refines a block's cells, time elements and lines until it matches the reference."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..allatonce.collocation.pattern import Pattern
from ..allatonce.collocation.prototype import Collocation, Prototype
from ..allatonce.collocation.size_limits import variables_per_element
from ..discretization.capacity import require_capacity
from ..discretization.observing.sensor import Moments
from ..support.arrays import Array
from ..support.errors import SolveError
from .between import Samples
from .meshes import Counts, Meshes
from .survey import Case

_log = logging.getLogger(__name__)

# In variables. Pyomo builds 15,000 in about a second.
_SMALL, _LARGE, _LARGEST = 5_000, 25_000, 60_000
_SHOCK_EFFORT = 2  # times as much, for the longer equations of a mesh that captures shocks
_BYTES_PER_VARIABLE = 10_000  # in Pyomo and in IPOPT together
# These are shares of the range, for a small mesh and a large one. Both are below the warning's 1%.
_TOLERANCES = 0.003, 0.008
_MINOR = 0.4  # a refinement is put off if it changes less than this share of the best one
_NO_GAIN = 0.1  # in tolerances: where no refinement changes more, refining will not bring agreement
_MOST_WIDENING = 2.0

# The *statistics* at a point are the mean, the spread, and the means within these shares of the
# law. Those stand for three quantiles, which may be off by about as much as mean + 1.645 std.
_SHARES = np.array([[0.04, 0.06], [0.45, 0.55], [0.94, 0.96]])
_ALLOWANCES = np.array([1, 1, 2.5, 2.5, 2.5])[:, None]
# for each statistic, whether the mean's or the spread's range and error apply
_MOMENT = [0, 1, 1, 1, 1]


@dataclass(frozen=True, eq=False)
class Choice:
    """A choice holds the NLP on the chosen mesh, and how far off it still is.

    Attributes:
        widening: the factor that corrects the spread at each point.
        error: the largest share of the range by which a mean or a spread is still off.
        worst: the setting at which that error occurs.
    """

    part: Collocation
    samples: Samples
    widening: Array
    error: float
    worst: Array


class _Rung:
    """A rung is the DG system on one mesh. It keeps what it has solved."""

    def __init__(self, meshes: Meshes, counts: Counts, patterns: dict[int, Pattern]) -> None:
        self.meshes, self.counts, self._patterns = meshes, meshes.solvable(counts), patterns
        self.setup = meshes.setup(self.counts)
        effort = _SHOCK_EFFORT if self.setup.mesh.captures_shocks else 1
        self.size = effort * variables_per_element(self.setup) * self.counts[1]
        self.tolerance = float(np.interp(self.size, (_SMALL, _LARGE), _TOLERANCES))
        self._known: dict[Case, Array] = {}

    def on(self, counts: Counts) -> "_Rung":
        return _Rung(self.meshes, counts, self._patterns)

    @cached_property
    def part(self) -> Collocation:
        if (cells := self.counts[0]) not in self._patterns:  # lines and times only change Params
            self._patterns[cells] = Pattern(self.setup)
        return Prototype(self.setup, self.meshes.timeline(self.counts), self._patterns[cells]).whole

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.setup, self.meshes.controls.scenario.variables, self.meshes.extent)

    def statistics(self, case: Case) -> Array:
        """Return the statistics [statistic, point], which are NaN if there is no solution."""
        if case not in self._known:
            try:
                self._known[case] = self._solved(case)
            except SolveError:
                self._known[case] = np.full((len(_MOMENT), len(self.meshes.t)), np.nan)
        return self._known[case]

    def error(self, case: Case) -> float:
        """Return the error as a share of the range, beyond the reference's own error."""
        table, theta = case.found.table, case.found.level.scenario.theta
        truth = np.pad(case.found.moments, ((0, len(_SHARES)), (0, 0)))
        if self.samples.names:
            matrix, shares = table.nodes.sampled(self.samples.rule, theta)
            values = np.clip(matrix @ table.values, *table.extremes)
            truth[2:] = _quantiles(values, shares[:, None] * (matrix @ table.factors))
        differences = np.abs(self.statistics(case) - truth) / _ALLOWANCES
        return _largest(differences - case.found.errors[_MOMENT], case)

    def finer(self, case: Case) -> "_Rung | None":
        """Return the mesh with the refinements that change most, as far as there is room."""
        gains = {}
        for rung in map(self.on, self.meshes.refinements(self.counts)):
            if rung.size <= _LARGEST:
                changes = np.abs(rung.statistics(case) - self.statistics(case))
                gains[rung] = _largest(changes / _ALLOWANCES, case)
        if enough := [rung for rung in gains if rung.error(case) <= rung.tolerance]:
            return min(enough, key=lambda rung: rung.size)
        if (most := max(gains.values(), default=0)) <= _NO_GAIN * self.tolerance:
            return None
        best, *others = sorted(gains, key=gains.__getitem__, reverse=True)
        for rung in others:
            both = self.on(tuple(map(max, best.counts, rung.counts)))
            if gains[rung] >= _MINOR * most and both.size <= _LARGEST:
                best = both
        return best

    def _solved(self, case: Case) -> Array:
        part, theta = self.part, self.meshes.controls.theta(case.setting)
        t, x = self.meshes.t, self.meshes.x
        moments = Moments(self.setup, theta, t, x, part.simulate(theta)[0][part.sample_columns])
        quantiles = np.zeros((len(_SHARES), len(t)))
        if (matrix := self.samples.matrix) is not None:
            probabilities = self.samples.probabilities(blurred=False)[:, None]
            lines = np.broadcast_arrays(moments.quantity, moments.weight)
            values, weights = (matrix[self.samples.kept] @ each[:, 0] for each in lines)
            quantiles = _quantiles(values, probabilities * weights)
        return np.vstack([moments.mean, np.sqrt(np.abs(moments.variance)), quantiles])


def chosen(meshes: Meshes, cases: Sequence[Case]) -> Choice:
    """Return the first mesh that agrees with the reference in all cases, or else a modest one."""
    worst = max(cases, key=lambda each: each.ranges[1, 0])
    rung = _Rung(meshes, meshes.coarsest(), {})
    remedy = "Use fewer cells, random elements or time elements."
    require_capacity("a block on this mesh", _BYTES_PER_VARIABLE * rung.size, 0, remedy)
    while True:
        _log.info("Trying a block with %d cells and %d time elements", *rung.counts[:2])
        if rung.error(worst) <= rung.tolerance:  # the other cases wait until this one agrees
            worst = max(cases, key=rung.error)
        _log.debug("The mesh %s is off by %.2g of the range", rung.counts, rung.error(worst))
        if (agrees := rung.error(worst) <= rung.tolerance) or not (finer := rung.finer(worst)):
            break
        rung = finer

    own = np.array([rung.statistics(each)[:2] for each in cases])
    true = np.array([each.found.moments for each in cases])
    widening = np.ones(len(meshes.t))
    if not (agrees or meshes.is_stated):  # the error of a stated mesh is left to be seen
        widening = _widening(own[:, 1], true[:, 1])
    own[:, 1] *= widening
    errors = [
        _largest(np.abs(values - each.found.moments) - each.found.errors, each)
        for values, each in zip(own, cases, strict=True)
    ]
    worst = cases[errors.index(max(errors))]
    return Choice(rung.part, rung.samples, widening, max(errors), worst.setting)


@np.errstate(all="ignore")
def _widening(own: Array, true: Array) -> Array:
    """Return the factor that best corrects the spreads [case, point].

    A smeared jump keeps its mass, and so the mean. But it loses variance, on any modest mesh.
    """
    factors = np.nansum(own * true, axis=0) / np.nansum(own**2, axis=0)
    return np.clip(np.nan_to_num(factors, nan=1.0), 1 / _MOST_WIDENING, _MOST_WIDENING)


def _largest(differences: Array, case: Case) -> float:
    """Return the largest of these differences in the statistics, as a share of its range."""
    shares = differences / case.ranges[_MOMENT[: len(differences)]]
    return np.inf if np.isnan(shares).any() else max(float(shares.max()), 0.0)


def _quantiles(values: Array, weights: Array) -> Array:
    """Return the means of the sorted values [sample, point] within each of the `_SHARES`.

    Unlike a quantile itself, such a mean changes little when a jump moves a little.
    """
    order = np.argsort(values, axis=0)
    weights = np.take_along_axis(np.maximum(weights, 0) + 0 * values, order, axis=0)
    below = np.cumsum(weights, axis=0) / weights.sum(axis=0)
    low, high = _SHARES.T[:, :, None, None]
    within = np.diff(np.clip(below, low, high), axis=1, prepend=low + 0 * below[:1]) / (high - low)
    return np.sum(within * np.take_along_axis(values, order, axis=0), axis=1)
