"""How many time elements a problem needs, and what error they leave in the estimate."""

import logging
import math

import numpy as np

from ...discretization.linearization import Linearization
from ...discretization.system import System
from ...formulas.smoothing import WIDTHS
from ...problem.measurements import Measurements
from ...support.arrays import Array
from ..model.timeline import Timeline
from .forecast import Forecast
from .pattern import Pattern
from .prototype import Prototype
from .size_limits import affordable_elements, expected_elements

_log = logging.getLogger(__name__)
_MANY_BUNDLES = 32
_CHANGE_OF_VARIANCE = 0.15


def fewest_elements(system: System) -> int:
    """The user's number, or else the one from which the search starts."""
    stated = system.settings.time_elements
    few = system.courant_number / 64
    if system.advice.tolerance is not None:
        few = min(expected_elements(system), affordable_elements(system)) / 1.5
    doublings = math.floor(math.log2(max(min(few, 1e18), 1)))
    return stated or max(2**doublings, min(len(system.jump_times) + 1, 64))


def prototype_with(system: System, elements: int, pattern: Pattern | None = None) -> Prototype:
    Forecast.of(system, elements).require_solvable()
    grid = system.collocation_grid(elements)
    return Prototype(
        system, Timeline(grid, system.settings.collocation_points, system.advice.switching), pattern
    )


def choose_prototype(system: System) -> Prototype:
    """Double the elements until a simulation no longer changes enough to move the estimate.

    The choice needs no optimization, so `identify` and `export` discretize alike.
    """
    elements = fewest_elements(system)
    coarse = prototype_with(system, elements)
    if system.settings.time_elements:
        return coarse
    _log.info("Choosing the number of time elements")
    earlier = math.inf
    while elements < most_elements(system):
        excess = excess_of(system, elements, coarse.pilot, coarse.refined.pilot)
        if excess <= 1:
            # With few bundles, another prototype would cost more than a smaller solve saves.
            if math.isinf(earlier) or not excess or len(system.bundles) < _MANY_BUNDLES:
                break
            if system.advice.tolerance is not None and 4 * elements < affordable_elements(system):
                break
            # Half as many were too few; the two errors tell how many in between would do.
            share = math.log(earlier) / math.log(earlier / excess)
            elements = math.ceil(elements / 2 * 2**share)
            break
        if system.advice.tolerance is not None and 2 * elements > affordable_elements(system):
            elements = max(elements, int(affordable_elements(system)))
            break
        elements, coarse, earlier = 2 * elements, coarse.refined, excess
        Forecast.of(system, elements).require_solvable()
    # Between jumps, halved elements differ from those that asking for this number would give.
    grid = system.collocation_grid(elements)
    reusable = len(grid) == len(coarse.timeline.grid) and np.allclose(
        grid, coarse.timeline.grid, 1e-12, 0
    )
    return coarse if reusable else prototype_with(system, elements, coarse.pattern)


def time_error(prototype: Prototype, linearization: Linearization) -> Array:
    """How far the estimate would move with twice the time elements: one Gauss-Newton step."""
    refined = prototype.refined.sample.linearize(linearization.theta)
    return np.abs(linearization.shift(refined.gradient() - linearization.gradient()))


def most_elements(system: System) -> float:
    """Under a flux alone, nothing changes faster than a wave crosses a cell."""
    only_waves = len(system.terms.in_cells) == 1 and WIDTHS["t"] not in system.terms.names
    return max(2 * system.courant_number, 32 if only_waves else 512)


def excess_of(
    system: System, elements: int, coarse: Linearization | None, fine: Linearization | None
) -> float:
    """How far the difference of two simulations would move the estimate, in tolerances."""
    if coarse is None or fine is None:
        return math.inf
    difference, parameters = coarse.residuals - fine.residuals, system.parameters
    sensitivity = np.sqrt(np.abs(np.diag(fine.inverse_hessian())))
    # At this θ the difference may by chance be orthogonal to the Jacobian's columns.
    shift = np.maximum(
        np.abs(fine.shift(fine.jacobian.T @ difference)),
        0.05 * np.linalg.norm(difference) * sensitivity,
    )
    # Ask for 1e-4 where that is cheap, down to 5e-3 in a large model, and never for less than a
    # tenth of the standard error, which stated errors make known in advance.
    relative = np.clip(3e-8 * Forecast.of(system, elements).variables, 1e-4, 5e-3)
    tolerance = relative * parameters.size[parameters.free]
    if system.advice.tolerance is not None:
        tolerance = np.maximum(system.advice.tolerance, 1e-4 * parameters.size_at(fine.theta))
        change = np.log(np.diag(coarse.damped_inverse(1e-9)) / np.diag(fine.damped_inverse(1e-9)))
        return float(
            max(
                (shift / tolerance).max(initial=0),
                np.abs(change).max(initial=0) / _CHANGE_OF_VARIANCE,
            )
        )
    data = system.statement.data
    if isinstance(data, Measurements) and data.errors_are_stated:
        tolerance = np.clip(0.1 * sensitivity, tolerance, tolerance / relative * 5e-3)
    return float((shift / tolerance).max(initial=0))
