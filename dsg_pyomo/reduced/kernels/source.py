"""This module adds the source's part of Δx u′ on a line, Δx ∫ source ψ_h dx̂, or its transpose."""

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent, unrolled

from .line import Gradients, Line, add_sums, place
from .modes import Buffer, add, dot, load, padded, store
from .scheme import (
    NO_SUMS,
    NODES,
    POINTS,
    VALUES,
    WEIGHTS,
    source,
    source_derivatives,
    summed,
)


@inlined
def add_source(out: Buffer, factor: float, u: Buffer, line: Line) -> None:
    for cell in independent(padded(line.cells)):
        modes, total = load(u, cell), load(out, cell)
        for node in unrolled(POINTS):
            value = source(dot(VALUES[node], modes), place(line, cell, NODES[node]), line.k)
            total = add(total, factor * line.width * WEIGHTS[node] * value, VALUES[node])
        store(out, cell, total)


@inlined
def add_source_transposed(
    out: Buffer, factor: float, adjoint: Buffer, u: Buffer, line: Line, gradients: Gradients
) -> None:
    sums = NO_SUMS
    for cell in independent(line.cells):
        modes, dual, total = load(u, cell), load(adjoint, cell), load(out, cell)
        for node in unrolled(POINTS):
            value, at = dot(VALUES[node], modes), place(line, cell, NODES[node])
            pull = line.width * WEIGHTS[node] * dot(VALUES[node], dual)
            derivatives = source_derivatives(value, at, line.k)
            total = add(total, factor * pull * derivatives[0], VALUES[node])
            sums = summed(sums, pull, derivatives)
        store(out, cell, total)
    add_sums(gradients, sums)
