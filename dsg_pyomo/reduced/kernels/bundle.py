"""The operator of a bundle whose modes in ξ are coupled: interpolate, apply, project.

`job` is the `Job` of ``job.py``, `b` is a bundle's index in it, and states are
[line, mode, cell]. Without coupling, these functions are the line's own operator.
"""

from typing import Any

from .jit import inlined, pasted
from .modes import Buffer, accumulate
from .operator import Blend, apply, apply_transposed
from .scheme import COUPLED

_ONLY_THE_RATE = (0.0, 0.0, 1.0)


@inlined
def _combine(out: Buffer, weights: Buffer, states: Buffer) -> None:
    for line in range(len(weights)):
        accumulate(out, 1.0 if line else 0.0, weights[line], states[line])


@inlined
def _blend_without_rate(out: Buffer, blend: Blend, base: Buffer, states: Buffer) -> None:
    for line in range(len(out)):
        accumulate(out[line], 0.0, blend[0], base[line])
        accumulate(out[line], 1.0, blend[1], states[line])


@pasted
def step(job: Any, b: int, stage: int, out: Buffer, blend: Blend, base: Buffer, u: Buffer) -> None:
    """out ← blend · (base, u, L(u)), with the boundary data of `stage`."""
    outside, k = job.outside[b, stage], job.flux_coefficients[b]
    if COUPLED:
        _blend_without_rate(out, blend, base, u)
        state, rate = job.at_node[0], job.at_node[1]
        for node in range(len(k)):
            _combine(state, job.to_nodes[b, node], u)
            apply(rate, _ONLY_THE_RATE, state, state, outside[node], k[node], job.viscosity,
                  job.outflow, job.faces)  # fmt: skip
            for line in range(len(u)):
                accumulate(out[line], 1.0, blend[2] * job.to_lines[b, line, node], rate)
    else:
        apply(out[0], blend, base[0], u[0], outside[0], k[0], job.viscosity, job.outflow, job.faces)


@inlined  # pasting this one made the backward sweep a quarter slower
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
    """out ← blend · (base, λ, L′(u)ᵀ λ), and the job's gradients gain weight × those of λ · L."""
    outside, k = job.outside[b, stage], job.flux_coefficients[b]
    outside_gradient, flux_gradient = job.outside_gradient[b, stage], job.flux_gradient[b]
    if COUPLED:
        _blend_without_rate(out, blend, base, adjoint)
        state, rate, dual = job.at_node[0], job.at_node[1], job.at_node[2]
        for node in range(len(k)):
            _combine(state, job.to_nodes[b, node], u)
            _combine(dual, job.to_lines[b, :, node], adjoint)
            apply_transposed(rate, _ONLY_THE_RATE, dual, dual, state, outside[node], k[node],
                             job.viscosity, job.outflow, job.faces, weight,
                             outside_gradient[node], flux_gradient[node])  # fmt: skip
            for line in range(len(u)):
                accumulate(out[line], 1.0, blend[2] * job.to_nodes[b, node, line], rate)
    else:
        apply_transposed(out[0], blend, base[0], adjoint[0], u[0], outside[0], k[0],
                         job.viscosity, job.outflow, job.faces, weight,
                         outside_gradient[0], flux_gradient[0])  # fmt: skip
