"""Whether a system's scheme suits its waves."""

import numpy as np

from ..formulas.derivative import derivative
from ..support.arrays import Array, Mask
from .system import System
from .waves import entering_without_data, shocks_form

_NOTICEABLE = 0.01  # a probability


def has_shocks(system: System, theta: Array) -> bool:
    """Whether shocks form, and diffusion does not spread them over what a cell resolves."""
    if "u" not in derivative(system.terms.flux, "u").names:
        return False
    coarse = system.with_few_lines()
    ranges = coarse.ranges(theta)
    sharp = ranges.rates.speed * system.mesh.width / system.mesh.modes > ranges.rates.diffusion
    return _probability(coarse, shocks_form(ranges) & sharp) > _NOTICEABLE


def wave_warnings(system: System, theta: Array, of_shocks: bool) -> list[str]:
    found = []
    if of_shocks and system.mesh.degree:
        found.append(
            'Shocks can form, and limiter = "none" lets the solution oscillate there; if the flux '
            'is not convex it finds a wrong one on any mesh. Set discretization.limiter = "smooth".'
        )
    for side, entering in entering_without_data(system.ranges(theta)).items():
        if (probability := _probability(system, entering)) > _NOTICEABLE:
            found.append(
                f"Waves enter through the outflow end on the {side}, with a probability of "
                f"{probability:.0%}, and have no data there. Prescribe equation.boundary.{side}, "
                "or use a law under which they all leave, such as a lognormal one for a speed."
            )
    return found


def _probability(system: System, nodes: Mask) -> float:
    return float(np.sum(system.bundles.node_probabilities.ravel() * nodes))
