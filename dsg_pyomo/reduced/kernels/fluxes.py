"""This module evaluates the flux and its derivatives at each cell's Gauss nodes and both ends.

The values at a cell's ends are its *traces*. A cheap flux is computed where it is needed. A costly
one is `TABULATED` first, in one long loop over all the points and the two states beyond the ends.
So it is compiled only once, and fills its vectors on any mesh. The table's columns are point ×
cells + cell, and then those two states. Its first two rows hold u and x, and the others the
results.
"""

from typing import Any

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent, interleaved, unrolled

from .line import Line, place
from .modes import Buffer, dot, load
from .scheme import (
    LEFT,
    MOVED,
    NODES,
    PERIODIC,
    POINTS,
    RIGHT,
    TABULATED,
    TRACE_OFFSET,
    VALUE,
    VALUES,
    column,
    flux,
    flux_derivatives,
)

LEFT_TRACE, RIGHT_TRACE, _BEYOND = POINTS, POINTS + 1, POINTS + 2
_OFFSETS = (*NODES[:POINTS], -TRACE_OFFSET, TRACE_OFFSET)
_BASES = (*VALUES[:POINTS], LEFT, RIGHT)
_U, _X, _RESULTS = range(3)

Sides = tuple[float, float]


@inlined
def states_beyond(u: Buffer, line: Line) -> Sides:
    """Return the states on the outer sides of the first and the last face."""
    first, last = dot(LEFT, load(u, 0)), dot(RIGHT, load(u, line.cells - 1))
    if PERIODIC:
        return last, first
    left = line.outside[0] if line.ends[0] == VALUE else first
    return left, line.outside[1] if line.ends[1] == VALUE else last


@inlined
def _place_beyond(line: Line, side: int) -> tuple[float, float]:
    end = 1 - side if PERIODIC else side
    return place(line, end * (line.cells - 1), (2 * end - 1) * TRACE_OFFSET)


@inlined
def _list_points(table: Buffer, u: Buffer, line: Line, beyond: Sides) -> int:
    """Fill the rows of u and x, and return their length."""
    for cell in independent(line.cells):
        modes = load(u, cell)
        for point in unrolled(_BEYOND):
            index = point * line.cells + cell
            table[_U, index] = dot(_BASES[point], modes)
            table[_X, index] = place(line, cell, _OFFSETS[point])[0]
    for side in unrolled(2):
        index = _BEYOND * line.cells + side
        table[_U, index], table[_X, index] = beyond[side], _place_beyond(line, side)[0]
    return _BEYOND * line.cells + 2


@inlined
def tabulate_flux(table: Buffer, u: Buffer, line: Line, beyond: Sides) -> None:
    for index in interleaved(_list_points(table, u, line, beyond)):
        table[_RESULTS, index] = flux(table[_U, index], (table[_X, index], line.time), line.k)


@inlined
def tabulate_derivatives(table: Buffer, u: Buffer, line: Line, beyond: Sides) -> None:
    for index in interleaved(_list_points(table, u, line, beyond)):
        derivatives = flux_derivatives(table[_U, index], (table[_X, index], line.time), line.k)
        for row in unrolled(1 + MOVED):
            table[_RESULTS + row, index] = derivatives[row]


@inlined
def flux_at(table: Buffer, point: int, cell: int, value: float, line: Line) -> float:
    """Return the flux at a point of a cell, where u has this `value`."""
    if TABULATED:
        return table[_RESULTS, point * line.cells + cell]
    return flux(value, place(line, cell, _OFFSETS[point]), line.k)


@inlined
def derivatives_at(table: Buffer, point: int, cell: int, value: float, line: Line) -> Any:
    if TABULATED:
        return column(table, _RESULTS, point * line.cells + cell)
    return flux_derivatives(value, place(line, cell, _OFFSETS[point]), line.k)


@inlined
def flux_beyond(table: Buffer, side: int, beyond: Sides, line: Line) -> float:
    if TABULATED:
        return table[_RESULTS, _BEYOND * line.cells + side]
    return flux(beyond[side], _place_beyond(line, side), line.k)


@inlined
def derivatives_beyond(table: Buffer, side: int, beyond: Sides, line: Line) -> Any:
    if TABULATED:
        return column(table, _RESULTS, _BEYOND * line.cells + side)
    return flux_derivatives(beyond[side], _place_beyond(line, side), line.k)
