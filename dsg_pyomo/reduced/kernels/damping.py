"""This module damps the higher modes near a shock (the limiter "smooth"), and transposes that.

Δx u_h′ gains −κ c h u_h J / (J + `line.jump`²), where J is the sum of the squared jumps at the
cell's two faces.
"""

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent

from .line import Gradients, Line, close_ends, fill_jumps
from .modes import Buffer, Modes, add, dot, load, store
from .scheme import DAMPING, LEFT, RIGHT


@inlined
def _by_degree(modes: Modes) -> Modes:
    return 0.0, modes[1], 2 * modes[2], 3 * modes[3]


@inlined
def damped(rate: Modes, modes: Modes, left_jump: float, right_jump: float, line: Line) -> Modes:
    """Return one cell's `rate` with its damping. Transport calls it, as it knows the jumps."""
    squares = left_jump * left_jump + right_jump * right_jump
    share = squares / (squares + line.jump * line.jump)
    return add(rate, -DAMPING * line.viscosity * share, _by_degree(modes))


@inlined
def add_damping_transposed(
    out: Buffer,
    factor: float,
    adjoint: Buffer,
    u: Buffer,
    line: Line,
    faces: Buffer,
    gradients: Gradients,
) -> None:
    cells, strength, jump = line.cells, -DAMPING * line.viscosity, line.jump
    jumps, rates, from_right, from_left = faces[0], faces[1], faces[2], faces[3]
    fill_jumps(jumps, u, line, line.outside)
    for cell in independent(cells):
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
    for cell in independent(cells):
        total = add(load(out, cell), factor * rates[cell], _by_degree(load(adjoint, cell)))
        total = add(total, factor * (from_right[cell] + from_left[cell]), LEFT)
        store(out, cell, add(total, -factor * (from_right[cell + 1] + from_left[cell + 1]), RIGHT))
    gradients.outside[0] -= gradients.weight * from_right[0]
    gradients.outside[1] += gradients.weight * from_left[cells]
