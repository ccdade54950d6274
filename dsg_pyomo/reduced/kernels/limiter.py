"""This module applies Cockburn and Shu's TVB minmod limiter, and its derivative's transpose.

A cell is kept if minmod leaves the distances from its mean to both traces alone. Otherwise it
becomes linear, with the minmod of its own slope and the differences to the neighbouring means.
The limiter is linear once the branch is known, so the transpose needs only the recorded branch.
"""

from typing import Any

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent, unrolled

from .modes import Buffer, dot, load, padded
from .scheme import DEGREE, LEFT, PERIODIC, RIGHT, VALUE, coefficients, flux_slope

KEPT, OWN, FORWARD, BACKWARD, FLAT = range(5)
_TRACE = 3**0.5  # ψ_1(½)


@inlined
def _minmod(own: float, forward: float, backward: float, threshold: float) -> int:
    if abs(own) <= threshold:
        return OWN
    if own * forward <= 0 or own * backward <= 0:
        return FLAT
    if abs(own) <= abs(forward) and abs(own) <= abs(backward):
        return OWN
    return FORWARD if abs(forward) <= abs(backward) else BACKWARD


@inlined
def _difference_beyond(job: Any, b: int, stage: int, line: int, u: Buffer, side: int) -> float:
    """Return the difference of the cell means across an end of the domain."""
    last = job.states.shape[3] - 1
    if PERIODIC:
        return u[0, 0] - u[0, last]
    outward, mean = 2 * side - 1, u[0, side * last]
    if job.ends[side] != VALUE:
        # At an outflow, only the inner difference bounds the slope: twice that is never the
        # smallest, so it is never chosen. At an inflow, the slope is zero.
        nodes = job.coefficients[b]
        nearest = nodes[line * len(nodes) // job.to_lines.shape[1]]
        at = job.origin + side * (last + 1) * job.width, job.times[stage]
        if outward * flux_slope(mean, at, coefficients(nearest, job, stage)) > 0:
            return 2 * outward * (mean - u[0, side * last - outward * min(last, 1)])
        return 0.0
    outside = 0.0
    for node in range(job.to_lines.shape[2]):
        outside += job.to_lines[b, line, node] * job.outside[b, stage, node, side]
    return outward * (outside - mean)


@inlined
def limit(job: Any, b: int, stage: int, states: Buffer, branches: Buffer) -> None:
    """Limit states[line, mode, cell] in place, and note branches[line, cell]."""
    for line in range(len(states)):
        u, rises = states[line], job.faces[0]
        cells = job.states.shape[3]
        for cell in independent(padded(cells - 1)):
            rises[cell + 1] = u[0, cell + 1] - u[0, cell]
        rises[0] = _difference_beyond(job, b, stage, line, u, 0)
        rises[cells] = _difference_beyond(job, b, stage, line, u, 1)
        for cell in independent(padded(cells)):
            modes, forward, backward = load(u, cell), rises[cell + 1], rises[cell]
            right = _minmod(dot(RIGHT, modes) - modes[0], forward, backward, job.tvb)
            left = _minmod(modes[0] - dot(LEFT, modes), forward, backward, job.tvb)
            branch = KEPT
            if left != OWN or right != OWN:
                branch = _minmod(_TRACE * modes[1], forward, backward, job.tvb)
                if branch != OWN:
                    rise = forward if branch == FORWARD else backward if branch == BACKWARD else 0.0
                    u[1, cell] = rise / _TRACE
                for h in unrolled(DEGREE - 1):
                    u[2 + h, cell] = 0.0
            branches[line, cell] = branch


@inlined
def limit_transposed(job: Any, b: int, stage: int, adjoints: Buffer, branches: Buffer) -> None:
    """Pull adjoints[line, mode, cell] back through the limiter, in place."""
    for line in range(len(adjoints)):
        adjoint = adjoints[line]
        cells = job.states.shape[3]
        for cell in range(cells):
            branch = branches[line, cell]
            if branch == KEPT:
                continue
            pull = adjoint[1, cell] / _TRACE
            for h in range(2 if branch == OWN else 1, DEGREE + 1):
                adjoint[h, cell] = 0.0
            if branch == FORWARD or branch == BACKWARD:  # noqa: SIM109  (compiles faster)
                side = 1 if branch == FORWARD else 0
                outward = 2 * side - 1
                adjoint[0, cell] -= outward * pull
                if PERIODIC or 0 <= cell + outward < cells:
                    adjoint[0, (cell + outward) % cells] += outward * pull
                else:
                    for node in range(job.to_lines.shape[2]):
                        share = job.to_lines[b, line, node]
                        job.outside_gradient[b, stage, node, side] += outward * pull * share
