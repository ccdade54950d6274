"""This module makes the DG meshes that are tried: the user's keys, with the open ones filled in."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...discretization.mesh.elements import resolutions
from ...discretization.meshing import make_mesh
from ...discretization.setup import Setup, remeshed
from ...discretization.shocks import has_shocks
from ...laws.smooth import Smooth
from ...problem.equation.signals import breakpoints
from ...support.arrays import Array

Keys = dict[str, Any]  # of [discretization]

_COARSEST = {"cells": 8, "degree": 2, "random_elements": 10, "random_degree": 1}
_OF_SEVERAL = {"random_elements": 1, "random_degree": 2}  # a variable may need no more
_OF_NONE = {"random_elements": 1, "random_degree": 0}
_FOR_SPLINES = 32  # elements, so about one between two knots of a smooth law
_MOST_FOR_LAYERS = 128  # cells
_MANY_CELLS = 48  # from here on degree 1 is tried, whose explicit steps cost a ninth as much
_HIGHEST_DEGREE = 8
_WIDENING = 1.25  # of a viscosity, in fixed steps, so that both paths choose the same


def open_keys(setup: Setup) -> set[str]:
    """Return the keys of the mesh that the user leaves to be chosen."""
    stated = setup.experiment.stated.discretization
    keys = {*_COARSEST} if setup.law.variables else {"cells", "degree"}
    return set() if stated.correction else keys - stated.model_fields_set


def coarsest(setup: Setup) -> Keys:
    """Return the first values that are tried for the open keys."""
    count, keys = len(setup.law.variables), open_keys(setup)
    first = _COARSEST | (_OF_SEVERAL if count > 1 else {})
    chosen: Keys = {key: first[key] for key in keys}
    if "random_elements" in keys and setup.parameters.splines.any():
        smooth = [isinstance(each.law, Smooth) for each in setup.law.variables]
        counts = [_FOR_SPLINES if each else first["random_elements"] for each in smooth]
        chosen["random_elements"] = counts if count > 1 else counts[0]
    if (points := setup.mesh.settings.random_points) and "random_degree" in keys:
        chosen["random_degree"] = min(chosen["random_degree"], points - 1)
    return chosen


def on_the_layers(setup: Setup, keys: Keys) -> Keys:
    """Return the keys with the fewest cells that have an edge at each fixed jump, if any have."""
    (low, high), constants = setup.experiment.domain, setup.experiment.stated.constants
    formulas = (setup.terms.sharp or setup.terms).in_cells.values()
    jumps = [breakpoints(each, "x", (low, high), constants, kinks=False) for each in formulas]
    shares = (np.concatenate(jumps) - low) / (high - low)
    for cells in range(keys["cells"], _MOST_FOR_LAYERS + 1) if "cells" in keys else ():
        if np.allclose(shares * cells, np.round(shares * cells), 0, 1e-6):
            simpler = {"degree": 1} if "degree" in keys and cells > _MANY_CELLS else {}
            return keys | {"cells": cells} | simpler
    return keys


def refinements(setup: Setup, keys: Keys) -> Iterator[Keys]:
    """Yield the keys with twice the cells, and then with twice the lines in each variable."""
    yield keys | {"cells": 2 * keys["cells"]} if "cells" in keys else keys
    present, points = resolutions(setup.mesh.settings, setup.law), setup.mesh.settings.random_points
    for j in range(len(present)):
        if (key := "random_elements") in keys:
            counts = [each.elements for each in present]
            counts[j] *= 2
        else:
            key, counts = "random_degree", [each.degree for each in present]
            counts[j] = min(2 * counts[j] + 1, points - 1 if points else _HIGHEST_DEGREE)
        yield keys | {key: counts if counts[1:] else counts[0]} if key in keys else keys


def on_mesh(setup: Setup, keys: Keys, theta: Array) -> Setup:
    """Return the setup with these keys, and with the viscosity and the limiter that suit θ.

    A mesh that the user has stated in full has one viscosity for all lines, which is only widened.
    But a law whose lines are placed for one θ always needs a tuned mesh.
    """
    parameters, experiment = setup.parameters, setup.experiment
    stated = experiment.stated.discretization
    settings = stated.model_copy(update=keys | ({} if setup.law.variables else _OF_NONE))
    changes: Keys = {}
    if "limiter" not in settings.model_fields_set:
        shocks = has_shocks(parameters, experiment, settings, theta)
        changes["limiter"] = "smooth" if shocks else "none"
    is_open = keys and not (stated.viscosity or stated.time_steps)
    if tuned := (is_open or setup.law.following) and not stated.tuned_at:
        named = parameters.named(theta).items()
        changes["tuned_at"] = {name: float(f"{value:.12g}") for name, value in named}
    mesh = make_mesh(parameters, experiment, settings.model_copy(update=changes))
    found = Setup(parameters, experiment, mesh)
    return found if tuned or stated.viscosity else covering(covering(found, theta), theta)


def covering(setup: Setup, theta: Array) -> Setup:
    """Return the setup itself, or with a wider viscosity if its own is too small for θ."""
    if not (excess := setup.outrunning(theta)) > 1:
        return setup
    steps = math.ceil(math.log(min(excess, 10.0) * 1.05, _WIDENING))
    return remeshed(setup, viscosity=float(setup.mesh.viscosity * _WIDENING**steps))
