"""This module finds u from the conserved m = storage(u), and pulls gradients back from u to m.

A cell has as many Gauss nodes as modes, so this is one scalar equation at each node. States are
[field, mode, cell], with u first and m in the field `CONSERVED`.
"""

from math import inf, nan

from dsg_pyomo.support.jit.elementary import choose
from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent, unrolled

from .line import Gradients, Line, add_sums, place
from .modes import ZERO, Buffer, add, dot, load, store
from .scheme import (
    CONSERVED,
    DEGREE,
    LANES,
    LINEAR_STORAGE,
    NO_SUMS,
    ROOT_NODES,
    ROOT_VALUES,
    ROOT_WEIGHTS,
    storage_derivatives,
    storage_series,
    summed,
)

_U, _M, _X, _LOW, _HIGH = range(5)  # the rows of the working space
_ROOTS = (DEGREE + 1) * LANES  # that are sought together: those of one vector of cells
_MOST_STEPS = 80  # enough for bisection alone
_LAST_STEP = 3e-5  # relative; the error after such a step is its cube, and so a few roundings
_NEAR_ZERO = 1e-4  # of `Line.jump`: a smaller u is found as accurately as one of this size
_ROUNDING = 1e-15


@inlined
def _improve(roots: Buffer, line: Line) -> float:
    """Take one safeguarded step of Chebyshev's method for each root. Return how many need another.

    It is Newton's step with a correction for the curvature, so that one step is often enough.
    """
    pending = 0.0
    for index in independent(_ROOTS):
        u, m = roots[_U, index], roots[_M, index]
        value, slope, curvature = storage_series(u, (roots[_X, index], line.time), line.k)
        excess, inverse = value - m, 1 / slope
        step = excess * inverse
        new = u - step
        if not LINEAR_STORAGE:
            bend = 0.5 * step * curvature * inverse
            new -= step * choose(abs(bend) < 0.5, bend, 0.0)
            low = choose(excess < 0, u, roots[_LOW, index])
            high = choose(excess > 0, u, roots[_HIGH, index])
            size = choose(abs(u) < line.jump, abs(u) + _NEAR_ZERO * line.jump, line.jump)
            large = (abs(step) > _LAST_STEP * size) | (abs(bend) > _LAST_STEP)
            large = large & (abs(excess) > _ROUNDING * abs(m))
            # An isotherm is steepest at 0, and a step across that could pass Langmuir's pole.
            new = choose(large & (new * u < 0), 0.0, new)
            new = choose(large & ((new <= low) | (new >= high)), 0.5 * (low + high), new)
            roots[_LOW, index], roots[_HIGH, index] = low, high
            pending += choose(large, 1.0, 0.0)
        roots[_U, index] = new
    return pending


@inlined
def recover(states: Buffer, line: Line, roots: Buffer) -> None:
    """Replace the first guess in u by the solution of storage(u) = m, or by NaN if it has none.

    Each vector of cells takes only the steps that it needs, which are many only at a front.
    """
    for first in range(0, line.cells, LANES):
        for lane in independent(LANES):
            cell = first + lane
            u, m = load(states[0], cell), load(states[CONSERVED], cell)
            for node in unrolled(DEGREE + 1):
                index = node * LANES + lane
                roots[_U, index] = choose(cell < line.cells, dot(ROOT_VALUES[node], u), nan)
                roots[_M, index] = dot(ROOT_VALUES[node], m)
                roots[_X, index] = place(line, cell, ROOT_NODES[node])[0]
                roots[_LOW, index], roots[_HIGH, index] = -inf, inf
        left = _MOST_STEPS
        while left > 0 and _improve(roots, line) > 0:
            left -= 1
        for lane in independent(LANES):
            u = ZERO
            for node in unrolled(DEGREE + 1):
                value = choose(left > 0, roots[_U, node * LANES + lane], nan)
                u = add(u, ROOT_WEIGHTS[node] * value, ROOT_VALUES[node])
            store(states[0], first + lane, u)


@inlined
def recover_transposed(adjoint: Buffer, u: Buffer, line: Line, gradients: Gradients) -> None:
    """Move the adjoint of u to m and to the coefficients, and set u's part to zero."""
    sums = NO_SUMS
    for cell in independent(line.cells):
        modes, dual, total = load(u, cell), load(adjoint[0], cell), load(adjoint[CONSERVED], cell)
        for node in unrolled(DEGREE + 1):
            basis, at = ROOT_VALUES[node], place(line, cell, ROOT_NODES[node])
            slopes = storage_derivatives(dot(basis, modes), at, line.k)
            pull = ROOT_WEIGHTS[node] * dot(basis, dual) / slopes[0]
            total, sums = add(total, pull, basis), summed(sums, -pull, slopes)
        store(adjoint[CONSERVED], cell, total)
        store(adjoint[0], cell, ZERO)
    add_sums(gradients, sums)
