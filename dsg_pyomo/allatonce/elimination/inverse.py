"""Solves with the Jacobian of the paired equations in their partners, bundles on threads."""

import numpy as np

from ...arrays import Array
from ...threads import for_each, groups
from ..translation.separable import Matrix
from .bands import Bands, Factors
from .triangular import Triangular, places_of

_WORTH_A_THREAD = 20_000  # variables


class Inverse:
    """`pattern` has the rows of `triangular`, in its order. Vectors are in that order too."""

    def __init__(self, triangular: Triangular, pattern: Matrix) -> None:
        places = places_of(triangular.columns, pattern.shape[1])[pattern.indices]
        self.bands = Bands(triangular.starts, pattern.indptr, places)
        bundles = len(triangular.bundles) - 1
        size = _WORTH_A_THREAD * bundles / max(self.bands.size, 1)
        self._groups = [triangular.blocks_of(g) for g in groups(bundles, size)] if bundles else []
        self._outputs = triangular.outputs
        self._entries = np.full(len(places), np.nan)
        self._factors = Factors(self.bands, self._entries)

    def factorize(self, entries: Array) -> None:
        self._entries[:] = entries
        for_each(self._factors.compute, [*self._groups, self._outputs])

    def has_factorized(self, entries: Array) -> bool:
        return np.array_equal(entries, self._entries)

    def solve(self, right: Array) -> None:
        """In place, for each of the vectors `right[direction]`."""
        for_each(lambda blocks: self._factors.solve(right, blocks), self._groups)
        self._factors.solve(right, self._outputs)

    def solve_transposed(self, right: Array) -> None:
        self._factors.solve_transposed(right, self._outputs)
        for_each(lambda blocks: self._factors.solve_transposed(right, blocks), self._groups)
