"""This module builds a model so small that IDAES's slow checks of it take only seconds."""

from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.environ as pyo

from ...discretization.fit import Fit
from ...discretization.setup import Setup, remeshed
from ...problem.data.coefficients import Coefficients
from ...support.errors import SolveError
from .full_model import initialized_model
from .likely_elements import with_few_rows

# IDAES takes about a second for each of these.
_MOST_VARIABLES = 1000
_MOST_OPERANDS = 150_000
_COARSE_MEASUREMENTS = 20
_SHORTER_ELEMENTS = 12
_TINY = {"random_degree": 0, "random_points": 1, "time_elements": 1}


def small_model(fit: Fit, variables: int) -> tuple[Any, bool]:
    """Return the model, or None if even the smallest is too long, and whether it is coarsened."""
    if variables * max(each.bundles.nodes for each in fit.setups) <= _MOST_VARIABLES:
        model = initialized_model(fit)
        if _operands(model) <= _MOST_OPERANDS:
            return model, False
    if isinstance(fit.experiments[0].data, Coefficients):  # they belong to their mesh
        fit = replace(
            fit,
            parameters=replace(fit.parameters, truth=fit.parameters.start),
            experiments=(replace(fit.experiments[0], data=None),),
        )
    for tiny in False, True:
        model = _initialized(fit.mapped(partial(_coarse_copy, tiny=tiny)))
        if _operands(model) <= _MOST_OPERANDS:
            return model, True
    return None, True


def _initialized(coarse: Fit) -> Any:
    """Return a coarse copy's model, with more time elements if its few cannot be solved."""
    try:
        return initialized_model(coarse)
    except SolveError:
        return initialized_model(coarse.mapped(partial(remeshed, time_elements=_SHORTER_ELEMENTS)))


def _operands(model: Any) -> int:
    """Count the operands in the constraints, with a shared expression once for each use."""
    known: dict[int, int] = {}

    def count(node: Any) -> int:
        if not hasattr(node, "args"):
            return 1
        if id(node) not in known:
            known[id(node)] = 1 + sum(map(count, node.args))
        return known[id(node)]

    return sum(count(each.expr) for each in model.component_data_objects(pyo.Constraint))


def _coarse_copy(setup: Setup, tiny: bool) -> Setup:
    """Return a setup with the same equations, bounds and kind of data, on a small mesh."""
    settings = setup.mesh.settings
    resolutions = setup.mesh.random.resolutions
    degree = min([each.degree for each in resolutions] + [1]) if len(resolutions) < 3 else 0
    mesh = {
        "cells": min(settings.cells, 4),
        "random_elements": min(setup.mesh.random.elements, 2) if len(resolutions) < 2 else 1,
        "random_degree": degree,
        "random_points": degree + 1 + setup.bundles.coupled,
        "tuned_at": None,
        "time_elements": 2,
        "collocation_points": min(settings.collocation_points, 2),
    }
    if tiny:
        mesh |= _TINY | {"cells": min(settings.cells, 3), "degree": min(settings.degree, 1)}
    return remeshed(with_few_rows(setup, _COARSE_MEASUREMENTS), **mesh)
