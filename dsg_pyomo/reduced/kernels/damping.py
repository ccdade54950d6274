"""Smooth shock capturing: Δx u_h′ gains −κ c h u_h J / (J + `jump`²), and its transpose.

J is the sum of the squared jumps at the cell's two faces.
"""

from .jit import inlined
from .line import Gradients, Line, close_ends, fill_jumps
from .modes import Buffer, Modes, add, dot, load, store
from .scheme import DAMPING, LEFT, RIGHT


@inlined
def _by_degree(modes: Modes) -> Modes:
    return 0.0, modes[1], 2 * modes[2], 3 * modes[3]


@inlined
def add_damping(
    out: Buffer, factor: float, u: Buffer, line: Line, jump: float, faces: Buffer
) -> None:
    jumps, strength = faces[0], -factor * DAMPING * line.viscosity
    fill_jumps(jumps, u, line, line.outside)
    for cell in range(u.shape[1]):
        squares = jumps[cell] ** 2 + jumps[cell + 1] ** 2
        rate = strength * squares / (squares + jump**2)
        store(out, cell, add(load(out, cell), rate, _by_degree(load(u, cell))))


@inlined
def add_damping_transposed(
    out: Buffer,
    factor: float,
    adjoint: Buffer,
    u: Buffer,
    line: Line,
    jump: float,
    faces: Buffer,
    gradients: Gradients,
) -> None:
    cells, strength = u.shape[1], -DAMPING * line.viscosity
    jumps, rates, from_right, from_left = faces[0], faces[1], faces[2], faces[3]
    fill_jumps(jumps, u, line, line.outside)
    for cell in range(cells):
        squares = jumps[cell] ** 2 + jumps[cell + 1] ** 2
        inverse = 1 / (squares + jump**2)
        pull = (
            2
            * strength
            * (jump * inverse) ** 2
            * dot(_by_degree(load(u, cell)), load(adjoint, cell))
        )
        rates[cell] = strength * squares * inverse
        from_right[cell], from_left[cell + 1] = pull * jumps[cell], pull * jumps[cell + 1]
    close_ends(from_right, from_left, cells)
    for cell in range(cells):
        total = add(load(out, cell), factor * rates[cell], _by_degree(load(adjoint, cell)))
        total = add(total, factor * (from_right[cell] + from_left[cell]), LEFT)
        store(out, cell, add(total, -factor * (from_right[cell + 1] + from_left[cell + 1]), RIGHT))
    gradients.outside[0] -= gradients.weight * from_right[0]
    gradients.outside[1] += gradients.weight * from_left[cells]
