"""Recovery from a poor first guess, by a scan of starts on a coarse mesh."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...discretization.fit import Fit
from ...problem.joint_law import Variable
from ...problem.parameters import Parameters
from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from ..goodness import HALF, deviance
from .reweighing import settled
from .rough_fit import RoughFit, cost_at
from .simulator import Simulator

_log = logging.getLogger(__name__)

# The grid of the scan. It was tuned on seeded problems with guesses up to three times off.
_FACTORS = 3.0 ** (np.array([-6, -4, -3, -2, -1, 1, 2, 3, 4, 6]) / 3)
# For a guess in the wrong unit: up to 240 times off, in the steps of the near factors.
_FAR_FACTORS = 3.0 ** (np.array([k * side for k in range(7, 16) for side in (-1, 1)]) / 3)
_FAR = 20  # times the size at the guess: a start so far off sets the parameters' sizes anew
_SHIFTS = (-6, -3, -1.5, 1.5, 3, 6)  # in widths
_SPREADS = (1 / 9, 1 / 3, 3)
_BASE_SPREADS = (1 / 4, 3)
_ROUNDS, _STEPS = 2, 12
POOR = 0.9  # an R² below which more starts are tried
_CLEARLY_BETTER = 2.0  # in units of the noise's variance, so two standard errors
_LEAST_SPREAD = 0.05  # of that at the start: enough for a descent to see it
_FASTER = 12  # a start may cost so many times the guess, which is about the widest factor
_CHEAP = 0.06  # seconds that any start may cost
# Of the scan's share, for each further base. It pays for one round and a descent on public tracer
# data whose guess is three times too wide.
_RESERVE = 1 / 3
_DEAR = 2  # if the fast tail of a guess more than doubles its cost, a narrower law is scanned first


class Scan(NamedTuple):
    """The best rough fit that a scan has found."""

    rough: RoughFit
    origin: Array  # the best point of the scan that leads there, which no descent has moved
    rescued: bool  # whether the guess led elsewhere


def scan(fit: Fit, simulator: Simulator, guess: Array, share: float) -> Scan:
    """The fit from the `guess`, unless another start gives a clearly better one.

    It spends this `share` of what the simulator's budget has left. If that has found no good fit,
    each further base gets a reserve: a guess that is dear to simulate must not starve the others.
    """
    parameters = fit.parameters
    most = max(_CHEAP, _FASTER * simulator.seconds(without_spread(parameters, guess)))
    limited = Simulator(simulator.fit, simulator.requests, simulator.budget.part(share, most))
    found: list[tuple[RoughFit, Array]] = []
    failures, tried = [], set()
    for base, far in _bases(simulator, guess):
        if far and any(rough.r_squared >= HALF for rough, _ in found):
            continue
        reserve = _RESERVE * share * simulator.budget.left
        limited.budget.limit = max(limited.budget.limit, limited.budget.spent + reserve)
        trials = Simulator(limited.fit, limited.requests, limited.budget.part(0.5, most))
        for start in (*_scanned(fit, trials, base, far), guess):
            if start.tobytes() not in tried:
                tried.add(start.tobytes())
                try:
                    found.append(
                        (settled(RoughFit.at(_resized(fit, start), limited, start), _STEPS), start)
                    )
                except (InputError, SolveError) as error:
                    failures.append(error)
        if any(rough.r_squared >= POOR for rough, _ in found):
            break
    if not found:
        raise failures[-1]
    best = min((rough for rough, _ in found), key=badness)
    good = [(rough, start) for rough, start in found if not is_better(best, rough)]
    own = next((rough for rough, start in good if np.array_equal(start, guess)), None)
    return Scan(replace(own or best, response=simulator), good[0][1], rescued=own is None)


def _bases(simulator: Simulator, guess: Array) -> list[tuple[Array, bool]]:
    """The points to scan from until a fit is good, and whether to look far from each."""
    parameters, own = simulator.fit.parameters, [(guess, False), (guess, True)]
    if not parameters.law.variables:
        return own
    # With a spread that is far off, a scan of the place is misled: then it is made again.
    narrow, wide = (_with_spread(parameters, guess, factor) for factor in _BASE_SPREADS)
    if simulator.seconds(guess) > _DEAR * simulator.seconds(narrow):
        return [(narrow, False), *own, (wide, False)]
    return [*own, (narrow, False), (wide, False)]


def _resized(fit: Fit, start: Array) -> Fit:
    """The fit with this start as its guess, if the sizes of the user's guess do not suit it."""
    parameters = fit.parameters
    sizes = np.append(
        parameters.law.sizes(start), np.abs(start[len(parameters.law.parameters) :]) / 2
    )
    far = (sizes > _FAR * parameters.size) | ((sizes > 0) & (sizes < parameters.size / _FAR))
    if not far.any():
        return fit
    size = np.where(far, sizes, parameters.size)
    return replace(fit, parameters=replace(parameters, start=start, size=size))


