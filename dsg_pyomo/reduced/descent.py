"""This module minimizes the cost by BFGS or steepest descent, with Armijo steps, within bounds.

It works on θ and J divided by their scales, which are one for problems of order one. With
`initial_step` and `tolerance` set it is the paper's Algorithm 1. Left unset, BFGS starts from the
Gauss-Newton Hessian, and the descent ends when a Gauss-Newton step would change nothing.
"""

import logging
from dataclasses import replace

import numpy as np

from ..discretization.linearization import Linearization
from ..discretization.outcome import Iterate, Outcome
from ..problem.settings import Optimizer
from ..problem.theta.region import along
from ..support.arrays import Array
from ..support.errors import or_warning
from .functional import Functional
from .integrator import breakdown

_log = logging.getLogger(__name__)

_SUFFICIENT_DECREASE = 1e-4
_FIRST_STEP = 0.1
_LONGEST_STEP = 1.0
_NEGLIGIBLE_STEP = 1e-9
_DAMPING = 1e-9  # lets θ move in a direction that the data do not determine here
# Each pair limits the remaining Gauss-Newton step, and the share of the cost that it would gain.
# The descent is complete below either limit of the first pair. The others apply once the line
# search has stalled, as it may with an inexact gradient (second) or the minmod limiter (third).
_COMPLETE = 1e-7, 1e-12
_ACCEPTED = 1e-4, 1e-4
_ROUGH = 2e-3, 1e-2
_CONVERGED = "Converged: another step would hardly change the estimate."
_STALLED = (
    "The line search found no lower cost, although the gradient is not zero. The cost is not "
    "smooth here, or the steps are unstable. Try another start, the discrete gradient, "
    "degree = 1 with a limiter, or a larger viscosity."
)


