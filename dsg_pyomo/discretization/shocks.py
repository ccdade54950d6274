"""This module tells whether shocks form, and warns where a scheme does not suit the waves."""

import numpy as np

from ..problem.experiment import Experiment
from ..problem.settings import Discretization
from ..problem.theta.parameters import Parameters
from ..support.arrays import Array, Mask
from ..support.errors import InputError
from .bounds.waves import entering_without_data, shocks_form, steepening
from .mesh.elements import Bundles, RandomMesh, Resolution
from .meshing import jump_width, ranges_at
from .setup import Setup

_NOTICEABLE = 0.01  # a probability
_PEAK = 100  # a peak so high spans about 1% of u's range, the overshoot of a front on a modest mesh
_LINES = 27  # enough to judge the equation alone; a cube, for three variables


def has_shocks(
    parameters: Parameters, experiment: Experiment, settings: Discretization, theta: Array
) -> bool:
    """Tell whether shocks form that diffusion leaves too sharp for the cells to resolve."""
    if "u" not in experiment.terms.speed.names:
        return False
    law = parameters.law
    few = Resolution(round(_LINES ** (1 / max(len(law.names), 1))), 0, 1)
    bundles = RandomMesh(law, [few] * len(law.names), graded=True, theta=theta).bundles
    ranges = ranges_at(parameters, experiment, settings, theta, bundles)
    sharp = 2 * steepening(ranges) * jump_width(experiment, settings) > ranges.rates.diffusion
    return _probability(bundles, shocks_form(ranges) & sharp) > _NOTICEABLE


def require_mild_diffusion(setup: Setup, theta: Array) -> None:
    """Refuse a diffusion that depends on finer details of u than a modest mesh gets right."""
    if setup.terms.diffuses_nonlinearly and (peak := setup.ranges(theta).diffusion_peak) > _PEAK:
        raise InputError(
            f"equation.diffusion rises to {peak:.0f} times its mean within a narrow range of u. At "
            "a front, the polynomials of the all-at-once and reduced methods overshoot by more "
            "than that range. Use --method finite-volume, whose solution never overshoots."
        )


def wave_warnings(setup: Setup, theta: Array, of_shocks: bool) -> list[str]:
    found = []
    if of_shocks and setup.mesh.degree:
        found.append(
            'Shocks can form, and limiter = "none" lets the solution oscillate there; if the flux '
            'is not convex it finds a wrong one on any mesh. Set discretization.limiter = "smooth".'
        )
    ranges = setup.ranges(theta)
    # In a fit to measurements, the reference finds out whether the states get there.
    if setup.terms.diffuses_nonlinearly and not setup.measurements and ranges.check().doubt:
        found.append(
            f"{ranges.doubt} The solution may get there, and is then wrong. Check its range, or "
            "change the formula."
        )
    for side, entering in entering_without_data(ranges).items():
        if (probability := _probability(setup.bundles, entering)) > _NOTICEABLE:
            found.append(
                f"Waves enter through the outflow end on the {side}, with a probability of "
                f"{probability:.0%}, and have no data there. Prescribe equation.boundary.{side}, "
                "or use a law under which they all leave, such as a lognormal one for a speed."
            )
    return found


def _probability(bundles: Bundles, nodes: Mask) -> float:
    return float(np.sum(bundles.node_probabilities.ravel() * nodes))
