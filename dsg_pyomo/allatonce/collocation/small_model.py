"""A whole model that IDAES can inspect within seconds. It walks every expression many times."""

from typing import Any

import pyomo.environ as pyo

from ...discretization.system import System
from ...problem.measurements import Measurements
from ...problem.schema import Problem
from ...support.errors import SolveError
from .full_model import initialized_model
from .likely_elements import thinned

_MOST_VARIABLES = 1000
_MOST_OPERANDS = 150_000
_COARSE_MEASUREMENTS = 20
_SHORTER_ELEMENTS = 12
_TINY = {"random_degree": 0, "random_points": 1, "time_elements": 1}


def specimen(system: System, variables: int) -> tuple[Any, bool]:
    """The model, or None if even the smallest is too long; and whether it is a coarse copy."""
    if variables * system.bundles.nodes <= _MOST_VARIABLES:
        model = initialized_model(system)
        if _operands(model) <= _MOST_OPERANDS:
            return model, False
    for tiny in False, True:
        model = _initialized(_coarse_copy(system, tiny))
        if _operands(model) <= _MOST_OPERANDS:
            return model, True
    return None, True


def _initialized(coarse: Problem) -> Any:
    """Its few time elements must not pass for a fault of the problem."""
    try:
        return initialized_model(System.for_fit(coarse))
    except SolveError:
        shorter = {"discretization.time_elements": _SHORTER_ELEMENTS}
        return initialized_model(System.for_fit(coarse.with_overrides(shorter)))


def _operands(model: Any) -> int:
    """Those of a shared expression count as often as it is used."""
    known: dict[int, int] = {}

    def count(node: Any) -> int:
        if not hasattr(node, "args"):
            return 1
        if id(node) not in known:
            known[id(node)] = 1 + sum(map(count, node.args))
        return known[id(node)]

    return sum(count(each.expr) for each in model.component_data_objects(pyo.Constraint))


def _coarse_copy(system: System, tiny: bool) -> Problem:
    """The same equations, bounds and kind of data, on a small mesh."""
    settings, data = system.settings, system.statement.data
    resolutions = system.random.resolutions
    degree = min([each.degree for each in resolutions] + [1]) if len(resolutions) < 3 else 0
    mesh = {
        "cells": min(settings.cells, 4),
        "degree": settings.degree,
        "random_elements": min(system.random.elements, 2) if len(resolutions) < 2 else 1,
        "random_degree": degree,
        "random_points": degree + 1 + system.bundles.coupled,
        "viscosity": system.viscosity,
        "limiter": settings.limiter,
        "time_elements": 2,
        "collocation_points": min(settings.collocation_points, 2),
    }
    if tiny:
        mesh |= _TINY | {"cells": min(settings.cells, 3), "degree": min(settings.degree, 1)}
    start = system.parameters.named(system.parameters.start)
    overrides: dict[str, Any] = {"discretization": mesh, "uncertainty.start": start}
    if isinstance(data, Measurements):
        overrides["observations"] = thinned(system, data, _COARSE_MEASUREMENTS)
    elif data:  # coefficients belong to their mesh
        overrides["observations"] = {"truth": start}
    return system.problem.with_overrides(overrides)
