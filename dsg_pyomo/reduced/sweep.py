"""One group of bundles on its way through time and back: the kernels' caller."""

import math
import threading
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..problem.statement import SIDES
from .compiler import kernel
from .stepping import Terms

if TYPE_CHECKING:
    from .integrator import Integrator, Inputs

_scratch = threading.local()


class Job(NamedTuple):
    """All that a kernel reads and writes, for some bundles and a run of steps."""

    states: Array  # [bundle, line, mode, cell], changed in place
    tape: Array  # [bundle, stage, line, mode, cell]
    branches: Any  # [bundle, stage, line, cell]: the limiter's
    from_start: bool
    ratios: Array  # [step]: Δt/Δx
    keep: Array  # [stage of a step]
    quadrature: Array  # [stage of a step]
    viscosity: float
    tvb: float  # M Δx²
    outflow: tuple[bool, ...]  # [side]
    outside: Array  # [bundle, stage, node, side]
    outside_gradient: Array
    flux_coefficients: Array  # [bundle, node, coefficient]
    flux_gradient: Array
    to_nodes: Array  # [bundle, node, line]
    to_lines: Array  # [bundle, line, node]
    samples: Array  # [bundle, line, point]
    first_term: Indices  # [stage + 1]
    term_point: Indices
    term_weight: Array
    probe_cells: Indices  # [point, side]
    probe_weights: Array  # [point, side, mode]
    faces: Array  # scratch, as are the rest
    at_node: Array
    middle: Array
    stage_states: Array


class Sweep:
    def __init__(self, integrator: "Integrator", inputs: "Inputs", group: slice) -> None:
        self.integrator, self.inputs, self.group = integrator, inputs, group
        self.stepping = integrator.stepping
        self.states = inputs.initial[group].copy()
        self._checkpoints: dict[int, Array] = {}

    def forward(self, samples: Array, stops: Collection[int] = (), record: bool = False) -> None:
        """Advance `states` to the end time and add to the `samples`.

        With `record`, each segment's first state is kept, and the last segment is on the tape.
        """
        steps, length = self.stepping.steps, self.integrator.segment_steps
        self._segments = list(pairwise(sorted({*range(steps, 0, -length), 0, *stops})))
        for first, last in self._segments:
            if record and last < steps:
                self._checkpoints[first] = self.states.copy()
            taped = record and last == steps
            self._run("forward", first, last, self.states, samples, self.integrator.terms, taped)

    def backward(self, kind: str, adjoint: Array, pull: Array) -> Iterator[tuple[int, Job]]:
        """Pull `adjoint` back in place, pausing at each segment's first step.

        `pull` is the gradient of the cost with respect to the samples.
        """
        integrator = self.integrator
        terms = integrator.terms if kind == "discrete" else integrator.jump_terms
        for first, last in reversed(self._segments):
            if first in self._checkpoints:
                states = self._checkpoints.pop(first)
                self._run("forward", first, last, states, pull, integrator.no_terms, taped=True)
            yield first, self._run(kind, first, last, adjoint, pull, terms, integrator.needs_tape)

    def _run(
        self,
        kind: str,
        first: int,
        last: int,
        states: Array,
        samples: Array,
        terms: Terms,
        taped: bool,
    ) -> Job:
        integrator, inputs, stepping = self.integrator, self.inputs, self.stepping
        system, bundles = integrator.system, integrator.system.bundles[self.group]
        count, lines, modes, cells = states.shape
        numbers = np.arange(first * stepping.order, last * stepping.order + 2)
        ring = stepping.order + 1
        tape_length = len(numbers) - 1 if taped else ring
        outside = np.zeros((count, len(numbers) - 1, bundles.nodes, 2))
        for side, signal in system.statement.exterior.items():
            outside[..., SIDES.index(side)] = self.along_time(signal, first, last)
        job = Job(
            states=states,
            tape=_reused("tape", (count, tape_length, lines, modes, cells), np.float64),
            branches=_reused("branches", (count, tape_length, lines, cells), np.int8),
            from_start=first == 0,
            ratios=np.diff(stepping.grid[first : last + 1]) / system.mesh.width,
            keep=stepping.keep,
            quadrature=stepping.quadrature,
            viscosity=float(system.viscosity),
            tvb=system.settings.tvb * system.mesh.width**2,
            outflow=tuple(side not in system.statement.exterior for side in SIDES),
            outside=outside,
            outside_gradient=np.zeros_like(outside),
            flux_coefficients=inputs.flux_coefficients[self.group],
            flux_gradient=inputs.flux_gradient[self.group],
            to_nodes=bundles.to_nodes,
            to_lines=bundles.to_lines,
            samples=samples,
            first_term=np.searchsorted(terms.stage, numbers),
            term_point=terms.point,
            term_weight=terms.weight,
            probe_cells=integrator.probes.cells,
            probe_weights=integrator.probes.weights,
            faces=_reused("faces", (cells + 1,), np.float64),
            at_node=_reused("at_node", (3, modes, cells), np.float64),
            middle=_reused("middle", (lines, modes, cells), np.float64),
            stage_states=_reused("stage_states", (ring, lines, modes, cells), np.float64),
        )
        kernel(kind, integrator.scheme, job)(job)
        return job

    def along_time(self, signal: Any, first: int, last: int) -> Array:
        """Boundary data, or a derivative of them, in a shape that fits [bundle, stage, node]."""
        xi, times = self.inputs.xi[self.group, None, :], self.stepping.stage_times(first, last)
        return signal({**self.inputs.constants, "xi": xi, "t": times[:, None]})


def _reused(name: str, shape: tuple[int, ...], dtype: type[np.generic]) -> Any:
    """This thread's buffer of that name, aligned to a cache line. Fresh pages are slow to touch."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = getattr(_scratch, name, None)
    if buffer is None or len(buffer) < size:
        buffer = np.zeros(size + 64, np.uint8)
        buffer = buffer[-buffer.ctypes.data % 64 :]
        setattr(_scratch, name, buffer)
    return buffer[:size].view(dtype).reshape(shape)
