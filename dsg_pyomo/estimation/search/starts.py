"""This module finds the basin of the best minimum, from a guess that may be far off."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...discretization.fit import Fit
from ...problem.theta.joint_law import Variable
from ...problem.theta.parameters import Parameters
from ...support.arrays import Array
from .local import LocalFit
from .reference import Reference
from .tolerances import TOLERANCES
from .weights import settled

_log = logging.getLogger(__name__)

# The grid of a scan, tuned on seeded problems with guesses up to three times off.
_NEAR = 3.0 ** (np.array([-6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6]) / 3)
_FAR = 3.0 ** (np.arange(-15, 16) / 3)  # for a guess in the wrong unit: up to 240 times off
_SHIFTS = np.array([-6, -3, -1.5, 1.5, 3, 6])  # in widths of a law, or in sizes
_SPREADS = (1 / 4, 1, 3)


class Start(NamedTuple):
    """A start holds the best fit that was found, and the point from which a descent led there."""

    local: LocalFit
    origin: Array


def best_start(fit: Fit, reference: Reference, guess: Array, scan: bool) -> Start | None:
    """Return the fit from the guess, unless a `scan` finds a clearly better one.

    It is None if the equation has no solution at any point that was tried.
    """
    best = _descent(fit, reference, guess)
    # A smooth law has few false minima, so a fair fit of it is believed.
    good = TOLERANCES.poor if fit.parameters.splines.any() else TOLERANCES.good
    for far, rounds in enumerate([[_NEAR, _NEAR], [_FAR, _NEAR, _NEAR]] * scan):
        if best and (best.local.r_squared >= good or (far and not best.local.is_poor)):
            break
        _log.info("Scanning for a start")
        for point in _scanned(fit, _without_ripples(reference, guess), guess, rounds):
            other = _descent(fit, reference, point)
            if other and (best is None or other.local.beats(best.local)):
                best = other
    return best


def with_some_spread(parameters: Parameters, theta: Array, guess: Array) -> Array:
    """Return θ with any collapsed law widened again. Coarse cells can make a law collapse."""
    for each in parameters.law.variables:
        centre, width = each.law.placement(theta[each.place])
        first_centre, first_width = each.law.placement(guess[each.place])
        shrunk = abs(centre / first_centre) if abs(centre) < abs(first_centre) else 1
        if width < (least := TOLERANCES.least_spread * first_width * shrunk):
            theta = _placed(parameters, theta, each, centre, least)
    return theta


def _without_ripples(reference: Reference, theta: Array) -> Reference:
    """Return the reference with enough lines that brief pulses on neighbouring lines overlap.

    Otherwise the cost ripples, and a descent ends anywhere. Only a wide law needs many.
    """
    variables, lines = reference.fit.parameters.law.variables, []
    for each, least in zip(variables, reference.mesh.lines, strict=True):
        centre, width = each.law.placement(theta[each.place])
        wanted = 4 * width / (TOLERANCES.gap_of_lines * abs(centre) or width or 1)
        most = TOLERANCES.most_first_lines ** (1 / len(variables))
        lines.append(max(round(min(most, wanted)), least))
    return reference.changed(lines=lines).spaced_for(theta)


def _descent(fit: Fit, reference: Reference, start: Array) -> Start | None:
    parameters = fit.parameters
    if not np.array_equal(start, parameters.start):  # its sizes may be far from those of the guess
        own, first = parameters.natural_size(start), parameters.natural_size(parameters.start)
        size = np.where((own > 0) & (parameters.size <= 2 * first), own, parameters.size)
        fit = replace(fit, parameters=replace(parameters, size=size))
    reference = _without_ripples(reference, start)
    local = LocalFit.at(fit, reference, start)
    return Start(settled(local, reference), start) if local else None


def _scanned(fit: Fit, reference: Reference, guess: Array, rounds: list[Array]) -> list[Array]:
    """Scan one direction after another; return the final best point and the first direction's."""
    parameters, best, found = fit.parameters, guess, []
    # An experiment's own unknowns are left to the descent, so that the scan's length is bounded.
    directions = len(parameters.law.variables) + len(fit.problem.unknowns)
    prior = parameters.region.clipped(np.where(parameters.free, parameters.prior, guess))
    work = reference.work
    kept = work.left - min(work.left / 2, TOLERANCES.share_of_a_scan * TOLERANCES.work)
    work.left -= kept
    for factors in rounds:
        for direction in range(directions):
            points = [best, prior, *_along(parameters, best, direction, factors)]
            with np.errstate(all="ignore"):
                squares = np.sum((fit.weight * reference.deviations(points)) ** 2, axis=1)
                costs = squares / 2 + [parameters.penalty(each) for each in points]
            best = points[np.argmin(np.nan_to_num(costs, nan=np.inf))]
            found.append(best)
    work.left += kept
    distinct = {each.tobytes(): each for each in found[-1:] + found[:1]}
    return [each for each in distinct.values() if not np.array_equal(each, guess)]


def _along(parameters: Parameters, theta: Array, direction: int, factors: Array) -> Iterator[Array]:
    """Yield θ with one variable scaled, shifted and spread, or with one unknown scaled."""
    variables = parameters.law.variables
    if direction < len(variables):
        variable = variables[direction]
        centre, width = variable.law.placement(theta[variable.place])
        placements = [(centre * factor, width * factor) for factor in factors]
        placements += [(centre + shift * width, width) for shift in _SHIFTS]
        for spread in _SPREADS:
            for place, extent in placements:
                yield _placed(parameters, theta, variable, place, spread * extent)
        return
    k = len(parameters.law.parameters) + direction - len(variables)
    values = theta[k] * factors
    if parameters.size[k] > abs(theta[k]):  # then the guess is as good as zero
        values = np.append(values, parameters.size[k] * np.append(factors, -factors))
    for value in values if parameters.free[k] else ():
        yield parameters.region.clipped(np.where(np.arange(len(theta)) == k, value, theta))


def _placed(
    parameters: Parameters, theta: Array, variable: Variable, centre: float, width: float
) -> Array:
    changed = theta.copy()
    with np.errstate(all="ignore"):
        changed[variable.place] = variable.law.placed(centre, width)
    return parameters.region.clipped(np.where(parameters.free, changed, theta))
