"""Interpolates by polynomials."""

import math

import numpy as np

from .arrays import Array


def lagrange(nodes: Array, at: Array) -> Array:
    """Return the factors [node, point] of the polynomial through each point's own nodes."""
    count, off = range(len(nodes)), at - nodes
    return np.array(
        [math.prod(off[j] / (nodes[k] - nodes[j]) for j in count if j != k) for k in count]
    )
