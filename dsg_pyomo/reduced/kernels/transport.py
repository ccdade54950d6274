"""The flux's part of Δx u′ on one line, Δx (M2 − M3), and its transpose.

With the Lax-Friedrichs flux F = f⁺(u⁻) + f⁻(u⁺), where f± = (f(u) ± c u) / 2, a cell's two traces
each give one term. Both functions first fill `faces` and then update the cells, so that neither
loop carries a dependence. States are [mode, cell].
"""

from .jit import inlined
from .line import Gradients, Line, add_sums, place
from .modes import ZERO, Buffer, add, dot, load, store
from .scheme import (
    FLUX,
    LEFT,
    NO_SUMS,
    NODES,
    PERIODIC,
    POINTS,
    RIGHT,
    STIFFNESS,
    TRACE_OFFSET,
    VALUE,
    VALUES,
    flux,
    flux_sensitivities,
    flux_slope,
)

Blend = tuple[float, float, float]

# Ahead of a front, values would decay into subnormal numbers, which are thirty times slower.
_FLOOR = (1e-100, 1e-100, 1e-100, 1e-100)


@inlined
def _lax_friedrichs(
    line: Line, minus: float, plus: float, before: tuple[float, float], after: tuple[float, float]
) -> float:
    total = flux(minus, before, line.k) + flux(plus, after, line.k)
    return 0.5 * (total - line.viscosity * (plus - minus))


@inlined
def transport(
    out: Buffer, blend: Blend, base: Buffer, u: Buffer, line: Line, faces: Buffer
) -> None:
    """out ← blend · (base, u, L(u))."""
    cells, ends, outside = u.shape[1], line.ends, line.outside
    first, last = dot(LEFT, load(u, 0)), dot(RIGHT, load(u, cells - 1))
    start, end = place(line, 0, -TRACE_OFFSET), place(line, cells - 1, TRACE_OFFSET)
    if PERIODIC:
        faces[0] = faces[cells] = _lax_friedrichs(line, last, first, end, start)
    else:
        left = _lax_friedrichs(line, outside[0] if ends[0] == VALUE else first, first, start, start)
        right = _lax_friedrichs(line, last, outside[1] if ends[1] == VALUE else last, end, end)
        faces[0] = outside[0] if ends[0] == FLUX else left
        faces[cells] = outside[1] if ends[1] == FLUX else right
    for cell in range(cells - 1):
        minus, plus = dot(RIGHT, load(u, cell)), dot(LEFT, load(u, cell + 1))
        before, after = place(line, cell, TRACE_OFFSET), place(line, cell + 1, -TRACE_OFFSET)
        faces[cell + 1] = _lax_friedrichs(line, minus, plus, before, after)

    for cell in range(cells):
        modes = load(u, cell)
        rate = add(add(ZERO, faces[cell], LEFT), -faces[cell + 1], RIGHT)
        for node in range(POINTS):
            value = flux(dot(VALUES[node], modes), place(line, cell, NODES[node]), line.k)
            rate = add(rate, value, STIFFNESS[node])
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
    gradients: Gradients,
) -> None:
    """out ← blend · (base, λ, L′(u)ᵀ λ)."""
    cells, k, c = u.shape[1], line.k, line.viscosity
    # Half of ∂(λ · L)/∂F at each face.
    faces[0] = 0.5 * dot(LEFT, load(adjoint, 0))
    faces[cells] = -0.5 * dot(RIGHT, load(adjoint, cells - 1))
    if PERIODIC:
        faces[0] = faces[cells] = faces[0] + faces[cells]
    else:
        for side in range(2):
            if line.ends[side] == FLUX:
                gradients.outside[side] += gradients.weight * 2 * faces[side * cells]
                faces[side * cells] = 0.0
    for cell in range(cells - 1):
        jump = dot(LEFT, load(adjoint, cell + 1)) - dot(RIGHT, load(adjoint, cell))
        faces[cell + 1] = 0.5 * jump

    sums = NO_SUMS
    for cell in range(cells):
        modes, dual = load(u, cell), load(adjoint, cell)
        left, right = dot(LEFT, modes), dot(RIGHT, modes)
        start, end = place(line, cell, -TRACE_OFFSET), place(line, cell, TRACE_OFFSET)
        rate = add(ZERO, faces[cell] * (flux_slope(left, start, k) - c), LEFT)
        rate = add(rate, faces[cell + 1] * (flux_slope(right, end, k) + c), RIGHT)
        sums = flux_sensitivities(sums, faces[cell], left, start, k)
        sums = flux_sensitivities(sums, faces[cell + 1], right, end, k)
        for node in range(POINTS):
            value, pull = dot(VALUES[node], modes), dot(STIFFNESS[node], dual)
            at = place(line, cell, NODES[node])
            rate = add(rate, pull * flux_slope(value, at, k), VALUES[node])
            sums = flux_sensitivities(sums, pull, value, at, k)
        kept = add(add(_FLOOR, blend[0], load(base, cell)), blend[1], dual)
        store(out, cell, add(kept, blend[2], rate))

    if not PERIODIC:
        for side in range(2):
            cell, trace, given = (
                side * (cells - 1),
                RIGHT if side else LEFT,
                line.ends[side] == VALUE,
            )
            state = line.outside[side] if given else dot(trace, load(u, cell))
            at = place(line, cell, TRACE_OFFSET if side else -TRACE_OFFSET)
            pull = faces[side * cells] * (flux_slope(state, at, k) + (-c if side else c))
            sums = flux_sensitivities(sums, faces[side * cells], state, at, k)
            if given:
                gradients.outside[side] += gradients.weight * pull
            else:
                store(out, cell, add(load(out, cell), blend[2] * pull, trace))
    add_sums(gradients, sums)
