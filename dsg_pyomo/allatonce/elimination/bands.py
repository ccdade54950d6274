"""This module computes the LU factors of a block lower triangular matrix with banded blocks.

Only the diagonal blocks are bands, and nothing fills in outside them. Each row is stored around its
diagonal, with the room that any row swap could need. Once it is the pivot row, the part before its
diagonal holds the multipliers of the rows below.
"""

from typing import Any

import numpy as np

from ...support.arrays import Array, Indices
from ...support.jit.routine import jit

_PIVOT_THRESHOLD = 0.1  # the diagonal is kept unless it is this much smaller than the largest
_EVERY_BLOCK = slice(None)


class Bands:
    """This is the layout of the LU factors, which tells where each entry of a matrix goes.

    `indptr` and `places` are the matrix's pattern by rows. An entry whose place is negative is
    ignored. `sources` tells where each entry's value will be found, by default in its own position.
    """

    def __init__(self, starts: Indices, indptr: Any, places: Any, sources: Any = None) -> None:
        self.size = int(starts[-1])
        self.pattern = indptr.astype(np.int32, copy=False), places.astype(np.int32, copy=False)
        sources = np.arange(len(places), dtype=np.int32) if sources is None else sources
        self.sources = sources.astype(np.int32, copy=False)
        rows = np.arange(self.size)
        lowest, rightmost = rows.copy(), rows.copy()  # of each column, and of each row
        _find_extents(starts.astype(np.int64), *self.pattern, lowest, rightmost)
        lowest, rightmost = np.maximum.accumulate(lowest), np.maximum.accumulate(rightmost)
        self.below = (lowest - rows).astype(np.int32)  # how many rows each pivot can change
        before = np.maximum(rows - np.searchsorted(lowest, rows), self.below)
        slots = np.append(0, np.cumsum(before + 1 + rightmost[lowest] - rows))
        self.diagonals, self.room = slots[:-1] + before, int(slots[-1])
        self.blocks = np.column_stack(
            [starts[:-1], starts[1:], slots[starts[:-1]], slots[starts[1:]]]
        )


class Factors:
    """This holds the LU factors of one matrix, whose entries are `values`.

    The solves read `values` too, so they must not change. Threads may work on independent `blocks`
    at once.
    """

    def __init__(self, bands: Bands, values: Array) -> None:
        self._blocks = bands.blocks
        # For each row: how far below it the pivot was, and its length beyond the diagonal.
        steps = np.empty((bands.size, 2), np.int32)
        self._arrays = (
            *bands.pattern,
            bands.sources,
            values,
            bands.below,
            bands.diagonals,
            np.empty(bands.room),
            steps,
        )

    def compute(self, blocks: slice = _EVERY_BLOCK) -> None:
        """Factorize these blocks. A singular one makes later solutions infinite."""
        _factorize(self._blocks[blocks], *self._arrays)

    def solve(self, right: Array, blocks: slice = _EVERY_BLOCK) -> None:
        """Overwrite each of the vectors `right[direction]` with the solution for it."""
        _forward(self._blocks[blocks], *self._arrays, right)

    def solve_transposed(self, right: Array, blocks: slice = _EVERY_BLOCK) -> None:
        """Overwrite the vector `right` with the solution for the transposed matrix."""
        _backward(self._blocks[blocks], *self._arrays, right)


@jit
def _find_extents(starts: Any, indptr: Any, places: Any, lowest: Any, rightmost: Any) -> None:
    for b in range(len(starts) - 1):
        for row in range(starts[b], starts[b + 1]):
            left, right = row, row
            for entry in range(indptr[row], indptr[row + 1]):
                place = places[entry]
                if place >= starts[b]:
                    left, right = min(left, place), max(right, place)
            lowest[left], rightmost[row] = row, right


