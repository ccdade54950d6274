"""From the sums that one block's expressions were read as, to the matrices of all its copies."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from .reader import ONE, Atom, Sum
from .separable import Atoms, Matrix, Separable
from .shapes import Shape, compiled


@dataclass(frozen=True)
class Axis:
    """Rows or columns: first those that exist once, and then those of each copy in turn."""

    shared: int
    local: int

    def size(self, copies: int) -> int:
        return self.shared + self.local * copies

    def positions(self, indices: Indices, copies: int) -> Indices:
        """Where the template's `indices` are in each copy: [copy, index]."""
        return indices + np.outer(np.arange(copies), self.local * (indices >= self.shared))

    def repeat(self, values: Array, copies: int) -> Array:
        return np.concatenate([values[: self.shared], np.tile(values[self.shared :], copies)])


class Template:
    """A function of the shared variables and one block's.

    A shared row may hold terms with the block's variables: each copy adds its own to that row.
    """

    def __init__(self, sums: list[Sum], atoms: list[Atom], rows: Axis, columns: Axis) -> None:
        used = {term for terms in sums for term in terms if term < ONE}
        by_shape: dict[Shape, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for term in sorted(used, reverse=True):
            atom = atoms[-2 - term]
            local = any(
                column >= columns.shared or not np.isscalar(weight)
                for argument in atom.arguments
                for column, weight in argument.items()
            )
            by_shape[atom.shape][local].append(term)

        self._affine = _Affine(sums, rows, columns)
        self._groups = []
        for shape, (shared, repeated) in by_shape.items():
            function, terms = compiled(shape), shared + repeated
            arguments = [argument for term in terms for argument in atoms[-2 - term].arguments]
            slots = Axis(function.arity * len(shared), function.arity * len(repeated))
            position = {term: index for index, term in enumerate(terms)}
            weights = _Entries(sums, position, rows, Axis(len(shared), len(repeated)))
            self._groups.append((function, _Affine(arguments, slots, columns), weights))

    def repeated(self, copies: Indices) -> Separable:
        """`copies` picks entries of the weights that are arrays."""
        atoms = [
            Atoms(function, *arguments.repeated(copies), weights.repeated(copies))
            for function, arguments, weights in self._groups
        ]
        return Separable(*self._affine.repeated(copies), atoms)


class _Affine:
    def __init__(self, sums: list[Sum], rows: Axis, columns: Axis) -> None:
        variables = {column: column for column in range(columns.size(1))}
        self._matrix = _Entries(sums, variables, rows, columns)
        self._constant = _Entries(sums, {ONE: 0}, rows, Axis(1, 0))

    def repeated(self, copies: Indices) -> tuple[Matrix, Array]:
        return self._matrix.repeated(copies), self._constant.repeated(copies).toarray().ravel()


class _Entries:
    """The matrix of the weights of those terms that `position` gives a column."""

    def __init__(
        self, sums: list[Sum], position: dict[int, int], rows: Axis, columns: Axis
    ) -> None:
        entries = [
            (row, position[term], weight)
            for row, terms in enumerate(sums)
            for term, weight in terms.items()
            if term in position
        ]
        self.rows, self.columns = rows, columns
        self.row, self.column = (np.array([e[k] for e in entries], np.intp) for k in (0, 1))
        self.varies = np.array([isinstance(e[2], np.ndarray) for e in entries], bool)
        self.numbers = np.array([0.0 if isinstance(e[2], np.ndarray) else e[2] for e in entries])
        self.arrays = np.array([e[2] for e in entries if isinstance(e[2], np.ndarray)])

    def repeated(self, copies: Indices) -> Matrix:
        count = len(copies)
        values = np.tile(self.numbers, (count, 1))
        if self.varies.any():
            values[:, self.varies] = self.arrays[:, copies].T
        once = (self.row < self.rows.shared) & (self.column < self.columns.shared) & ~self.varies
        values[1:, once] = 0
        where = (
            self.rows.positions(self.row, count).astype(np.int32).ravel(),
            self.columns.positions(self.column, count).astype(np.int32).ravel(),
        )
        shape = self.rows.size(count), self.columns.size(count)
        matrix = sparse.csr_array((values.ravel(), where), shape=shape)
        matrix.eliminate_zeros()
        return matrix
