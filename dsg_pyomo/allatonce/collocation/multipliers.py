"""This module derives the adjoint state p(t) and the gradient from the NLP's multipliers.

With τ the element index, the row of Radau point j of an element of length h is
du/dτ − h (M2 − M3) = 0. Comparing the NLP's Lagrangian with the paper's shows that its multiplier
is b_j p(t_j), with b_j the Radau weight on [0, 1]. The initial condition's multiplier is p(0).
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..model.timeline import Timeline
from .joint import JointCollocation


class Duals(NamedTuple):
    """This holds the adjoint state of each experiment, and the gradient of the reduced cost."""

    p: list[Array]  # [bundle, point in time, field and line, mode, cell], with the lines' weights
    gradient: Array  # for every parameter


def duals(collocation: JointCollocation, x: Array, multipliers: Array) -> Duals:
    p = [
        multipliers[rows][part.state_rows[:, :, part.setup.evolved]]
        / np.append(1, part.timeline.weights)[:, None, None, None]
        for part, rows in zip(collocation.parts, collocation.joining.rows, strict=True)
    ]
    return Duals(p, collocation.nlp.lagrangian_gradient(x, multipliers)[collocation.theta_columns])


def duals_at(collocation: JointCollocation, theta: Array) -> Duals:
    """Return the duals at θ by marching backward in time, without a solver."""
    x = collocation.simulate(theta)
    parts = zip(collocation.parts, collocation.split(x), strict=True)
    multipliers = np.concatenate([each.marching.multipliers(each.nlp, own) for each, own in parts])
    return duals(collocation, x, multipliers)


def quadrature(timeline: Timeline) -> Array:
    """Return the weight 1 for the start, and then the Radau weights in the problem's time unit."""
    return np.array([1, *(timeline.weights * timeline.lengths)])


def restricted(p: Array, fine: Timeline, coarse: Timeline) -> Array:
    """Return the L² projection of p in time, from the polynomials of `fine` onto `coarse`."""
    points, values = coarse.interpolation(fine.times, from_start=False)
    matrix = np.zeros((len(coarse.times) + 1, len(fine.times) + 1))
    matrix[0, 0] = 1
    matrix[points, np.arange(1, len(fine.times) + 1)[:, None]] = values
    return np.einsum("jk,bk...->bj...", matrix * quadrature(fine) / quadrature(coarse)[:, None], p)
