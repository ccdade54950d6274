"""The discontinuous Galerkin operator of one line, L(u) = Δx (M2 − M3), and its transpose.

With the Lax-Friedrichs flux F = f⁺(u⁻) + f⁻(u⁺), where f± = (f(u) ± c u) / 2, a cell's two traces
each give one term. Both functions first fill `faces` and then update the cells, so that neither
loop carries a dependence.
"""

from .jit import inlined
from .modes import ZERO, Buffer, add, dot, load, store
from .scheme import (
    LEFT,
    MOVED,
    NO_SUMS,
    PERIODIC,
    POINTS,
    RIGHT,
    STIFFNESS,
    VALUES,
    add_sensitivities,
    coefficients,
    flux,
    speed,
)

Blend = tuple[float, float, float]


@inlined
def apply(
    out: Buffer,  # [mode, cell]
    blend: Blend,
    base: Buffer,
    u: Buffer,
    outside: Buffer,  # [side]
    flux_coefficients: Buffer,
    c: float,
    outflow: tuple[bool, bool],
    faces: Buffer,  # [cell + 1]
) -> None:
    """out ← blend · (base, u, L(u))."""
    k = coefficients(flux_coefficients)
    cells = u.shape[1]
    first, last = dot(LEFT, load(u, 0)), dot(RIGHT, load(u, cells - 1))
    before = last if PERIODIC else first if outflow[0] else outside[0]
    after = first if PERIODIC else last if outflow[1] else outside[1]
    faces[0] = 0.5 * (flux(before, k) + flux(first, k) - c * (first - before))
    faces[cells] = (
        faces[0] if PERIODIC else 0.5 * (flux(last, k) + flux(after, k) - c * (after - last))
    )
    for cell in range(cells - 1):
        minus, plus = dot(RIGHT, load(u, cell)), dot(LEFT, load(u, cell + 1))
        faces[cell + 1] = 0.5 * (flux(minus, k) + flux(plus, k) - c * (plus - minus))

    for cell in range(cells):
        modes = load(u, cell)
        rate = add(add(ZERO, faces[cell], LEFT), -faces[cell + 1], RIGHT)
        for node in range(POINTS):
            rate = add(rate, flux(dot(VALUES[node], modes), k), STIFFNESS[node])
        kept = add(add(ZERO, blend[0], load(base, cell)), blend[1], modes)
        store(out, cell, add(kept, blend[2], rate))


@inlined
def apply_transposed(
    out: Buffer,  # [mode, cell]
    blend: Blend,
    base: Buffer,
    adjoint: Buffer,
    u: Buffer,
    outside: Buffer,  # [side]
    flux_coefficients: Buffer,
    c: float,
    outflow: tuple[bool, bool],
    faces: Buffer,  # [cell + 1]
    weight: float,
    outside_gradient: Buffer,  # [side]
    flux_gradient: Buffer,  # [coefficient]
) -> None:
    """out ← blend · (base, λ, L′(u)ᵀ λ), and the gradients gain weight × those of λ · L."""
    k = coefficients(flux_coefficients)
    cells = u.shape[1]
    # Half of ∂(λ · L)/∂F at each face.
    faces[0] = 0.5 * dot(LEFT, load(adjoint, 0))
    faces[cells] = -0.5 * dot(RIGHT, load(adjoint, cells - 1))
    if PERIODIC:
        faces[0] = faces[cells] = faces[0] + faces[cells]
    for cell in range(cells - 1):
        jump = dot(LEFT, load(adjoint, cell + 1)) - dot(RIGHT, load(adjoint, cell))
        faces[cell + 1] = 0.5 * jump

    sums = NO_SUMS
    for cell in range(cells):
        modes, dual = load(u, cell), load(adjoint, cell)
        left, right = dot(LEFT, modes), dot(RIGHT, modes)
        rate = add(ZERO, faces[cell] * (speed(left, k) - c), LEFT)
        rate = add(rate, faces[cell + 1] * (speed(right, k) + c), RIGHT)
        sums = add_sensitivities(sums, faces[cell], left, k)
        sums = add_sensitivities(sums, faces[cell + 1], right, k)
        for node in range(POINTS):
            value, pull = dot(VALUES[node], modes), dot(STIFFNESS[node], dual)
            rate = add(rate, pull * speed(value, k), VALUES[node])
            sums = add_sensitivities(sums, pull, value, k)
        kept = add(add(ZERO, blend[0], load(base, cell)), blend[1], dual)
        store(out, cell, add(kept, blend[2], rate))

    if not PERIODIC:
        for side in range(2):
            cell, trace = side * (cells - 1), RIGHT if side else LEFT
            state = dot(trace, load(u, cell)) if outflow[side] else outside[side]
            pull = faces[side * cells] * (speed(state, k) + (-c if side else c))
            sums = add_sensitivities(sums, faces[side * cells], state, k)
            if outflow[side]:
                store(out, cell, add(load(out, cell), blend[2] * pull, trace))
            else:
                outside_gradient[side] += weight * pull
    for index in range(MOVED):
        flux_gradient[index] += weight * sums[index]
