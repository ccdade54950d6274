"""Reading u at given places from its coefficients in the cells."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from ...support.arrays import Array, Indices
from .cells import basis
from .mesh import Mesh

_STENCIL = 4  # cells whose means give a cubic


@dataclass(frozen=True, eq=False)
class Probes:
    """The linear map u(x) = Σ_k Σ_h weights[point, k, h] u[h, cells[point, k]]."""

    cells: Indices
    weights: Array

    @classmethod
    def at(cls, mesh: Mesh, x: Array) -> "Probes":
        """The value on an interface is the average of the two sides."""
        position = (x - mesh.domain[0]) / mesh.width
        if mesh.reads_means:
            return _from_means(mesh, position)
        cells = np.floor(position[:, None] + np.array([-1e-9, 1e-9])).astype(np.intp)
        if not mesh.periodic:
            cells = np.clip(cells, 0, mesh.cells - 1)
        weights = basis(mesh.degree, position[:, None] - cells - 0.5) / 2
        return cls(cells % mesh.cells, np.ascontiguousarray(weights))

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


def _from_means(mesh: Mesh, position: Array) -> Probes:
    """The cubic that has the same means as u on the four nearest cells.

    At a shock, the error of a point value depends on where in its cell the point lies. That of
    this cubic is a clean multiple of the cells' width, which extrapolation can remove.
    """
    count = min(_STENCIL, mesh.cells)
    first = np.round(position - count / 2).astype(np.intp)
    if not mesh.periodic:
        first = np.clip(first, 0, mesh.cells - count)
    integrals = polynomial.polyvander(np.arange(count + 1.0), count)[:, 1:]
    means_of_powers = np.diff(integrals, axis=0) / np.arange(1, count + 1)
    weights = np.zeros((len(position), count, mesh.modes))
    weights[..., 0] = polynomial.polyvander(position - first, count - 1) @ np.linalg.inv(
        means_of_powers
    )
    return Probes((first[:, None] + np.arange(count)) % mesh.cells, weights)
