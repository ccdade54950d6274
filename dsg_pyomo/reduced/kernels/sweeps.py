"""Taking bundles through a run of time steps, forward or backward.

A step of the strong-stability-preserving Runge-Kutta scheme has stages r = 0, 1, ...:

    u_{r+1} = limit(keep_r u_0 + (1 − keep_r) (u_r + Δt/Δx L(u_r)))

States are numbered through all stages of all steps. The forward sweep writes state s to
job.tape[b, s mod its length]: a long tape keeps them all, and a short one is a ring.
"""

from typing import Any

from .bundle import step, step_transposed
from .jit import entry, inlined
from .limiter import limit, limit_transposed
from .modes import Buffer, accumulate
from .probes import observe, observe_transposed
from .scheme import LIMITED


@inlined
def _accumulate(out: Buffer, keep: float, factor: float, states: Buffer) -> None:
    for line in range(len(states)):
        accumulate(out[line], keep, factor, states[line])


@entry
def forward(job: Any) -> None:
    """Advance job.states. The first state is limited and observed only at the start of time."""
    stages, length = len(job.keep), job.tape.shape[1]
    for b in range(len(job.states)):
        tape = job.tape[b]
        _accumulate(tape[0], 0.0, 1.0, job.states[b])
        for s in range(0 if job.from_start else 1, len(job.ratios) * stages + 1):
            u = tape[s % length]
            if s > 0:
                n, r = divmod(s - 1, stages)
                keep = job.keep[r]
                blend = keep, 1 - keep, (1 - keep) * job.ratios[n]
                step(job, b, s - 1, u, blend, tape[n * stages % length], tape[(s - 1) % length])
            if LIMITED:
                limit(job, b, s, u, job.branches[b, s % length])
            observe(job, b, s, u)
        _accumulate(job.states[b], 0.0, 1.0, tape[len(job.ratios) * stages % length])


@entry
def discrete(job: Any) -> None:
    """Pull job.states, the cost's gradient, back through every operation of `forward`."""
    stages, length = len(job.keep), job.tape.shape[1]
    for b in range(len(job.states)):
        # The adjoints of one step's states. The last of them is the first of the step after it.
        slots, last = job.stage_states, len(job.ratios) * stages
        _accumulate(slots[last % len(slots)], 0.0, 1.0, job.states[b])
        for s in range(last, -1, -1):
            adjoint = slots[s % len(slots)]
            if s < last:
                n, r = divmod(s, stages)
                rate = (1 - job.keep[r]) * job.ratios[n]
                # Later stages use the step's first state directly; the last of them joins here.
                base = slots[(s + stages) % len(slots)] if r == 0 else slots[(s + 1) % len(slots)]
                blend = job.keep[stages - 1] if r == 0 else 0.0, 1 - job.keep[r], rate
                step_transposed(job, b, s, adjoint, blend, base, slots[(s + 1) % len(slots)],
                                job.tape[b, s % length], rate)  # fmt: skip
                if r == 0 and stages == 3:
                    _accumulate(adjoint, 1.0, job.keep[1], slots[(s + 2) % len(slots)])
            if s > 0 or job.from_start:
                observe_transposed(job, b, s, adjoint)
                if LIMITED:
                    limit_transposed(job, b, s, adjoint, job.branches[b, s % length])
        _accumulate(job.states[b], 0.0, 1.0, slots[0])


@entry
def continuous(job: Any) -> None:
    """Integrate the adjoint ODE backward by the same Runge-Kutta scheme, as the paper does.

    Its stages lie at the end, the start and the middle of a step, so job.quadrature, the weights
    of the scheme, is the rectangle, trapezoid or Simpson rule for the integral in the gradient.
    """
    stages, length = len(job.keep), job.tape.shape[1]
    for b in range(len(job.states)):
        tape, slots, middle = job.tape[b], job.stage_states, job.middle
        _accumulate(slots[0], 0.0, 1.0, job.states[b])
        done = 0
        for n in range(len(job.ratios) - 1, -1, -1):
            start, end = n * stages, (n + 1) * stages
            base = slots[done % len(slots)]
            observe_transposed(job, b, end, base)
            for r in range(stages):
                s = end if r == 0 else start if r == 1 else start + 2
                u = tape[s % length]
                if r == 2:  # the dense output at half a step
                    u = middle
                    _accumulate(u, 0.0, 0.5, tape[start % length])
                    _accumulate(u, 1.0, 0.25, tape[(start + 1) % length])
                    _accumulate(u, 1.0, 0.25, tape[end % length])
                keep = job.keep[r]
                blend = keep, 1 - keep, (1 - keep) * job.ratios[n]
                # Stage 1 of the forward step has the boundary data from just before its end.
                stage = start + 1 if r == 0 else s
                step_transposed(job, b, stage, slots[(done + 1) % len(slots)], blend, base,
                                slots[done % len(slots)], u, job.quadrature[r] * job.ratios[n])  # fmt: skip
                done += 1
        if job.from_start:
            observe_transposed(job, b, 0, slots[done % len(slots)])
        _accumulate(job.states[b], 0.0, 1.0, slots[done % len(slots)])
