"""This module defines `Job`, the one argument of the compiled kernels, and its scratch arrays."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Array, Indices

RING = 4  # holds the states of one step and the first of the next; a power of two
LANES = 8  # the numbers in the widest vector, and in a cache line
OUTFLOW, VALUE, FLUX = range(3)  # what is prescribed at an end
_buffers = threading.local()


class Job(NamedTuple):
    """A job holds all that the kernel reads and writes, for some bundles and a run of steps."""

    forward: bool  # in an adjoint solve: whether the tape must be recorded first
    backward: bool
    from_start: bool
    to_end: bool
    span: Indices  # the bundles to take forward: the first, and one beyond the last
    states: Array  # [bundle, field and line, mode, cell], advanced in place
    adjoints: Array  # like the states, pulled back in place
    target: Array  # like the states
    weights: Array  # [bundle, line]: of the misfit to the target
    ratios: Array  # [step]: Δt/Δx
    keep: Array  # [stage of a step]
    quadrature: Array  # [stage of a step]
    times: Array  # [stage]
    in_time: Array  # [stage, table]; see tables.py
    in_space: Array  # [table, slot]
    slot_density: float  # slots per unit of x
    origin: float
    width: float
    viscosities: Array  # [bundle]
    jump: float  # the size of a jump at which shock capturing has half its strength
    tvb: float  # M Δx²
    ends: Indices  # [side]: OUTFLOW, VALUE or FLUX
    outside: Array  # [bundle, stage, node, side]
    outside_gradient: Array
    coefficients: Array  # [bundle, node, coefficient]
    coefficient_gradient: Array
    to_nodes: Array  # [bundle, node, line]
    to_lines: Array  # [bundle, line, node]
    samples: Array  # [bundle, line, point]; in an adjoint solve, the cost's gradient
    first_term: Indices  # [stage + 1]
    term_point: Indices
    term_weight: Array
    probe_cells: Indices  # [point, side]
    probe_weights: Array  # [point, side, mode]
    probe_fields: Indices  # [point]
    tape: Array  # [stage, line, mode, cell]; scratch, as are the rest
    branches: Any  # [stage, line, cell]: the branch that the limiter took
    faces: Array
    at_node: Array
    middle: Array
    stage_adjoints: Array
    table: Array  # see kernels/fluxes.py
    roots: Array  # see kernels/storage.py
    forward_address: int = 0  # of the forward kernel, which the adjoint kernel calls


def scratch(
    tape_length: int, table: tuple[int, int], lines: int, modes: int, cells: int
) -> dict[str, Any]:
    """Return the fields of a `Job` that are only working space.

    Their rows are padded to whole vectors, for the loops that ``kernels/modes.py`` calls `padded`.
    """
    cells = -(-cells // LANES) * LANES
    return {
        "table": _reused("table", table),
        "roots": _reused("roots", (5, modes * LANES)),
        "tape": _reused("tape", (tape_length, lines, modes, cells)),
        "branches": _reused("branches", (tape_length, lines, cells), np.int8),
        "faces": _reused("faces", (4, cells + LANES), skip=LANES - 1),  # stores start at face 1
        "at_node": _reused("at_node", (3, modes, cells)),
        "middle": _reused("middle", (lines, modes, cells)),
        "stage_adjoints": _reused("stage_adjoints", (RING, lines, modes, cells)),
    }


def _reused(
    name: str, shape: tuple[int, ...], dtype: type[np.generic] = np.float64, skip: int = 0
) -> Any:
    """Return this thread's cache-aligned buffer `name`. It is reused, as fresh pages are slow."""
    size = (math.prod(shape) + skip) * np.dtype(dtype).itemsize
    buffer = getattr(_buffers, name, None)
    if buffer is None or len(buffer) < size + 64:  # a padded loop reads a little beyond the end
        buffer = np.zeros(size + 128, np.uint8)
        buffer = buffer[-buffer.ctypes.data % 64 :]
        setattr(_buffers, name, buffer)
    return buffer[:size].view(dtype)[skip:].reshape(shape)
