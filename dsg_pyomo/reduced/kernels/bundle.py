"""This module applies the operator L(u) = Δx u′ to a bundle, adding up the terms on each line.

Coupled modes in ξ are interpolated to nodes first, and the result is projected back. `job` is the
`Job` of ``job.py``, `b` is a bundle's index in it, and states are [line, mode, cell]. With a
storage or immobile states there is one line, and its fields take the lines' place.
"""

from typing import Any

from dsg_pyomo.support.jit.frontend import inlined

from .damping import add_damping_transposed
from .diffusion import add_diffusion, add_diffusion_transposed
from .exchange import add_exchange, add_exchange_transposed
from .line import Gradients, Line
from .modes import Buffer, accumulate, padded
from .nonlinear import add_nonlinear, add_nonlinear_transposed
from .robin import add_robin, add_robin_transposed
from .scheme import (
    CONSERVED,
    COUPLED,
    DAMPED,
    DIFFUSIVE,
    FIELDS,
    IMMOBILE,
    NONLINEAR,
    ROBIN,
    SOURCED,
    coefficients,
)
from .source import add_source, add_source_transposed
from .storage import recover, recover_transposed
from .transport import Blend, transport, transport_transposed

_ONLY_THE_RATE = (0.0, 0.0, 1.0)


@inlined
def _combine(out: Buffer, weights: Buffer, states: Buffer) -> None:
    for line in range(len(weights)):
        accumulate(out, 1.0 if line else 0.0, weights[line], states[line], padded(out.shape[1]))


@inlined
def _blend_without_rate(out: Buffer, blend: Blend, base: Buffer, states: Buffer) -> None:
    for line in range(len(out)):
        accumulate(out[line], 0.0, blend[0], base[line], padded(out.shape[2]))
        accumulate(out[line], 1.0, blend[1], states[line], padded(out.shape[2]))


@inlined
def _line(job: Any, b: int, stage: int, node: int) -> Line:
    k = coefficients(job.coefficients[b, node], job, stage)
    outside = job.outside[b, stage, node, 0], job.outside[b, stage, node, 1]
    ends, time, cells = (job.ends[0], job.ends[1]), job.times[stage], job.states.shape[3]
    return Line(k, cells, job.viscosities[b], job.origin, job.width, time, job.jump, ends, outside)


@inlined
def _apply(
    out: Buffer, blend: Blend, base: Buffer, u: Buffer, fields: Buffer, line: Line, job: Any
) -> None:
    """Apply all terms on one line. `fields` is read only for its immobile states."""
    transport(out, blend, base, u, line, job.faces, job.table)
    if ROBIN[0] or ROBIN[1]:
        add_robin(out, blend[2], u, line)
    if DIFFUSIVE:
        add_diffusion(out, blend[2], u, line, job.faces)
    if NONLINEAR:
        add_nonlinear(out, blend[2], u, fields, line, job.faces)
    if SOURCED:
        add_source(out, blend[2], u, line)


@inlined
def _apply_transposed(
    out: Buffer,
    blend: Blend,
    base: Buffer,
    adjoint: Buffer,
    u: Buffer,
    held: tuple[Buffer, Buffer],
    line: Line,
    job: Any,
    gradients: Gradients,
) -> None:
    """Apply the transposes. `held` has all fields of the states, and all those of the result."""
    transport_transposed(out, blend, base, adjoint, u, line, job.faces[0], job.table, gradients)
    if ROBIN[0] or ROBIN[1]:
        add_robin_transposed(out, blend[2], adjoint, u, line, gradients)
    if DIFFUSIVE:
        add_diffusion_transposed(out, blend[2], adjoint, u, line, job.faces, gradients)
    if NONLINEAR:
        add_nonlinear_transposed(out, blend[2], adjoint, u, held, line, job.faces, gradients)
    if SOURCED:
        add_source_transposed(out, blend[2], adjoint, u, line, gradients)
    if DAMPED:
        add_damping_transposed(out, blend[2], adjoint, u, line, job.faces, gradients)


