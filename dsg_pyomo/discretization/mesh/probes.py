"""This module reads the solution at given places from its coefficients in the cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array, Indices
from .cells import basis
from .mesh import Mesh


@dataclass(frozen=True, eq=False)
class Probes:
    """Probes are the linear map value[point] = Σ_k Σ_h weights[point, k, h] c[h, cells[point, k]].

    c holds the coefficients of the field that `fields[point]` numbers, as in `Terms.fields`.
    """

    cells: Indices
    weights: Array
    fields: Indices

    @classmethod
    def of_u(cls, cells: Indices, weights: Array) -> "Probes":
        return cls(cells, np.ascontiguousarray(weights), np.zeros(len(cells), np.intp))

    @classmethod
    def at(cls, mesh: Mesh, x: Array) -> "Probes":
        """Return the probes of u. The value on an interface is the average of the two sides."""
        cells, offsets = cells_at(mesh, x)
        return cls.of_u(cells, basis(mesh.degree, offsets) / 2)

    @classmethod
    def joined(cls, parts: Sequence["Probes"]) -> "Probes":
        """Return the probes of all the parts, one after the other."""
        if len(parts) == 1:
            return parts[0]
        width = max(each.cells.shape[1] for each in parts)
        pads = [((0, 0), (0, width - each.cells.shape[1])) for each in parts]
        pairs = list(zip(parts, pads, strict=True))
        return cls(
            np.concatenate([np.pad(each.cells, pad, "edge") for each, pad in pairs]),
            np.concatenate([np.pad(each.weights, (*pad, (0, 0))) for each, pad in pairs]),
            np.concatenate([each.fields for each in parts]),
        )

    def of_field(self, field: int) -> "Probes":
        return replace(self, fields=np.full(len(self.cells), field))

    def __call__(self, states: Array) -> Array:
        """Map the coefficients of one field, [line, mode, cell], to values [line, point]."""
        return np.einsum("lhps,psh->lp", states[:, :, self.cells], self.weights)

    def transposed(self, values: Array, fields: int, cells: int) -> Array:
        """Map values [line, point] to coefficients [line, field, mode, cell]."""
        used = values.any(axis=0)
        states = np.zeros((fields, cells, len(values), self.weights.shape[-1]))
        parts = np.einsum("lp,psh->pslh", values[:, used], self.weights[used])
        np.add.at(states, (self.fields[used, None], self.cells[used]), parts)
        return states.transpose(2, 0, 3, 1)


def cells_at(mesh: Mesh, x: Array) -> tuple[Indices, Array]:
    """Return the cells just left and right of each place, and its offset from their centres."""
    position = (x[:, None] - mesh.domain[0]) / mesh.width
    cells = np.floor(position + np.array([-1e-9, 1e-9])).astype(np.intp)
    if not mesh.periodic:
        cells = np.clip(cells, 0, mesh.cells - 1)
    return cells % mesh.cells, position - cells - 0.5
