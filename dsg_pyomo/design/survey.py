"""This module solves the reference across the controls' bounds, for a mesh to be judged by."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ..discretization.bounds.waves import entering_without_data
from ..discretization.mesh.elements import RandomMesh, Resolution
from ..discretization.meshing import ranges_at
from ..prediction.refinement import LITTLE_WORK, TOLERANCE, Refined, refined
from ..problem.experiment import Experiment
from ..problem.settings import Discretization
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from .controls import Controls

_log = logging.getLogger(__name__)

_MOST_DIAGONALS, _MOST_SETTINGS = 4, 16
_CURVED = 0.15  # of the range: a smaller departure from a straight line hides no front
_LEAST_RANGE = 0.2  # a share of the largest, as a feed of zero has no range at all
_NOTICEABLE = 0.01  # a probability, as for a fit's warning of waves without data


@dataclass(frozen=True, eq=False)
class Case:
    """A case is one setting of the controls, with the reference's values.

    Attributes:
        ranges: [2, 1], the units in which the errors of the mean and of the spread are measured.
    """

    setting: Array
    found: Refined
    ranges: Array


def surveyed(controls: Controls, experiment: Experiment, t: Array, x: Array) -> list[Case]:
    """Return settings along some diagonals of the bounds, and the start.

    They lie closer together where the values change unevenly, as they do while a front passes.
    """
    _log.info("Solving across the bounds of the controls")
    known: dict[bytes, Case] = {}

    def case(setting: Array) -> Case:
        if (key := setting.tobytes()) not in known:
            known[key] = _solved(controls, experiment, setting, t, x)
        return known[key]

    _require_sense(controls, experiment, controls.start)
    if len(controls.entries) != 1:  # else it lies on the diagonal
        case(controls.start)
    names = np.array([each.name for each in controls.entries])
    for name in dict.fromkeys(names.tolist()):  # one at a time, so that a message names the cause
        for limits in controls.limits:
            _require_sense(controls, experiment, np.where(names == name, limits, controls.start))
    spans = [(case(one), case(other)) for one, other in _diagonals(controls)]
    for _ in range(_MOST_SETTINGS - len(known)):
        if not spans:
            break
        one, other = spans.pop(0)
        middle = case((one.setting + other.setting) / 2)
        first, between, last = (each.found.moments for each in (one, middle, other))
        matters = _CURVED * np.max([each.ranges for each in (one, middle, other)], axis=0)
        if np.any(np.abs(between - (first + last) / 2) > matters):
            halves = ((one, middle, between - first), (middle, other, last - between))
            spans += [(a, b) for a, b, change in halves if np.any(np.abs(change) > 2 * matters)]
    least = _LEAST_RANGE * np.max([each.ranges for each in known.values()], axis=0)
    return [replace(each, ranges=np.maximum(each.ranges, least)) for each in known.values()]


def _diagonals(controls: Controls) -> list[tuple[Array, Array]]:
    """Return pairs of opposite corners. Later pairs flip every other control, then in twos."""
    (low, high), places = controls.limits, np.arange(len(controls.entries))
    count = min(len(places) and 1 + (len(places) - 1).bit_length(), _MOST_DIAGONALS)
    flips = [(2 * places >> k) % 2 == 1 for k in range(count)]
    return [(np.where(each, high, low), np.where(each, low, high)) for each in flips]


def _solved(controls: Controls, experiment: Experiment, setting: Array, t: Array, x: Array) -> Case:
    _require_sense(controls, experiment, setting)
    try:
        scenario = controls.scenario.with_changes(controls.changes(setting))
        found = refined(scenario, t, x, LITTLE_WORK)
    except (InputError, SolveError) as error:
        raise _senseless(controls, setting, str(error)) from None
    if np.isnan(found.moments).any():
        raise _senseless(controls, setting, "observations.weighted_by averages to zero.")
    return Case(setting, found, found.tolerance / TOLERANCE)


def _require_sense(controls: Controls, experiment: Experiment, setting: Array) -> None:
    parameters, law = controls.parameters, controls.parameters.law
    theta = controls.theta(setting)
    bundles = RandomMesh(law, [Resolution(3, 1, 2)] * len(law.names), True, theta).bundles
    ranges = ranges_at(parameters, experiment, Discretization(), theta, bundles).check()
    if ranges.fault:
        raise _senseless(controls, setting, ranges.fault)
    for side, entering in entering_without_data(ranges).items():
        if bundles.node_probabilities.ravel() @ entering > _NOTICEABLE:
            cause = f"waves enter through the outflow end on the {side}, and have no data there."
            raise _senseless(controls, setting, cause)


def _senseless(controls: Controls, setting: Array, cause: str) -> InputError:
    at_start = np.array_equal(setting, controls.start)
    remedy = "Change the problem" if at_start else "Narrow the bounds in controls to leave that out"
    return InputError(
        f"the equation makes no sense with {controls.described(setting)}: {cause} {remedy}."
    )