@inlined
def step(job: Any, b: int, stage: int, out: Buffer, blend: Blend, base: Buffer, u: Buffer) -> None:
    """Set out ← blend · (base, u, L(u)), at the time of `stage`."""
    if COUPLED:
        _blend_without_rate(out, blend, base, u)
        state, rate, cells = job.at_node[0], job.at_node[1], padded(out.shape[2])
        for node in range(job.to_lines.shape[2]):
            _combine(state, job.to_nodes[b, node], u)
            at = _line(job, b, stage, node)
            _apply(rate, _ONLY_THE_RATE, state, state, u, at, job)
            for line in range(len(u)):
                accumulate(out[line], 1.0, blend[2] * job.to_lines[b, line, node], rate, cells)
    elif FIELDS > 1:
        _blend_without_rate(out, blend, base, u)  # with a storage, that is a first guess of u
        at = _line(job, b, stage, 0)
        _apply(out[CONSERVED], (1.0, 0.0, blend[2]), out[CONSERVED], u[0], u, at, job)
        if IMMOBILE:
            add_exchange(out, blend[2], u, at)
    else:
        _apply(out[0], blend, base[0], u[0], u, _line(job, b, stage, 0), job)


@inlined
def step_transposed(
    job: Any,
    b: int,
    stage: int,
    out: Buffer,
    blend: Blend,
    base: Buffer,
    adjoint: Buffer,
    u: Buffer,
    weight: float,
) -> None:
    """Set out ← blend · (base, λ, L′(u)ᵀ λ), and add weight × ∇(λ · L) to the job's gradients."""
    of_outside, of_coefficients = job.outside_gradient[b, stage], job.coefficient_gradient[b]
    held = u, out
    if COUPLED:
        _blend_without_rate(out, blend, base, adjoint)
        state, rate, dual = job.at_node[0], job.at_node[1], job.at_node[2]
        cells = padded(out.shape[2])
        for node in range(job.to_lines.shape[2]):
            _combine(state, job.to_nodes[b, node], u)
            for line in range(len(u)):
                share = job.to_lines[b, line, node]
                accumulate(dual, 1.0 if line else 0.0, share, adjoint[line], cells)
            gradients = Gradients(weight, of_outside[node], of_coefficients[node])
            _apply_transposed(rate, _ONLY_THE_RATE, dual, dual, state, held,
                              _line(job, b, stage, node), job, gradients)  # fmt: skip
            for line in range(len(u)):
                accumulate(out[line], 1.0, blend[2] * job.to_nodes[b, node, line], rate, cells)
    elif FIELDS > 1:
        _blend_without_rate(out, blend, base, adjoint)
        at, gradients = (
            _line(job, b, stage, 0),
            Gradients(weight, of_outside[0], of_coefficients[0]),
        )
        added = 1.0, 0.0, blend[2]
        _apply_transposed(out[0], added, out[0], adjoint[CONSERVED], u[0], held, at, job, gradients)
        if IMMOBILE:
            add_exchange_transposed(out, blend[2], adjoint, u, at, gradients)
    else:
        gradients = Gradients(weight, of_outside[0], of_coefficients[0])
        _apply_transposed(out[0], blend, base[0], adjoint[0], u[0], held, _line(job, b, stage, 0),
                          job, gradients)  # fmt: skip


@inlined
def unstore(job: Any, b: int, stage: int, states: Buffer) -> None:
    """Recompute u from the conserved storage."""
    recover(states, _line(job, b, stage, 0), job.roots)


@inlined
def unstore_transposed(
    job: Any, b: int, stage: int, adjoint: Buffer, states: Buffer, weight: float
) -> None:
    """Pull `adjoint` back through `unstore`. The job's gradients gain `weight` times their part."""
    gradients = Gradients(weight, job.outside_gradient[b, 0, 0], job.coefficient_gradient[b, 0])
    recover_transposed(adjoint, states[0], _line(job, b, stage, 0), gradients)
