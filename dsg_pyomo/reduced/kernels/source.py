"""The source's part of Δx u′ on one line, Δx ∫ source ψ_h dx̂, and its transpose."""

from .jit import inlined
from .line import Gradients, Line, add_sums, place
from .modes import Buffer, add, dot, load, store
from .scheme import (
    NO_SUMS,
    NODES,
    POINTS,
    VALUES,
    WEIGHTS,
    source,
    source_sensitivities,
    source_slope,
)


@inlined
def add_source(out: Buffer, factor: float, u: Buffer, line: Line) -> None:
    for cell in range(u.shape[1]):
        modes, total = load(u, cell), load(out, cell)
        for node in range(POINTS):
            value = source(dot(VALUES[node], modes), place(line, cell, NODES[node]), line.k)
            total = add(total, factor * line.width * WEIGHTS[node] * value, VALUES[node])
        store(out, cell, total)


@inlined
def add_source_transposed(
    out: Buffer, factor: float, adjoint: Buffer, u: Buffer, line: Line, gradients: Gradients
) -> None:
    sums = NO_SUMS
    for cell in range(u.shape[1]):
        modes, dual, total = load(u, cell), load(adjoint, cell), load(out, cell)
        for node in range(POINTS):
            value, at = dot(VALUES[node], modes), place(line, cell, NODES[node])
            pull = line.width * WEIGHTS[node] * dot(VALUES[node], dual)
            total = add(total, factor * pull * source_slope(value, at, line.k), VALUES[node])
            sums = source_sensitivities(sums, pull, value, at, line.k)
        store(out, cell, total)
    add_sums(gradients, sums)
