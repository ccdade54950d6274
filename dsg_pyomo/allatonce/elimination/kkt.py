"""This module solves IPOPT's linear systems by eliminating the states.

    K = [H  Aᵀ]      A = [A_u  A_θ]   the equations that determine the states u
        [A  −D]          [B_u  B_θ]   the border's rows, such as constraints on θ

With the tangents Z = [−A_u⁻¹ A_θ; I], what remains is the small dense matrix

    R = [Zᵀ H Z  (B Z)ᵀ]
        [B Z     −D_B  ],

and K has one negative eigenvalue for each state besides those of R. A solve is a sweep forward in
time, a solve with R, and a sweep back. Where D is not zero in the states' equations, the solve is
repeated as an iterative refinement.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...support.arrays import Array, Indices, Mask
from ..translation.separable import Matrix
from .inverse import Inverse
from .triangular import Triangular, partners_of, places_of

_LARGEST_BORDER = 1000
_WIDEST_BAND = 3000  # on average; the user's equations on states can join all time elements
_BATCH = 8  # of tangents that are multiplied at once
_ROUNDING = 1e-15
_REFINEMENTS = 20


class EliminationError(Exception):
    """Elimination cannot handle this matrix, which therefore needs a general solver."""


class Kkt:
    """This class factorizes and solves IPOPT's matrices K, which share one pattern.

    Their entries lie at (`rows`, `columns`) in one triangle, and repeated entries add up. The first
    `variables` of the `size` rows are those of H. The variables `theta` stay in R, and so do the
    last `slacks` variables with their inequalities, which are the last rows, and the equations
    that are `kept`.
    """

    def __init__(
        self,
        size: int,
        rows: Any,
        columns: Any,
        variables: int,
        theta: Indices,
        slacks: int,
        kept: Sequence[int] | Indices = (),
    ) -> None:
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        del rows, columns
        self._size, self._variables = size, variables
        self._in_diagonal = np.flatnonzero(low == high).astype(np.int32)
        self._diagonal_rows = low[self._in_diagonal]
        shape = size - variables, variables
        sources = _sources((low < variables) & (high >= variables), high - variables, low, shape)
        curvature = _sources((high < variables) & (low != high), high, low, (variables, variables))
        del low, high

        given = np.append(theta, np.arange(variables - slacks, variables))
        eliminated = np.arange(shape[0]) < shape[0] - slacks
        eliminated[np.array(kept, np.intp)] = False
        partners = partners_of(sources, given, eliminated)
        triangular = Triangular.of(sources, partners)
        self._states, self._rows = triangular.columns, triangular.rows
        self._border = np.flatnonzero(places_of(self._states, variables) < 0)
        self._border_rows = np.flatnonzero(places_of(self._rows, shape[0]) < 0)
        if len(self._border) + len(self._border_rows) > _LARGEST_BORDER:
            raise EliminationError("too many variables or constraints lie outside the stages")
        equations = sources[self._rows]
        self._inverse = Inverse(triangular, equations, equations.data)
        if self._inverse.bands.room > _WIDEST_BAND * variables:
            raise EliminationError("the stages are not narrow bands")

        # From here on, the states come first, in their order.
        self._order = np.append(self._states, self._border)
        self._in_drive = equations[:, self._border].tocoo()
        self._driving, self._drive_rows = np.unique(self._in_drive.col, return_inverse=True)
        self._tangents = np.zeros((len(self._driving), len(self._states)))
        self._in_border = sources[self._border_rows][:, self._order]
        self._in_hessian = curvature[self._order][:, self._order]

    def factorize(self, values: Array) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular.

        `values` must stay as they are until the last solve.
        """
        diagonal = np.bincount(self._diagonal_rows, values[self._in_diagonal], self._size)
        self._diagonal, self._damping = diagonal[self._order], diagonal[self._variables :]
        self._triangle = _filled(self._in_hessian, values)
        self._constraints = _filled(self._in_border, values)
        if self._inverse.update(values):  # not if IPOPT only regularizes
            self._tangents[:] = 0
            self._tangents[self._drive_rows, self._in_drive.row] = -values[self._in_drive.data]
            self._inverse.solve(self._tangents)

        reduced = self._reduced()
        if not np.isfinite(reduced).all():
            raise EliminationError("a stage is singular")
        scaling = _equilibration(reduced)
        self._eigenvalues, vectors = np.linalg.eigh(scaling[:, None] * reduced * scaling)
        self._eigenvectors = scaling[:, None] * vectors
        if np.any(np.abs(self._eigenvalues) <= _ROUNDING * len(reduced)):
            return None
        if self._damping[self._rows].any():
            # If the iteration contracts, no eigenvalue changes its sign as D grows from zero.
            self.solve(np.random.default_rng(0).standard_normal(self._size))
        return len(self._states) + int(np.sum(self._eigenvalues < 0))

    def solve(self, right: Array) -> Array:
        solution = change = self._undamped(right)
        if not np.isfinite(solution).all() and np.isfinite(right).all():
            raise EliminationError("a stage is singular")
        rows, damping = self._variables + self._rows, self._damping[self._rows]
        if not damping.any():
            return solution
        for _ in range(_REFINEMENTS):
            defect = np.zeros(self._size)
            defect[rows] = -damping * change[rows]
            change = self._undamped(defect)
            solution = solution + change
            if np.abs(change).max() <= 1e-12 * np.abs(solution).max():
                return solution
        raise EliminationError("IPOPT relaxed the stages' equations, as in its restoration phase")

    def _reduced(self) -> Array:
        count, states = len(self._border), len(self._states)
        size = count + len(self._border_rows)
        reduced = np.zeros((size, size))
        reduced[count:, :count] = self._constraints[:, states:].toarray()
        reduced[count:, count:] = np.diag(self._damping[self._border_rows])
        corner = self._triangle[states:, states:].toarray()
        reduced[:count, :count] = corner + corner.T + np.diag(self._diagonal[states:])
        for first in range(0, len(self._driving), _BATCH):
            batch = slice(first, first + _BATCH)
            driving = self._driving[batch]
            moves = np.zeros((self._variables, len(driving)))
            moves[:states] = self._tangents[batch].T
            product = self._hessian_times(moves)
            reduced[np.ix_(self._driving, driving)] += self._tangents @ product[:states]
            reduced[:count, driving] += product[states:]
            reduced[driving, :count] += product[states:].T
            reduced[count:, driving] += self._constraints @ moves
        reduced[:count, count:] = reduced[count:, :count].T
        return reduced

    def _undamped(self, right: Array) -> Array:
        count, states = len(self._border), len(self._states)
        forces, targets = right[self._order], right[self._variables :]
        x = np.append(targets[self._rows], np.zeros(count))
        self._inverse.solve(x[None, :states])

        rest = forces - self._hessian_times(x)
        reduced = np.append(rest[states:], targets[self._border_rows] - self._constraints @ x)
        reduced[self._driving] += self._tangents @ rest[:states]
        step = self._eigenvectors @ (reduced @ self._eigenvectors / self._eigenvalues)
        x[:states] += step[self._driving] @ self._tangents
        x[states:] = step[:count]

        rest = forces - self._hessian_times(x) - step[count:] @ self._constraints
        self._inverse.solve_transposed(rest[:states])
        solution = np.empty(self._size)
        solution[self._order] = x
        solution[self._variables + self._rows] = rest[:states]
        solution[self._variables + self._border_rows] = step[count:]
        return solution

    def _hessian_times(self, x: Array) -> Array:
        return self._triangle @ x + self._triangle.T @ x + (self._diagonal * x.T).T


def _sources(chosen: Mask, rows: Any, columns: Any, shape: tuple[int, int]) -> Matrix:
    """Return a matrix that holds, for each `chosen` entry, its position in IPOPT's values."""
    sources = np.arange(len(chosen), dtype=np.int32)[chosen]
    matrix = sparse.csr_array((sources, (rows[chosen], columns[chosen])), shape)
    if matrix.nnz != len(sources):
        raise EliminationError("an entry off the diagonal is repeated")
    return matrix


def _filled(sources: Matrix, values: Array) -> Matrix:
    return sparse.csr_array((values[sources.data], sources.indices, sources.indptr), sources.shape)


def _equilibration(matrix: Array) -> Array:
    """Return factors for rows and columns that bring the largest entry of each near one."""
    scaling = np.ones(len(matrix))
    for _ in range(10):
        largest = np.abs(scaling[:, None] * matrix * scaling).max(axis=1, initial=0)
        scaling /= np.sqrt(np.where(largest > 0, largest, 1))
    return scaling
