"""How many time elements a solve will choose, told within seconds."""

import math
from contextlib import suppress
from typing import Any

from ...discretization.system import System
from ...problem.measurements import Measurements
from ...problem.statement import Statement
from ...support.deadline import time_limit
from ...support.errors import InputError
from .forecast import Forecast
from .prototype import Prototype
from .size_limits import affordable_elements
from .time_elements import (
    choose_prototype,
    excess_of,
    fewest_elements,
    most_elements,
    prototype_with,
)

_SECONDS = 2.5
# Building a model cannot be cut short. It takes a small share of these seconds of a whole solve.
_QUICK_SOLVE, _QUICK_TRIAL = 7, 40
_FEW_STATES, _FEW_LINES, _FEW_ROWS = 150, 32, 300
_ORDER = 3  # at which the time error falls, roughly, while the elements are still too few


def likely_elements(system: System) -> tuple[int, bool]:
    """Their number, and whether it is only a lower bound. For a small problem it is exact."""
    fewest, most = fewest_elements(system), most_elements(system)
    if system.settings.time_elements:
        return fewest, False
    elements, likely, lower_bound = fewest, float(fewest), True
    chosen = system.advice.tolerance is not None
    if chosen:  # on a chosen mesh, the search starts near its end
        likely, lower_bound, most = 2 * fewest, False, min(most, affordable_elements(system))
    with time_limit(_SECONDS), suppress(TimeoutError, InputError):
        small = system if chosen else _stand_in(system)
        prototype: Prototype | None = None
        while elements < most and _is_quick(small, 2 * elements, _QUICK_TRIAL):
            prototype = prototype.refined if prototype else prototype_with(small, elements)
            excess = excess_of(system, elements, prototype.pilot, prototype.refined.pilot)
            likely, lower_bound = elements, math.isinf(excess)
            if excess <= 1:
                break
            likely *= 2 if lower_bound else max(2, excess ** (1 / _ORDER))  # if time runs out
            elements *= 2
        if _is_quick(system, elements, _QUICK_SOLVE):
            return choose_prototype(system).timeline.elements, False
    return max(math.ceil(min(likely, most)), fewest), lower_bound and elements < most


def thinned(system: System, data: Measurements, rows: int) -> dict[str, Any]:
    """The section [observations] with at most so many rows."""
    stride = -(-len(data.value) // rows)
    columns = {key: column[::stride] for key, column in data.as_section().items()}
    return columns | system.statement.sensor


def _is_quick(system: System, elements: int, seconds: float) -> bool:
    return Forecast.of(system, elements).seconds <= seconds


def _stand_in(system: System) -> System:
    """With few cells and rows, and enough lines that their mean is smooth in time."""
    problem, statement, data = system.problem, system.statement, system.statement.data
    if isinstance(data, Measurements) and len(data.value) > _FEW_ROWS:
        problem = problem.with_overrides({"observations": thinned(system, data, _FEW_ROWS)})
        statement = Statement(problem)
    changes: dict[str, Any] = {"cells": min(system.mesh.cells, _FEW_STATES // system.mesh.modes)}
    if system.bundles.coupled or (
        system.statement.measurements and len(system.bundles) > _FEW_LINES
    ):
        elements = int(_FEW_LINES ** (1 / len(system.law.names)))
        changes |= {"random_elements": elements, "random_degree": 0, "random_points": None}
    settings = system.settings.model_copy(update=changes)
    small = System(problem, statement, settings, (), system.parameters).advised(system.advice)
    return small if system.tuned else small.with_viscosity(system.viscosity)
