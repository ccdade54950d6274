"""A mesh as a search asks for it: by its size, with the rest left to follow θ."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...discretization.mesh.elements import resolutions
from ...discretization.mesh.mesh import Mesh
from ...discretization.meshing import make_mesh
from ...discretization.setup import Setup, remeshed
from ...discretization.shocks import has_shocks
from ...laws.smooth import Smooth
from ...problem.experiment import Experiment
from ...problem.joint_law import JointLaw
from ...problem.parameters import Parameters
from ...problem.settings import Discretization
from ...support.arrays import Array

# The coarsest mesh on which a scan still told the basins of the seeded test problems apart.
_COARSEST = {"cells": 8, "degree": 2, "random_elements": 10, "random_degree": 1}
_OF_SEVERAL = {"random_elements": 1, "random_degree": 2}  # a variable may need no more
_OF_NONE = {"random_elements": 1, "random_degree": 0}
_FOR_SPLINES = 32  # elements, so about one between two knots of a smooth law
_HIGHEST_DEGREE = 8
_WIDENING = 1.25  # of a viscosity, in fixed steps, so that both paths choose the same


@dataclass(frozen=True, eq=False)
class MeshRequest:
    """Keys of [discretization] on top of those that the user states.

    Attributes:
        tune: whether a viscosity that is not stated is tuned to θ, line by line. Otherwise it
            is one for all lines, and is only widened where θ needs that.
        reads_means: whether sensors are read from the cells' means if there are shocks.
    """

    experiment: Experiment
    keys: dict[str, Any]
    tune: bool = True
    reads_means: bool = False

    @classmethod
    def coarsest(cls, setup: Setup, keys: Collection[str]) -> "MeshRequest":
        """The mesh from which a search starts, in these of its keys."""
        count = len(setup.law.variables)
        first = _COARSEST | (_OF_SEVERAL if count > 1 else {})
        chosen: dict[str, Any] = {key: first[key] for key in keys} | ({} if count else _OF_NONE)
        if "random_elements" in keys and setup.law.is_tilted:
            smooth = [isinstance(each.law, Smooth) for each in setup.law.variables]
            counts = [_FOR_SPLINES if each else first["random_elements"] for each in smooth]
            chosen["random_elements"] = counts if count > 1 else counts[0]
        if (points := setup.mesh.settings.random_points) and "random_degree" in keys:
            chosen["random_degree"] = min(chosen["random_degree"], points - 1)
        return cls(setup.experiment, chosen)

    @classmethod
    def for_scan(cls, setup: Setup) -> "MeshRequest":
        """The coarsest mesh, whatever the user states but for the degree."""
        stated = setup.experiment.stated.discretization
        keys = cls.coarsest(setup, _COARSEST).keys | {"viscosity": None, "random_points": None}
        keys["cells"] = min(_COARSEST["cells"], stated.cells)
        keys["degree"] = keys["degree"] if "degree" in unstated(setup) else stated.degree
        keys["limiter"] = setup.mesh.settings.limiter  # of the guess: a second kernel would not pay
        return cls(setup.experiment, keys, reads_means=True)

    @classmethod
    def like(cls, setup: Setup, **more: Any) -> "MeshRequest":
        """The mesh that `setup` has, with its viscosity left to the user or to `more`."""
        keys = setup.mesh.settings.model_dump(include={*_COARSEST, "limiter", "tuned_at"})
        keys["correction"] = setup.mesh.settings.correction
        return cls(setup.experiment, keys | more, tune=False)

    @property
    def settings(self) -> Discretization:
        """The user's Runge-Kutta steps are left out, as they belong to one mesh and one path."""
        own = {"time_steps": None, "rk_order": None, "correction": None, **self.keys}
        return self.experiment.stated.discretization.model_copy(update=own)

    def mesh_at(self, parameters: Parameters, theta: Array) -> Mesh:
        """The mesh, with the viscosities and the shock capturing that suit θ."""
        experiment, settings = self.experiment, self.settings
        changes: dict[str, Any] = {}
        if "limiter" not in settings.model_fields_set:
            shocks = has_shocks(parameters, experiment, settings, theta)
            changes["limiter"] = "smooth" if shocks else "none"
        if tuned := self.tune and settings.viscosity is None:
            named = parameters.named(theta).items()
            changes["tuned_at"] = {name: float(f"{value:.12g}") for name, value in named}
        mesh = make_mesh(parameters, experiment, settings.model_copy(update=changes))
        if not tuned and settings.viscosity is None:
            mesh = covering(covering(Setup(parameters, experiment, mesh), theta), theta).mesh
        return replace(mesh, reads_means=self.reads_means and mesh.captures_shocks)

    def for_a_path(self) -> "MeshRequest":
        """The same size, with the user's steps, and with sensors that see point values."""
        stated = self.experiment.stated.discretization
        keys = {
            **self.keys,
            **{k: getattr(stated, k) for k in ("time_steps", "rk_order", "correction")},
        }
        tune = self.tune and not (stated.time_steps or stated.tuned_at)
        return MeshRequest(self.experiment, keys, tune)

    def elements(self, law: JointLaw) -> list[int]:
        """The number of random elements of each variable."""
        return [each.elements for each in resolutions(self.settings, law)]

    def size(self, law: JointLaw) -> int:
        """The number of lines."""
        return math.prod(
            each.elements * (each.degree + 1) for each in resolutions(self.settings, law)
        )

    def with_cells(self, factor: float) -> "MeshRequest":
        cells = max(int(self.settings.cells * factor), 1)
        return replace(self, keys={**self.keys, "cells": cells})

    def with_lines(
        self, law: JointLaw, variables: Collection[int], factor: float, keys: Collection[str]
    ) -> "MeshRequest":
        """So many times the lines in these variables, by whichever of `keys` can give them."""
        present, points = resolutions(self.settings, law), self.settings.random_points
        if "random_elements" in keys:
            key = "random_elements"
            counts = [
                math.ceil(each.elements * factor / variable.law.bins) * variable.law.bins
                if j in variables
                else each.elements
                for j, (each, variable) in enumerate(zip(present, law.variables, strict=True))
            ]
        else:
            key, highest = "random_degree", points - 1 if points else _HIGHEST_DEGREE
            counts = [
                int(np.clip(round((each.degree + 1) * factor) - 1, 0, highest))
                if j in variables
                else each.degree
                for j, each in enumerate(present)
            ]
        if key not in keys or not counts:
            return self
        return replace(self, keys={**self.keys, key: counts if counts[1:] else counts[0]})


def unstated(setup: Setup) -> set[str]:
    """The keys of the mesh that the user leaves to the search."""
    stated = setup.experiment.stated.discretization
    keys = {*_COARSEST} if setup.law.variables else {"cells", "degree"}
    return set() if stated.correction else keys - stated.model_fields_set


def covering(setup: Setup, theta: Array) -> Setup:
    """`setup` itself, or with a wider viscosity if its own is too small for θ."""
    if not (excess := setup.outrunning(theta)) > 1:
        return setup
    steps = np.ceil(np.log(min(excess, 10.0) * 1.05) / np.log(_WIDENING))
    return remeshed(setup, viscosity=float(setup.mesh.viscosity * _WIDENING**steps))
