"""The model's values at the measurements, as a function of θ, for the searches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...discretization.setup import Setup
from ...reduced.functional import Functional
from ...reduced.schedule import Schedule, seconds_of
from ...support.arrays import Array
from .budget import Budget
from .mesh_request import MeshRequest

_SECONDS_FOR_SENSORS = 0.003  # to weigh known states anew, as timed for a smooth law


class Response(Protocol):
    """Whatever gives the model minus the data at any θ. It raises where it cannot."""

    def deviations(self, theta: Array) -> Array: ...

    def linearize(self, theta: Array) -> Linearization: ...


class Simulator:
    """Forward solves of all experiments of a fit, on the requested meshes and within a budget.

    It remembers its last θ, so that asking again costs nothing.
    """

    def __init__(self, fit: Fit, requests: Sequence[MeshRequest], budget: Budget) -> None:
        self.fit, self.requests, self.budget = fit, tuple(requests), budget
        self._theta = np.empty(0)
        self._functional: Functional | None = None
        self._deviations: Array | None = None
        self._linearization: Linearization | None = None

    def on(self, requests: Sequence[MeshRequest]) -> "Simulator":
        return Simulator(self.fit, requests, self.budget)

    def fit_at(self, theta: Array) -> Fit:
        """The fit on these meshes, as they are for θ."""
        if self._functional and self._has_states_of(theta):
            return self._functional.fit
        parameters = self.fit.parameters
        return replace(self.fit, meshes=tuple(r.mesh_at(parameters, theta) for r in self.requests))

    def working_fit(self, fit: Fit, theta: Array) -> Fit:
        """`fit` on these meshes as a path solves on them, so with the user's own time steps."""
        meshes = [each.for_a_path().mesh_at(fit.parameters, theta) for each in self.requests]
        return replace(fit, meshes=tuple(meshes))

    def seconds(self, theta: Array) -> float:
        """The forecast for one linearization."""
        return sum(seconds_of(each) * _solves(each) for each in self.fit_at(theta).setups)

    def deviations(self, theta: Array) -> Array:
        if not np.array_equal(theta, self._theta) or self._deviations is None:
            functional = self._functional
            if functional and self._has_states_of(theta):
                self.budget.charge(_SECONDS_FOR_SENSORS * len(self.requests))
            else:
                fit = self.fit_at(theta)
                self.budget.charge(sum(map(seconds_of, fit.setups)))
                functional = Functional(fit, [Schedule.of(each) for each in fit.setups])
            deviations = np.concatenate([each.deviations(theta) for each in functional.terms])
            self._theta, self._functional = theta.copy(), functional
            self._deviations, self._linearization = deviations, None
        return self._deviations

    def linearize(self, theta: Array) -> Linearization:
        self.deviations(theta)
        assert self._functional
        if self._linearization is None:
            for each in self._functional.fit.setups:
                self.budget.charge(seconds_of(each), _solves(each) - 1)
            self._linearization = self._functional.linearize(theta, central=False)
        return self._linearization

    def _has_states_of(self, theta: Array) -> bool:
        setups = self._functional.fit.setups if self._functional else []
        return all(each.states_key(theta) == each.states_key(self._theta) for each in setups)


def _solves(setup: Setup) -> int:
    """A linearization takes one, and one more for each symbol that moves."""
    return 1 + sum(setup.bundles.nodes if name in setup.law.names else 1 for name in setup.driving)


def on_its_own_meshes(fit: Fit) -> Simulator:
    """Return a simulator on the fit's meshes and viscosities, with no bound on its work."""
    requests = [MeshRequest.like(each, viscosity=each.mesh.viscosity) for each in fit.setups]
    return Simulator(fit, requests, Budget())
