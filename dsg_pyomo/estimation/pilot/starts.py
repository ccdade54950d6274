"""Recovery from a poor first guess, by a scan of starts on a coarse mesh."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...discretization.system import System
from ...problem.joint_law import Variable
from ...problem.parameters import Parameters
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from .draft import Draft, Follow, fitted, functional_of

_FACTORS = 3.0 ** (np.array([-6, -4, -3, -2, -1, 1, 2, 3, 4, 6]) / 3)
_SHIFTS = (-6, -3, -1.5, 1.5, 3, 6)  # in widths
_SPREADS = (1 / 9, 1 / 3, 3)
_BASE_SPREADS = (1, 1 / 4, 3)
POOR = 0.9  # an R² below which more starts are tried
_ROUNDS = 2
_STEPS = 12
_CLEARLY_BETTER = 2.0  # in units of the noise's variance
_LEAST_SPREAD = 0.05  # of that at the start


class Search(NamedTuple):
    draft: Draft
    origin: Array  # the best point of the scan that leads there, which no descent has moved
    rescued: bool  # whether the guess led elsewhere


def best_fit(system: System, guess: Array, follow: Follow) -> Search:
    """The fit from the `guess`, unless another start gives a clearly better one."""
    found: list[tuple[Draft, Array]] = []
    failures, tried = [], set()
    # With a spread that is far off, a scan of the place is misled: then it is made again.
    for factor in _BASE_SPREADS if system.law.variables else (1,):
        base = guess if factor == 1 else _with_spread(system.parameters, guess, factor)
        for start in (*_scanned(system, base, follow), guess):
            if start.tobytes() not in tried:
                tried.add(start.tobytes())
                try:
                    found.append((fitted(system, start, follow, _STEPS), start))
                except (InputError, SolveError) as error:
                    failures.append(error)
        if any(draft.r_squared >= POOR for draft, _ in found):
            break
    if not found:
        raise failures[-1]
    best = min((draft for draft, _ in found), key=lambda draft: draft.cost)
    good = [(draft, start) for draft, start in found if not is_better(best, draft)]
    own = next((draft for draft, start in good if np.array_equal(start, guess)), None)
    return Search(own or best, good[0][1], rescued=own is None)


def is_better(one: Draft, other: Draft) -> bool:
    squares = [float(np.sum(each.linearization.residuals**2)) for each in (one, other)]
    costs = squares if one.system.law.roughness else [2 * one.cost, 2 * other.cost]
    return costs[0] < costs[1] - 2 * _CLEARLY_BETTER * one.noise**2


def with_some_spread(parameters: Parameters, theta: Array, reference: Array) -> Array:
    """A coarse mesh may smear as much as the law does, and no descent leaves a spread of zero."""
    for each in parameters.law.variables:
        centre, width = each.law.placement(theta[each.place])
        first_centre, first_width = each.law.placement(reference[each.place])
        shrunk = abs(centre / first_centre) if abs(centre) < abs(first_centre) else 1
        least = _LEAST_SPREAD * first_width * shrunk
        if width < least:
            theta = _placed(parameters, theta, each, centre, least)
    return theta


def without_spread(parameters: Parameters, theta: Array) -> Array:
    for each in parameters.law.variables:
        centre, width = each.law.placement(theta[each.place])
        theta = _placed(parameters, theta, each, centre, min(width, abs(centre) / 10 or width))
    return theta


def _with_spread(parameters: Parameters, theta: Array, factor: float) -> Array:
    for each in parameters.law.variables:
        centre, width = each.law.placement(theta[each.place])
        theta = _placed(parameters, theta, each, centre, factor * width)
    return theta


def _scanned(system: System, guess: Array, follow: Follow) -> list[Array]:
    """The best point along one direction after another, and the best of the first direction."""

    def cost(theta: Array) -> float:
        with suppress(InputError):
            if np.isfinite(theta).all():
                return functional_of(follow(system, theta)).value(theta)
        return np.inf

    parameters = system.parameters
    prior = parameters.region.clipped(np.where(parameters.free, parameters.prior, guess))
    others = [prior] * np.array_equal(guess, parameters.start)
    best, lowest = min(((each, cost(each)) for each in (guess, *others)), key=lambda pair: pair[1])
    first = None
    for _ in range(_ROUNDS):
        before = lowest
        for direction in range(3 * len(parameters.law.variables) + len(system.problem.unknowns)):
            for candidate in list(_along(parameters, best, direction)):
                if not np.array_equal(candidate, best) and (value := cost(candidate)) < lowest:
                    best, lowest = candidate, value
            first = best if first is None else first
        if not lowest < 0.7 * before:
            break
    return [best, *([] if first is None else [first])]


def _along(parameters: Parameters, theta: Array, direction: int) -> Iterator[Array]:
    """A variable scaled, shifted or spread, or an unknown scaled."""
    variables = parameters.law.variables
    if direction < 3 * len(variables):
        variable = variables[direction // 3]
        centre, width = variable.law.placement(theta[variable.place])
        placements = (
            [(centre * factor, width * factor) for factor in _FACTORS],
            [(centre + shift * width, width) for shift in _SHIFTS],
            [(centre, width * factor) for factor in _SPREADS],
        )[direction % 3]
        for pair in placements:
            yield _placed(parameters, theta, variable, *pair)
        return
    k = len(parameters.law.parameters) + direction - 3 * len(variables)
    values = theta[k] * _FACTORS if theta[k] else parameters.size[k] * np.array(_SHIFTS) / 3
    for value in values if parameters.free[k] else ():
        yield parameters.region.clipped(np.where(np.arange(len(theta)) == k, value, theta))


def _placed(
    parameters: Parameters, theta: Array, variable: Variable, centre: float, width: float
) -> Array:
    changed = theta.copy()
    with np.errstate(all="ignore"):
        changed[variable.place] = variable.law.placed(centre, width)
    return parameters.region.clipped(np.where(parameters.free, changed, theta))
