"""This module computes the flux's part of Δx u′ on one line, Δx (M2 − M3), or its transpose.

With the Lax-Friedrichs flux F = f⁺(u⁻) + f⁻(u⁺), where f± = (f(u) ± c u) / 2, a cell's two traces
each give one term. Both functions first fill `faces` and then update the cells, so that neither
loop carries a dependence. States are [mode, cell].
"""

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent, unrolled

from .damping import damped
from .fluxes import (
    LEFT_TRACE,
    RIGHT_TRACE,
    derivatives_at,
    derivatives_beyond,
    flux_at,
    flux_beyond,
    states_beyond,
    tabulate_derivatives,
    tabulate_flux,
)
from .line import Gradients, Line, add_sums
from .modes import ZERO, Buffer, add, dot, load, padded, store
from .scheme import (
    DAMPED,
    FLUX,
    LEFT,
    NO_SUMS,
    PERIODIC,
    POINTS,
    RIGHT,
    STIFFNESS,
    TABULATED,
    VALUE,
    VALUES,
    summed,
)

Blend = tuple[float, float, float]

# Ahead of a front, values would decay into subnormal numbers, which are thirty times slower.
_FLOOR = (1e-100, 1e-100, 1e-100, 1e-100)


@inlined
def _store_face(faces: Buffer, face: int, line: Line, total: float, jump: float) -> None:
    """Store the numerical flux and the jump at a face. `total` is f(u⁻) + f(u⁺)."""
    faces[0, face] = 0.5 * (total - line.viscosity * jump)
    if DAMPED:
        faces[1, face] = jump


@inlined
def transport(
    out: Buffer, blend: Blend, base: Buffer, u: Buffer, line: Line, faces: Buffer, table: Buffer
) -> None:
    """Set out ← blend · (base, u, L(u)), where L is the transport and the damping."""
    cells, beyond = line.cells, states_beyond(u, line)
    if TABULATED:
        tabulate_flux(table, u, line, beyond)
    for cell in independent(padded(cells - 1)):
        minus, plus = dot(RIGHT, load(u, cell)), dot(LEFT, load(u, cell + 1))
        total = flux_at(table, RIGHT_TRACE, cell, minus, line)
        total += flux_at(table, LEFT_TRACE, cell + 1, plus, line)
        _store_face(faces, cell + 1, line, total, plus - minus)
    for side in unrolled(1 if PERIODIC else 2):
        cell, point = side * (cells - 1), RIGHT_TRACE if side else LEFT_TRACE
        inner = dot(RIGHT if side else LEFT, load(u, cell))
        total = flux_at(table, point, cell, inner, line) + flux_beyond(table, side, beyond, line)
        _store_face(faces, side * cells, line, total, (2 * side - 1) * (beyond[side] - inner))
        if PERIODIC:
            faces[0, cells], faces[1, cells] = faces[0, 0], faces[1, 0]
        elif line.ends[side] == FLUX:
            faces[0, side * cells] = line.outside[side]

    for cell in independent(padded(cells)):
        modes = load(u, cell)
        rate = add(add(ZERO, faces[0, cell], LEFT), -faces[0, cell + 1], RIGHT)
        for node in unrolled(POINTS):
            value = flux_at(table, node, cell, dot(VALUES[node], modes), line)
            rate = add(rate, value, STIFFNESS[node])
        if DAMPED:
            rate = damped(rate, modes, faces[1, cell], faces[1, cell + 1], line)
        kept = add(add(_FLOOR, blend[0], load(base, cell)), blend[1], modes)
        store(out, cell, add(kept, blend[2], rate))


@inlined
def transport_transposed(
    out: Buffer,
    blend: Blend,
    base: Buffer,
    adjoint: Buffer,
    u: Buffer,
    line: Line,
    faces: Buffer,
    table: Buffer,
    gradients: Gradients,
) -> None:
    """Set out ← blend · (base, λ, L′(u)ᵀ λ)."""
    cells, c = line.cells, line.viscosity
    # Half of ∂(λ · L)/∂F at each face.
    for cell in independent(padded(cells - 1)):
        jump = dot(LEFT, load(adjoint, cell + 1)) - dot(RIGHT, load(adjoint, cell))
        faces[cell + 1] = 0.5 * jump
    faces[0] = 0.5 * dot(LEFT, load(adjoint, 0))
    faces[cells] = -0.5 * dot(RIGHT, load(adjoint, cells - 1))
    if PERIODIC:
        faces[0] = faces[cells] = faces[0] + faces[cells]
    else:
        for side in range(2):
            if line.ends[side] == FLUX:
                gradients.outside[side] += gradients.weight * 2 * faces[side * cells]
                faces[side * cells] = 0.0

    beyond, sums = states_beyond(u, line), NO_SUMS
    if TABULATED:
        tabulate_derivatives(table, u, line, beyond)
    for cell in independent(cells):
        modes, dual = load(u, cell), load(adjoint, cell)
        left = derivatives_at(table, LEFT_TRACE, cell, dot(LEFT, modes), line)
        right = derivatives_at(table, RIGHT_TRACE, cell, dot(RIGHT, modes), line)
        rate = add(ZERO, faces[cell] * (left[0] - c), LEFT)
        rate = add(rate, faces[cell + 1] * (right[0] + c), RIGHT)
        sums = summed(summed(sums, faces[cell], left), faces[cell + 1], right)
        for node in unrolled(POINTS):
            inside = derivatives_at(table, node, cell, dot(VALUES[node], modes), line)
            pull = dot(STIFFNESS[node], dual)
            rate, sums = add(rate, pull * inside[0], VALUES[node]), summed(sums, pull, inside)
        kept = add(add(_FLOOR, blend[0], load(base, cell)), blend[1], dual)
        store(out, cell, add(kept, blend[2], rate))

    if not PERIODIC:
        for side in unrolled(2):
            outer, cell = derivatives_beyond(table, side, beyond, line), side * (cells - 1)
            pull = faces[side * cells] * (outer[0] + (-c if side else c))
            sums = summed(sums, faces[side * cells], outer)
            if line.ends[side] == VALUE:
                gradients.outside[side] += gradients.weight * pull
            else:
                store(out, cell, add(load(out, cell), blend[2] * pull, RIGHT if side else LEFT))
    add_sums(gradients, sums)
