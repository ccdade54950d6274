"""This module limits the size of the NLP of a chosen mesh, alike on every machine."""

import numpy as np

from ...discretization.fit import Fit
from ...discretization.setup import Setup

# The variables of a working mesh: on two cores, IPOPT then takes about 10 s and 1.5 GB.
_WORKING_VARIABLES = 5e5
_SHOCK_EFFORT = 2.5  # a variable of a model with shocks costs this many times more
_ROOM_FOR_EXPERIMENTS = 4  # up to this many each get that size; more of them share the total
MOST_VARIABLES = 1.3e6  # at which the search for time elements ends: about 4 GB

# Time elements for each cell that the waves cross, and for each time that a shock makes u change by
# its whole range. With fewer, the implicit equations of a shock have several solutions, among
# which IPOPT wanders. They leave a time error of about a tenth of a standard error.
_PER_CELL_OF_SHOCK, _PER_CELL_OF_FRONT, _PER_JUMP = 3.0, 0.6, 7.0
_FEWEST = 16


def expected_elements(setup: Setup) -> float:
    """Return how many time elements a chosen mesh is likely to need."""
    mesh = setup.mesh
    if mesh.captures_shocks:
        jumps, crossings = mesh.grading.jumps, mesh.courant_number
        for_shocks = _PER_JUMP * jumps if jumps else _PER_CELL_OF_SHOCK * crossings
        return max(for_shocks, _PER_CELL_OF_FRONT * crossings, _FEWEST)
    density = mesh.grading.density
    busy = mesh.courant_number / (1 if density is None else np.quantile(density, 0.98))
    # A storage or a fast exchange may hold the fronts back, far behind the waves.
    return max(min(_PER_CELL_OF_FRONT * busy, _PER_JUMP * (mesh.grading.jumps or np.inf)), _FEWEST)


def variables_per_element(setup: Setup) -> int:
    """Count the variables of one time element, with coupled lines once for each of their nodes."""
    bundles, mesh = setup.bundles, setup.mesh
    states = len(bundles) * bundles.lines * mesh.cells * mesh.modes * len(setup.terms.fields)
    return states * bundles.nodes * mesh.settings.collocation_points


def relative_size(fit: Fit) -> float:
    """Return the size of the fit's NLP, over the largest that IPOPT solves within seconds."""
    effort = sum(
        (each.mesh.settings.time_elements or expected_elements(each))
        * variables_per_element(each)
        * (_SHOCK_EFFORT if each.mesh.captures_shocks else 1)
        for each in fit.setups
    )
    return effort / _WORKING_VARIABLES / min(len(fit.setups), _ROOM_FOR_EXPERIMENTS)
