"""A vector function as sparse matrices around small nonlinear *atoms*:

    g(x) = linear x + constant + Σ_shapes weights φ(arguments x + offsets)

Every derivative is then a product of sparse matrices, at a cost linear in the model's size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array, Indices
from .elementwise import Compiled

Matrix = Any  # scipy.sparse.csr_array


@dataclass(frozen=True, eq=False)
class Atoms:
    """All atoms of one shape."""

    function: Compiled
    arguments: Matrix  # [atom × argument, variable]
    offsets: Array  # [atom × argument]
    weights: Matrix  # [row, atom]

    def inputs(self, x: Array) -> Array:
        return (self.arguments @ x + self.offsets).reshape(-1, self.function.arity)

    def jacobian(self, gradients: Array) -> Matrix:
        count, nonzeros = gradients.shape
        columns = self._columns(self.function.gradient.columns)
        blocks = _csr(gradients, columns, np.full(count, nonzeros), self.offsets.size)
        return self.weights @ (blocks @ self.arguments)

    def hessian(self, hessians: Array) -> Matrix:
        pattern, arity = self.function.hessian, self.function.arity
        lengths = np.tile(np.bincount(pattern.columns.astype(int), minlength=arity), len(hessians))
        blocks = _csr(hessians, self._columns(pattern.rows), lengths, self.offsets.size)
        return self.arguments.T.tocsr() @ (blocks @ self.arguments)

    def rows(self, chosen: Indices) -> "Atoms":
        weights, arity = self.weights[chosen], self.function.arity
        used = np.flatnonzero(np.bincount(weights.indices))
        arguments = (used[:, None] * arity + np.arange(arity)).ravel()
        return Atoms(
            self.function, self.arguments[arguments], self.offsets[arguments], weights[:, used]
        )

    def structure(self) -> "Atoms":
        return Atoms(self.function, _ones(self.arguments), self.offsets, _ones(self.weights))

    def _columns(self, within_atom: Any) -> Any:
        starts = np.arange(0, self.offsets.size, self.function.arity, dtype=np.int32)
        return starts[:, None] + within_atom.astype(np.int32)


@dataclass(frozen=True, eq=False)
class Separable:
    linear: Matrix  # [row, variable]
    constant: Array  # [row]
    atoms: list[Atoms]

    def value(self, x: Array) -> Array:
        value = self.linear @ x + self.constant
        for atoms in self.atoms:
            value += atoms.weights @ atoms.function.value(atoms.inputs(x)).ravel()
        return value

    def jacobian(self, x: Array) -> Matrix:
        parts = (each.jacobian(each.function.gradient(each.inputs(x))) for each in self.atoms)
        return sum(parts, self.linear)

    def hessian(self, x: Array, multipliers: Array) -> Matrix:
        """Of multipliers · g."""
        total = self._no_hessian()
        for atoms in self.atoms:
            if (factors := multipliers @ atoms.weights).any():
                total += atoms.hessian(factors[:, None] * atoms.function.hessian(atoms.inputs(x)))
        return total

    def jacobian_pattern(self) -> Matrix:
        parts = (
            each.structure().jacobian(_full(each, each.function.gradient)) for each in self.atoms
        )
        return sum(parts, _ones(self.linear))

    def hessian_pattern(self) -> Matrix:
        parts = (
            each.structure().hessian(_full(each, each.function.hessian)) for each in self.atoms
        )
        return sum(parts, self._no_hessian())

    def rows(self, chosen: Indices) -> "Separable":
        parts = [atoms.rows(chosen) for atoms in self.atoms]
        return Separable(
            self.linear[chosen], self.constant[chosen], [p for p in parts if p.offsets.size]
        )

    def _no_hessian(self) -> Matrix:
        return sparse.csr_array((self.linear.shape[1],) * 2)


def _csr(values: Array, columns: Any, lengths: Any, width: int) -> Matrix:
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(lengths), width))


def _ones(matrix: Matrix) -> Matrix:
    return sparse.csr_array(
        (np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape
    )


def _full(atoms: Atoms, derivative: Any) -> Array:
    return np.ones((atoms.weights.shape[1], len(derivative.rows)))
