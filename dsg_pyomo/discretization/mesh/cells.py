"""This module defines the cells in x and their basis ψ_h(x̂) = √(2h + 1) P_h(2x̂) on [−½, ½]."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ...problem.equation.terms import Terms
from ...support.arrays import Array

# A formula is read at a face this many cell widths from the centre, on the cell's side of a jump.
TRACE_OFFSET = 0.5 - 1e-9

# Smooth shock capturing damps mode h at the rate DAMPING h (c / Δx) J / (J + JUMP²), where J is
# the sum of the squared jumps at the cell's faces, in units of the range of u.
DAMPING, JUMP = 2.0, 0.1

# At a prescribed value, this share of the penalty takes a nonlinear diffusion at that value, so
# that a dry cell gets wet. The rest keeps the form positive, which at degree 3 needs over a half.
WETTING = 0.25


def gauss(points: int) -> tuple[Array, Array]:
    """Return the Gauss nodes on [−½, ½], and weights that sum to one."""
    nodes, weights = legendre.leggauss(points) if points else (np.empty(0), np.empty(0))
    return nodes / 2, weights / 2


def _norms(degree: int) -> Array:
    return np.sqrt(2 * np.arange(degree + 1) + 1)


def basis(degree: int, points: Array) -> Array:
    """Return ψ_h at the points: [..., mode]."""
    return legendre.legvander(2 * points, degree).astype(float) * _norms(degree)


def volume_points(degree: int, terms: Terms) -> int:
    """Return how many Gauss points make a cell's integrals of polynomials in u exact.

    A storage and immobile states need one point for each mode, and so does a source beside them.
    """
    needed = []
    for place, formula in terms.in_cells.items():
        power = None if "x" in formula.names else formula.degree("u")
        if place == "diffusion" and terms.diffuses_nonlinearly:
            needed.append(degree + 2)
        elif len(terms.fields) > 1 and place not in ("flux", "diffusion"):
            needed.append(degree + 1)
        elif place != "source" and not degree:
            needed.append(0)  # the test functions have no slope
        elif power is None:
            needed.append(degree + 2)
        elif place == "diffusion":
            needed.append(degree)
        else:
            needed.append(((power + 1) * degree + 1 + (place == "source")) // 2)
    return min(max(needed), 32)


@dataclass(frozen=True, eq=False)
class ReferenceCell:
    """This is the basis at the Gauss nodes and at both ends. Slopes are with respect to x̂."""

    nodes: Array  # [node]
    weights: Array  # [node]
    values: Array  # [node, mode]
    slopes: Array  # [node, mode]
    left: Array  # [mode]
    right: Array  # [mode]
    left_slope: Array  # [mode]
    right_slope: Array  # [mode]

    @classmethod
    def of(cls, degree: int, points: int) -> "ReferenceCell":
        (nodes, weights), ends = gauss(points), np.array([-0.5, 0.5])
        series = legendre.legder(np.diag(_norms(degree)))
        slopes, end_slopes = (2 * legendre.legval(2 * at, series).T for at in (nodes, ends))
        return cls(nodes, weights, basis(degree, nodes), slopes, *basis(degree, ends), *end_slopes)

    @property
    def stiffness(self) -> Array:
        """The weight times ψ_h′: [node, mode]."""
        return self.weights[:, None] * self.slopes

    @property
    def lifts(self) -> Array:
        """The functions whose integral against a slope is its value at each end: [side, node]."""
        return np.array([self.left, self.right])[:, :-1] @ self.values[:, :-1].T

    @property
    def spreads(self) -> Array:
        """The squares of `lifts`, scaled to a mean of one: the nodes' weights in a penalty."""
        degree = len(self.left) - 1
        return (self.lifts / degree) ** 2 if degree else np.ones(self.lifts.shape)

    @property
    def penalty(self) -> int:
        """σ of the interior penalty method; at degree 0 that gives the finite volume scheme."""
        modes = len(self.left)
        return modes * (modes - 1) + 1
