"""The reduced cost functional Ĵ(θ) = J(u(θ), θ) of a discretized system."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..discretization.linearization import Linearization
from ..discretization.misfit import measurement_misfit
from ..discretization.system import System
from ..problem.coefficients import Coefficients
from ..support.arrays import Array
from ..support.errors import SolveError
from .integrator import Adjoint, Integrator, Watcher
from .schedule import Schedule
from .tangents import tangents
from .traversal import Pull

_SOLVES_PER_FIT = 100


def breakdown(system: System, theta: Array) -> str:
    """Why a forward solve at θ has no finite result, as far as can be told."""
    return system.ranges(theta).check().trouble() or (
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
        self, system: System, kind: str = "discrete", schedule: Schedule | None = None
    ) -> None:
        self.system, self.kind = system, kind
        self.schedule = schedule or Schedule.of(system, _SOLVES_PER_FIT)
        self.rough = system.settings.limiter == "minmod"
        self.misfit = misfit = measurement_misfit(system)
        t, x = (misfit.t, misfit.x) if misfit else (None, None)
        self.integrator = Integrator(self.schedule, t, x, kind)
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
            reason = breakdown(self.system, statement.truth)
            raise SolveError(f"the simulation at the truth is not finite. {reason}")
        return states

    @cached_property
    def refined(self) -> "Functional":
        return Functional(self.system, self.kind, self.schedule.refined())

    def refinement_change(self, theta: Array, kind: str, coarse: Evaluation) -> Array:
        """What twice the time steps add to the gradient of the free parameters."""
        fine = self.refined.evaluate(theta, kind)
        return (fine.gradient - coarse.gradient)[self.system.parameters.free]

    def residuals(self, theta: Array) -> Array:
        return self._residuals(theta, *self.integrator.forward(theta))

    def value(self, theta: Array) -> float:
        """Infinite if the forward solve breaks down."""
        return self._cost(theta, self.residuals(theta))

    @np.errstate(all="ignore")
    def evaluate(self, theta: Array, kind: str, watch: Watcher | None = None) -> Evaluation:
        """The value, and the "discrete" or "continuous" gradient."""
        weights, direct = self.system.bundles.weights, np.zeros(len(theta))
        if self.misfit:
            final, samples = self.integrator.forward(theta)
            on_samples, direct = self.misfit.gradients(theta, samples)
            pull = Pull(0 * weights, final, on_samples.reshape(*weights.shape, -1))
        else:
            samples = np.empty((*weights.shape, 0))
            pull = Pull(weights, self.target, samples)
        adjoint = self.integrator.adjoint(theta, kind, pull, watch)
        adjoint = replace(adjoint, dynamics=adjoint.dynamics + direct)
        value = self._cost(theta, self._residuals(theta, adjoint.final, samples))
        return Evaluation(value, adjoint, self.system.parameters.penalty_gradient(theta), pull)

    @np.errstate(all="ignore")
    def linearize(self, theta: Array, central: bool = True) -> Linearization:
        """By differences."""
        centre, slopes = tangents(self.integrator, theta, self.misfit is not None, central)
        if not np.isfinite(centre).all():
            raise SolveError(breakdown(self.system, theta))
        if self.misfit:
            return self.misfit.linearize(theta, centre, slopes)
        jacobian = (np.sqrt(self._weights)[..., None] * slopes).reshape(centre.size, -1)
        residuals = self._residuals(theta, centre, centre)
        return Linearization(self.system.parameters, theta, residuals, jacobian)

    @np.errstate(all="ignore")
    def _residuals(self, theta: Array, final: Array, samples: Array) -> Array:
        if self.misfit:
            return self.misfit.residuals(theta, samples)
        return (np.sqrt(self._weights) * (final - self.target)).ravel()

    @np.errstate(all="ignore")
    def _cost(self, theta: Array, residuals: Array) -> float:
        value = 0.5 * float(np.sum(residuals**2)) + self.system.parameters.penalty(theta)
        return value if np.isfinite(value) else np.inf
