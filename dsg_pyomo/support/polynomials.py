"""This module interpolates by Lagrange polynomials."""

import math

import numpy as np

from .arrays import Array


def lagrange(nodes: Array, at: Array) -> Array:
    """Return the Lagrange weights [node, point] at the points `at`, each with its own nodes."""
    count, off = range(len(nodes)), at - nodes
    return np.array(
        [math.prod(off[j] / (nodes[k] - nodes[j]) for j in count if j != k) for k in count]
    )
