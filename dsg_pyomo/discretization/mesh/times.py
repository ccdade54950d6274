"""This module makes the grids in time, with a point wherever the data jump."""

import numpy as np

from ...support.arrays import Array, Indices

# Boundary data are read this share of a step inside the step, and so on its own side of a jump.
INSIDE = 1e-9


def time_grid(end_time: float, intervals: int, jumps: Array) -> Array:
    """Return the ends of `intervals` intervals, uniform between the jumps if there are enough."""
    knots = np.array([0.0, *jumps, end_time])
    if len(knots) - 1 > intervals:
        knots = knots[[0, -1]]
    lengths = np.diff(knots)
    counts = 1 + np.floor(lengths / end_time * (intervals - len(lengths))).astype(int)
    while counts.sum() < intervals:
        counts[np.argmax(lengths / counts)] += 1
    return np.interp(np.arange(intervals + 1), [0, *np.cumsum(counts)], knots)


def graded_grid(end_time: float, intervals: int, jumps: Array, density: Array) -> Array:
    """Return a `time_grid` with this relative `density` of intervals in equal parts of time."""
    t, pace = np.linspace(0, end_time, len(density) + 1), np.append(0, np.cumsum(density))
    grid = np.interp(time_grid(pace[-1], intervals, np.interp(jumps, t, pace)), pace, t)
    for jump in jumps:  # hit each jump exactly, despite rounding
        grid[np.abs(grid - jump) < 1e-12 * end_time] = jump
    return grid


def halved(grid: Array) -> Array:
    return np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid)


def locate(grid: Array, times: Array) -> tuple[Indices, Array]:
    """Return the interval that holds each time, and how far through that interval the time is."""
    interval = np.clip(np.searchsorted(grid, times) - 1, 0, len(grid) - 2)
    return interval, (times - grid[interval]) / np.diff(grid)[interval]
