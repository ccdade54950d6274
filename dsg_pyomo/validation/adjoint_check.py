"""A solver's multipliers against the solution of the adjoint system.

The multipliers hold a polynomial in time per element, so the Runge-Kutta adjoint is projected
onto those polynomials. That also gives a meaning to the comparison where p jumps.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..allatonce.collocation.multipliers import Duals, duals_at, quadrature, restricted
from ..allatonce.collocation.prototype import Collocation, Prototype
from ..allatonce.model.timeline import Timeline
from ..reduced.adjoint_moments import adjoint_moments
from ..reduced.functional import Functional
from ..support.arrays import Array


class Disagreement(NamedTuple):
    """Relative differences."""

    adjoint: float
    gradient: float


def runge_kutta_duals(functional: Functional, timeline: Timeline, theta: Array) -> Duals:
    tests = partial(timeline.interpolation, from_start=False)
    evaluation, moments = adjoint_moments(functional, theta, tests, timeline.grid)
    return Duals(moments / quadrature(timeline)[:, None, None, None], evaluation.gradient)


def norm(collocation: Collocation, p: Array) -> float:
    """Over the coefficients: the root of the mean square in time, plus the square at t = 0.

    A point measurement makes p a delta function in x, which has no such norm in the limit. For
    measurements it is therefore the norm of p's antiderivative in x.
    """
    if collocation.prototype.misfit:
        p = np.cumsum(p[..., :1, :], axis=-1)
    in_time = quadrature(collocation.timeline)
    in_time[1:] /= collocation.system.end_time
    return float(np.sqrt(np.einsum("t,bl,btlhc->", in_time, 1 / collocation.bundles.weights, p**2)))


def disagreement(collocation: Collocation, one: Duals, other: Duals) -> Disagreement:
    parameters = collocation.system.parameters
    scale = parameters.scale * parameters.free
    return Disagreement(
        _ratio(norm(collocation, one.p - other.p), norm(collocation, other.p)),
        _ratio(
            *(
                float(np.linalg.norm(scale * g))
                for g in (one.gradient - other.gradient, other.gradient)
            )
        ),
    )


def collocation_error(prototype: Prototype, theta: Array) -> Disagreement:
    """What twice the time elements change."""
    coarse, fine = prototype.sample, prototype.refined.sample
    finer = duals_at(fine, theta)
    finer = finer._replace(p=restricted(finer.p, fine.timeline, coarse.timeline))
    return disagreement(coarse, duals_at(coarse, theta), finer)


def _ratio(difference: float, size: float) -> float:
    return difference / size if size else np.inf if difference else 0.0
