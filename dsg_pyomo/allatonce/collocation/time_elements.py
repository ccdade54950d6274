"""This module chooses a fit's time elements, and estimates the error that they leave."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...discretization.mesh.times import graded_grid, time_grid
from ...discretization.setup import Setup
from ...formulas.smoothing import WIDTHS
from ...support.arrays import Array
from ..model.timeline import Timeline
from .forecast import Forecast
from .joint import Transcription
from .pattern import Pattern
from .size_limits import MOST_VARIABLES, expected_elements, variables_per_element

_log = logging.getLogger(__name__)
_MANY_BUNDLES = 32  # with fewer, another trial costs more than a smaller solve saves
# On a chosen mesh, a count between two trials left up to 3.7 times the error that they suggested.
_MARGIN = 2.0
_CHANGE_OF_VARIANCE = 0.15  # so standard errors are right to about 7%


def transcribe(fit: Fit) -> Transcription:
    """Return the fit on time grids whose halving would not move the estimate noticeably.

    The choice needs no optimization, so `identify` and `export` discretize alike.
    """
    coarse, earlier = with_elements(fit, fewest_elements(fit)), math.inf
    if not needs_search(fit):
        return coarse
    _log.info("Choosing the number of time elements")
    factor = 1.0
    while (room := room_to_grow(fit, coarse.elements)) > 1:
        excess = excess_of(fit, coarse.elements, coarse.pilot, coarse.refined.pilot)
        if excess <= 1:
            many = max(len(each.bundles) for each in fit.setups) >= _MANY_BUNDLES
            if (
                many
                and excess
                and math.isfinite(earlier)
                and (fit.time_tolerance is None or room < 4)
            ):
                # Half as many were too few; the two errors tell how many in between would do.
                wanted = earlier * (1 if fit.time_tolerance is None else _MARGIN)
                factor = min(2 ** (math.log(wanted) / math.log(earlier / excess) - 1), 1)
            break
        if fit.time_tolerance is not None and room < 2:
            factor = room
            break
        coarse, earlier = _doubled(coarse), excess
        coarse.forecast.require_solvable()
    # Between jumps, halved elements differ from those that asking for this number would give.
    chosen = _timelines(fit, scaled(fit, coarse.elements, factor))
    same = all(
        len(a.grid) == len(b.grid) and np.allclose(a.grid, b.grid, 1e-12, 0)
        for a, b in zip(chosen, coarse.timelines, strict=True)
    )
    return (
        coarse if same else with_elements(fit, [each.elements for each in chosen], coarse.patterns)
    )


def with_elements(
    fit: Fit, elements: Sequence[int], patterns: Sequence[Pattern] = ()
) -> Transcription:
    Forecast.of(fit, elements).require_solvable()
    return Transcription(fit, _timelines(fit, elements), patterns)


def needs_search(fit: Fit) -> bool:
    return not all(_known_elements(fit, each) for each in fit.setups)


def fewest_elements(fit: Fit) -> list[int]:
    """Return each experiment's number of elements if known, or else the first to be tried."""

    def first(setup: Setup) -> int:
        few = setup.mesh.courant_number / 64
        if fit.time_tolerance is not None:
            few = min(expected_elements(setup), MOST_VARIABLES / variables_per_element(setup)) / 1.5
        doublings = math.floor(math.log2(max(min(few, 1e18), 1)))
        return max(2**doublings, min(len(setup.jump_times) + 1, 64))

    return [_known_elements(fit, each) or first(each) for each in fit.setups]


def scaled(fit: Fit, elements: Sequence[int], factor: float) -> list[int]:
    """Return the numbers of elements times `factor`, except those that are already known."""
    pairs = zip(fit.setups, elements, strict=True)
    return [_known_elements(fit, each) or math.ceil(factor * count) for each, count in pairs]


def room_to_grow(fit: Fit, elements: Sequence[int]) -> float:
    """Return the factor by which the search may still raise the numbers of elements."""
    pairs = list(zip(fit.setups, elements, strict=True))
    useful = max(_most_elements(each) / count for each, count in pairs)
    if fit.time_tolerance is None:
        return useful
    return min(useful, *(MOST_VARIABLES / variables_per_element(each) / n for each, n in pairs))


def time_error(transcription: Transcription, linearization: Linearization) -> Array:
    """Return how far one Gauss-Newton step would move the estimate with twice the elements."""
    if transcription.fit.is_corrected:
        return np.zeros(linearization.slopes.shape[1])
    refined = transcription.refined.sample.linearize(linearization.theta)
    return np.abs(linearization.shift(refined.gradient() - linearization.gradient()))


def excess_of(
    fit: Fit, elements: Sequence[int], coarse: Linearization | None, fine: Linearization | None
) -> float:
    """Return how far the difference of two simulations would move the estimate, in tolerances."""
    if coarse is None or fine is None:
        return math.inf
    difference, parameters = coarse.residuals - fine.residuals, fit.parameters
    sensitivity = np.sqrt(np.abs(np.diag(fine.inverse_hessian())))
    # At this θ the difference may by chance be orthogonal to the Jacobian's columns.
    shift = np.maximum(
        np.abs(fine.shift(fine.jacobian.T @ difference)),
        0.05 * np.linalg.norm(difference) * sensitivity,
    )
    if fit.time_tolerance is not None:
        tolerance = np.maximum(fit.time_tolerance, 1e-4 * parameters.size_at(fine.theta))
        change = np.log(np.diag(coarse.damped_inverse(1e-9)) / np.diag(fine.damped_inverse(1e-9)))
        return float(np.max([shift / tolerance, np.abs(change) / _CHANGE_OF_VARIANCE], initial=0))
    # Ask for 1e-4 where that is cheap, down to 5e-3 in a large model, and never for less than a
    # tenth of the standard error, which stated errors make known in advance.
    relative = np.clip(3e-8 * Forecast.of(fit, elements).variables, 1e-4, 5e-3)
    tolerance = relative * parameters.size[parameters.free]
    if fit.measurements and all(each.errors_are_stated for each in fit.measurements):
        tolerance = np.clip(0.1 * sensitivity, tolerance, tolerance / relative * 5e-3)
    return float((shift / tolerance).max(initial=0))


def _known_elements(fit: Fit, setup: Setup) -> int | None:
    """Return the user's number, or a rule's for a corrected mesh or a chosen one with shocks."""
    shocks = fit.time_tolerance is not None and setup.mesh.captures_shocks
    by_rule = shocks or setup.mesh.settings.correction
    ruled = math.ceil(expected_elements(setup)) + len(setup.jump_times) if by_rule else None
    return setup.mesh.settings.time_elements or ruled


def _most_elements(setup: Setup) -> float:
    """Return the most elements of use. Under a flux alone, the waves set the fastest change."""
    only_waves = len(setup.terms.in_cells) == 1 and WIDTHS["t"] not in setup.terms.names
    return max(2 * setup.mesh.courant_number, 32 if only_waves else 512)


def _doubled(coarse: Transcription) -> Transcription:
    elements = scaled(coarse.fit, coarse.elements, 2)
    if elements == coarse.refined.elements:
        return coarse.refined  # whose pilot is known
    return with_elements(coarse.fit, elements, coarse.patterns)


def _timelines(fit: Fit, elements: Sequence[int]) -> list[Timeline]:
    found = []
    for setup, count in zip(fit.setups, elements, strict=True):
        density, switching, _ = setup.mesh.grading
        arguments = setup.end_time, count, setup.jump_times
        grid = time_grid(*arguments) if density is None else graded_grid(*arguments, density)
        found.append(Timeline(grid, setup.mesh.settings.collocation_points, switching))
    return found
