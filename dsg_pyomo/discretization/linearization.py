"""This module holds the Gauss-Newton model of the cost near one θ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..problem.theta.parameters import Parameters
from ..problem.theta.region import along
from ..support.arrays import Array, Mask
from ..support.errors import SolveError
from .fit import Fit

_BY_ROW = ("deviations", "slopes", "weight", "spread", "on_shocks", "offset")


@dataclass(frozen=True, eq=False)
class Linearization:
    """A linearization holds the model's deviations from the data at one θ, and their slopes.

    Attributes:
        slopes: the derivatives of the deviations: [deviation, free parameter].
        weight: of each deviation; None if it is one.
        spread: for measurements, the model's standard deviation at each.
        on_shocks: the measurements whose slopes are those of a shock as wide as the cells.
        offset: for measurements, the part of each deviation that is the instrument's noise.
    """

    parameters: Parameters
    theta: Array
    deviations: Array
    slopes: Array
    weight: Array | None = None
    spread: Array | None = None
    on_shocks: Mask | None = None
    offset: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence["Linearization"]) -> "Linearization":
        """Return the linearization of several experiments together."""
        if len(parts) == 1:
            return parts[0]
        columns = (np.concatenate([vars(each)[key] for each in parts]) for key in _BY_ROW)
        return cls(parts[0].parameters, parts[0].theta, *columns)

    def part(self, rows: slice) -> "Linearization":
        """Return the linearization of some measurements alone."""
        return Linearization(self.parameters, self.theta, *(vars(self)[k][rows] for k in _BY_ROW))

    def under(self, fit: Fit) -> "Linearization":
        """Return this linearization with the weights, noise offsets and parameters of `fit`."""
        offset = np.concatenate([each.offset for each in fit.measurements])
        deviations = self.deviations + (offset if self.offset is None else offset - self.offset)
        return replace(
            self, parameters=fit.parameters, deviations=deviations, weight=fit.weight, offset=offset
        )

    @cached_property
    def residuals(self) -> Array:
        return self.deviations if self.weight is None else self.weight * self.deviations

    @cached_property
    def jacobian(self) -> Array:
        return self.slopes if self.weight is None else self.weight[:, None] * self.slopes

    def __post_init__(self) -> None:
        if not np.isfinite([np.vdot(each, each) for each in (self.residuals, self.jacobian)]).all():
            raise SolveError(
                f"the model has no finite derivative at {self.parameters.named(self.theta)}. "
                "Look for a root, power or logarithm of zero in a formula, or start elsewhere."
            )

    def for_errors(self) -> "Linearization":
        """Return a copy without the slopes on shocks, which would shrink errors with the cells."""
        if self.on_shocks is None or not self.on_shocks.any():
            return self
        return replace(
            self,
            slopes=self.slopes * ~self.on_shocks[:, None],
            on_shocks=np.zeros_like(self.on_shocks),
        )

    def reparametrized(self, theta: Array, change: Array) -> "Linearization":
        """Return the linearization in the parameters `change` @ θ, for a signed permutation."""
        free = np.ix_(self.parameters.free, self.parameters.free)
        prior = change @ self.parameters.prior
        parameters = replace(self.parameters, prior=prior)
        return replace(
            self, parameters=parameters, theta=theta, slopes=self.slopes @ change[free].T
        )

    def cost(self) -> float:
        return 0.5 * float(np.sum(self.residuals**2)) + self.parameters.penalty(self.theta)

    def gradient(self) -> Array:
        """Return the gradient of the cost with respect to the free parameters."""
        penalty = self.parameters.penalty_gradient(self.theta)[self.parameters.free]
        return self.jacobian.T @ self.residuals + penalty

    def hessian(self) -> Array:
        """Return JᵀJ plus the Hessian of the penalty."""
        parameters = self.parameters
        prior = parameters.prior_weight * np.eye(self.jacobian.shape[1])
        return self.jacobian.T @ self.jacobian + prior + parameters.roughness_hessian(self.theta)

    def inverse_hessian(self, held: Array | None = None) -> Array:
        """Return the pseudo-inverse along the limits `held`, by default the ones that bind θ."""
        parameters = self.parameters
        if held is None:
            held = parameters.region.binding(self.theta, self.gradient())
        scale = parameters.scale[parameters.free]
        steps = scale[:, None] * along(held, scale)
        return (
            steps
            @ np.linalg.pinv(steps.T @ self.hessian() @ steps, 1e-12, hermitian=True)
            @ steps.T
        )

    def shift(self, gradient_change: Array) -> Array:
        """Return how far the minimizer moves if the gradient changes by this much."""
        return -self.inverse_hessian() @ gradient_change

    def damped_inverse(self, damping: float) -> Array:
        """Return the Levenberg-Marquardt inverse. `damping` is relative to the top curvature."""
        size = self.parameters.size_at(self.theta)
        scaling = np.outer(size, size)
        hessian = scaling * self.hessian()
        shift = damping * np.diag(hessian).max(initial=0) or 1.0
        return scaling * np.linalg.inv(hessian + shift * np.eye(len(size)))

    def influence(self, rows: Array) -> Array:
        """Return the information in each of these Jacobian rows, relative to the whole fit's.

        For the fit's own rows, that is their leverage.
        """
        return np.sum(rows @ self.damped_inverse(1e-12) * rows, axis=1)

    def step(self, damping: float = 1e-12) -> Array:
        """Return the step to the minimizer of the Gauss-Newton model within the limits of θ."""
        inverse = self.damped_inverse(damping)
        return self.parameters.region.step_within(self.theta, -inverse @ self.gradient(), inverse)
