"""The reduced cost functional Ĵ(θ) = J(u(θ), θ) of a discretized system."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..discretization.misfit import Linearization, measurement_misfit
from ..discretization.system import System
from ..discretization.times import halved
from ..errors import SolveError
from ..problem.coefficients import Coefficients
from .integrator import Adjoint, Integrator, Watcher
from .stepping import Stepping
from .traversal import Pull

_SWEEPS_PER_FIT = 100
_DIFFERENCE_STEP = 1e-5  # balances the truncation and rounding errors of a central difference
_ROUGH_DIFFERENCE_STEP = 1e-2  # spans the ripples that a limiter's switching puts on the cost

BREAKDOWN = (
    "The state has left the range in which the flux is defined, or the steps are unstable. "
    'Try limiter = "minmod", more time_steps, or a larger viscosity.'
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    value: float
    adjoint: Adjoint
    penalty_gradient: Array
    pull: Pull

    @property
    def gradient(self) -> Array:
        return self.adjoint.dynamics + self.adjoint.initial + self.penalty_gradient


class Functional:
    """Here θ and gradients have an entry for every parameter, fixed or not.

    `kind` is the gradient that will mostly be asked for.
    """

    def __init__(
        self, system: System, kind: str = "discrete", stepping: Stepping | None = None
    ) -> None:
        self.system, self.kind = system, kind
        self.stepping = stepping or Stepping.of(system, _SWEEPS_PER_FIT)
        self.rough = system.settings.limiter != "none"
        self.misfit = measurement_misfit(system)
        self.integrator = Integrator(system, self.stepping, self.misfit, kind)
        self._weights = system.bundles.weights[..., None, None]

    @cached_property
    def target(self) -> Array:
        """The observed coefficients as states; synthetic ones come from this same scheme."""
        statement = self.system.statement
        if isinstance(statement.data, Coefficients):
            return self.system.random.to_states(statement.data.values)
        assert statement.truth is not None
        states, _ = self.integrator.forward(statement.truth)
        if not np.isfinite(states).all():
            raise SolveError(f"the simulation at the truth is not finite. {BREAKDOWN}")
        return states

    @cached_property
    def refined(self) -> "Functional":
        return Functional(
            self.system, self.kind, replace(self.stepping, grid=halved(self.stepping.grid))
        )

    def refinement_change(self, theta: Array, kind: str, coarse: Evaluation) -> Array:
        """What twice the time steps add to the gradient of the free parameters."""
        fine = self.refined.evaluate(theta, kind)
        return (fine.gradient - coarse.gradient)[self.system.parameters.free]

    def residuals(self, theta: Array) -> Array:
        return self._residuals(*self.integrator.forward(theta))

    def value(self, theta: Array) -> float:
        """Infinite if the forward solve breaks down."""
        return self._cost(theta, self.residuals(theta))

    @np.errstate(all="ignore")
    def evaluate(self, theta: Array, kind: str, watch: Watcher | None = None) -> Evaluation:
        """The value, and the "discrete" or "continuous" gradient."""
        weights = self.system.bundles.weights
        if self.misfit:
            final, samples = self.integrator.forward(theta)
            pull = Pull(
                0 * weights, final, self.misfit.gradient(samples).reshape(*weights.shape, -1).copy()
            )
        else:
            samples = np.empty((*weights.shape, 0))
            pull = Pull(weights, self.target, samples)
        adjoint = self.integrator.adjoint(theta, kind, pull, watch)
        value = self._cost(theta, self._residuals(adjoint.final, samples))
        return Evaluation(value, adjoint, self.system.parameters.penalty_gradient(theta), pull)

    @np.errstate(all="ignore")
    def linearize(self, theta: Array) -> Linearization:
        """By differences, which are central unless a bound is in the way."""
        parameters = self.system.parameters

        def observed(at: Array) -> Array:
            final, samples = self.integrator.forward(at)
            return samples if self.misfit else self._residuals(final, samples)

        centre = observed(theta)
        tangents = np.empty((*centre.shape, parameters.free.sum()))
        length = _ROUGH_DIFFERENCE_STEP if self.rough else _DIFFERENCE_STEP
        for column, step in enumerate(np.diag(length * parameters.size)[parameters.free]):
            up, down = (
                np.clip(theta + d, parameters.lower, parameters.upper) for d in (step, -step)
            )
            tangents[..., column] = (observed(up) - observed(down)) / np.sum(up - down)
        tangents[~np.isfinite(tangents)] = 0  # at the edge of a formula's domain
        if self.misfit:
            return self.misfit.linearize(parameters, theta, centre, tangents)
        return Linearization(parameters, theta, centre, tangents)

    @np.errstate(all="ignore")
    def _residuals(self, final: Array, samples: Array) -> Array:
        if self.misfit:
            return self.misfit.residuals(samples)
        return (np.sqrt(self._weights) * (final - self.target)).ravel()

    @np.errstate(all="ignore")
    def _cost(self, theta: Array, residuals: Array) -> float:
        value = 0.5 * float(np.sum(residuals**2)) + self.system.parameters.penalty(theta)
        return value if np.isfinite(value) else np.inf
