"""This module chooses where further measurements would narrow an estimate most."""

from dataclasses import dataclass
from itertools import compress
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..estimation.result import Result
from ..support.arrays import Array
from ..support.errors import InputError, shown
from ..support.viewable import Viewable, counted, few
from .predict import points_in
from .refinement import refined
from .scenario import Changes, Scenario
from .sensitivity import mean_slopes, noise_at, repeats_of

_EXCHANGES = 5  # rounds, each of which offers every chosen point a swap; two usually suffice
_MOST_CHOSEN = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Samples(Viewable):
    """These are the points to measure next, in the order of their times.

    Attributes:
        standard_error: what to expect of each free parameter, from the old and the new data.
        warnings: where the model's values at the candidates have not settled.
    """

    t: Array
    x: Array
    standard_error: dict[str, float | None]
    warnings: list[str]

    def _brief(self) -> str:
        return f"t, x and standard_error for {counted(len(self.t), 'point')}"


def next_samples(
    result: Result,
    t: ArrayLike,
    x: ArrayLike,
    count: int,
    *,
    experiment: str | None = None,
    changes: Changes | None = None,
) -> Samples:
    """Choose the candidate points whose measured means would narrow the estimate most.

    They make the product of the standard errors small, if the noise stays as it was in the fit.

    Args:
        result: from `identify` or `load_result`.
        t: the candidates' times.
        x: their places, which are broadcast against `t`.
        count: how many to choose. No candidate is chosen twice.
        experiment: the one in which to measure, if the problem has several.
        changes: as for `predict`, to measure in a new run under other conditions.

    Returns:
        The chosen `t` and `x`, and the `standard_error` to expect.

    Raises:
        InputError: if the result has no standard errors, or `count` exceeds the candidates.

    Examples:
        >>> result = dsg.identify("tracer-column", "finite-volume")
        >>> best = dsg.next_samples(result, t=range(1, 25), x=20, count=6)
        >>> best.standard_error["sigma"] < result.standard_error["sigma"]
        True
    """
    if not isinstance(result, Result):
        raise InputError(
            f"a {type(result).__name__} is no result. Give one from identify or load_result."
        )
    scenario = Scenario.of(result, experiment, changes)
    t, x = (each.ravel() for each in points_in(scenario, t, x))
    if not (isinstance(count, Integral) and 1 <= count <= min(len(t), _MOST_CHOSEN)):
        raise InputError(
            f"count must be a whole number from 1 to {min(len(t), _MOST_CHOSEN):,}, and no more "
            f"than there are candidates. It is {shown(count)}."
        )
    errors, names = scenario.errors, scenario.parameters.free_names
    assert errors
    if not errors.has_errors or errors.undetermined.any():
        lacking = few(list(compress(names, errors.undetermined)))
        raise InputError(
            f"the result has no standard error of {lacking} to narrow. Fit measurements, and fix "
            "any parameter that they do not determine."
        )
    noise_at(result, scenario, np.zeros(0))  # raises any error before the long solve
    found = refined(scenario.until(t.max()), t, x, spread=False)
    before = np.sqrt(np.diag(errors.covariance))
    known, units = before > 0, before[before > 0]
    noise = noise_at(result, scenario, found.moments[0])
    if repeats_of(result, scenario.experiment.name):  # each sample is then from a new specimen
        noise = np.hypot(noise, found.moments[1])
    gains = np.nan_to_num(mean_slopes(found)[:, known] * units / noise[:, None])
    correlation = errors.covariance[np.ix_(known, known)] / np.outer(units, units)
    chosen = np.array(_best(gains, correlation, count))
    after = units * np.sqrt(np.diag(_narrowed(correlation, gains[chosen])))
    expected = dict(zip(compress(names, known), after.tolist(), strict=True))
    chosen = chosen[np.lexsort((x[chosen], t[chosen]))]
    return Samples(t[chosen], x[chosen], dict.fromkeys(names) | expected, found.warnings())


def _narrowed(covariance: Array, gains: Array) -> Array:
    """Return the covariance after measurements whose slopes over their noise are the `gains`."""
    factor: Array = np.eye(len(covariance)) + covariance @ gains.T @ gains
    return np.linalg.solve(factor, covariance).astype(float)


def _best(gains: Array, covariance: Array, count: int) -> list[int]:
    """Return the best points: add them greedily, then swap them by Fedorov's exchange method."""

    def best_addition(others: list[int]) -> int:
        now = _narrowed(covariance, gains[others])
        pulls = gains @ now
        shares = pulls**2 / np.diag(now) / (1 + np.sum(pulls * gains, axis=1, keepdims=True))
        products = np.prod(1 - shares, axis=1)
        products[others] = np.inf
        return int(products.argmin())

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(best_addition(chosen))
    for _ in range(_EXCHANGES):
        before = chosen[:]
        for k in range(count):
            chosen[k] = best_addition(chosen[:k] + chosen[k + 1 :])
        if chosen == before:
            break
    return chosen
