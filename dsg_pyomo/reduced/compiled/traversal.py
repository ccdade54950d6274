"""This module takes a group of bundles forward in time and back, a segment of steps at a time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...discretization.mesh.cells import JUMP
from ...discretization.mesh.probes import Probes
from ...discretization.setup import Setup
from ...formulas.smoothing import WIDTHS
from ...problem.equation.signals import Signal
from ...problem.equation.terms import SIDES
from ...support.arrays import Array, Indices
from ...support.jit.routine import Routine
from ..stepping import Stepping
from .codegen import SplitTerms, scheme_source
from .compiler import kernel
from .job import FLUX, OUTFLOW, RING, VALUE, Job, scratch
from .tables import at_stages, in_slots

TAPE_BYTES = 8 * 2**20  # per thread; beyond it, segments are recomputed from checkpoints


@dataclass(frozen=True, eq=False)
class Pull:
    """A pull is what drives the adjoint: the derivative of the data term in the states.

    That term is ½ Σ weights (u(T) − target)², plus a part whose gradient is `samples`.
    """

    weights: Array  # [bundle, line]
    target: Array  # [bundle, line, mode, cell]
    samples: Array  # [bundle, line, point]

    def widened(self, fields: int) -> "Pull":
        """Return the pull padded with zeros for states with `fields` rows, of which u's lead."""
        if not (others := fields - self.weights.shape[1]):
            return self
        more = (0, 0), (0, others), (0, 0), (0, 0)
        return Pull(np.pad(self.weights, more[:2]), np.pad(self.target, more), self.samples)


class Operator:
    """An operator holds the compiled kernels of one setup, and the places where it is sampled."""

    def __init__(self, setup: Setup, probes: Probes) -> None:
        self.setup, self.probes, terms = setup, probes, setup.terms
        self.split = SplitTerms.of(terms, setup.moved)
        self.table = self.split.table_shape(len(setup.mesh.cell.nodes), setup.mesh.cells)
        self.in_space = in_slots(self.split.tables["x"], setup.mesh)
        self.viscosities = setup.mesh.viscosities
        self.ends = tuple(
            FLUX if side in terms.flux_ends else VALUE if side in terms.ends else OUTFLOW
            for side in SIDES
        )
        # The adjoint of a linear operator reads the states only to differentiate its coefficients.
        linear = all(
            each.degree("u") in (0, 1) for each in (terms.in_cells | terms.robin_ends).values()
        )
        linear = linear and len(terms.fields) == 1 and not terms.diffuses_nonlinearly
        any_moved = len(self.split.moved) > 0
        self.needs_tape = not linear or any_moved or setup.mesh.settings.limiter != "none"
        self._kernels: dict[str | None, Routine] = {}

    def run(self, kind: str | None, job: Job) -> None:
        if job.backward:
            address = self._kernel(None).address(*job)
            self._kernel(kind)(*job._replace(forward_address=address))
        else:
            self._kernel(None)(*job)

    def _kernel(self, kind: str | None) -> Routine:
        if kind not in self._kernels:
            sources = (scheme_source(self.setup, self.split, k) for k in (kind or "discrete", kind))
            self._kernels[kind] = kernel(kind, *sources)
        return self._kernels[kind]


