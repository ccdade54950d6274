"""LU factors of a block lower triangular matrix whose diagonal blocks are narrow bands.

Nothing fills in outside the bands. In a block with `lower` and `upper` diagonals, a row has room
for the columns from `lower` before its own to `upper + lower` after it, as row swaps need. Once it
is the pivot row, the part before its diagonal holds the multipliers of the rows below.
"""

from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ..translation.jit import jit

_PIVOT_THRESHOLD = 0.1  # the diagonal is kept unless it is this much smaller than the largest
_EVERY_BLOCK = slice(None)


class Bands:
    """Where a matrix's entries go in its factors.

    `indptr` and `places` are its pattern by rows. An entry whose place is negative is ignored.
    """

    def __init__(self, starts: Indices, indptr: Any, places: Any) -> None:
        self.size = int(starts[-1])
        self.pattern = indptr.astype(np.int32, copy=False), places.astype(np.int32, copy=False)
        self.blocks = np.zeros((len(starts) - 1, 5), np.int64)  # start, stop, lower, upper, offset
        self.blocks[:, 0], self.blocks[:, 1] = starts[:-1], starts[1:]
        _measure(self.blocks, *self.pattern)
        room = np.diff(starts) * (2 * self.blocks[:, 2] + self.blocks[:, 3] + 1)
        self.blocks[:, 4], self.room = np.cumsum(room) - room, int(room.sum())


class Factors:
    """Of the matrix with these `entries`. Threads may work on independent `blocks` at once."""

    def __init__(self, bands: Bands, entries: Array) -> None:
        self._blocks, self._matrix = bands.blocks, (*bands.pattern, entries)
        # For each row: how far below it the pivot was, and its length beyond the diagonal.
        self._steps = np.empty((bands.size, 2), np.int32)
        self._factors = np.empty(bands.room)

    def compute(self, blocks: slice = _EVERY_BLOCK) -> None:
        """A singular block makes solutions infinite."""
        _factorize(self._blocks[blocks], *self._matrix, self._factors, self._steps)

    def solve(self, right: Array, blocks: slice = _EVERY_BLOCK) -> None:
        """In place, for each of the vectors `right[direction]`."""
        _forward(self._blocks[blocks], *self._matrix, self._factors, self._steps, right)

    def solve_transposed(self, right: Array, blocks: slice = _EVERY_BLOCK) -> None:
        """In place, for one vector."""
        _backward(self._blocks[blocks], *self._matrix, self._factors, self._steps, right)


# In the loops below, unsigned indices spare Numba the test for negative ones.


@jit
def _measure(blocks: Any, indptr: Any, places: Any) -> None:
    for b in range(len(blocks)):
        start, lower, upper = blocks[b, 0], 0, 0
        for row in range(start, blocks[b, 1]):
            for entry in range(indptr[row], indptr[row + 1]):
                if places[entry] >= start:
                    lower, upper = max(lower, row - places[entry]), max(upper, places[entry] - row)
        blocks[b, 2], blocks[b, 3] = lower, upper


