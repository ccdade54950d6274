"""Solves with the Jacobian of the paired equations in their partners, bundles on threads."""

import threading

import numpy as np

from ...arrays import Array, Indices
from ...threads import for_each, groups
from ..translation.separable import Matrix
from .bands import Bands, Factors
from .triangular import Triangular, places_of

_WORTH_A_THREAD = 20_000  # variables
_GATHERED_AT_ONCE = 200_000  # entries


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

    def update(self, values: Array, sources: Indices) -> bool:
        """Factorize the matrix whose entries are `values[sources]`, and tell if it is a new one."""
        changed = threading.Event()

        def gather(part: slice) -> None:
            entries = values[sources[part]]
            if not np.array_equal(entries, self._entries[part]):
                self._entries[part] = entries
                changed.set()

        for_each(gather, groups(len(sources), _GATHERED_AT_ONCE) if len(sources) else [])
        if changed.is_set():
            for_each(self._factors.compute, [*self._groups, self._outputs])
        return changed.is_set()

    def solve(self, right: Array) -> None:
        """In place, for each of the vectors `right[direction]`."""
        for_each(lambda blocks: self._factors.solve(right, blocks), self._groups)
        self._factors.solve(right, self._outputs)

    def solve_transposed(self, right: Array) -> None:
        self._factors.solve_transposed(right, self._outputs)
        for_each(lambda blocks: self._factors.solve_transposed(right, blocks), self._groups)
