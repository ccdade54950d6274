"""This module adds the source and the immobile states' rates to Δx u′, or their transpose.

They are evaluated together, as they usually share an isotherm. States are [field, mode, cell]: u,
then the `IMMOBILE` states, and last any storage. The source goes to the field `CONSERVED`.
"""

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent, unrolled

from .line import Gradients, Line, add_sums, place
from .modes import ZERO, Buffer, Modes, add, dot, load, padded, store
from .scheme import (
    CONSERVED,
    IMMOBILE,
    MOVED,
    NO_SUMS,
    NODES,
    POINTS,
    VALUES,
    WEIGHTS,
    reactions,
    reactions_derivatives,
    summed,
)

Held = tuple[Modes, Modes, Modes]  # one cell's immobile states; those that are absent compile away
Three = tuple[float, float, float]

OF_HELD = MOVED + 1  # where the derivatives in the immobile states begin


@inlined
def load_held(states: Buffer, cell: int) -> Held:
    return (
        load(states[1], cell) if IMMOBILE else ZERO,
        load(states[2], cell) if IMMOBILE > 1 else ZERO,
        load(states[3], cell) if IMMOBILE > 2 else ZERO,
    )


@inlined
def store_held(states: Buffer, cell: int, held: Held) -> None:
    if IMMOBILE:
        store(states[1], cell, held[0])
    if IMMOBILE > 1:
        store(states[2], cell, held[1])
    if IMMOBILE > 2:
        store(states[3], cell, held[2])


@inlined
def held_values(basis: Modes, held: Held) -> Three:
    return dot(basis, held[0]), dot(basis, held[1]), dot(basis, held[2])


@inlined
def held_added(held: Held, weight: float, values: Three, basis: Modes) -> Held:
    return (
        add(held[0], weight * values[0], basis),
        add(held[1], weight * values[1], basis),
        add(held[2], weight * values[2], basis),
    )


@inlined
def add_exchange(out: Buffer, factor: float, states: Buffer, line: Line) -> None:
    for cell in independent(padded(line.cells)):
        u, held = load(states[0], cell), load_held(states, cell)
        total, totals = load(out[CONSERVED], cell), load_held(out, cell)
        for node in unrolled(POINTS):
            basis, weight = VALUES[node], factor * line.width * WEIGHTS[node]
            at = place(line, cell, NODES[node])
            rates = reactions(dot(basis, u), held_values(basis, held), at, line.k)
            total = add(total, weight * rates[0], basis)
            totals = held_added(totals, weight, (rates[1], rates[2], rates[3]), basis)
        store(out[CONSERVED], cell, total)
        store_held(out, cell, totals)


@inlined
def add_exchange_transposed(
    out: Buffer, factor: float, adjoint: Buffer, states: Buffer, line: Line, gradients: Gradients
) -> None:
    sums = NO_SUMS
    for cell in independent(line.cells):
        u, held = load(states[0], cell), load_held(states, cell)
        dual, duals = load(adjoint[CONSERVED], cell), load_held(adjoint, cell)
        total, totals = load(out[0], cell), load_held(out, cell)
        for node in unrolled(POINTS):
            basis, weight = VALUES[node], line.width * WEIGHTS[node]
            on_held, at = held_values(basis, duals), place(line, cell, NODES[node])
            pulls = dot(basis, dual), on_held[0], on_held[1], on_held[2]
            slopes = reactions_derivatives(
                dot(basis, u), held_values(basis, held), pulls, at, line.k
            )
            total = add(total, factor * weight * slopes[0], basis)
            of_held = slopes[OF_HELD], slopes[OF_HELD + 1], slopes[OF_HELD + 2]
            totals = held_added(totals, factor * weight, of_held, basis)
            sums = summed(sums, weight, slopes)
        store(out[0], cell, total)
        store_held(out, cell, totals)
    add_sums(gradients, sums)
