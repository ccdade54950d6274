"""This module computes one experiment's cost, ½ ‖observed(u) − data‖², by Runge-Kutta solves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..discretization.linearization import Linearization
from ..discretization.observing.misfit import measurement_misfit
from ..problem.data.coefficients import Coefficients
from ..support.arrays import Array
from ..support.errors import SolveError
from .compiled.traversal import Pull
from .integrator import Adjoint, Integrator, Watcher, breakdown
from .schedule import Schedule
from .tangents import tangents


@dataclass(frozen=True, eq=False)
class Evaluation:
    """This holds the data term's value at one θ, its gradient, and what drove the adjoint."""

    value: float
    adjoint: Adjoint
    pull: Pull

    @property
    def gradient(self) -> Array:
        return self.adjoint.dynamics + self.adjoint.initial


class DataTerm:
    """A data term is one experiment's misfit as a function of θ, on a schedule's time steps.

    θ and gradients have an entry for every parameter, fixed or not.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.setup = schedule, schedule.setup
        self.misfit = misfit = measurement_misfit(self.setup)
        t, x = (misfit.t, misfit.x) if misfit else (None, None)
        self.integrator = Integrator(schedule, t, x)
        self._weights = self.setup.bundles.weights[..., None, None]
        self._last: tuple[bytes, tuple[Array, Array]] | None = None

    @cached_property
    def target(self) -> Array:
        """The observed coefficients as states. Synthetic data are simulated by this same scheme."""
        data, truth = self.setup.experiment.data, self.setup.parameters.truth
        if isinstance(data, Coefficients):
            return self.setup.mesh.random.to_states(data.values)
        assert truth is not None
        states, _ = self.integrator.forward(truth)
        if not np.isfinite(states).all():
            reason = breakdown(self.setup, truth)
            raise SolveError(f"the simulation at the truth is not finite. {reason}")
        return states

    def deviations(self, theta: Array) -> Array:
        """Return the model minus the data, or NaN if the forward solve breaks down."""
        return self._deviations(theta, *self._forward(theta))

    def value(self, theta: Array) -> float:
        return self._half_squares(self.deviations(theta))

    @np.errstate(all="ignore")
    def evaluate(self, theta: Array, kind: str, watch: Watcher | None = None) -> Evaluation:
        """Return the value and the gradient, whose `kind` is "discrete" or "continuous"."""
        weights, direct = self.setup.bundles.weights, np.zeros(len(theta))
        if self.misfit:
            final, samples = self._forward(theta)
            on_samples, direct = self.misfit.gradients(theta, samples)
            pull = Pull(0 * weights, final, on_samples.reshape(*weights.shape, -1))
        else:
            samples = np.empty((*weights.shape, 0))
            pull = Pull(weights, self.target, samples)
        if self.misfit and not (self.setup.driving or watch):  # θ changes no state
            adjoint = Adjoint(final, 0 * direct, 0 * direct)
        else:
            adjoint = self.integrator.adjoint(theta, kind, pull, watch)
        value = self._half_squares(self._deviations(theta, adjoint.final, samples))
        return Evaluation(value, replace(adjoint, dynamics=adjoint.dynamics + direct), pull)

    @np.errstate(all="ignore")
    def linearize(self, theta: Array, central: bool = True) -> Linearization:
        """Return the deviations and their derivatives, which are found by finite differences."""
        sampled = self.misfit is not None
        centre = self._forward(theta)[sampled]
        if not np.isfinite(centre).all():
            raise SolveError(breakdown(self.setup, theta))
        slopes = tangents(self.integrator, theta, centre, sampled, central)
        if self.misfit:
            return self.misfit.linearize(theta, centre, slopes)
        jacobian = (np.sqrt(self._weights)[..., None] * slopes).reshape(centre.size, -1)
        deviations = self._deviations(theta, centre, centre)
        return Linearization(self.setup.parameters, theta, deviations, jacobian)

    def _forward(self, theta: Array) -> tuple[Array, Array]:
        """Solve forward, reusing the last solve, as optimizers ask twice at the same θ."""
        key = self.setup.states_key(theta)
        if self._last is None or self._last[0] != key:
            self._last = key, self.integrator.forward(theta)
        return self._last[1]

    @np.errstate(all="ignore")
    def _deviations(self, theta: Array, final: Array, samples: Array) -> Array:
        if self.misfit:
            return self.misfit.deviations(theta, samples)
        return (np.sqrt(self._weights) * (final - self.target)).ravel()

    @np.errstate(all="ignore")
    def _half_squares(self, deviations: Array) -> float:
        residuals = self.misfit.data.weight * deviations if self.misfit else deviations
        value = 0.5 * float(np.sum(residuals**2))
        return value if np.isfinite(value) else np.inf