class Course:
    """A course holds the time steps that some bundles share, and where `times` lie among them."""

    def __init__(self, stepping: Stepping, times: Array, state_size: int) -> None:
        self.stepping = stepping
        self.sampling, self.jumps = stepping.dense_output(times), stepping.linear_output(times)
        fitting = TAPE_BYTES // (8 * stepping.order * state_size)
        balanced = math.isqrt(stepping.steps // stepping.order) + 1
        self.segment_steps = min(max(fitting, balanced), stepping.steps)


class Traversal:
    """A traversal runs the kernel for one group of bundles, forward through time and back."""

    def __init__(
        self,
        operator: Operator,
        course: Course,
        group: Indices,
        symbols: Mapping[str, Any],
        kind: str | None,
    ) -> None:
        """Set up the initial states of `group`. `symbols` holds the values of all bundles."""
        self.operator, self.course, self.kind = operator, course, kind
        self.setup, self.stepping = operator.setup, course.stepping
        setup = self.setup
        self.bundles = bundles = setup.bundles[group]
        self.symbols = {
            name: each[group] if np.ndim(each) else each for name, each in symbols.items()
        }
        self.symbols[WIDTHS["t"]] = self.stepping.switch_width

        starts = {"u": setup.terms.initial} | setup.terms.starts
        fields = [
            bundles.project(
                setup.initial_state.projected(starts[name], self.symbols, bundles.shape)
            )
            for name in setup.terms.fields
        ]
        self.states = np.ascontiguousarray(np.concatenate(fields, axis=1))
        if setup.terms.storage:  # u is only a first guess, and its means lie within its range
            self.states[:, 0, 1:] = 0
        self.first_u = self.u
        self.adjoints = np.empty_like(self.states)
        coefficients = operator.split.coefficients
        self.coefficients = np.zeros((*bundles.shape, max(len(coefficients), 1)))
        for index, coefficient in enumerate(coefficients):
            self.coefficients[..., index] = coefficient(self.symbols)
        self.coefficient_gradient = np.zeros_like(self.coefficients)

    @property
    def u(self) -> Array:
        """The first field of the `states`: [bundle, line, mode, cell]."""
        return self.states[:, : self.bundles.lines]

    def forward(self) -> Array:
        """Advance `states` to the end time, and return the samples [bundle, line, point]."""
        samples = np.zeros((*self.bundles.weights.shape, len(self.operator.probes.cells)))
        unused = Pull(self.bundles.weights, self.states, samples)
        for first, last in self._segments(self.course.segment_steps):
            self._run(first, last, self.states, unused, backward=False)
        return samples

    def there_and_back(self, pull: Pull, segment_steps: int) -> Iterator[tuple[int, Job]]:
        """Solve forward, then backward, yielding the first step and the job of each segment.

        At each yield, `adjoints` belongs to that step, and so does `first_u` if there is a storage.
        `states` stays at the end time. Only each segment's first state is kept on the way forward,
        and its tape is recomputed on the way back.
        """
        *earlier, latest = self._segments(segment_steps)
        pull = pull.widened(self.states.shape[1])
        checkpoints, taped = [], self.operator.needs_tape
        discarded = Pull(pull.weights, pull.target, np.zeros_like(pull.samples))
        for first, last in earlier:
            if taped:
                checkpoints.append(self.states.copy())
            self._run(first, last, self.states, discarded, backward=False)
        yield latest[0], self._run(*latest, self.states, pull, backward=True)
        for first, last in reversed(earlier):
            states = checkpoints.pop() if taped else self.states
            yield first, self._run(first, last, states, pull, backward=True)

    def along_time(self, signal: Signal, times: Array) -> Array:
        """Return boundary data, or their derivative, broadcastable to [bundle, stage, node]."""
        symbols = {
            name: each[:, None] if np.ndim(each) else each for name, each in self.symbols.items()
        }
        return signal(symbols | {"t": times[:, None]})

    def _segments(self, length: int) -> list[tuple[int, int]]:
        return list(pairwise([0, *reversed(range(self.stepping.steps, 0, -length))]))

    def _run(self, first: int, last: int, states: Array, pull: Pull, backward: bool) -> Job:
        operator, setup, stepping = self.operator, self.setup, self.stepping
        times, taped = stepping.stage_times(first, last), backward and operator.needs_tape
        terms = (
            self.course.jumps if backward and self.kind == "continuous" else self.course.sampling
        )
        outside = np.zeros((len(states), len(times), self.bundles.nodes, 2))
        for side, signal in setup.terms.end_data.items():
            outside[..., SIDES.index(side)] = self.along_time(signal, times)
        if backward and setup.terms.storage:
            self.first_u = states[:, :1].copy()
        stages = first * stepping.order + np.arange(len(times) + 1)
        job = Job(
            forward=taped or not backward or last == stepping.steps,
            backward=backward,
            from_start=first == 0,
            to_end=last == stepping.steps,
            span=np.array([0, len(states)]),
            states=states,
            adjoints=self.adjoints,
            target=pull.target,
            weights=pull.weights,
            ratios=np.diff(stepping.grid[first : last + 1]) / setup.mesh.width,
            keep=stepping.keep,
            quadrature=stepping.quadrature,
            times=times,
            in_time=at_stages(operator.split.tables["t"], times),
            in_space=operator.in_space,
            slot_density=operator.in_space.shape[1] / (setup.mesh.cells * setup.mesh.width),
            origin=float(setup.mesh.domain[0]),
            width=setup.mesh.width,
            viscosities=operator.viscosities[self.bundles.index],
            jump=JUMP * setup.mesh.state_range or 1.0,
            tvb=setup.mesh.settings.tvb * setup.mesh.width**2,
            ends=np.array(operator.ends),
            outside=outside,
            outside_gradient=np.zeros(outside.shape),
            coefficients=self.coefficients,
            coefficient_gradient=self.coefficient_gradient,
            to_nodes=self.bundles.to_nodes,
            to_lines=self.bundles.to_lines,
            samples=pull.samples,
            first_term=np.searchsorted(terms.stage, stages),
            term_point=terms.point,
            term_weight=terms.weight,
            probe_cells=operator.probes.cells,
            probe_weights=operator.probes.weights,
            probe_fields=operator.probes.fields,
            **scratch(max(len(times), RING) if taped else RING, operator.table, *states.shape[1:]),
        )
        operator.run(self.kind, job)
        return job
