"""Forward and adjoint solves of the whole system."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..discretization.misfit import MomentMisfit
from ..discretization.system import System
from ..formulas.derivative import derivative
from ..formulas.formula import Formula
from ..problem.signals import Signal
from ..problem.statement import SIDES
from ..threads import for_each, groups
from .codegen import SplitFlux, scheme_source
from .stepping import Stepping
from .traversal import Pull, Traversal

# Called with a group, a step, and the cost's gradient with respect to the group's states there.
Watcher = Callable[[slice, int, Array], None]

TAPE_BYTES = 8 * 2**20  # per thread; beyond it, segments are recomputed from checkpoints
_GROUP_BYTES = 64 * 2**20  # of checkpoints and boundary data
_GROUP_UPDATES = 1e7  # in one call of the kernel: a few milliseconds, against 0.3 ms of Python


@dataclass(frozen=True, eq=False)
class Adjoint:
    """The data term's gradient with respect to θ, in the two parts of the optimality condition."""

    final: Array  # the state: [bundle, line, mode, cell]
    dynamics: Array  # ∫ ∂(M3 − M2)/∂θ · p dt
    initial: Array  # −∂u(0)/∂θ · M1 p(0)


class Integrator:
    """Forward solves use the kernel of the gradient `kind`, so that only one is compiled."""

    def __init__(
        self,
        system: System,
        stepping: Stepping,
        misfit: MomentMisfit | None = None,
        kind: str | None = None,
    ) -> None:
        self.system, self.stepping, self.kind = system, stepping, kind
        self.flux = flux = SplitFlux.of(system.statement.flux, system.statement.moved)
        self.scheme = cache(lambda kind: scheme_source(system, flux, kind))

        times = misfit.t if misfit else np.empty(0)
        self.probes = misfit.probes if misfit else system.mesh.probes(times)
        self.terms, self.jump_terms = stepping.dense_output(times), stepping.linear_output(times)

        # The adjoint of a linear flux reads the states only to differentiate the flux itself.
        linear = system.statement.flux.degree("u") in (0, 1)
        self.needs_tape = not linear or flux.moved > 0 or system.settings.limiter != "none"
        self._shape = *system.bundles.weights.shape, system.mesh.modes, system.mesh.cells
        self._size = system.bundles.nodes * system.mesh.modes * system.mesh.cells
        fitting = TAPE_BYTES // (8 * stepping.order * self._size)
        balanced = math.isqrt(stepping.steps // stepping.order) + 1
        self.segment_steps = min(max(fitting, balanced), stepping.steps)

    def forward(self, theta: Array) -> tuple[Array, Array]:
        """The final states [bundle, line, mode, cell], and the samples [line of all, point]."""
        final = np.empty(self._shape)
        samples = np.zeros((*final.shape[:2], len(self.probes.cells)))

        def work(group: slice) -> None:
            sweep = Traversal(self, theta, group, self.kind)
            sweep.forward(samples[group])
            final[group] = sweep.states

        for_each(work, self._groups(self.segment_steps))
        return final, samples.reshape(self.system.random.z.size, -1)

    def adjoint(self, theta: Array, kind: str, pull: Pull, watch: Watcher | None = None) -> Adjoint:
        """`watch` sees the adjoint at every step."""
        system, statement = self.system, self.system.statement
        final, segment_steps = np.empty(self._shape), 1 if watch else self.segment_steps
        # With respect to ξ and to the unknowns at each node. Summing last keeps threads out of it.
        dynamics, initial = (
            {name: np.zeros(system.bundles.z.shape) for name in statement.moved} for _ in "di"
        )
        of_flux = [_slopes(each, statement.moved) for each in self.flux.coefficients]
        of_ends = {
            SIDES.index(side): _slopes(g, statement.moved) for side, g in statement.exterior.items()
        }
        of_initial = _slopes(statement.initial, statement.moved)

        def work(group: slice) -> None:
            sweep = Traversal(self, theta, group, kind)
            part = Pull(pull.weights[group], pull.target[group], pull.samples[group])
            for step, job in sweep.there_and_back(part, segment_steps):
                for side, slopes in of_ends.items():
                    for name, slope in slopes.items():
                        values = sweep.along_time(slope, step, step + len(job.ratios))
                        dynamics[name][group] += (job.outside_gradient[..., side] * values).sum(1)
                if watch:
                    watch(group, step, sweep.adjoints)
            final[group] = sweep.states
            if watch:
                watch(
                    group,
                    self.stepping.steps,
                    part.weights[..., None, None] * (sweep.states - part.target),
                )
            for index, slopes in enumerate(of_flux):
                for name, slope in slopes.items():
                    dynamics[name][group] += sweep.flux_gradient[..., index] * slope(sweep.symbols)
            at_nodes = sweep.bundles.project_transposed(sweep.adjoints)
            for name, slope in of_initial.items():
                products = system.projected(slope, theta, sweep.bundles) * at_nodes
                initial[name][group] = products.reshape(*sweep.bundles.z.shape, -1).sum(-1)

        for_each(work, self._groups(segment_steps))
        return Adjoint(final, self._chain(theta, dynamics), self._chain(theta, initial))

    def _groups(self, segment_steps: int) -> list[slice]:
        stages, nodes = segment_steps * self.stepping.order, self.system.bundles.nodes
        stored = 8 * (self._size * self.stepping.steps / segment_steps + 4 * nodes * stages)
        largest = min(_GROUP_BYTES / stored, _GROUP_UPDATES / (self._size * stages))
        return groups(len(self.system.bundles), largest)

    def _chain(self, theta: Array, by_symbol: dict[str, Array]) -> Array:
        system = self.system
        gradient = np.array([np.sum(by_symbol.get(name, 0.0)) for name in system.parameters.names])
        if "xi" in by_symbol:
            slopes = system.xi_gradient(theta, system.bundles)
            gradient[:2] = np.sum(slopes * by_symbol["xi"].ravel(), axis=1)
        return gradient


def _slopes(signal: Signal, names: tuple[str, ...]) -> dict[str, Formula]:
    if not isinstance(signal, Formula):
        return {}
    return {name: derivative(signal, name) for name in names if name in signal.names}
