"""Adds the source and the immobile states' rates to Δx times the fields' rates, or the transpose.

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

_FIRST = MOVED + 1  # where the derivatives in the immobile states begin


@inlined
def _load_held(states: Buffer, cell: int) -> Held:
    return (
        load(states[1], cell),
        load(states[2], cell) if IMMOBILE > 1 else ZERO,
        load(states[3], cell) if IMMOBILE > 2 else ZERO,
    )


@inlined
def _store_held(states: Buffer, cell: int, held: Held) -> None:
    store(states[1], cell, held[0])
    if IMMOBILE > 1:
        store(states[2], cell, held[1])
    if IMMOBILE > 2:
        store(states[3], cell, held[2])


@inlined
def _values(basis: Modes, held: Held) -> Three:
    return dot(basis, held[0]), dot(basis, held[1]), dot(basis, held[2])


@inlined
def _added(held: Held, weight: float, values: Three, basis: Modes) -> Held:
    return (
        add(held[0], weight * values[0], basis),
        add(held[1], weight * values[1], basis),
        add(held[2], weight * values[2], basis),
    )


@inlined
def add_exchange(out: Buffer, factor: float, states: Buffer, line: Line) -> None:
    for cell in independent(padded(line.cells)):
        u, held = load(states[0], cell), _load_held(states, cell)
        total, totals = load(out[CONSERVED], cell), _load_held(out, cell)
        for node in unrolled(POINTS):
            basis, weight = VALUES[node], factor * line.width * WEIGHTS[node]
            at = place(line, cell, NODES[node])
            rates = reactions(dot(basis, u), _values(basis, held), at, line.k)
            total = add(total, weight * rates[0], basis)
            totals = _added(totals, weight, (rates[1], rates[2], rates[3]), basis)
        store(out[CONSERVED], cell, total)
        _store_held(out, cell, totals)


@inlined
def add_exchange_transposed(
    out: Buffer, factor: float, adjoint: Buffer, states: Buffer, line: Line, gradients: Gradients
) -> None:
    sums = NO_SUMS
    for cell in independent(line.cells):
        u, held = load(states[0], cell), _load_held(states, cell)
        dual, duals = load(adjoint[CONSERVED], cell), _load_held(adjoint, cell)
        total, totals = load(out[0], cell), _load_held(out, cell)
        for node in unrolled(POINTS):
            basis, weight = VALUES[node], line.width * WEIGHTS[node]
            on_held, at = _values(basis, duals), place(line, cell, NODES[node])
            pulls = dot(basis, dual), on_held[0], on_held[1], on_held[2]
            slopes = reactions_derivatives(dot(basis, u), _values(basis, held), pulls, at, line.k)
            total = add(total, factor * weight * slopes[0], basis)
            of_held = slopes[_FIRST], slopes[_FIRST + 1], slopes[_FIRST + 2]
            totals = _added(totals, factor * weight, of_held, basis)
            sums = summed(sums, weight, slopes)
        store(out[0], cell, total)
        _store_held(out, cell, totals)
    add_sums(gradients, sums)
