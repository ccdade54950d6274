"""The mesh in x and its basis ψ_h(x̂) = √(2h + 1) P_h(2x̂) on [−½, ½]."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ...formulas.formula import Formula
from ...support.arrays import Array, Indices

# A formula is read at a face from this share of a cell inside it, so on the right side of a jump.
TRACE_OFFSET = 0.5 - 1e-9

# Smooth shock capturing damps mode h at the rate DAMPING h (c / Δx) J / (J + JUMP²), where J is
# the sum of the squared jumps at the cell's faces, in units of the range of u.
DAMPING, JUMP = 2.0, 0.1


def gauss(points: int) -> tuple[Array, Array]:
    """Nodes on [−½, ½], and weights that sum to one."""
    nodes, weights = legendre.leggauss(points) if points else (np.empty(0), np.empty(0))
    return nodes / 2, weights / 2


def _norms(degree: int) -> Array:
    return np.sqrt(2 * np.arange(degree + 1) + 1)


def basis(degree: int, points: Array) -> Array:
    """ψ_h at the points: [..., mode]."""
    return legendre.legvander(2 * points, degree).astype(float) * _norms(degree)


def volume_points(degree: int, formulas: Mapping[str, Formula]) -> int:
    """Enough Gauss points for a cell's integrals to be exact if they are of polynomials in u."""
    needed = []
    for place, formula in formulas.items():
        power = None if "x" in formula.names else formula.degree("u")
        if place != "source" and not degree:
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
    """The basis at the Gauss nodes and at the two ends. Slopes are with respect to x̂."""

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
    def penalty(self) -> int:
        """σ of the interior penalty method; at degree 0 that gives the finite volume scheme."""
        modes = len(self.left)
        return modes * (modes - 1) + 1


@dataclass(frozen=True, eq=False)
class Probes:
    """u(x) = Σ_side Σ_h weights[point, side, h] u[h, cells[point, side]]."""

    cells: Indices
    weights: Array

    def __call__(self, states: Array) -> Array:
        """From [line, mode, cell] to [line, point]."""
        return np.einsum("lhps,psh->lp", states[:, :, self.cells], self.weights)

    def transposed(self, values: Array, cells: int) -> Array:
        """From [line, point] to [line, mode, cell]."""
        used = values.any(axis=0)
        states = np.zeros((cells, len(values), self.weights.shape[-1]))
        np.add.at(
            states, self.cells[used], np.einsum("lp,psh->pslh", values[:, used], self.weights[used])
        )
        return states.transpose(1, 2, 0)


@dataclass(frozen=True)
class CellMesh:
    domain: tuple[float, float]
    cells: int
    degree: int
    periodic: bool

    @property
    def modes(self) -> int:
        return self.degree + 1

    @property
    def width(self) -> float:
        return (self.domain[1] - self.domain[0]) / self.cells

    @property
    def centres(self) -> Array:
        return self.domain[0] + self.width * (np.arange(self.cells) + 0.5)

    def probes(self, x: Array) -> Probes:
        """Point values. On an interface, that is the average of the two traces."""
        position = (x - self.domain[0]) / self.width
        cells = np.floor(position[:, None] + np.array([-1e-9, 1e-9])).astype(np.intp)
        if not self.periodic:
            cells = np.clip(cells, 0, self.cells - 1)
        weights = basis(self.degree, position[:, None] - cells - 0.5) / 2
        return Probes(cells % self.cells, np.ascontiguousarray(weights))


class Projection:
    """The L² projection onto the cells. Cells are cut at `breakpoints`, so jumps are exact."""

    def __init__(self, mesh: CellMesh, breakpoints: Array) -> None:
        cuts = (breakpoints - mesh.domain[0]) / mesh.width
        edges = np.union1d(np.arange(mesh.cells + 1), cuts[np.abs(cuts - np.round(cuts)) > 1e-10])
        lengths = np.diff(edges)[:, None]
        nodes, weights = gauss(mesh.degree + 5)
        positions = edges[:-1, None] + lengths * (nodes + 0.5)

        self.cells = np.floor(edges[:-1]).astype(np.intp)  # [piece]
        self.x = mesh.domain[0] + mesh.width * positions  # [piece, node]
        local = basis(mesh.degree, positions - self.cells[:, None] - 0.5)
        self.weights = (lengths * weights)[..., None] * local  # [piece, node, mode]
        self._first_pieces = np.searchsorted(self.cells, np.arange(mesh.cells))

    def __call__(self, values: Array) -> Array:
        """From values that broadcast to [line, piece, node], to [line, mode, cell]."""
        values = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), (1, *self.x.shape)))
        pieces = values.transpose(1, 0, 2) @ self.weights
        if len(pieces) > len(self._first_pieces):
            pieces = np.add.reduceat(pieces, self._first_pieces)
        return pieces.transpose(1, 2, 0)
