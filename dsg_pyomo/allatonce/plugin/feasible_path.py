"""This module approaches a design's optimum with the blocks' equations solved at every step.

A Newton step moves a steep front by about its width. So IPOPT loses its way in the whole NLP if a
front has far to go. Here it sees only the other variables, and the blocks march to their values.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...support.arrays import Array
from ...support.errors import SolveError
from ..translation.assembly import padded, pattern_of
from ..translation.known import Placed
from ..translation.nlp import Limits, Nlp
from ..translation.separable import Matrix, Separable

# The last digits are left to the whole NLP, which has second derivatives.
OPTIONS = {
    "linear_solver": "mumps",
    "hessian_approximation": "limited-memory",
    "tol": 1e-4,
    "mu_strategy": "monotone",
    "mu_init": 1e-3,
    "max_iter": 40,
}


class Path:
    """A path is the set of points at which the `blocks`' rows hold. They come last in `nlp`."""

    def __init__(self, nlp: Nlp, blocks: Sequence[Placed]) -> None:
        self._nlp, self._blocks = nlp, blocks
        self._states = np.concatenate([each.states for each in blocks])

    def reduced(self, start: Array) -> Nlp:
        """Return the NLP of the other rows, in which the states follow from the other variables."""
        nlp = self._nlp.fixing(self._states, start[self._states])
        rows = np.arange(len(nlp.constraints.constant) - len(self._states))
        functions: list[Any] = [
            _Along(self, e) for e in (nlp.objective, nlp.constraints.rows(rows))
        ]
        limits = Limits(*(each[rows] for each in vars(nlp.constraint_limits).values()))
        return replace(
            nlp, objective=functions[0], constraints=functions[1], constraint_limits=limits
        )

    def point(self, x: Array) -> Array:
        """Return x with the states that its inputs give. They are NaN if there are none."""
        x = x.copy()
        for block in self._blocks:
            try:
                x[block.states] = block.solved(x, slopes=False)[0]
            except SolveError:
                x[block.states] = np.nan
        return x

    def slopes(self, x: Array | None) -> Matrix:
        """Return the derivative of `point`; without an x, a matrix with its pattern."""
        size = len(self._nlp.variable_limits.lower)
        others = np.setdiff1d(np.arange(size), self._states)
        total = sparse.csr_array((np.ones(len(others)), (others, others)), (size, size))
        for block in self._blocks:
            rows, columns = np.meshgrid(block.states, block.inputs, indexing="ij")
            values = np.ones(rows.shape) if x is None else block.solved(x, slopes=True)[1]
            total += sparse.csr_array(
                (values.ravel(), (rows.ravel(), columns.ravel())), total.shape
            )
        return total


class _Along:
    """This is a function on the path, with the methods of a `Separable` that IPOPT calls."""

    def __init__(self, path: Path, function: Separable) -> None:
        self._path, self._function = path, function
        self._pattern = (
            function.jacobian_pattern() @ pattern_of(path.slopes(None))
        ).sorted_indices()

    def value(self, x: Array) -> Array:
        return self._function.value(self._path.point(x))

    def jacobian(self, x: Array) -> Matrix:
        chained = self._function.jacobian(self._path.point(x)) @ self._path.slopes(x)
        return padded(chained, self._pattern)

    def jacobian_pattern(self) -> Matrix:
        return self._pattern

    def hessian_pattern(self) -> Matrix:
        return sparse.csr_array((self._pattern.shape[1],) * 2, dtype=bool)