@jit
def _factorize(
    blocks: Any, indptr: Any, places: Any, entries: Any, factors: Any, steps: Any
) -> None:
    for b in range(len(blocks)):
        start, stop, lower = blocks[b, 0], blocks[b, 1], blocks[b, 2]
        width = 2 * lower + blocks[b, 3] + 1
        origin = blocks[b, 4] + lower - start * width  # row k's diagonal is at origin + k width
        for k in range((stop - start) * width):
            factors[np.uint64(blocks[b, 4] + k)] = 0.0
        for row in range(start, stop):
            length = 0
            for entry in range(indptr[row], indptr[row + 1]):
                place = places[np.uint64(entry)]
                if place >= start:
                    factors[np.uint64(origin + row * width + place - row)] = entries[entry]
                    length = max(length, place - row)
            steps[row, 1] = length

        for row in range(start, stop):
            diagonal, below = origin + row * width, min(lower, stop - 1 - row)
            pivot, largest = 0, abs(factors[diagonal]) / _PIVOT_THRESHOLD
            for k in range(1, below + 1):
                size = abs(factors[np.uint64(diagonal + k * (width - 1))])
                if size > largest:
                    pivot, largest = k, size
            steps[row, 0] = pivot
            length = steps[row + pivot, 1] + pivot
            if pivot:
                other = diagonal + pivot * (width - 1)
                for j in range(max(length, steps[row, 1]) + 1):
                    kept = factors[diagonal + j]
                    factors[diagonal + j] = factors[other + j]
                    factors[other + j] = kept
                steps[row + pivot, 1] = steps[row, 1] - pivot
                steps[row, 1] = length
            inverse = 1.0 / factors[diagonal]
            factors[diagonal] = inverse
            for k in range(1, below + 1):
                other = diagonal + k * (width - 1)
                multiplier = factors[np.uint64(other)] * inverse
                factors[np.uint64(diagonal - lower - 1 + k)] = multiplier
                if multiplier != 0.0:
                    for j in range(1, length + 1):
                        above = factors[np.uint64(diagonal + j)]
                        factors[np.uint64(other + j)] -= multiplier * above
                    steps[row + k, 1] = max(steps[row + k, 1], length - k)


@jit
def _forward(
    blocks: Any, indptr: Any, places: Any, entries: Any, factors: Any, steps: Any, right: Any
) -> None:
    for b in range(len(blocks)):
        start, stop, lower = blocks[b, 0], blocks[b, 1], blocks[b, 2]
        width = 2 * lower + blocks[b, 3] + 1
        origin = blocks[b, 4] + lower - start * width
        for direction in range(len(right)):
            x, moved = right[direction], False
            for row in range(start, stop):
                value = x[row]
                for entry in range(indptr[row], indptr[row + 1]):
                    place = places[np.uint64(entry)]
                    if 0 <= place < start:
                        value -= entries[np.uint64(entry)] * x[np.uint64(place)]
                x[row] = value
                moved |= value != 0.0
            if not moved:  # a parameter of a law may move only a few bundles
                continue
            for row in range(start, stop):
                value = x[row + steps[row, 0]]
                x[row + steps[row, 0]] = x[row]
                x[row] = value
                first = origin + row * width - lower
                for k in range(min(lower, stop - 1 - row)):
                    x[np.uint64(row + 1 + k)] -= factors[np.uint64(first + k)] * value
            for row in range(stop - 1, start - 1, -1):
                diagonal, value = origin + row * width, x[row]
                for j in range(1, steps[row, 1] + 1):
                    value -= factors[np.uint64(diagonal + j)] * x[np.uint64(row + j)]
                x[row] = value * factors[diagonal]


@jit
def _backward(
    blocks: Any, indptr: Any, places: Any, entries: Any, factors: Any, steps: Any, x: Any
) -> None:
    for b in range(len(blocks) - 1, -1, -1):
        start, stop, lower = blocks[b, 0], blocks[b, 1], blocks[b, 2]
        width = 2 * lower + blocks[b, 3] + 1
        origin = blocks[b, 4] + lower - start * width
        for row in range(start, stop):
            diagonal = origin + row * width
            value = x[row] * factors[diagonal]
            x[row] = value
            for j in range(1, steps[row, 1] + 1):
                x[np.uint64(row + j)] -= factors[np.uint64(diagonal + j)] * value
        for row in range(stop - 1, start - 1, -1):
            first, value = origin + row * width - lower, x[row]
            for k in range(min(lower, stop - 1 - row)):
                value -= factors[np.uint64(first + k)] * x[np.uint64(row + 1 + k)]
            x[row] = x[row + steps[row, 0]]
            x[row + steps[row, 0]] = value
        for row in range(start, stop):
            for entry in range(indptr[row], indptr[row + 1]):
                place = places[np.uint64(entry)]
                if 0 <= place < start:
                    x[np.uint64(place)] -= entries[np.uint64(entry)] * x[row]
