"""Forward and adjoint solves of the whole system."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..discretization.misfit import MomentMisfit
from ..discretization.system import System
from ..problem.derivative import derivative
from ..problem.formula import Formula
from ..problem.signals import Signal
from ..problem.statement import SIDES
from .codegen import SplitFlux, scheme_source
from .stepping import Stepping
from .sweep import Sweep
from .threads import for_each

# Called with a group, a step, and the cost's gradient with respect to the group's states there.
Watcher = Callable[[slice, int, Array], None]

TAPE_BYTES = 12 * 2**20  # per thread; beyond it, segments are recomputed from checkpoints


@dataclass(frozen=True, eq=False)
class Inputs:
    """What depends on θ, for all bundles."""

    constants: dict[str, float]
    xi: Array  # [bundle, node]
    initial: Array  # [bundle, line, mode, cell]
    flux_coefficients: Array  # [bundle, node, coefficient]
    flux_gradient: Array  # filled by a backward sweep


@dataclass(frozen=True, eq=False)
class Adjoint:
    """The data term's gradient with respect to θ, in the two parts of the optimality condition."""

    final: Array  # the state: [bundle, line, mode, cell]
    dynamics: Array  # ∫ ∂(M3 − M2)/∂θ · p dt
    initial: Array  # −∂u(0)/∂θ · M1 p(0)


class Integrator:
    def __init__(self, system: System, stepping: Stepping, misfit: MomentMisfit | None) -> None:
        self.system, self.stepping = system, stepping
        self.flux = SplitFlux.of(system.statement.flux, system.statement.moved)
        self.scheme = scheme_source(system, self.flux)

        times = misfit.t if misfit else np.empty(0)
        self.probes = misfit.probes if misfit else system.mesh.probes(times)
        self.terms, self.jump_terms = stepping.dense_output(times), stepping.linear_output(times)
        self.no_terms = stepping.dense_output(times[:0])

        # The adjoint of a linear flux reads the states only to differentiate the flux itself.
        linear = system.statement.flux.degree("u") in (0, 1)
        self.needs_tape = not linear or self.flux.moved > 0 or system.settings.limiter != "none"
        bundles = system.bundles
        step_bytes = (
            8 * stepping.order * bundles.nodes * (system.mesh.modes * system.mesh.cells + 4)
        )
        balanced = math.isqrt(stepping.steps // stepping.order) + 1
        self.segment_steps = min(max(TAPE_BYTES // step_bytes, balanced), stepping.steps)
        size = max(TAPE_BYTES // (step_bytes * self.segment_steps), 1)
        self.groups = [slice(first, first + size) for first in range(0, len(bundles), size)]

    def forward(self, theta: Array) -> tuple[Array, Array]:
        """The final states [bundle, line, mode, cell], and the samples [line of all, point]."""
        inputs = self._inputs(theta)
        final = np.empty_like(inputs.initial)
        samples = np.zeros((*final.shape[:2], len(self.probes.cells)))

        def work(group: slice) -> None:
            sweep = Sweep(self, inputs, group)
            sweep.forward(samples[group])
            final[group] = sweep.states

        for_each(work, self.groups)
        return final, samples.reshape(self.system.random.z.size, -1)

    def adjoint(
        self,
        theta: Array,
        kind: str,
        final_pull: Callable[[slice, Array], Array],
        sample_pull: Array | None = None,
        watch: Watcher | None = None,
    ) -> Adjoint:
        """Each group goes forward and straight back, while its tape is still in the cache.

        The pulls are the data term's gradients with respect to a group's final states and to the
        samples. `watch` sees the adjoint at every step.
        """
        system, inputs, moved = self.system, self._inputs(theta), self.system.statement.moved
        final, adjoints = np.empty_like(inputs.initial), np.empty_like(inputs.initial)
        pulls = np.zeros((*final.shape[:2], len(self.probes.cells)))
        if sample_pull is not None:
            pulls[:] = sample_pull.reshape(pulls.shape)
        stops = range(self.stepping.steps) if watch else ()
        dynamics = {name: np.zeros(inputs.xi.shape) for name in moved}
        boundary_slopes = [
            (SIDES.index(side), name, slope)
            for side, signal in system.statement.exterior.items()
            for name, slope in _slopes(signal, moved).items()
        ]

        def work(group: slice) -> None:
            sweep = Sweep(self, inputs, group)
            sweep.forward(np.zeros_like(pulls[group]), stops, record=self.needs_tape)
            final[group] = sweep.states
            adjoints[group] = final_pull(group, sweep.states)
            if watch:
                watch(group, self.stepping.steps, adjoints[group])
            for step, job in sweep.backward(kind, adjoints[group], pulls[group]):
                for side, name, slope in boundary_slopes:
                    values = sweep.along_time(slope, step, step + len(job.ratios))
                    dynamics[name][group] += np.sum(
                        job.outside_gradient[..., side] * values, axis=1
                    )
                if watch:
                    watch(group, step, adjoints[group])

        for_each(work, self.groups)
        symbols = {**inputs.constants, "xi": inputs.xi}
        for index, coefficient in enumerate(self.flux.coefficients):
            for name, slope in _slopes(coefficient, moved).items():
                dynamics[name] += inputs.flux_gradient[..., index] * slope(symbols)
        if system.bundles.coupled:
            adjoints = np.einsum("bln,blhc->bnhc", system.bundles.to_lines, adjoints)
        initial = {
            name: np.einsum(
                "bnhc,bnhc->bn", system.projected(slope, theta, system.bundles), adjoints
            )
            for name, slope in _slopes(system.statement.initial, moved).items()
        }
        return Adjoint(final, self._chain(theta, dynamics), self._chain(theta, initial))

    def _inputs(self, theta: Array) -> Inputs:
        system, bundles = self.system, self.system.bundles
        constants, xi = system.statement.constants_at(theta), system.xi(theta, bundles.z)
        coefficients = np.zeros((*xi.shape, max(len(self.flux.coefficients), 1)))
        for index, coefficient in enumerate(self.flux.coefficients):
            coefficients[..., index] = coefficient({**constants, "xi": xi})
        initial = bundles.project(system.projected(system.statement.initial, theta, bundles))
        return Inputs(constants, xi, initial.copy(), coefficients, np.zeros_like(coefficients))

    def _chain(self, theta: Array, by_symbol: dict[str, Array]) -> Array:
        """From gradients with respect to ξ and the unknowns at each node, to one for θ."""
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
