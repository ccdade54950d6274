"""This module samples a stage's state at the observed points, and transposes that sampling.

The terms of stage s are numbers job.first_term[s] to job.first_term[s + 1]. A term adds its
weight times the value at a point's x to that point's sample. A field other than u exists only in
bundles of one line.
"""

from typing import Any

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import unrolled

from .modes import Buffer
from .scheme import DEGREE


@inlined
def observe(job: Any, b: int, stage: int, u: Buffer) -> None:
    for term in range(job.first_term[stage], job.first_term[stage + 1]):
        point = job.term_point[term]
        for line in range(job.samples.shape[1]):
            value, field = 0.0, u[line + job.probe_fields[point]]
            for side in range(job.probe_cells.shape[1]):
                for h in unrolled(DEGREE + 1):
                    value += (
                        job.probe_weights[point, side, h] * field[h, job.probe_cells[point, side]]
                    )
            job.samples[b, line, point] += job.term_weight[term] * value


@inlined
def observe_transposed(job: Any, b: int, stage: int, adjoint: Buffer) -> None:
    """Add the transposed sampling of job.samples, here the cost's gradient, to `adjoint`."""
    for term in range(job.first_term[stage], job.first_term[stage + 1]):
        point = job.term_point[term]
        for line in range(job.samples.shape[1]):
            field = adjoint[line + job.probe_fields[point]]
            pull = job.term_weight[term] * job.samples[b, line, point]
            for side in range(job.probe_cells.shape[1]):
                for h in unrolled(DEGREE + 1):
                    field[h, job.probe_cells[point, side]] += (
                        pull * job.probe_weights[point, side, h]
                    )
