"""This module solves linear systems with the state equations' Jacobian, with bundles on threads."""

import hashlib

from ...support.arrays import Array, Indices
from ...support.threads import for_each, groups
from ..translation.separable import Matrix
from .bands import Bands, Factors
from .triangular import Triangular, places_of

_WORTH_A_THREAD = 20_000  # variables


class Inverse:
    """This applies the inverse of the Jacobian of the rows of `triangular` in its columns.

    `pattern` has the rows of `triangular`, in its order, and so do the vectors. `sources` tells
    where in the values each entry will be found.
    """

    def __init__(self, triangular: Triangular, pattern: Matrix, sources: Indices) -> None:
        places = places_of(triangular.columns, pattern.shape[1])[pattern.indices]
        self.bands = Bands(triangular.starts, pattern.indptr, places, sources)
        bundles = len(triangular.bundles) - 1
        size = _WORTH_A_THREAD * bundles / max(self.bands.size, 1)
        self._groups = [triangular.blocks_of(g) for g in groups(bundles, size)] if bundles else []
        self._outputs = triangular.outputs
        self._used = slice(sources.min(), sources.max() + 1) if len(sources) else slice(0)
        self._fingerprint: tuple[int, bytes] | None = None

    def update(self, values: Array) -> bool:
        """Factorize if the matrix has changed, and return whether it has. Solves read `values`."""
        digest = hashlib.sha1(values[self._used].data, usedforsecurity=False).digest()
        if self._fingerprint == (fingerprint := (values.ctypes.data, digest)):
            return False
        self._fingerprint, self._factors = fingerprint, Factors(self.bands, values)
        for_each(self._factors.compute, [*self._groups, self._outputs])
        return True

    def solve(self, right: Array) -> None:
        """Overwrite each of the vectors `right[direction]` with the solution for it."""
        for_each(lambda blocks: self._factors.solve(right, blocks), self._groups)
        self._factors.solve(right, self._outputs)

    def solve_transposed(self, right: Array) -> None:
        self._factors.solve_transposed(right, self._outputs)
        for_each(lambda blocks: self._factors.solve_transposed(right, blocks), self._groups)