def is_better(one: RoughFit, other: RoughFit) -> bool:
    """Whether `one` fits better by more than the noise explains."""
    return badness(one) < badness(other) - 2 * _CLEARLY_BETTER


def badness(rough: RoughFit) -> float:
    """−2 ln L up to a constant, which compares fits whose noise levels differ.

    The penalty on roughness is left out, as each fit has its own weight for it.
    """
    parameters, residuals = rough.fit.parameters, rough.linearization.residuals
    prior = replace(parameters, roughness_weight=0).penalty(rough.theta)
    return deviance(rough.fit, residuals) + 2 * prior / rough.noise**2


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


def _scanned(fit: Fit, simulator: Simulator, guess: Array, far: bool) -> list[Array]:
    """The best point along one direction after another, and the best of the first direction."""

    def cost(theta: Array) -> float:
        return cost_at(fit, simulator, theta) if np.isfinite(theta).all() else np.inf

    parameters = fit.parameters
    # An experiment's own unknowns are left to the descent, so the scan's length does not grow.
    directions = 3 * len(parameters.law.variables) + len(fit.problem.unknowns)
    prior = parameters.region.clipped(np.where(parameters.free, parameters.prior, guess))
    others = [prior] * np.array_equal(guess, parameters.start)
    best, lowest = min(((each, cost(each)) for each in (guess, *others)), key=lambda pair: pair[1])
    first = None
    for factors in [_FAR_FACTORS] * far + [_FACTORS] * _ROUNDS:
        before = lowest
        for direction in range(directions):
            _log.debug("Scan: the lowest cost so far is %.6g", lowest)
            for candidate in list(_along(parameters, best, direction, factors)):
                if not np.array_equal(candidate, best) and (value := cost(candidate)) < lowest:
                    best, lowest = candidate, value
            first = best if first is None else first
        if not lowest < 0.7 * before:
            break
    return [best, *([] if first is None else [first])]


def _along(parameters: Parameters, theta: Array, direction: int, factors: Array) -> Iterator[Array]:
    """A variable scaled, shifted or spread, or an unknown scaled."""
    variables = parameters.law.variables
    if direction < 3 * len(variables):
        variable = variables[direction // 3]
        centre, width = variable.law.placement(theta[variable.place])
        spreads = factors[::3] if factors is _FAR_FACTORS else _SPREADS
        placements = (
            [(centre * factor, width * factor) for factor in factors],
            [(centre + shift * width, width) for shift in _SHIFTS],
            [(centre, width * factor) for factor in spreads],
        )[direction % 3]
        for pair in placements:
            yield _placed(parameters, theta, variable, *pair)
        return
    k = len(parameters.law.parameters) + direction - 3 * len(variables)
    values = theta[k] * factors if theta[k] else parameters.size[k] * np.array(_SHIFTS) / 3
    for value in values if parameters.free[k] else ():
        yield parameters.region.clipped(np.where(np.arange(len(theta)) == k, value, theta))


def _placed(
    parameters: Parameters, theta: Array, variable: Variable, centre: float, width: float
) -> Array:
    changed = theta.copy()
    with np.errstate(all="ignore"):
        changed[variable.place] = variable.law.placed(centre, width)
    return parameters.region.clipped(np.where(parameters.free, changed, theta))
