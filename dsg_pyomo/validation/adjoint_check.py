"""This module compares a solver's multipliers with the solution of the adjoint system.

The multipliers hold a polynomial in time per element, so the Runge-Kutta adjoint is projected
onto those polynomials. That also gives a meaning to the comparison where p jumps.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..allatonce.collocation.joint import JointCollocation, Transcription
from ..allatonce.collocation.multipliers import Duals, duals_at, quadrature, restricted
from ..allatonce.model.timeline import Timeline
from ..reduced.adjoint_moments import adjoint_moments
from ..reduced.functional import Functional
from ..support.arrays import Array


class Disagreement(NamedTuple):
    """This holds the relative differences between two adjoints, and between their gradients."""

    adjoint: float
    gradient: float


def runge_kutta_duals(functional: Functional, timelines: Sequence[Timeline], theta: Array) -> Duals:
    p, gradient = [], functional.parameters.penalty_gradient(theta)
    for term, timeline in zip(functional.terms, timelines, strict=True):
        tests = partial(timeline.interpolation, from_start=False)
        evaluation, moments = adjoint_moments(term, theta, tests, timeline.grid)
        p.append(moments / quadrature(timeline)[:, None, None, None])
        gradient = gradient + evaluation.gradient
    return Duals(p, gradient)


def norm(collocation: JointCollocation, p: Sequence[Array]) -> float:
    """Return the norm of p's coefficients: √(their mean square in time + their square at t = 0).

    A point measurement makes p a delta function in x, which has no such norm in the limit. For
    measurements the norm is therefore taken of p's antiderivative in x.
    """
    squares = 0.0
    for part, own in zip(collocation.parts, p, strict=True):
        values = np.cumsum(own[..., :1, :], axis=-1) if part.prototype.misfit else own
        setup = part.setup  # each field's p counts in the unit of the first
        sizes = np.array([setup.mesh.ranges[name] or 1.0 for name in setup.terms.starts])
        values = values * (sizes / sizes[0])[:, None, None]
        in_time = quadrature(part.timeline)
        in_time[1:] /= part.setup.end_time
        squares += np.einsum("t,bl,btlhc->", in_time, 1 / part.bundles.weights, values**2)
    return float(np.sqrt(squares))


def distance(collocation: JointCollocation, one: Duals, other: Duals) -> float:
    return norm(collocation, [a - b for a, b in zip(one.p, other.p, strict=True)])


def disagreement(collocation: JointCollocation, one: Duals, other: Duals) -> Disagreement:
    parameters = collocation.transcription.fit.parameters
    scale = parameters.scale * parameters.free
    gradients = (one.gradient - other.gradient, other.gradient)
    return Disagreement(
        _ratio(distance(collocation, one, other), norm(collocation, other.p)),
        _ratio(*(float(np.linalg.norm(scale * each)) for each in gradients)),
    )


def collocation_error(transcription: Transcription, theta: Array) -> Disagreement:
    """Return how much the adjoint and the gradient change with twice the time elements."""
    coarse, fine = transcription, transcription.refined
    finer = duals_at(fine.sample, theta)
    finer = finer._replace(p=list(map(restricted, finer.p, fine.timelines, coarse.timelines)))
    return disagreement(coarse.sample, duals_at(coarse.sample, theta), finer)


def _ratio(difference: float, size: float) -> float:
    return difference / size if size else np.inf if difference else 0.0
