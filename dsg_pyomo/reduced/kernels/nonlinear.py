"""This module adds a diffusion that depends on the states, or its transpose.

The form is that of ``diffusion.py``, but with D at the Gauss nodes alone. A face's D u′ becomes ∫ D
u′ ℓ dx̂, with the lift ℓ of that face, and the penalty's D becomes the mean of D weighted by ℓ².
For a constant D nothing changes. The form then stays positive however much D varies within a cell,
which it does not with D at the faces. It is the second scheme of Bassi and Rebay.

With D held fixed the operator is its own transpose, so only the derivatives of D are added.
"""

from typing import Any

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent, unrolled

from .diffusion import NO_DATA, fill_shares, finish_transpose
from .exchange import OF_HELD, held_added, held_values, load_held, store_held
from .line import Gradients, Line, add_sums, close_ends, fill_jumps, place
from .modes import ZERO, Buffer, Modes, add, dot, load, padded, store
from .scheme import (
    LEFT,
    LIFTS,
    NO_SUMS,
    NODES,
    PENALTY,
    PERIODIC,
    POINTS,
    RIGHT,
    SLOPES,
    SPREADS,
    STIFFNESS,
    TRACE_OFFSET,
    VALUE,
    VALUES,
    WEIGHTS,
    WETTING,
    diffusion,
    diffusion_derivatives,
    summed,
)

Pair = tuple[float, float]  # for the left and the right face of a cell


@inlined
def _factors(node: int, modes: Modes, jumps: Pair, shares: Pair) -> tuple[float, float, float]:
    """Return what D multiplies at a node: against v′, and against [v] at each face."""
    slope, lifts, spreads = dot(SLOPES[node], modes), LIFTS[node], SPREADS[node]
    lifted = slope + shares[0] * lifts[0] * jumps[0] + shares[1] * lifts[1] * jumps[1]
    # ω is ½ inside and 1 at a prescribed value. There, `_apply` adds the share `WETTING` itself.
    left = 2 * PENALTY * shares[0] * (1 - WETTING * (2 * shares[0] - 1)) * spreads[0] * jumps[0]
    right = 2 * PENALTY * shares[1] * (1 - WETTING * (2 * shares[1] - 1)) * spreads[1] * jumps[1]
    return lifted, shares[0] * (lifts[0] * slope + left), shares[1] * (lifts[1] * slope + right)


@inlined
def _apply(
    out: Buffer,
    factor: float,
    v: Buffer,
    states: tuple[Buffer, Buffer],
    line: Line,
    outside: Pair,
    faces: Buffer,
) -> None:
    """Apply the operator to `v`, with D at the `states`, which are u and all fields.

    Leaves in `faces` the jumps, ω, and the two sides' parts of D v′ + the penalty.
    """
    cells, scale = line.cells, -factor / line.width
    jumps, shares, from_right, from_left = faces[0], faces[1], faces[2], faces[3]
    fill_jumps(jumps, v, line, outside)
    fill_shares(shares, line)
    for cell in independent(padded(cells)):
        modes, u, held = load(v, cell), load(states[0], cell), load_held(states[1], cell)
        own, weights = (jumps[cell], jumps[cell + 1]), (shares[cell], shares[cell + 1])
        form, left, right = ZERO, 0.0, 0.0
        for node in unrolled(POINTS):
            basis, at = VALUES[node], place(line, cell, NODES[node])
            value = diffusion(dot(basis, u), held_values(basis, held), at, line.k)
            factors = _factors(node, modes, own, weights)
            form = add(form, value * factors[0], STIFFNESS[node])
            left += WEIGHTS[node] * value * factors[1]
            right += WEIGHTS[node] * value * factors[2]
        from_right[cell], from_left[cell + 1] = left, right
        store(out, cell, add(load(out, cell), scale, form))
    close_ends(from_right, from_left, cells)
    for side in range(0 if PERIODIC else 2):
        if line.ends[side] == VALUE:
            cell, basis = side * (cells - 1), RIGHT if side else LEFT
            s = held_values(basis, load_held(states[1], cell))
            at = place(line, cell, (2 * side - 1) * TRACE_OFFSET)
            value = diffusion(line.outside[side], s, at, line.k)
            faces[2 + side, side * cells] += 2 * WETTING * PENALTY * value * jumps[side * cells]
    for cell in independent(padded(cells)):
        form = add(ZERO, from_right[cell] + from_left[cell], LEFT)
        form = add(form, -from_right[cell + 1] - from_left[cell + 1], RIGHT)
        store(out, cell, add(load(out, cell), scale, form))


@inlined
def add_nonlinear(
    out: Buffer, factor: float, u: Buffer, fields: Buffer, line: Line, faces: Buffer
) -> None:
    _apply(out, factor, u, (u, fields), line, line.outside, faces)


@inlined
def _pull_held(fields: Buffer, cell: int, pull: float, slopes: Any, basis: Modes) -> None:
    """Add `pull` times the derivatives of D in the immobile states to `fields`."""
    of_held = slopes[OF_HELD], slopes[OF_HELD + 1], slopes[OF_HELD + 2]
    store_held(fields, cell, held_added(load_held(fields, cell), pull, of_held, basis))


@inlined
def add_nonlinear_transposed(
    out: Buffer,
    factor: float,
    adjoint: Buffer,
    u: Buffer,
    fields: tuple[Buffer, Buffer],
    line: Line,
    faces: Buffer,
    gradients: Gradients,
) -> None:
    """Add the transpose. `fields` has all fields of the states, and all those of the result."""
    cells, k, scale = line.cells, line.k, -1 / line.width
    _apply(out, factor, adjoint, (u, fields[0]), line, NO_DATA, faces)
    dual_jumps, shares, jumps = finish_transpose(u, line, faces, gradients)
    sums = NO_SUMS
    for cell in independent(cells):
        modes, dual, held = load(u, cell), load(adjoint, cell), load_held(fields[0], cell)
        own, weights = (jumps[cell], jumps[cell + 1]), (shares[cell], shares[cell + 1])
        total = load(out, cell)
        for node in unrolled(POINTS):
            basis, at = VALUES[node], place(line, cell, NODES[node])
            factors = _factors(node, modes, own, weights)
            pull = factors[1] * dual_jumps[cell] + factors[2] * dual_jumps[cell + 1]
            pull = scale * WEIGHTS[node] * (pull + factors[0] * dot(SLOPES[node], dual))
            slopes = diffusion_derivatives(dot(basis, modes), held_values(basis, held), at, k)
            sums, total = summed(sums, pull, slopes), add(total, factor * pull * slopes[0], basis)
            _pull_held(fields[1], cell, factor * pull, slopes, basis)
        store(out, cell, total)
    for side in range(0 if PERIODIC else 2):
        if line.ends[side] == VALUE:
            cell, basis = side * (cells - 1), RIGHT if side else LEFT
            s = held_values(basis, load_held(fields[0], cell))
            at = place(line, cell, (2 * side - 1) * TRACE_OFFSET)
            slopes = diffusion_derivatives(line.outside[side], s, at, k)
            pull = scale * 2 * WETTING * PENALTY * jumps[side * cells] * dual_jumps[side * cells]
            sums = summed(sums, pull, slopes)
            _pull_held(fields[1], cell, factor * pull, slopes, basis)
            gradients.outside[side] += gradients.weight * pull * slopes[0]
    add_sums(gradients, sums)
