"""This module estimates within seconds how many time elements a solve will choose."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...discretization.fit import Fit
from ...discretization.setup import Setup, remeshed
from ...support.deadline import time_limit
from ...support.errors import InputError
from .forecast import Forecast
from .joint import Transcription
from .time_elements import (
    excess_of,
    fewest_elements,
    needs_search,
    room_to_grow,
    scaled,
    transcribe,
    with_elements,
)

_SECONDS = 2.5
# Building a model cannot be cut short, so it is only tried if the forecast of a whole solve, of
# which it is a small share, is below these seconds.
_QUICK_SOLVE, _QUICK_TRIAL = 7, 40
_FEW_STATES, _FEW_LINES, _FEW_ROWS = 150, 32, 300  # of a stand-in that marches within a second
_ORDER = 3  # at which the time error falls, roughly, while the elements are still too few


def likely_elements(fit: Fit) -> tuple[list[int], bool]:
    """Return each experiment's likely number of time elements, and whether it is a lower bound.

    For a small problem the number is exact.
    """
    fewest = fewest_elements(fit)
    if not needs_search(fit):
        return fewest, False
    most, chosen = room_to_grow(fit, fewest), fit.time_tolerance is not None
    # These are multiples of the fewest. On a chosen mesh, the search starts near its end.
    tried, likely, lower_bound = 1, 2.0 if chosen else 1.0, not chosen
    with time_limit(_SECONDS), suppress(TimeoutError, InputError):
        small = fit if chosen else fit.mapped(_stand_in)
        trial: Transcription | None = None
        while tried < most and _is_quick(small, scaled(fit, fewest, 2 * tried), _QUICK_TRIAL):
            trial = trial.refined if trial else with_elements(small, fewest)
            excess = excess_of(fit, trial.elements, trial.pilot, trial.refined.pilot)
            likely, lower_bound = tried, math.isinf(excess)
            if excess <= 1:
                break
            likely *= 2 if lower_bound else max(2, excess ** (1 / _ORDER))  # if time runs out
            tried *= 2
        if _is_quick(fit, scaled(fit, fewest, tried), _QUICK_SOLVE):
            return transcribe(fit).elements, False
    return scaled(fit, fewest, max(min(likely, most), 1)), lower_bound and tried < most


def with_few_rows(setup: Setup, rows: int) -> Setup:
    """Return `setup` with its measurements thinned to at most `rows`."""
    if (data := setup.measurements) is None:
        return setup
    thinned = data.at(slice(None, None, -(-len(data.value) // rows)))
    return replace(setup, experiment=replace(setup.experiment, data=thinned))


def _is_quick(fit: Fit, elements: list[int], seconds: float) -> bool:
    return Forecast.of(fit, elements).seconds <= seconds


def _stand_in(setup: Setup) -> Setup:
    """Return a copy with few cells and rows, but enough lines that their mean is smooth in time."""
    mesh, bundles = setup.mesh, setup.bundles
    changes: dict[str, Any] = {"cells": min(mesh.cells, _FEW_STATES // mesh.modes)}
    if bundles.coupled or (setup.measurements and len(bundles) > _FEW_LINES):
        elements = int(_FEW_LINES ** (1 / len(setup.law.names)))
        changes |= {"random_elements": elements, "random_degree": 0, "random_points": None}
    return remeshed(with_few_rows(setup, _FEW_ROWS), **changes)
