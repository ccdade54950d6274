"""This module makes a mesh from its settings and the parameters."""

import math
from collections.abc import Iterable

import numpy as np

from ..formulas.smoothing import WIDTHS
from ..problem.equation.terms import Terms
from ..problem.experiment import Experiment
from ..problem.settings import Discretization
from ..problem.theta.parameters import Parameters, power_of_ten
from ..support.arrays import Array
from ..support.errors import InputError
from .bounds.ranges import Ranges
from .mesh.cells import ReferenceCell, volume_points
from .mesh.elements import Bundles, RandomMesh, resolutions
from .mesh.mesh import Mesh, Rates

_VISCOSITY_MARGIN = 1.2  # leaves room for the estimate's waves to be faster than the start's
# This limit on `rounded_share` changes u^p by under 1% from a hundredth of the range on.
_MOST_ROUNDED = 1e-3


def make_mesh(
    parameters: Parameters,
    experiment: Experiment,
    settings: Discretization,
    covers: Iterable[Array] = (),
) -> Mesh:
    """Return the mesh with these settings, and choose the viscosity if they leave it open.

    A chosen viscosity suffices for the start, the prior, the truth and each θ in `covers`. With the
    setting `tuned_at`, it suits that θ alone.
    """
    law, terms, tuned = parameters.law, experiment.terms, settings.tuned_at is not None
    centre, covers = tuned_theta(parameters, settings), tuple(covers)
    random = RandomMesh(law, resolutions(settings, law), tuned, centre)
    bundles = random.bundles
    _require_plain_scheme(terms, settings, bundles)

    def checked(theta: Array) -> Ranges:
        return ranges_at(parameters, experiment, settings, theta, bundles).check()

    truths = [] if parameters.truth is None else [parameters.truth]
    found = [checked(theta) for theta in ([centre] if tuned else [centre, *truths, *covers])]
    for each in found:
        if each.fault:
            raise InputError(f"{each.fault} Change the formula, or the parameter values.")
    if not tuned and not (at_prior := checked(parameters.prior)).fault:
        found.append(at_prior)

    rates = np.max([by_bundle(each.rates, bundles) for each in found], axis=0)
    rates = Rates(*(rates if tuned else rates.max(axis=1, keepdims=True) + 0 * rates))
    speed = typical_speed(rates.speed, bundles, tuned)
    # While nothing moves, any viscosity will do.
    idle = 0.1 * _width(experiment, settings) / experiment.end_time / float(rates.mobility.max())
    viscosity = settings.viscosity or _VISCOSITY_MARGIN * speed or idle
    return Mesh(
        settings.model_copy(update={"viscosity": viscosity}),
        experiment.domain,
        experiment.end_time,
        terms.periodic,
        ReferenceCell.of(settings.degree, volume_points(settings.degree, terms)),
        random,
        covers,
        rates,
        speed,
        ranges={name: max(each.variation(name) for each in found) for name in terms.fields},
        observed_scale=power_of_ten(max(each.observed_scale for each in found)),
    )


def tuned_theta(parameters: Parameters, settings: Discretization) -> Array:
    """Return the θ to which a mesh is tuned, or else the start."""
    return parameters.usable(settings.tuned_at or {}, parameters.start, "discretization.tuned_at")


def ranges_at(
    parameters: Parameters,
    experiment: Experiment,
    settings: Discretization,
    theta: Array,
    bundles: Bundles,
) -> Ranges:
    """Return the bounds of the states and their rates at θ, on each node of these bundles."""
    widths = {
        WIDTHS["x"]: jump_width(experiment, settings),
        WIDTHS["t"]: experiment.end_time / 1000,
    }
    symbols = experiment.symbols(parameters, theta, bundles.z) | widths
    return Ranges(experiment, symbols, math.prod(bundles.shape), rounded_share(settings))


def jump_width(experiment: Experiment, settings: Discretization) -> float:
    """Return the width in x over which a jump that moves with θ is smoothed."""
    return _width(experiment, settings) / (2 * (settings.degree + 1))


def rounded_share(settings: Discretization) -> float:
    """Return the share of a state's range below which its real powers are rounded off.

    It falls fast enough with the cells to keep the order, so it counts in the error of the mesh.
    """
    return min(1 / (settings.cells * (settings.degree + 1)) ** 2, _MOST_ROUNDED)


def by_bundle(rates: Rates, bundles: Bundles) -> Rates:
    """Return the largest rates among the nodes of each bundle."""
    return Rates(*(each.reshape(bundles.shape).max(axis=1) for each in rates))


def typical_speed(speeds: Array, bundles: Bundles, tuned: bool) -> float:
    """Return the speed that sets the viscosity: the bundles' greatest, or if tuned their mean."""
    return float(bundles.node_probabilities.sum(axis=1) @ speeds if tuned else speeds.max())


def _require_plain_scheme(terms: Terms, settings: Discretization, bundles: Bundles) -> None:
    if len(terms.fields) == 1:
        return
    key = "equation.storage" if terms.storage else "equation.immobile"
    if settings.limiter == "minmod":
        raise InputError(
            f'limiter = "minmod" cannot be used with {key}: it limits u alone, and would not keep '
            'the mass that is held in place. Set discretization.limiter = "smooth".'
        )
    if bundles.coupled:
        raise InputError(
            f"discretization.random_points cannot exceed random_degree + 1 with {key}, which is "
            "solved for one value of the random variables at a time. Remove random_points."
        )


def _width(experiment: Experiment, settings: Discretization) -> float:
    return (experiment.domain[1] - experiment.domain[0]) / settings.cells
