"""How large an NLP a chosen mesh may give. It is the same on every machine, and so is the mesh."""

import numpy as np

from ...discretization.system import System

_MOST_VARIABLES = 1.3e6


def expected_elements(system: System) -> float:
    """A shock needs a time element or two for each cell that it crosses; a smeared front less."""
    density = system.advice.density
    busy = system.courant_number / (1 if density is None else np.quantile(density, 0.98))
    return max(busy * (1.5 if system.captures_shocks else 0.6), 16)


def affordable_elements(system: System) -> float:
    bundles, mesh = system.bundles, system.mesh
    states = len(bundles) * bundles.lines * mesh.cells * mesh.modes
    return _MOST_VARIABLES / (states * bundles.nodes * system.settings.collocation_points)


def is_affordable(system: System) -> bool:
    wanted = system.settings.time_elements or expected_elements(system)
    return wanted <= affordable_elements(system)
