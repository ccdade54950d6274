"""This module refines the reference at the requested points until their values settle."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ..reference.solver import Work
from ..support.arrays import Array
from ..support.errors import SolveError
from ..support.viewable import counted
from .more_lines import needed_nodes, with_enough_lines
from .nodes import Nodes
from .scenario import Scenario
from .table import MOST_LOST, Level, Table

_log = logging.getLogger(__name__)

TOLERANCE = 3e-3  # of the quantity's range
# In cells × steps × lines, of which one core does about 5e7 in a second.
FULL_WORK, LITTLE_WORK = 5e8, 5e7
_FIRST_CELLS, _FEWEST_CELLS, _MOST_CELLS = 32, 128, 16384  # three meshes show convergence
_GROWTH = 4  # of the work, from twice the cells and twice the steps
_MOST_VALUES = 2e7  # lines × points, which take 160 MB and several times that while averaged
_SLOWEST = 0.6  # the ratio of successive changes at a jump that does not steepen itself
_LEAST_LEFT = 0.5  # the least error, as a share of the last change; order two leaves a third
_LUCK = 0.1  # a change below this share of the previous one may be small by chance
# This share of an extrapolation counts as error; without it, one seeded shock in 24 overshot.
_DISTRUST = 0.25
_QUIET = 0.05  # the least range that counts, as a share of the lines' or the domain's range
_SURVEYED = 17  # times, and as many places, in the first survey
# If few points are this many tolerances off, they lie on jumps, which no work would settle.
_FEW, _ON_A_JUMP = 0.02, 50
_SMEARED = 3  # cells, on each side of a jump


@dataclass(frozen=True, eq=False)
class Refined:
    """These are the settled values at some points. Two rows are for the mean and the spread.

    Attributes:
        tolerance: the errors that are allowed, [2, 1].
        floor: zero if the quantity is an amount, such as a concentration, and else −inf.
    """

    level: Level
    table: Table
    moments: Array
    errors: Array
    tolerance: Array
    floor: float

    @property
    def excess(self) -> Array:
        """The largest error of the mean and of the spread, in tolerances."""
        return _largest(self.errors / self.tolerance)

    def coarser(self, t: Array | None = None, x: Array | None = None) -> Level:
        """Return a level with half the cells, for quantities that need less accuracy."""
        level = self.level
        t, x = level.t if t is None else t, level.x if x is None else x
        return Level(level.scenario, t, x, max(level.cells // 2, _FIRST_CELLS), Work())

    def warnings(self) -> list[str]:
        found, t, x = [], self.level.t, self.level.x
        names = "mean" if self.table.nodes.names else "value", "spread"
        for name, errors, (allowed,) in zip(names, self.errors, self.tolerance, strict=True):
            if count := int(np.sum(errors > allowed)):
                k = np.nanargmax(errors)
                found.append(
                    f"The {name} has not settled at {count:,} of {counted(len(t), 'point')} within "
                    f"the bound on work. It may be off by {errors[k]:.2g} at t = {t[k]:g} and "
                    f"x = {x[k]:g}, which is {TOLERANCE * errors[k] / allowed:.1%} of the range. "
                    "Sharp fronts settle slowly; fewer points or a shorter domain help."
                )
        if count := int(np.isnan(self.moments[0]).sum()):
            found.append(
                f"There is no mean at {counted(count, 'point')}, where observations.weighted_by "
                "averages to zero or observations.quantity divides by zero."
            )
        return found


@np.errstate(all="ignore")
def refined(
    scenario: Scenario, t: Array, x: Array, most_work: float = FULL_WORK, spread: bool = True
) -> Refined:
    """Double the cells, and add lines, until the mean and any `spread` are within the tolerance."""
    nodes, ranges, floor = _surveyed(scenario, t, x, most_work)
    work, cells, history = Work(2 * FULL_WORK), _FIRST_CELLS, list[Array]()
    allowed, found = np.full(2, 0.5), None
    while True:
        level, before = Level(scenario, t, x, cells, work), work.left
        table = level.table(nodes)
        if table.lost.max() > MOST_LOST:
            break
        tolerance = _tolerance(table, ranges) * [[1], [1 if spread else np.inf]]
        most = _most_lines(level, table, before - work.left, most_work)
        table, by_lines = with_enough_lines(level, table, allowed[:, None] * tolerance, most)
        history.append(np.array([table.mean, table.variance]))
        moments, by_cells = _extrapolated(history)
        errors = by_cells + by_lines + table.lost * np.subtract(*table.extremes[::-1])
        found, nodes = Refined(level, table, moments, errors, tolerance, floor), table.nodes
        spent = before - work.left
        _log.debug("%d cells and %d lines leave %s tolerances", cells, nodes.count, found.excess)
        if found.excess[0] > _ON_A_JUMP and np.mean(errors[0] > tolerance[0]) < _FEW:
            most_work = min(most_work, LITTLE_WORK)
        too_costly = 2 * FULL_WORK - work.left + _GROWTH * spent > most_work or cells >= _MOST_CELLS
        if cells >= _FEWEST_CELLS and (found.excess.max() <= 1 or too_costly):
            break
        if len(history) > 1:  # the lines need not be much better than the next cells will be
            allowed = np.maximum(0.5, _largest(by_cells / tolerance) / 8)
        cells *= 2
        if _GROWTH * spent > LITTLE_WORK:
            _log.info("Solving %s on %d cells", counted(nodes.count, "line"), cells)
    if found is None or len(history) < 2:
        raise SolveError(
            f"the equation has no solution from t = {t[table.lost > MOST_LOST].min():g} on, or "
            "none within the bound on work. Check the formulas and the units, or ask for earlier "
            "times."
        )
    return _with_jumps(found, history) if found.excess[0] > 1 else found


def _largest(values: Array) -> Array:
    return np.fmax.reduce(values, axis=-1, initial=0)


def _most_lines(level: Level, table: Table, spent: float, most_work: float) -> float:
    """Return how many lines this level may have, so that the finer levels can afford them."""
    share = most_work / 2 * min(level.cells / _FEWEST_CELLS, 1) ** 2
    return min(table.nodes.count * share / max(spent, 1), _MOST_VALUES / len(level.t))


def _surveyed(
    scenario: Scenario, t: Array, x: Array, most_work: float
) -> tuple[Nodes, Array, float]:
    """Return the first nodes, the ranges of the mean and of the lines, and `Refined.floor`.

    The requested points may all lie on a plateau, or miss a pulse that only the lines between two
    nodes bring there. So the whole domain is surveyed, on the coarsest cells.
    """
    shares = np.linspace(0, 1, _SURVEYED)
    own_times, own_places = (np.unique(np.quantile(e, shares, method="nearest")) for e in (t, x))
    places = np.append(own_places, np.linspace(*scenario.experiment.domain, _SURVEYED))
    times = np.append(own_times, shares * t.max())
    grid = (each.ravel() for each in np.meshgrid(times, places))
    level = Level(scenario, *grid, _FIRST_CELLS, work := Work(FULL_WORK))  # type: ignore[call-arg,arg-type]
    first = Nodes.first(scenario.parameters.law, scenario.variables, scenario.theta)
    table = level.table(first)
    most = _most_lines(level, table, FULL_WORK - work.left, most_work)
    allowed = TOLERANCE * _ranges(table, slice(None))[:, None] * [[1], [np.inf]]
    table = with_enough_lines(level, table, allowed, most)[0]
    at_places = slice(len(times) * len(own_places))
    ranges = np.maximum(_ranges(table, at_places), _QUIET * _ranges(table, slice(None)))
    asked = np.isin(level.t, own_times) & np.isin(level.x, own_places)
    # A quantity that is zero somewhere and never negative is taken to stay so at any θ.
    is_amount = np.any(table.mean == 0) and table.values.min() >= -TOLERANCE * ranges[1]
    nodes = needed_nodes(level, table, first, asked, TOLERANCE * ranges[0])
    return nodes, ranges, 0.0 if is_amount else -np.inf


def _ranges(table: Table, points: slice) -> Array:
    """Return the range of the mean, and that of the lines that are not rare."""
    means = table.mean[points][table.lost[points] <= MOST_LOST]
    likely = table.values[table.weights >= 0.01 * table.weights.max(), points]
    of_mean, of_lines = (
        np.ptp(e[np.isfinite(e)]) if np.isfinite(e).any() else 0.0 for e in (means, likely)
    )
    return np.fmax([max(of_mean, _QUIET * of_lines), of_lines], 1e-6 * _largest(np.abs(means)))


def _tolerance(table: Table, ranges: Array) -> Array:
    return TOLERANCE * np.fmax(np.maximum(_ranges(table, slice(None)), ranges), 1e-100)[:, None]


def _extrapolated(history: list[Array]) -> tuple[Array, Array]:
    """Return the mean and the spread, and the errors that the cells leave in them.

    A smeared jump keeps its mass, but loses variance in proportion to its width. That loss falls
    slowly and steadily with the cells, so the variance is extrapolated.
    """
    means, variances = np.swapaxes(history, 0, 1)
    changes, limits = np.nan_to_num(np.diff(variances, axis=0)), variances.copy()
    for k in range(1, len(changes)):
        ratio = changes[k] @ changes[k - 1] / (changes[k - 1] @ changes[k - 1] or 1)
        limits[k + 1] += changes[k] * _geometric_tail(max(ratio, 0))
    values = np.stack([means, np.sqrt(np.maximum(limits, 0))], axis=1)
    if len(history) < 2:
        return values[-1], np.full(values[-1].shape, np.inf)
    steps = np.abs(np.diff(values[-3:], axis=0))
    ratios = np.nan_to_num(_largest(steps[-1]) / _largest(steps[0]))
    factors = [[max(_geometric_tail(each), _LEAST_LEFT)] for each in ratios]
    errors = np.fmax(steps[-1], _LUCK * steps[0]) * factors
    errors[1] = np.fmax(errors[1], _DISTRUST * np.abs(values[-1, 1] - np.sqrt(variances[-1])))
    return values[-1], errors


def _geometric_tail(ratio: float) -> float:
    """Return the sum of all later changes over the last one, if they go on falling like this."""
    ratio = min(ratio, _SLOWEST)
    return ratio / (1 - ratio)


def _with_jumps(found: Refined, history: list[Array]) -> Refined:
    """Return larger errors within a smeared jump, where the truth may be either of its sides."""
    steps = np.abs(np.diff([each[0] for each in history[-3:]], axis=0))
    stalled = steps[-1] > np.maximum(found.tolerance[0], _SLOWEST * steps[0])
    if not stalled.any() or found.level.scenario.experiment.terms.cumulative:
        return found
    level, (low, high) = found.level, found.level.scenario.experiment.domain
    reach = _SMEARED * 2 * (high - low) / level.cells
    sides = np.clip(level.x[stalled] + [[-reach], [reach]], low, high).ravel()
    on_sides = found.coarser(np.tile(level.t[stalled], 2), sides).table(found.table.nodes).mean
    errors = found.errors.copy()
    jumps = np.abs(on_sides.reshape(2, -1) - found.moments[0, stalled]).max(axis=0)
    errors[0, stalled] = np.fmax(errors[0, stalled], jumps)
    return replace(found, errors=errors)