@jit
def _factorize(
    blocks: Any, indptr: Any, places: Any, sources: Any, values: Any,
    below: Any, diagonals: Any, factors: Any, steps: Any,
) -> None:  # fmt: skip
    for b in range(len(blocks)):
        start, stop = blocks[b, 0], blocks[b, 1]
        for slot in range(blocks[b, 2], blocks[b, 3]):
            factors[slot] = 0.0
        for row in range(start, stop):
            length = 0
            for entry in range(indptr[row], indptr[row + 1]):
                place = places[entry]
                if place >= start:
                    value = values[sources[entry]]
                    factors[diagonals[row] + place - row] = value
                    length = max(length, place - row)
            steps[row, 1] = length

        for row in range(start, stop):
            diagonal, count = diagonals[row], below[row]
            pivot, largest = 0, abs(factors[diagonal]) / _PIVOT_THRESHOLD
            for k in range(1, count + 1):
                size = abs(factors[diagonals[row + k] - k])
                if size > largest:
                    pivot, largest = k, size
            length = steps[row + pivot, 1] + pivot
            if pivot:
                other = diagonals[row + pivot] - pivot
                for j in range(max(length, steps[row, 1]) + 1):
                    kept = factors[diagonal + j]
                    factors[diagonal + j] = factors[other + j]
                    factors[other + j] = kept
                steps[row + pivot, 1] = steps[row, 1] - pivot
            steps[row, 0], steps[row, 1] = pivot, length
            inverse = 1.0 / factors[diagonal]
            factors[diagonal] = inverse
            for k in range(1, count + 1):
                lower = row + k
                other = diagonals[lower] - k
                multiplier = factors[other] * inverse
                factors[diagonal - count - 1 + k] = multiplier
                if multiplier != 0.0:
                    for j in range(1, length + 1):
                        above = factors[diagonal + j]
                        factors[other + j] -= multiplier * above
                    steps[lower, 1] = max(steps[lower, 1], length - k)


@jit
def _forward(
    blocks: Any, indptr: Any, places: Any, sources: Any, values: Any,
    below: Any, diagonals: Any, factors: Any, steps: Any, right: Any,
) -> None:  # fmt: skip
    for b in range(len(blocks)):
        start, stop = blocks[b, 0], blocks[b, 1]
        for direction in range(len(right)):
            x, moved = right[direction], False
            for row in range(start, stop):
                value = x[row]
                for entry in range(indptr[row], indptr[row + 1]):
                    place = places[entry]
                    if 0 <= place < start:
                        value -= values[sources[entry]] * x[place]
                x[row] = value
                moved |= value != 0.0
            if not moved:  # a parameter of a law may move only a few bundles
                continue
            for row in range(start, stop):
                value = x[row + steps[row, 0]]
                x[row + steps[row, 0]] = x[row]
                x[row] = value
                first = diagonals[row] - below[row]
                for k in range(below[row]):
                    x[row + 1 + k] -= factors[first + k] * value
            for row in range(stop - 1, start - 1, -1):
                diagonal, value = diagonals[row], x[row]
                for j in range(1, steps[row, 1] + 1):
                    value -= factors[diagonal + j] * x[row + j]
                x[row] = value * factors[diagonal]


@jit
def _backward(
    blocks: Any, indptr: Any, places: Any, sources: Any, values: Any,
    below: Any, diagonals: Any, factors: Any, steps: Any, x: Any,
) -> None:  # fmt: skip
    for b in range(len(blocks) - 1, -1, -1):
        start, stop = blocks[b, 0], blocks[b, 1]
        for row in range(start, stop):
            diagonal = diagonals[row]
            value = x[row] * factors[diagonal]
            x[row] = value
            for j in range(1, steps[row, 1] + 1):
                x[row + j] -= factors[diagonal + j] * value
        for row in range(stop - 1, start - 1, -1):
            first, value = diagonals[row] - below[row], x[row]
            for k in range(below[row]):
                value -= factors[first + k] * x[row + 1 + k]
            x[row] = x[row + steps[row, 0]]
            x[row + steps[row, 0]] = value
        for row in range(start, stop):
            for entry in range(indptr[row], indptr[row + 1]):
                place = places[entry]
                if 0 <= place < start:
                    x[place] -= values[sources[entry]] * x[row]
