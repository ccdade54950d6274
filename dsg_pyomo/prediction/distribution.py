"""This module gives the quantity's whole distribution at each point, from a table of lines."""

import logging
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..estimation.propagation import Band
from ..reference.lattice import Rule, midpoint_rule
from ..support.arrays import Array
from ..support.errors import InputError
from .refinement import TOLERANCE, Refined
from .table import Table

_log = logging.getLogger(__name__)

_MOST_AT_ONCE = 2_000_000  # samples × points
_MOST_SAMPLES_ALONE = 4096  # for one variable; no sample then has over 0.1% of the probability
_SAMPLES_OF_SEVERAL = 16384
_WIDER = 1.3  # samples spread this much wider than the law, in normal scores, to reach its tails
# Steps that fill a square and a cube evenly: powers of the golden and the plastic number.
_STEPS = {2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}
_RAREST = 1e-6  # the probability that the samples still resolve
_HALVINGS = 3  # of the gaps, from the first nodes of a correlated pair to the finest
_NOTICEABLE = 0.01  # an error of a probability that is worth a warning

Statistic = Callable[[Array, Array], Array]  # of values and their probabilities, [point, sample]


class Distribution:
    """This is the quantity's distribution over the random variables, with the sensor's weights.

    A quantile or a probability is far from linear in θ at a front. So its band comes from its
    values at the ends of the axes of θ's 95% ellipsoid, and not from slopes.
    """

    def __init__(self, found: Refined, banded: Array) -> None:
        self._found, self._scenario, self._banded = found, found.level.scenario, banded
        if found.table.nodes.names and found.table.weighted(np.ones((1, 1))).min() < -TOLERANCE:
            raise InputError(
                "observations.weighted_by changes its sign, so the weighted values have no "
                'distribution. Predict with the change "observations.weighted_by": "1".'
            )

    def quantile(self, probability: float) -> tuple[Band, list[str]]:
        """Return the value with this probability below it, and any warning."""

        def statistic(values: Array, shares: Array) -> Array:
            order = np.argsort(values, axis=1, kind="stable")  # fast on partly sorted values
            shares, rows = np.take_along_axis(shares, order, axis=1), np.arange(len(values))
            below = np.cumsum(shares, axis=1) - shares / 2
            after = np.clip(np.sum(below < probability, axis=1), 1, values.shape[1] - 1)
            (a, b), (p, q) = (
                values[rows, order[rows, [after - 1, after]]],
                below[rows, [after - 1, after]],
            )
            return a + (b - a) * np.clip((probability - p) / np.maximum(q - p, 1e-300), 0, 1)

        band, error = self._band(statistic, lambda each: each, lambda each: each)
        allowed = _NOTICEABLE / TOLERANCE * self._found.tolerance[1, 0]
        return band, self._warnings(f"The {probability:g} quantile", error, allowed)

    def exceedance(self, limit: float) -> tuple[Band, list[str]]:
        """Return the probability of a value above the limit, and any warning."""
        from scipy.special import ndtr, ndtri

        def statistic(values: Array, shares: Array) -> Array:
            return np.minimum(np.sum(shares * (values > limit), axis=1), 1)

        band, error = self._band(statistic, lambda p: ndtri(np.clip(p, _RAREST, 1 - _RAREST)), ndtr)
        band = Band(band.value, np.clip(band.low, 0, 1), np.clip(band.high, 0, 1))
        return band, self._warnings(f"The chance of exceeding {limit:g}", error, _NOTICEABLE)

    @np.errstate(all="ignore")
    def _band(
        self, statistic: Statistic, scale: Callable[[Array], Array], back: Callable[[Array], Array]
    ) -> tuple[Band, Array]:
        """Return the band and the numerical error. The axes add in squares on the given `scale`."""
        theta = self._scenario.theta
        value = self._evaluated(statistic, self._found.table, theta)
        coarse, *ends = (self._evaluated(statistic, *each) for each in self._around)
        error, centre = np.abs(value - coarse), scale(value)
        moves = np.reshape([scale(each) - scale(coarse) for each in ends], (-1, 2, len(value)))
        down, up = (np.linalg.norm(np.maximum(s * moves, 0).max(axis=1), axis=0) for s in (-1, 1))
        below, above = back(centre) - back(centre - down), back(centre + up) - back(centre)
        low, high = value - np.hypot(below, error), value + np.hypot(above, error)
        return Band(value, *np.where(self._banded, [low, high], np.nan)), error

    def _warnings(self, subject: str, error: Array, allowed: float) -> list[str]:
        if not np.any(error > allowed):
            return []
        level, k = self._found.level, np.nanargmax(error)
        return [
            f"{subject} may be off by {error[k]:.2g} at t = {level.t[k]:g} and x = {level.x[k]:g}, "
            "as it still changes with the cells there. Any band allows for that."
        ]

    @cached_property
    def _around(self) -> list[tuple[Table, Array]]:
        """Coarser tables with their θ: at the estimate, and at both ends of each axis."""
        scenario, level = self._scenario, self._found.coarser()
        thetas = scenario.theta[None]
        if scenario.errors and self._banded.any():
            thetas = np.vstack([thetas, scenario.theta + scenario.errors.axis_ends()])
            _log.info("Solving at the ends of the parameters' intervals")
        nodes = self._found.table.nodes.covering(thetas)
        centre = level.table(nodes)
        tables = []
        for theta in thetas:
            moved = scenario.unknowns(theta) != scenario.unknowns(scenario.theta)
            lines = level.solve(nodes.values(), [theta])[0] if moved else None
            tables.append(centre if lines is None else Table.of(nodes, centre.weights, lines))
        return list(zip(tables, thetas, strict=True))

    def _evaluated(self, statistic: Statistic, table: Table, theta: Array) -> Array:
        matrix, probabilities = table.nodes.sampled(self._rule, theta)
        found, size = np.empty(table.values.shape[1]), _MOST_AT_ONCE // len(probabilities)
        for first in range(0, len(found), size):
            some = slice(first, first + size)
            # A cubic overshoots at a jump, which would falsely exceed a limit at the plateau.
            values = np.clip(matrix @ table.values[:, some], *(e[some] for e in table.extremes))
            shares = np.broadcast_to(probabilities[:, None], values.shape)
            if not table.is_plain:
                factors = table.factors[:, some] / table.total[some]
                shares = shares * np.maximum(matrix @ factors, 0)
                shares /= shares.sum(axis=0)
            found[some] = statistic(np.ascontiguousarray(values.T), shares.T)
        return np.where(np.isnan(table.mean), np.nan, found)

    @cached_property
    def _rule(self) -> Rule:
        from scipy.special import ndtri

        nodes = self._found.table.nodes
        law, names = nodes.law, nodes.names
        if not names[1:]:
            return midpoint_rule(law, names, _MOST_SAMPLES_ALONE)
        counts = np.arange(_SAMPLES_OF_SEVERAL) + 0.5
        even = np.outer([1 / _SAMPLES_OF_SEVERAL, *_STEPS[len(names)]], counts) % 1
        scores = np.zeros((len(law.names), len(counts)))
        scores[[law.names.index(name) for name in names]] = _WIDER * ndtri(even)
        return Rule(law, scores, -(1 - _WIDER**-2) * np.sum(scores**2, axis=0) / 2)


@np.errstate(all="ignore")
def first_order_shares(table: Table, theta: Array, least_spread: float) -> dict[str, Array]:
    """Return the first-order Sobol index of each variable: Var(E[q | variable]) / Var(q)."""
    nodes = table.nodes
    found = {name: np.zeros(len(table.mean)) for name in nodes.law.names}
    # A conditional mean moves with a correlated partner, so such a pair needs finer nodes.
    for k in [k for k, name in enumerate(nodes.names) if name in nodes.law.correlated] * _HALVINGS:
        nodes = nodes.split(k, nodes.axes[k])
    factors = table.weighted(np.ones_like(table.values))
    summed, weights = (factors, factors * (table.values - table.mean)), nodes.weights(theta)[0]
    for k, name in enumerate(nodes.names):
        by_node = nodes.summed(k, weights) @ table.nodes.onto(nodes)
        own, off = (by_node @ each for each in summed)
        found[name] = (
            np.where(np.abs(own) > _RAREST**2, off**2 / own, 0).sum(axis=0) / table.variance
        )
    varies = table.variance > least_spread**2
    return {name: np.where(varies, np.clip(each, 0, 1), np.nan) for name, each in found.items()}
