"""From the sums that one block's expressions were read as, to the matrices of all its copies."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import sparse

from ...arrays import Array, Indices, Mask
from .elementwise import Shape, compiled
from .reader import ONE, Atom, Sum
from .separable import Atoms, Matrix, Separable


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
        self._rows, self._columns, self._entries = rows, columns, _Entries.of(sums)
        by_shape: dict[Shape, list[int]] = defaultdict(list)
        for term in np.unique(self._entries.term[self._entries.term < ONE])[::-1].tolist():
            by_shape[atoms[-2 - term].shape].append(term)

        self._groups = []
        for shape, terms in by_shape.items():
            function = compiled(shape)
            arguments = _Entries.of([each for term in terms for each in atoms[-2 - term].arguments])
            # An atom is repeated if anything in it belongs to the block. The others go first.
            atom, slot = np.divmod(arguments.row, function.arity)
            repeated = np.zeros(len(terms), bool)
            repeated[atom[(arguments.term >= columns.shared) | (arguments.array >= 0)]] = True
            place = np.argsort(np.argsort(repeated, kind="stable"))
            axis = Axis(int(np.sum(~repeated)), int(np.sum(repeated)))
            places = np.full(len(atoms), -1)
            places[-2 - np.array(terms)] = place
            of_atoms = self._entries[self._entries.term < ONE]
            weights = replace(of_atoms, term=places[-2 - of_atoms.term])
            arguments = replace(arguments, row=place[atom] * function.arity + slot)
            self._groups.append((function, axis, arguments, weights[weights.term >= 0]))

    def repeated(self, copies: Indices) -> Separable:
        """`copies` picks entries of the weights that are arrays."""
        atoms = []
        for function, axis, arguments, weights in self._groups:
            slots = Axis(function.arity * axis.shared, function.arity * axis.local)
            inputs = arguments.affine(slots, self._columns, copies)
            atoms.append(Atoms(function, *inputs, weights.matrix(self._rows, axis, copies)))
        return Separable(*self._entries.affine(self._rows, self._columns, copies), atoms)


@dataclass(frozen=True, eq=False)
class _Entries:
    """Sums, flattened. A weight is `number`, unless `array` gives it a row of `arrays`."""

    row: Indices
    term: Indices
    number: Array
    array: Indices
    arrays: Array  # [array, copy]

    @classmethod
    def of(cls, sums: list[Sum]) -> "_Entries":
        row = np.repeat(np.arange(len(sums)), np.array(list(map(len, sums)), np.intp))
        weights = list(chain.from_iterable(terms.values() for terms in sums))
        varying = [k for k, weight in enumerate(weights) if weight.__class__ is np.ndarray]
        arrays, array = np.array([weights[k] for k in varying]), np.full(len(row), -1)
        array[varying] = np.arange(len(varying))
        for k in varying:
            weights[k] = 0.0
        term = np.fromiter(chain.from_iterable(sums), np.intp, len(row))
        return cls(row, term, np.array(weights, float), array, arrays)

    def __getitem__(self, chosen: Mask) -> "_Entries":
        return _Entries(
            self.row[chosen],
            self.term[chosen],
            self.number[chosen],
            self.array[chosen],
            self.arrays,
        )

    def affine(self, rows: Axis, columns: Axis, copies: Indices) -> tuple[Matrix, Array]:
        ones = self[self.term == ONE]
        constant = replace(ones, term=0 * ones.term).matrix(rows, Axis(1, 0), copies)
        return self[self.term >= 0].matrix(rows, columns, copies), constant.toarray().ravel()

    def matrix(self, rows: Axis, columns: Axis, copies: Indices) -> Matrix:
        count, varies = len(copies), self.array >= 0
        values = np.tile(self.number, (count, 1))
        if varies.any():
            values[:, varies] = self.arrays[np.ix_(self.array[varies], copies)].T
        once = (self.row < rows.shared) & (self.term < columns.shared) & ~varies
        values[1:, once] = 0
        where = rows.positions(self.row, count), columns.positions(self.term, count)
        entries = values.ravel(), tuple(each.astype(np.int32).ravel() for each in where)
        matrix = sparse.csr_array(entries, shape=(rows.size(count), columns.size(count)))
        matrix.eliminate_zeros()
        return matrix
