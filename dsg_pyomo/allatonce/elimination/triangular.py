"""This module finds the order in which to solve the constraints, from their sparsity alone.

With θ given, each equation is paired with a variable that it determines. Pairs that need each
other form a *block*: one time element of one bundle, or a single defined variable. Equations and
variables without a partner are the *border*.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...support.arrays import Indices, Mask
from ..translation.separable import Matrix


@dataclass(frozen=True, eq=False)
class Triangular:
    """This is an order of rows and columns that makes the Jacobian block lower triangular.

    Blocks come bundle by bundle, each after those that it needs, and the outputs last. An output is
    a variable that no time element needs, such as a sample or a sum over bundles.
    """

    rows: Indices
    columns: Indices  # the partner of each row
    starts: Indices  # [block + 1]: positions in `rows`
    levels: Indices  # [block]: those of one level do not need each other
    bundles: Indices  # [bundle + 1]: the first block of each, and then the first output

    @classmethod
    def of(cls, pattern: Matrix, partners: Indices) -> "Triangular":
        rows = np.flatnonzero(partners >= 0)
        needs = renumbered(pattern[rows], places_of(partners[rows], pattern.shape[1]), len(rows))
        count, block = csgraph.connected_components(needs, connection="strong")
        ends = np.repeat(block, np.diff(needs.indptr)), block[needs.indices]
        inside = ends[0] == ends[1]
        between = _graph(ends[0][~inside], ends[1][~inside], count)
        del ends
        sizes = np.bincount(block, minlength=count)
        levels, bundle = _levels(between), _bundles(between, sizes > 1)

        sequence = np.lexsort((levels, bundle))
        order = np.arange(len(rows))
        if len(rows):  # this order makes each block a narrow band
            order = csgraph.reverse_cuthill_mckee(_only(needs, inside), symmetric_mode=True)
        rows = rows[order[np.argsort(places_of(sequence, count)[block[order]], kind="stable")]]
        numbers = np.unique(np.append(bundle, count))
        return cls(
            rows,
            partners[rows],
            np.append(0, np.cumsum(sizes[sequence])),
            levels[sequence],
            np.searchsorted(bundle[sequence], numbers),
        )

    @property
    def outputs(self) -> slice:
        return slice(int(self.bundles[-1]), len(self.levels))

    def blocks_of(self, bundles: slice) -> slice:
        return slice(int(self.bundles[bundles.start]), int(self.bundles[bundles.stop]))

    def by_level(self, blocks: slice) -> Iterator[tuple[Indices, Indices]]:
        """Yield for each level its positions in `rows`, and where its blocks start among them."""
        chosen = blocks.start + np.argsort(self.levels[blocks], kind="stable")
        for same in np.split(chosen, np.flatnonzero(np.diff(self.levels[chosen])) + 1):
            sizes = self.starts[same + 1] - self.starts[same]
            starts = np.append(0, np.cumsum(sizes))
            if len(same):
                shifts = np.repeat(self.starts[same] - starts[:-1], sizes)
                yield shifts + np.arange(starts[-1]), starts


def partners_of(pattern: Matrix, given: Indices, equations: Mask) -> Indices:
    """Return for each row the column that it determines, or −1 if it has none.

    As many `equations` as possible get a column of their own, and none gets one that is `given`.
    """
    unknown = np.ones(pattern.shape[1], bool)
    unknown[given] = False
    usable = unknown[pattern.indices] & np.repeat(equations, np.diff(pattern.indptr))
    matching = csgraph.maximum_bipartite_matching(_only(pattern, usable), perm_type="column")
    return matching.astype(np.intp)


def places_of(chosen: Indices, size: int) -> Any:
    """Return for each of `size` items its place in `chosen`, or −1 if it is not there."""
    places = np.full(size, -1, np.int32)
    places[chosen] = np.arange(len(chosen))
    return places


def renumbered(pattern: Matrix, places: Any, width: int) -> Matrix:
    """Return the pattern with each column moved to its place, or dropped if that is −1."""
    columns = places[pattern.indices]
    moved = sparse.csr_array((pattern.data, columns, pattern.indptr), (pattern.shape[0], width))
    return _only(moved, columns >= 0)


def _only(pattern: Matrix, entries: Mask) -> Matrix:
    kept = sparse.csr_array(
        (entries.copy(), pattern.indices.copy(), pattern.indptr.copy()), pattern.shape
    )
    kept.eliminate_zeros()
    return kept


def _graph(sources: Any, targets: Any, size: int) -> Matrix:
    return sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), (size, size))


def _levels(needs: Matrix) -> Indices:
    """Return for each block the length of the longest chain of blocks that it depends on."""
    waiting, needed_by = np.diff(needs.indptr).astype(np.intp), needs.T.tocsr()
    levels, ready = np.zeros(len(waiting), np.intp), np.flatnonzero(waiting == 0)
    level = 0
    while len(ready):
        levels[ready], level = level, level + 1
        served, counts = np.unique(needed_by[ready].indices, return_counts=True)
        waiting[served] -= counts
        ready = served[waiting[served] == 0]
    return levels


def _bundles(needs: Matrix, coupled: Mask) -> Indices:
    """Return for each block the number of its independent part. Outputs get a larger number."""
    bundle = np.full(len(coupled), len(coupled))
    if coupled.any():
        distance = csgraph.dijkstra(needs, indices=np.flatnonzero(coupled), min_only=True)
        inner = np.flatnonzero(np.isfinite(distance))
        bundle[inner] = csgraph.connected_components(needs[inner][:, inner], directed=False)[1]
    return bundle
