"""From the NLP's multipliers to the adjoint state p(t) and to the gradient.

With τ the element index, the row of Radau point j of an element of length h is
du/dτ − h (M2 − M3) = 0. Comparing the NLP's Lagrangian with the paper's shows that its multiplier
is b_j p(t_j), with b_j the Radau weight on [0, 1]. The initial condition's multiplier is p(0).
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..model.timeline import Timeline
from .prototype import Collocation


class Duals(NamedTuple):
    p: Array  # [bundle, point in time, line, mode, cell], carrying the lines' weights
    gradient: Array  # of the reduced cost, for every parameter


def duals(collocation: Collocation, x: Array, multipliers: Array) -> Duals:
    weights = np.array([1, *collocation.timeline.weights])[:, None, None, None]
    gradient = collocation.nlp.lagrangian_gradient(x, multipliers)[collocation.theta_columns]
    return Duals(multipliers[collocation.state_rows] / weights, gradient)


def duals_at(collocation: Collocation, theta: Array) -> Duals:
    """Without a solver, by marching backward; to estimate how much a finer grid changes them."""
    x, _ = collocation.simulate(theta)
    return duals(collocation, x, collocation.marching.multipliers(collocation.nlp, x))


def quadrature(timeline: Timeline) -> Array:
    """Weights in the problem's unit of time for the points after the start, and 1 for that."""
    return np.array([1, *(timeline.weights * timeline.lengths)])


def restricted(p: Array, fine: Timeline, coarse: Timeline) -> Array:
    """The L² projection of p in time, from the polynomials of `fine` onto those of `coarse`."""
    points, values = coarse.interpolation(fine.times, from_start=False)
    matrix = np.zeros((len(coarse.times) + 1, len(fine.times) + 1))
    matrix[0, 0] = 1
    matrix[points, np.arange(1, len(fine.times) + 1)[:, None]] = values
    return np.einsum("jk,bk...->bj...", matrix * quadrature(fine) / quadrature(coarse)[:, None], p)
