"""This module describes one line at one time, as each term of the operator sees it."""

from typing import Any, NamedTuple

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import unrolled

from .modes import Buffer, dot, load
from .scheme import LEFT, MOVED, MOVED_AT, PERIODIC, RIGHT, VALUE


class Line(NamedTuple):
    """A line holds the data of one deterministic problem at one stage of a time step."""

    k: Any  # its coefficients
    cells: int
    viscosity: float
    origin: float
    width: float
    time: float
    jump: float  # the size of a jump at which shock capturing has half its strength
    ends: tuple[int, int]  # [side]: OUTFLOW, VALUE or FLUX
    outside: tuple[float, float]  # [side]: the boundary data


class Gradients(NamedTuple):
    """A transposed term adds `weight` times the gradients of λ · L to these arrays."""

    weight: float
    outside: Buffer  # [side]
    coefficients: Buffer


@inlined
def place(line: Line, cell: int, offset: float) -> tuple[float, float]:
    """Return x and t at `offset` cell widths from a cell's centre."""
    return line.origin + line.width * (cell + 0.5 + offset), line.time


@inlined
def add_sums(gradients: Gradients, sums: Any) -> None:
    for index in unrolled(MOVED):
        gradients.coefficients[MOVED_AT[index]] += gradients.weight * sums[index]


@inlined
def fill_jumps(jumps: Buffer, u: Buffer, line: Line, outside: tuple[float, float]) -> None:
    """Write u⁺ − u⁻ at each face. An end has a jump only if its value is prescribed."""
    cells = line.cells
    first, last = dot(LEFT, load(u, 0)), dot(RIGHT, load(u, cells - 1))
    if PERIODIC:
        jumps[0] = jumps[cells] = first - last
    else:
        jumps[0] = first - outside[0] if line.ends[0] == VALUE else 0.0
        jumps[cells] = outside[1] - last if line.ends[1] == VALUE else 0.0
    for cell in range(cells - 1):
        jumps[cell + 1] = dot(LEFT, load(u, cell + 1)) - dot(RIGHT, load(u, cell))


@inlined
def close_ends(from_right: Buffer, from_left: Buffer, cells: int) -> None:
    """Set the missing neighbour's part at each end face: zero, unless the domain is periodic."""
    from_left[0] = from_left[cells] if PERIODIC else 0.0
    from_right[cells] = from_right[0] if PERIODIC else 0.0
