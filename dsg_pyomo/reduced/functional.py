"""This module computes the reduced cost Ĵ(θ): all experiments' data terms plus the penalty on θ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..discretization.fit import Fit
from ..discretization.linearization import Linearization
from ..support.arrays import Array
from .data_term import DataTerm
from .schedule import Schedule

_SOLVES_PER_FIT = 100  # a rough count, to refuse a fit that would take too long


@dataclass(frozen=True, eq=False)
class Gradient:
    """This holds the cost at one θ, and its gradient in the optimality condition's three parts."""

    value: float
    dynamics: Array
    initial: Array
    penalty: Array

    @property
    def total(self) -> Array:
        return self.dynamics + self.initial + self.penalty


class Functional:
    """This is the cost of a fit as a function of θ, which has an entry for every parameter."""

    def __init__(self, fit: Fit, schedules: Sequence[Schedule] = ()) -> None:
        self.fit, self.parameters = fit, fit.parameters
        schedules = schedules or [Schedule.of(each, _SOLVES_PER_FIT) for each in fit.setups]
        self.terms = [DataTerm(each) for each in schedules]
        self.rough = any(mesh.settings.limiter == "minmod" for mesh in fit.meshes)

    @cached_property
    def refined(self) -> "Functional":
        """The same cost with twice the time steps."""
        return Functional(self.fit, [each.schedule.refined() for each in self.terms])

    def refinement_change(self, theta: Array, kind: str, coarse: Gradient) -> Array:
        """Return how the gradient in the free parameters changes with twice the time steps."""
        return (self.refined.evaluate(theta, kind).total - coarse.total)[self.parameters.free]

    def value(self, theta: Array) -> float:
        """Return the cost, which is infinite if a forward solve breaks down."""
        return self._with_penalty(theta, sum(each.value(theta) for each in self.terms))

    @np.errstate(all="ignore")
    def evaluate(self, theta: Array, kind: str) -> Gradient:
        """Return the cost and its gradient, whose `kind` is "discrete" or "continuous"."""
        squares, parts = 0.0, np.zeros((2, len(theta)))
        for term in self.terms:
            found = term.evaluate(theta, kind)
            squares += found.value
            parts += found.adjoint.dynamics, found.adjoint.initial
        penalty = self.parameters.penalty_gradient(theta)
        return Gradient(self._with_penalty(theta, squares), parts[0], parts[1], penalty)

    def linearize(self, theta: Array, central: bool = True) -> Linearization:
        return Linearization.joined([each.linearize(theta, central) for each in self.terms])

    @np.errstate(all="ignore")
    def _with_penalty(self, theta: Array, squares: float) -> float:
        value = squares + self.parameters.penalty(theta)
        return value if np.isfinite(value) else np.inf