class Descent:
    """This is the reduced path's optimizer. `run` takes it from a start to an `Outcome`."""

    gradient: Array  # at the present θ, scaled

    def __init__(self, functional: Functional, options: Optimizer) -> None:
        self.functional, self.fit = functional, functional.fit
        self.options = options
        self.parameters = self.fit.parameters
        self.free, self.scale = self.parameters.free, self.parameters.scale[self.parameters.free]
        self.cost_scale = self.fit.cost_scale
        self.history: list[Iterate] = []

    def run(self, start: Array) -> Outcome:
        self._move_to(start, trials=0)
        if not np.isfinite([self.cost, *self.gradient]).all():
            worst = max(self.functional.terms, key=lambda term: term.value(start))
            reason = breakdown(worst.setup, start)
            return self._stop(
                False, f"The cost or its gradient is not finite at the start. {reason}"
            )
        tolerance = self.options.tolerance
        inverse, refreshed = self._first_inverse(), False
        while True:
            if tolerance and self.history[-1].optimality <= tolerance:
                return self._stop(True, f"Converged: the gradient's norm is below {tolerance:g}.")
            if len(self.history) > self.options.max_iterations:
                return self._stop(
                    False,
                    f"Stopped at the iteration limit of {self.options.max_iterations}. "
                    "Raise optimizer.max_iterations, or start closer.",
                )
            before, slope = self.theta, self.gradient
            direction = self._direction(inverse)
            worthwhile = tolerance or refreshed or np.abs(direction).max(initial=0) > _COMPLETE[0]
            if worthwhile and self._line_search(direction):
                step = (self.theta - before)[self.free] / self.scale
                inverse, refreshed = self._updated(inverse, step, self.gradient - slope), False
                continue

            # No step helps. Either this is the minimizer, or the curvature was misjudged.
            linearization = self.functional.linearize(self.theta)
            inverse = self._scaled(linearization.damped_inverse(_DAMPING))
            if self.functional.rough:  # follow the trend, not the ripple that stopped the search
                self.gradient = linearization.gradient() * self.scale / self.cost_scale
            newton = self._scaled(linearization.inverse_hessian()) @ self.gradient
            remaining, gain = (
                np.abs(newton).max(initial=0),
                self.gradient @ newton * self.cost_scale / 2,
            )
            accepted = _ROUGH if self.functional.rough else _ACCEPTED
            small, slight = accepted if refreshed else _COMPLETE
            if remaining <= small or (gain <= slight * self.cost and remaining <= _FIRST_STEP):
                return self._stop(True, _CONVERGED, linearization)
            if refreshed:
                return replace(self._stop(False, _STALLED), stalled=True)
            refreshed = True

    def _move_to(self, theta: Array, trials: int) -> None:
        self.evaluation = evaluation = self.functional.evaluate(theta, self.options.gradient)
        self.theta, self.cost = theta, evaluation.value
        binding = self.parameters.region.binding(theta, evaluation.total[self.free])
        self.gradient = evaluation.total[self.free] * self.scale / self.cost_scale
        norm = float(np.linalg.norm(along(binding, self.scale) @ self.gradient))
        _log.debug("Iteration %d: cost %.6g, gradient %.1e", len(self.history), self.cost, norm)
        self.history.append(Iterate(theta, self.cost, norm, trials))

    def _first_inverse(self) -> Array:
        identity = np.eye(len(self.scale))
        if self.options.initial_step:
            return identity
        if self.options.algorithm == "bfgs":
            linearization = self.functional.linearize(self.theta, central=False)
            return self._scaled(linearization.damped_inverse(_DAMPING))
        return identity * _FIRST_STEP / (self.history[-1].optimality or 1)

    def _scaled(self, inverse: Array) -> Array:
        return inverse * self.cost_scale / np.outer(self.scale, self.scale)

    def _direction(self, inverse: Array) -> Array:
        """Return the quasi-Newton direction, kept within the limits of θ."""
        if not self.gradient @ inverse @ self.gradient > 0:
            inverse = self._first_inverse()
        step, metric = (
            -self.scale * (inverse @ self.gradient),
            np.outer(self.scale, self.scale) * inverse,
        )
        return self.parameters.region.step_within(self.theta, step, metric) / self.scale

    def _line_search(self, direction: Array) -> bool:
        """Halve the step until Armijo's rule holds, and move there. Tell whether that worked."""
        length = np.abs(direction).max(initial=0)
        size = self.options.initial_step or _LONGEST_STEP / max(length, _LONGEST_STEP)
        trials = 0
        while size * length > _NEGLIGIBLE_STEP:
            trial = self.parameters.stepped(self.theta, size * direction * self.scale)
            trials += 1
            slope = self.gradient @ ((trial - self.theta)[self.free] / self.scale) * self.cost_scale
            if (
                slope < 0
                and self.functional.value(trial) < self.cost + _SUFFICIENT_DECREASE * slope
            ):
                self._move_to(trial, trials)
                return True
            size /= 2
        return False

    def _updated(self, inverse: Array, step: Array, change: Array) -> Array:
        identity, curvature = np.eye(len(step)), step @ change
        published = self.options.initial_step is not None
        if not curvature > 1e-12 * np.linalg.norm(step) * np.linalg.norm(change):
            return inverse if published else 2 * inverse  # no curvature seen: step further
        observed = identity if published else identity * curvature / (change @ change)
        if self.options.algorithm == "steepest-descent":
            return observed
        factor = identity - np.outer(step, change) / curvature
        return factor @ inverse @ factor.T + np.outer(step, step) / curvature

    def _time_error(self, linearization: Linearization) -> Array | None:
        functional, theta = self.functional, self.theta
        if self.fit.is_corrected:
            return np.zeros(len(self.scale))
        if functional.rough:
            change = functional.refined.linearize(theta).gradient() - linearization.gradient()
        else:
            change = functional.refinement_change(theta, self.options.gradient, self.evaluation)
        return np.abs(linearization.shift(change)) if np.isfinite(change).all() else None

    def _stop(
        self, converged: bool, message: str, linearization: Linearization | None = None
    ) -> Outcome:
        schedules, time_error = [each.schedule for each in self.functional.terms], None
        warnings: list[str] = []
        if converged:
            linearization = linearization or self.functional.linearize(self.theta)
            with or_warning("The time error is unknown", warnings):
                time_error = self._time_error(linearization)
        return Outcome(
            self.fit,
            self.theta,
            self.cost,
            converged,
            message,
            iterations=len(self.history) - 1,
            history=self.history,
            time_settings=[
                {"time_steps": each.steps, "rk_order": each.order} for each in schedules
            ],
            solver={"name": self.options.algorithm, "options": self.options.model_dump()},
            linearization=linearization,
            time_error=time_error,
            warnings=warnings,
        )
