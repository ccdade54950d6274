"""This module adds diffusion by the symmetric interior penalty method.

The product v · Δx u′ gains −a(u, v), where

    Δx a(u, v) = Σ_cells [∫ D u′ v′ dx̂ + Σ_ends ω D (u′ [v] + v′ [u] + 2 ω σ [u] [v])]

[u] is the jump at a face. ω is ½ there, but 1 at a prescribed value and 0 at any other end of the
domain. The form is symmetric, so the operator is its own transpose.
"""

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent, unrolled

from .line import Gradients, Line, add_sums, close_ends, fill_jumps, place
from .modes import ZERO, Buffer, add, dot, load, padded, store
from .scheme import (
    LEFT,
    LEFT_SLOPE,
    NO_SUMS,
    NODES,
    PENALTY,
    PERIODIC,
    POINTS,
    RIGHT,
    RIGHT_SLOPE,
    SLOPES,
    STIFFNESS,
    TRACE_OFFSET,
    VALUE,
    diffusion,
    diffusion_derivatives,
    summed,
)

NO_DATA = (0.0, 0.0)
_UNUSED = (0.0, 0.0, 0.0)  # the immobile states


@inlined
def fill_shares(shares: Buffer, line: Line) -> None:
    """Write ω at each face."""
    for face in independent(line.cells + 1):
        shares[face] = 0.5
    if not PERIODIC:
        shares[0], shares[line.cells] = 1.0 * (line.ends[0] == VALUE), 1.0 * (line.ends[1] == VALUE)


@inlined
def _apply(
    out: Buffer, factor: float, u: Buffer, line: Line, outside: tuple[float, float], faces: Buffer
) -> None:
    """Add the diffusion of `u`, and leave in `faces` the jumps, ω, and each side's flux.

    A side's flux is its part of D u′ plus the penalty.
    """
    cells, k = line.cells, line.k
    jumps, shares, from_right, from_left = faces[0], faces[1], faces[2], faces[3]
    fill_jumps(jumps, u, line, outside)
    fill_shares(shares, line)

    for cell in independent(padded(cells)):
        modes = load(u, cell)
        left = shares[cell] * diffusion(0.0, _UNUSED, place(line, cell, -TRACE_OFFSET), k)
        right = shares[cell + 1] * diffusion(0.0, _UNUSED, place(line, cell, TRACE_OFFSET), k)
        penalties = shares[cell] * jumps[cell], shares[cell + 1] * jumps[cell + 1]
        from_right[cell] = left * (dot(LEFT_SLOPE, modes) + 2 * PENALTY * penalties[0])
        from_left[cell + 1] = right * (dot(RIGHT_SLOPE, modes) + 2 * PENALTY * penalties[1])
    close_ends(from_right, from_left, cells)

    for cell in independent(padded(cells)):
        modes = load(u, cell)
        left = shares[cell] * diffusion(0.0, _UNUSED, place(line, cell, -TRACE_OFFSET), k)
        right = shares[cell + 1] * diffusion(0.0, _UNUSED, place(line, cell, TRACE_OFFSET), k)
        form = add(add(ZERO, left * jumps[cell], LEFT_SLOPE), right * jumps[cell + 1], RIGHT_SLOPE)
        form = add(form, from_right[cell] + from_left[cell], LEFT)
        form = add(form, -from_right[cell + 1] - from_left[cell + 1], RIGHT)
        for node in unrolled(POINTS):
            value = diffusion(0.0, _UNUSED, place(line, cell, NODES[node]), k)
            form = add(form, value * dot(SLOPES[node], modes), STIFFNESS[node])
        store(out, cell, add(load(out, cell), -factor / line.width, form))


@inlined
def add_diffusion(out: Buffer, factor: float, u: Buffer, line: Line, faces: Buffer) -> None:
    _apply(out, factor, u, line, line.outside, faces)


@inlined
def finish_transpose(
    u: Buffer, line: Line, faces: Buffer, gradients: Gradients
) -> tuple[Buffer, Buffer, Buffer]:
    """Add the gradients in the boundary data, from the `faces` that the adjoint has left.

    Return the jumps of the adjoint, ω, and the jumps of `u`.
    """
    gradients.outside[0] += gradients.weight / line.width * faces[2, 0]
    gradients.outside[1] -= gradients.weight / line.width * faces[3, line.cells]
    fill_jumps(faces[2], u, line, line.outside)
    return faces[0], faces[1], faces[2]


@inlined
def add_diffusion_transposed(
    out: Buffer,
    factor: float,
    adjoint: Buffer,
    u: Buffer,
    line: Line,
    faces: Buffer,
    gradients: Gradients,
) -> None:
    cells, k, scale = line.cells, line.k, -1 / line.width
    _apply(out, factor, adjoint, line, NO_DATA, faces)
    dual_jumps, shares, jumps = finish_transpose(u, line, faces, gradients)
    sums = NO_SUMS
    for cell in independent(cells):
        modes, dual = load(u, cell), load(adjoint, cell)
        for side in unrolled(2):
            face, slope = cell + side, RIGHT_SLOPE if side else LEFT_SLOPE
            flow = dot(slope, modes) + 2 * PENALTY * shares[face] * jumps[face]
            pull = shares[face] * (flow * dual_jumps[face] + dot(slope, dual) * jumps[face])
            at = place(line, cell, TRACE_OFFSET if side else -TRACE_OFFSET)
            sums = summed(sums, scale * pull, diffusion_derivatives(0.0, _UNUSED, at, k))
        for node in unrolled(POINTS):
            pull = dot(SLOPES[node], modes) * dot(STIFFNESS[node], dual)
            at = place(line, cell, NODES[node])
            sums = summed(sums, scale * pull, diffusion_derivatives(0.0, _UNUSED, at, k))
    add_sums(gradients, sums)
