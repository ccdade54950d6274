"""This module runs the forward and adjoint solves of all bundles, in groups on threads."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..discretization.observing.readings import Readings
from ..discretization.setup import Setup
from ..formulas.derivative import derivative
from ..formulas.formula import Formula
from ..problem.equation.signals import Signal
from ..problem.equation.terms import SIDES
from ..support.arrays import Array, Indices
from ..support.deadline import time_check
from ..support.threads import for_each, groups
from .compiled.traversal import Course, Operator, Pull, Traversal
from .schedule import Schedule

# A watcher gets a group, its course, a step, the cost's gradient in the states there, and u.
Watcher = Callable[[Indices, Course, int, Array, Array], None]

_GROUP_BYTES = 64 * 2**20  # of checkpoints and boundary data
_GROUP_UPDATES = 1e7  # in one call of the kernel: a few milliseconds, against 0.3 ms of Python


@dataclass(frozen=True, eq=False)
class Adjoint:
    """This holds the data term's gradient in θ, in the two parts of the optimality condition."""

    final: Array  # the state: [bundle, line, mode, cell]
    dynamics: Array  # ∫ ∂(M3 − M2)/∂θ · p dt
    initial: Array  # −∂u(0)/∂θ · M1 p(0)


class Integrator:
    """An integrator solves a setup and samples it at (`t`, `x`). A failed solve gives NaN."""

    def __init__(
        self,
        schedule: Schedule,
        t: Array | None = None,
        x: Array | None = None,
    ) -> None:
        self.schedule, self.setup = schedule, schedule.setup
        setup = self.setup
        readings = Readings(setup, *(np.empty(0) if each is None else each for each in (t, x)))
        self._times, self.operator = readings.times, Operator(setup, readings.probes)
        self._shape = *setup.bundles.weights.shape, setup.mesh.modes, setup.mesh.cells
        self._size = setup.bundles.nodes * setup.mesh.modes * setup.mesh.cells
        self._size *= len(setup.terms.fields)
        self._courses: dict[int, Course] = {}

    def course(self, level: int) -> Course:
        if level not in self._courses:
            self._courses[level] = Course(self.schedule.stepping(level), self._times, self._size)
        return self._courses[level]

    def forward(self, theta: Array) -> tuple[Array, Array]:
        """Return the final u [bundle, line, mode, cell], and the samples [line, reading]."""
        symbols = self.setup.symbols(theta)
        return self.solve(symbols, self.schedule.levels_at(theta))

    def adjoint(self, theta: Array, kind: str, pull: Pull, watch: Watcher | None = None) -> Adjoint:
        """Solve forward and backward for the gradient. `watch` is called at every time step."""
        setup, terms, moved = self.setup, self.setup.terms, self.setup.moved
        final, symbols = np.full(self._shape, np.nan), setup.symbols(theta)
        # Gradients in each symbol at each node. They are summed last, so threads share no sum.
        dynamics, initial = ({name: np.zeros(setup.bundles.shape) for name in moved} for _ in "di")
        of_terms = [_slopes(each, moved) for each in self.operator.split.coefficients]
        of_ends = {SIDES.index(side): _slopes(g, moved) for side, g in terms.end_data.items()}
        of_initial = [_slopes(each, moved) for each in terms.starts.values()]

        def work(task: tuple[Course, Indices]) -> None:
            course, group = task
            traversal = Traversal(self.operator, course, group, symbols, kind)
            part = Pull(pull.weights[group], pull.target[group], pull.samples[group])
            for step, job in traversal.there_and_back(part, 1 if watch else course.segment_steps):
                for side, slopes in of_ends.items():
                    for name, slope in slopes.items():
                        values = traversal.along_time(slope, job.times)
                        dynamics[name][group] += (job.outside_gradient[..., side] * values).sum(1)
                if watch:
                    watch(group, course, step, traversal.adjoints, traversal.first_u)
            final[group] = traversal.u
            if watch:
                wide = part.widened(traversal.states.shape[1])
                last = wide.weights[..., None, None] * (traversal.states - wide.target)
                watch(group, course, course.stepping.steps, last, traversal.u)
            for index, slopes in enumerate(of_terms):
                for name, slope in slopes.items():
                    dynamics[name][group] += traversal.coefficient_gradient[..., index] * slope(
                        traversal.symbols
                    )
            fields = np.split(traversal.adjoints[:, setup.evolved], len(of_initial), axis=1)
            for field, slopes in zip(fields, of_initial, strict=True):
                at_nodes, shape = (
                    traversal.bundles.project_transposed(field),
                    traversal.bundles.shape,
                )
                for name, slope in slopes.items():
                    products = (
                        setup.initial_state.projected(slope, traversal.symbols, shape) * at_nodes
                    )
                    initial[name][group] += products.reshape(*shape, -1).sum(-1)

        for_each(work, self._tasks(self.schedule.levels_at(theta), stepwise=watch is not None))
        slopes = setup.symbol_slopes(theta)

        def chained(by_symbol: dict[str, Array]) -> Array:
            parts = (np.einsum("bn,bnk->k", by_symbol[name], slopes[name]) for name in moved)
            return sum(parts, np.zeros(len(theta)))

        return Adjoint(final, chained(dynamics), chained(initial))

    def solve(self, symbols: Mapping[str, Any], levels: Indices | None) -> tuple[Array, Array]:
        """Solve as `forward` does, but for any values of the symbols."""
        final = np.full(self._shape, np.nan)
        samples = np.full((*final.shape[:2], len(self._times)), np.nan)

        check = time_check()

        def work(task: tuple[Course, Indices]) -> None:
            check()
            traversal = Traversal(self.operator, *task, symbols, None)
            samples[task[1]] = traversal.forward()
            final[task[1]] = traversal.u

        for_each(work, self._tasks(levels))
        return final, samples.reshape(len(self.setup.mesh.random.probabilities), -1)

    def _tasks(
        self, levels: Indices | None, stepwise: bool = False
    ) -> list[tuple[Course, Indices]]:
        """Split the bundles into groups of one level each, those with the most steps first."""
        tasks = []
        for level in [] if levels is None else np.unique(levels)[::-1].tolist():
            course, chosen = self.course(level), np.flatnonzero(levels == level)
            segment = 1 if stepwise else course.segment_steps
            stages, nodes = segment * course.stepping.order, self.setup.bundles.nodes
            stored = 8 * (self._size * course.stepping.steps / segment + 4 * nodes * stages)
            largest = min(_GROUP_BYTES / stored, _GROUP_UPDATES / (self._size * stages))
            tasks += [(course, chosen[group]) for group in groups(len(chosen), largest)]
        return tasks


def breakdown(setup: Setup, theta: Array) -> str:
    """Return a message with the likely reason why the forward solve at θ is not finite."""
    cause = "the storage increases" if setup.terms.storage else "the flux is defined"
    limiter = "smooth" if len(setup.terms.fields) > 1 else "minmod"
    return setup.ranges(theta).check().trouble() or (
        f"The state has left the range in which {cause}, or the steps are unstable. "
        f'Try limiter = "{limiter}", more time_steps, or a larger viscosity.'
    )


def _slopes(signal: Signal, names: tuple[str, ...]) -> dict[str, Formula]:
    if not isinstance(signal, Formula):
        return {}
    return {name: derivative(signal, name) for name in names if name in signal.names}
