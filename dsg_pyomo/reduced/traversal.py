"""One group of bundles on its way through time and back, a segment of steps at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..problem.signals import Signal
from ..problem.statement import SIDES
from .compiler import kernel
from .job import RING, Job, scratch

if TYPE_CHECKING:
    from .integrator import Integrator


@dataclass(frozen=True, eq=False)
class Pull:
    """The data term is ½ Σ weights (u(T) − target)², plus one with the gradient `samples`."""

    weights: Array  # [bundle, line]
    target: Array  # [bundle, line, mode, cell]
    samples: Array  # [bundle, line, point]


class Traversal:
    def __init__(
        self, integrator: "Integrator", theta: Array, group: slice, kind: str | None
    ) -> None:
        self.integrator, self.kind = integrator, kind
        self.system, self.stepping = integrator.system, integrator.stepping
        system = self.system
        self.bundles = bundles = system.bundles[group]
        self.xi = system.xi(theta, bundles.z)
        self.symbols = {**system.statement.constants_at(theta), "xi": self.xi}

        self.states = bundles.project(
            system.projected(system.statement.initial, theta, bundles)
        ).copy()
        self.adjoints = np.empty_like(self.states)
        coefficients = integrator.flux.coefficients
        self.flux_coefficients = np.zeros((*bundles.z.shape, max(len(coefficients), 1)))
        for index, coefficient in enumerate(coefficients):
            self.flux_coefficients[..., index] = coefficient(self.symbols)
        self.flux_gradient = np.zeros_like(self.flux_coefficients)

    def forward(self, samples: Array) -> None:
        """Advance `states` to the end time, and add to the `samples`."""
        unused = Pull(self.bundles.weights, self.states, samples)
        for first, last in self._segments(self.integrator.segment_steps):
            self._run(first, last, self.states, unused, backward=False)

    def there_and_back(self, pull: Pull, segment_steps: int) -> Iterator[tuple[int, Job]]:
        """Leaves the final `states`, and pauses with the `adjoints` at each segment's first step.

        Only the first state of each segment is kept; its tape is made again on the way back.
        """
        *earlier, latest = self._segments(segment_steps)
        checkpoints, taped = [], self.integrator.needs_tape
        discarded = Pull(pull.weights, pull.target, np.zeros_like(pull.samples))
        for first, last in earlier:
            if taped:
                checkpoints.append(self.states.copy())
            self._run(first, last, self.states, discarded, backward=False)
        yield latest[0], self._run(*latest, self.states, pull, backward=True)
        for first, last in reversed(earlier):
            states = checkpoints.pop() if taped else self.states
            yield first, self._run(first, last, states, pull, backward=True)

    def along_time(self, signal: Signal, first: int, last: int) -> Array:
        """Boundary data, or a derivative of them, in a shape that fits [bundle, stage, node]."""
        xi, times = self.xi[:, None, :], self.stepping.stage_times(first, last)
        return signal({**self.symbols, "xi": xi, "t": times[:, None]})

    def _segments(self, length: int) -> list[tuple[int, int]]:
        return list(pairwise([0, *reversed(range(self.stepping.steps, 0, -length))]))

    def _run(self, first: int, last: int, states: Array, pull: Pull, backward: bool) -> Job:
        integrator, system, stepping = self.integrator, self.system, self.stepping
        count = (last - first) * stepping.order + 1  # of states
        taped = backward and integrator.needs_tape
        terms = (
            integrator.jump_terms if backward and self.kind == "continuous" else integrator.terms
        )
        outside = np.zeros((len(states), count, self.bundles.nodes, 2))
        for side, signal in system.statement.exterior.items():
            outside[..., SIDES.index(side)] = self.along_time(signal, first, last)
        job = Job(
            forward=taped or not backward or last == stepping.steps,
            backward=backward,
            from_start=first == 0,
            to_end=last == stepping.steps,
            states=states,
            adjoints=self.adjoints,
            target=pull.target,
            weights=pull.weights,
            ratios=np.diff(stepping.grid[first : last + 1]) / system.mesh.width,
            keep=stepping.keep,
            quadrature=stepping.quadrature,
            viscosity=float(system.viscosity),
            tvb=system.settings.tvb * system.mesh.width**2,
            outflow=tuple(side not in system.statement.exterior for side in SIDES),
            outside=outside,
            outside_gradient=np.zeros(outside.shape),
            flux_coefficients=self.flux_coefficients,
            flux_gradient=self.flux_gradient,
            to_nodes=self.bundles.to_nodes,
            to_lines=self.bundles.to_lines,
            samples=pull.samples,
            first_term=np.searchsorted(terms.stage, first * stepping.order + np.arange(count + 1)),
            term_point=terms.point,
            term_weight=terms.weight,
            probe_cells=integrator.probes.cells,
            probe_weights=integrator.probes.weights,
            **scratch(max(count, RING) if taped else RING, *states.shape[1:]),
        )
        kernel(integrator.scheme(self.kind), job)(job)
        return job
