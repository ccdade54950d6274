"""This module holds the kernels' entry points, which take bundles forward or back in time.

A step of the strong-stability-preserving Runge-Kutta scheme has stages r = 0, 1, ...:

    u_{r+1} = limit(keep_r u_0 + (1 − keep_r) (u_r + Δt/Δx L(u_r)))

With a storage, the stages advance m = storage(u), and u is then found from it.

States are numbered through all stages of all steps. State s is written to job.tape[s mod its
length]: a long tape keeps them all for the way back, and a short one is a ring.
"""

from typing import Any

from dsg_pyomo.support.jit.frontend import call, inlined

from .bundle import step, step_transposed, unstore, unstore_transposed
from .limiter import limit, limit_transposed
from .modes import Buffer, accumulate
from .probes import observe, observe_transposed
from .scheme import LIMITED, RING, STORED


def forward(job: Any) -> None:
    for b in range(job.span[0], job.span[1]):
        _forward(job, b)


def discrete(job: Any) -> None:
    for b in range(len(job.states)):
        _start_adjoint(job, b)
        _discrete(job, b)


def continuous(job: Any) -> None:
    for b in range(len(job.states)):
        _start_adjoint(job, b)
        _continuous(job, b)


@inlined
def _start_adjoint(job: Any, b: int) -> None:
    """Record a bundle's tape, just in time to stay in the cache, and set its final adjoint."""
    if job.forward:
        job.span[0], job.span[1] = b, b + 1
        call(job.forward_address, job)
    if job.to_end:  # the gradient of ½ Σ weight (u − target)²
        adjoints, cells = job.adjoints[b], job.states.shape[3]
        for line in range(len(adjoints)):
            accumulate(adjoints[line], 0.0, job.weights[b, line], job.states[b, line], cells)
            accumulate(adjoints[line], 1.0, -job.weights[b, line], job.target[b, line], cells)


@inlined
def _accumulate(out: Buffer, keep: float, factor: float, states: Buffer) -> None:
    cells = out.shape[2] if out.shape[2] < states.shape[2] else states.shape[2]  # one may be padded
    for line in range(len(states)):
        accumulate(out[line], keep, factor, states[line], cells)


@inlined
def _slot(job: Any, s: int) -> int:
    return s if len(job.tape) > RING else s & (RING - 1)


@inlined
def _forward(job: Any, b: int) -> None:
    """Advance job.states. The first state is limited and observed only at the start of time."""
    stages, tape = len(job.keep), job.tape
    _accumulate(tape[0], 0.0, 1.0, job.states[b])
    n, r = 0, 0
    for s in range(0 if job.from_start else 1, len(job.ratios) * stages + 1):
        u = tape[_slot(job, s)]
        if s > 0:
            keep = job.keep[r]
            blend = keep, 1 - keep, (1 - keep) * job.ratios[n]
            step(job, b, s - 1, u, blend, tape[_slot(job, s - 1 - r)], tape[_slot(job, s - 1)])
            n, r = (n + 1, 0) if r + 1 == stages else (n, r + 1)
        if LIMITED:
            limit(job, b, s, u, job.branches[_slot(job, s)])
        if STORED:
            unstore(job, b, s, u)
        if not job.backward:
            observe(job, b, s, u)
    _accumulate(job.states[b], 0.0, 1.0, tape[_slot(job, n * stages)])


@inlined
def _discrete(job: Any, b: int) -> None:
    """Pull job.adjoints, the cost's gradient, back through every operation of `_forward`."""
    stages, ring, mask = len(job.keep), job.stage_adjoints, RING - 1
    n, r = len(job.ratios), 0
    last = n * stages
    _accumulate(ring[last & mask], 0.0, 1.0, job.adjoints[b])
    for s in range(last, -1, -1):
        adjoint = ring[s & mask]
        if s < last:
            n, r = (n - 1, stages - 1) if r == 0 else (n, r - 1)
            # Every stage also uses the step's first state, whose adjoint so gathers them all.
            following, end = ring[(s + 1) & mask], ring[(s + stages - r) & mask]
            rate = (1 - job.keep[r]) * job.ratios[n]
            blend = job.keep[stages - 1] if r == 0 else 0.0, 1 - job.keep[r], rate
            step_transposed(
                job, b, s, adjoint, blend, end, following, job.tape[_slot(job, s)], rate
            )
            if r == 0 and stages == 3:
                _accumulate(adjoint, 1.0, job.keep[1], ring[(s + 2) & mask])
        if s > 0 or job.from_start:
            observe_transposed(job, b, s, adjoint)
            if STORED:
                unstore_transposed(job, b, s, adjoint, job.tape[_slot(job, s)], 1.0)
            if LIMITED:
                limit_transposed(job, b, s, adjoint, job.branches[_slot(job, s)])
    _accumulate(job.adjoints[b], 0.0, 1.0, ring[0])


@inlined
def _continuous(job: Any, b: int) -> None:
    """Integrate the adjoint ODE backward by the same Runge-Kutta scheme, as the paper does.

    Its stages lie at the end, the start and the middle of a step, so job.quadrature, the weights
    of the scheme, is the rectangle, trapezoid or Simpson rule for the integral in the gradient.
    """
    stages, tape, ring, mask = len(job.keep), job.tape, job.stage_adjoints, RING - 1
    _accumulate(ring[0], 0.0, 1.0, job.adjoints[b])
    done = 0
    for n in range(len(job.ratios) - 1, -1, -1):
        start, end = n * stages, (n + 1) * stages
        base = ring[done & mask]
        observe_transposed(job, b, end, base)
        if STORED:
            unstore_transposed(job, b, end, base, tape[_slot(job, end)], 1.0)
        for r in range(stages):
            u = tape[_slot(job, start if r else end)]
            if r == 2:  # the dense output at half a step
                u = job.middle
                for s, share in ((start, 0.5), (start + 1, 0.25), (end, 0.25)):
                    _accumulate(u, 0.0 if s == start else 1.0, share, tape[_slot(job, s)])
            keep, ratio = job.keep[r], job.ratios[n]
            blend = keep, 1 - keep, (1 - keep) * ratio
            stage = start + (1, 0, 2)[r]  # the forward stage with the boundary data of this time
            out, adjoint = ring[(done + 1) & mask], ring[done & mask]
            step_transposed(job, b, stage, out, blend, base, adjoint, u, job.quadrature[r] * ratio)
            if STORED:
                unstore_transposed(job, b, stage, out, u, job.quadrature[r] / (1 - keep))
            done += 1
    if job.from_start:
        observe_transposed(job, b, 0, ring[done & mask])
        if STORED:
            unstore_transposed(job, b, 0, ring[done & mask], tape[0], 1.0)
    _accumulate(job.adjoints[b], 0.0, 1.0, ring[done & mask])
