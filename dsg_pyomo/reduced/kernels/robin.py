"""This module adds the prescribed boundary fluxes that depend on u, or their transpose.

Here u is the trace at that end. The transport has left those faces without a flux.
"""

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import unrolled

from .line import Gradients, Line, add_sums
from .modes import Buffer, add, dot, load, store
from .scheme import (
    LEFT,
    NO_SUMS,
    RIGHT,
    ROBIN,
    left,
    left_derivatives,
    right,
    right_derivatives,
    summed,
)


@inlined
def add_robin(out: Buffer, factor: float, u: Buffer, line: Line) -> None:
    for side in unrolled(2):
        if ROBIN[side]:
            cell, basis = side * (line.cells - 1), RIGHT if side else LEFT
            trace, at = dot(basis, load(u, cell)), (0.0, line.time)
            gain = -right(trace, at, line.k) if side else left(trace, at, line.k)
            store(out, cell, add(load(out, cell), factor * gain, basis))


@inlined
def add_robin_transposed(
    out: Buffer, factor: float, adjoint: Buffer, u: Buffer, line: Line, gradients: Gradients
) -> None:
    for side in unrolled(2):
        if ROBIN[side]:
            cell, basis = side * (line.cells - 1), RIGHT if side else LEFT
            trace, at, k = dot(basis, load(u, cell)), (0.0, line.time), line.k
            slopes = right_derivatives(trace, at, k) if side else left_derivatives(trace, at, k)
            pull = (1 - 2 * side) * dot(basis, load(adjoint, cell))
            store(out, cell, add(load(out, cell), factor * pull * slopes[0], basis))
            add_sums(gradients, summed(NO_SUMS, pull, slopes))
