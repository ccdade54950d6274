"""This module defines a fit: the parameters, and each experiment with its mesh."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..problem.data.coefficients import Coefficients
from ..problem.data.measurements import Measurements
from ..problem.experiment import Experiment
from ..problem.experiment_sections import about
from ..problem.schema import Problem
from ..problem.statement import Statement
from ..problem.theta.parameters import Parameters, power_of_ten
from ..support.arrays import Array
from .mesh.mesh import Mesh
from .meshing import make_mesh
from .setup import Setup, remeshed


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit is the least-squares problem that either path solves.

    Attributes:
        problem: as the user stated it.
        time_tolerance: how far the time elements may move each free parameter, if that is known.
    """

    problem: Problem
    parameters: Parameters
    experiments: tuple[Experiment, ...]
    meshes: tuple[Mesh, ...]
    time_tolerance: Array | None = None

    @classmethod
    def of(cls, problem: Problem, covers: Iterable[Array] = ()) -> "Fit":
        """Read a problem's data, and make the meshes that it states or else the default ones."""
        statement, covers = Statement(problem), tuple(covers)
        parameters, experiments = statement.parameters, statement.for_fit()
        meshes = []
        for each in experiments:
            with about(each.name):
                meshes.append(_stated_mesh(parameters, each, covers))
        fit = cls(problem, parameters, experiments, tuple(meshes))
        weight = (problem.uncertainty.smoothness or 0) * fit.data_scale
        return replace(fit, parameters=replace(parameters, roughness_weight=weight))

    @cached_property
    def setups(self) -> list[Setup]:
        pairs = zip(self.experiments, self.meshes, strict=True)
        return [Setup(self.parameters, *pair) for pair in pairs]

    @cached_property
    def measurements(self) -> list[Measurements]:
        """The measurements of each experiment; an empty list if the data are coefficients."""
        return [each.measurements for each in self.experiments if each.measurements]

    @cached_property
    def rows(self) -> list[slice]:
        """The slice of each experiment's measurements among all measurements."""
        ends = np.cumsum([0, *(len(each.value) for each in self.measurements)]).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def weight(self) -> Array:
        """The weight of each measurement, of all experiments."""
        return np.concatenate([each.weight for each in self.measurements])

    @cached_property
    def noise_groups(self) -> list[list[int]]:
        """The experiments without stated errors, in groups that share one level of noise."""
        unknown = [k for k, each in enumerate(self.measurements) if not each.errors_are_stated]
        pooled = self.problem.uncertainty.noise == "pooled"
        return [unknown] if pooled and unknown else [[k] for k in unknown]

    @cached_property
    def data_scale(self) -> float:
        """The mean square of the weighted data about their mean; the unit of `smoothness`."""
        parts = [d.weight * (d.value - d.value[d.kept].mean()) for d in self.measurements]
        return (float(np.mean(np.concatenate(parts) ** 2)) if parts else 0.0) or 1.0

    @cached_property
    def cost_scale(self) -> float:
        """The size of one term of the cost when a parameter is off by its scale."""
        sizes = [mesh.observed_scale for mesh in self.meshes]
        for k, each in enumerate(self.measurements):
            # Under relative errors, a weight fits its own value and not the quantity's range.
            most = 10 * np.abs(each.weight * each.value).max() or np.inf
            sizes[k] = min(sizes[k] * np.sqrt(np.mean(each.weight**2)), most)
        data = max(sizes)
        penalty = np.sqrt(self.parameters.prior_weight) * self.parameters.scale.max()
        return power_of_ten(max(data, penalty)) ** 2

    @property
    def is_corrected(self) -> bool:
        """Whether the reference corrects the error of some mesh, in time as well as in space."""
        return any(mesh.settings.correction for mesh in self.meshes)

    @property
    def kink_warnings(self) -> list[str]:
        found = (each.terms.kink_warnings(set(each.moved)) for each in self.setups)
        return list(dict.fromkeys(warning for some in found for warning in some))

    def trouble(self, theta: Array) -> str:
        """Return what would make a solve at θ break down, if the formulas show anything."""
        troubles = (each.ranges(theta).check().trouble() for each in self.setups)
        return next(filter(None, troubles), "")

    def with_settings(self, **settings: Any) -> "Fit":
        """Return this fit with settings changed in every mesh, without rebuilding the meshes."""
        meshes = (replace(e, settings=e.settings.model_copy(update=settings)) for e in self.meshes)
        return replace(self, meshes=tuple(meshes))

    def mapped(self, change: Callable[[Setup], Setup]) -> "Fit":
        """Return this fit with `change` applied to the setup of each experiment."""
        setups = [change(each) for each in self.setups]
        experiments = tuple(each.experiment for each in setups)
        return replace(self, experiments=experiments, meshes=tuple(each.mesh for each in setups))


def _stated_mesh(parameters: Parameters, experiment: Experiment, covers: tuple[Array, ...]) -> Mesh:
    data, stated = experiment.data, experiment.stated
    if isinstance(data, Coefficients):  # coefficients bring their own mesh
        mesh = make_mesh(parameters, experiment, data.settings_for(stated), covers)
        data.require_shape(*mesh.random.weights.shape)
        theirs = data.origin.get("viscosity", 0.0)
        if stated.discretization.viscosity is None and theirs >= mesh.speed and theirs > 0:
            return remeshed(Setup(parameters, experiment, mesh), viscosity=theirs).mesh
        return mesh
    setup = Setup(
        parameters, experiment, make_mesh(parameters, experiment, stated.discretization, covers)
    )
    if data:
        reach = setup.ranges(parameters.start).observed
        moved = *setup.moved, *parameters.law.following
        data.require_within(*reach, firm=experiment.terms.is_bounded(moved))
    return setup.mesh
