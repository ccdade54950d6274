"""This module adds products left × blocks × right into a sparse matrix whose pattern is fixed.

`blocks` is block diagonal, with one small block of derivatives for each atom.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Array, Indices
from ...support.jit.routine import jit
from ...support.threads import for_each, groups

Matrix = Any  # scipy.sparse.csr_array

_WORTH_A_THREAD = 50_000  # rows


class Block(NamedTuple):
    """This is the sparsity pattern, by rows, that all the diagonal blocks share."""

    indptr: Indices
    indices: Indices
    width: int

    @classmethod
    def of(cls, rows: Any, columns: Any, shape: tuple[int, int]) -> "Block":
        indptr = np.searchsorted(rows, np.arange(shape[0] + 1))
        return cls(indptr, np.array(columns, np.intp), shape[1])


def add_product(total: Matrix, left: Matrix, block: Block, values: Array, right: Matrix) -> None:
    """Add left × blocks × right to `total`, and drop what falls outside its pattern.

    `values` are the entries of the blocks, as [atom, nonzero].
    """
    sums, factors, rest = _parts(total), _parts(left), (*block, values, *_parts(right))

    def add(rows: slice) -> None:
        ends, slots = slice(rows.start, rows.stop + 1), np.empty(total.shape[1], np.int32)
        _add_product(sums[0][ends], *sums[1:], factors[0][ends], *factors[1:], *rest, slots)

    for_each(add, groups(max(total.shape[0], 1), _WORTH_A_THREAD))


def product_pattern(block: Block, right: Matrix) -> Matrix:
    """Return the sparsity pattern of blocks × right."""
    atoms = right.shape[0] // block.width
    indptr = np.append(0, np.cumsum(np.tile(np.diff(block.indptr), atoms))).astype(np.int32)
    indices = (np.arange(atoms)[:, None] * block.width + block.indices).astype(np.int32).ravel()
    shape = len(indptr) - 1, right.shape[0]
    blocks = sparse.csr_array((np.ones(len(indices), bool), indices, indptr), shape)
    return blocks @ pattern_of(right)


def padded(matrix: Matrix, pattern: Matrix) -> Matrix:
    """Return `matrix` with explicit zeros in the rest of `pattern`, which SciPy would drop."""
    total = with_entries(pattern, np.zeros(pattern.nnz))
    _add(*_parts(total), *_parts(matrix), np.empty(total.shape[1], np.int32))
    return total


def write_by_columns(
    matrix: Matrix, rows: Array, columns: Array, column_starts: Indices, out: Array
) -> None:
    """Write the entries to `out` column by column, times the factors `rows` and `columns`."""
    _write_by_columns(*_parts(matrix), rows, columns, column_starts.astype(np.int32), out)


def pattern_of(matrix: Matrix) -> Matrix:
    return with_entries(matrix, np.ones(matrix.nnz, bool))


def with_entries(pattern: Matrix, entries: Any) -> Matrix:
    return sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)


def _parts(matrix: Matrix) -> tuple[Any, Any, Any]:
    indptr, indices = (
        each.astype(np.int32, copy=False) for each in (matrix.indptr, matrix.indices)
    )
    return indptr, indices, matrix.data


@jit
def _add_product(
    indptr: Any, indices: Any, total: Any,
    left_indptr: Any, left_indices: Any, left: Any,
    block_indptr: Any, block_indices: Any, width: int, values: Any,
    right_indptr: Any, right_indices: Any, right: Any,
    slots: Any,
) -> None:  # fmt: skip
    height = len(block_indptr) - 1
    for row in range(len(indptr) - 1):
        if left_indptr[row] == left_indptr[row + 1]:
            continue
        first, last = indptr[row], indptr[row + 1]
        for slot in range(first, last):
            slots[indices[slot]] = slot
        for i in range(left_indptr[row], left_indptr[row + 1]):
            atom, within = left_indices[i], 0
            if height > 1:
                atom, within = divmod(atom, height)
            for k in range(block_indptr[within], block_indptr[within + 1]):
                factor = left[i] * values[atom, k]
                inner = atom * width + block_indices[k]
                for j in range(right_indptr[inner], right_indptr[inner + 1]):
                    column = right_indices[j]
                    found = slots[column]  # stale, unless the row has this column
                    if first <= found < last and indices[found] == column:
                        total[found] += factor * right[j]


@jit
def _add(
    indptr: Any, indices: Any, total: Any,
    term_indptr: Any, term_indices: Any, term: Any, slots: Any,
) -> None:  # fmt: skip
    for row in range(len(indptr) - 1):
        for slot in range(indptr[row], indptr[row + 1]):
            slots[indices[slot]] = slot
        for i in range(term_indptr[row], term_indptr[row + 1]):
            total[slots[term_indices[i]]] += term[i]


@jit
def _write_by_columns(
    indptr: Any, indices: Any, entries: Any, rows: Any, columns: Any, free: Any, out: Any
) -> None:
    for row in range(len(indptr) - 1):
        for i in range(indptr[row], indptr[row + 1]):
            column = indices[i]
            out[free[column]] = rows[row] * entries[i] * columns[column]
            free[column] += 1
