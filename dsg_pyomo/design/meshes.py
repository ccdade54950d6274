"""Makes the DG meshes that are tried for a block. Each suits all settings of the controls."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..allatonce.model.timeline import Timeline
from ..discretization.mesh.elements import resolutions
from ..discretization.mesh.mesh import Mesh, Rates, TimeGrading
from ..discretization.mesh.times import graded_grid
from ..discretization.meshing import make_mesh
from ..discretization.setup import Setup
from ..discretization.shocks import has_shocks
from ..estimation.working.meshes import on_the_layers
from ..estimation.working.time_grading import graded
from ..problem.data.measurements import Measurements
from ..problem.experiment import Experiment
from ..problem.overrides import overridden
from ..problem.settings import Discretization
from ..support.arrays import Array
from ..support.errors import InputError, shown, unknown
from ..support.messages import explain
from .controls import Controls

Counts = tuple[int, ...]  # of the cells, of the time elements, and of each variable's elements

_STATED_KEYS = (
    "cells", "degree", "random_elements", "random_degree", "time_elements", "collocation_points",
)  # fmt: skip
_FIRST_CELLS, _FIRST_TIME_ELEMENTS = 3, 4
_GROWTH = 1.5  # at the orders of these schemes, that lowers a smooth error about fivefold
_MOST_KNOTS = 200  # times that get an edge of a time element each


class Meshes:
    """The meshes for the points (t, x) and these settings, with the keys that the user `stated`."""

    def __init__(
        self,
        controls: Controls,
        experiment: Experiment,
        t: Array,
        x: Array,
        settings: Sequence[Array],
        stated: Mapping[str, Any],
    ) -> None:
        self.controls, self.t, self.x, self._stated = controls, t, x, stated
        self._experiment = replace(experiment, data=_unmeasured(t, x))
        self._thetas = [controls.theta(each) for each in settings]
        self.is_stated = bool(stated)
        self._varies = [
            name in controls.scenario.variables for name in controls.parameters.law.names
        ]
        self._covering: dict[Counts, Mesh] = {}

    def coarsest(self) -> Counts:
        lines = resolutions(self._settings, self.controls.parameters.law)
        for varies, each in zip(self._varies, lines, strict=True):
            if varies and each.elements * each.points < 4:
                raise InputError(
                    "a block interpolates between its lines, and needs four for each random "
                    "variable. Raise discretization.random_elements or random_degree."
                )
        cells = self._stated.get("cells") or self._cells(_FIRST_CELLS)
        time_elements = self._stated.get("time_elements", len(self._knots) + _FIRST_TIME_ELEMENTS)
        return cells, time_elements, *(each.elements for each in lines)

    def refinements(self, counts: Counts) -> Iterator[Counts]:
        """Yield the counts with more of one kind, for each kind that is not stated."""
        keys = ["cells", "time_elements", *(each and "random_elements" for each in self._varies)]
        for k, key in enumerate(keys):
            if key and key not in self._stated:
                more = math.ceil(_GROWTH * counts[k])
                yield *counts[:k], self._cells(more) if key == "cells" else more, *counts[k + 1 :]

    def setup(self, counts: Counts) -> Setup:
        """Return the setup whose viscosities and ranges cover all settings."""
        if (elements := counts[2:]) not in self._covering:
            meshes = [self._mesh(theta, elements) for theta in self._thetas]
            self._covering[elements] = replace(
                max(meshes, key=lambda each: each.speed),
                rates=Rates(*np.max([each.rates for each in meshes], axis=0)),
                ranges={name: max(e.ranges[name] for e in meshes) for name in meshes[0].ranges},
                observed_scale=max(each.observed_scale for each in meshes),
            )
        mesh = self._covering[elements]
        settings = mesh.settings.model_copy(update={"cells": counts[0], "time_elements": counts[1]})
        return Setup(self.controls.parameters, self._experiment, replace(mesh, settings=settings))

    def timeline(self, counts: Counts) -> Timeline:
        density, switching, _ = self._grading
        assert density is not None
        grid = graded_grid(self._experiment.end_time, counts[1], self._knots, density)
        return Timeline(grid, self._settings.collocation_points, switching)

    @cached_property
    def _settings(self) -> Discretization:
        """Those of the coarsest mesh. A variable that no formula uses gets one line."""
        chosen = {
            "limiter": "smooth" if self._has_shocks else "none",
            "degree": 2 if self._has_shocks else 3,
            "random_elements": [1 + (each and sum(self._varies) == 1) for each in self._varies],
            "random_degree": [3 * each for each in self._varies],
        }
        return Discretization().model_copy(update={**chosen, **self._stated})

    def _mesh(self, theta: Array, elements: Counts) -> Mesh:
        parameters = self.controls.parameters
        own = {"tuned_at": parameters.named(theta), "random_elements": list(elements)}
        return make_mesh(parameters, self._experiment, self._settings.model_copy(update=own))

    def _plain(self, theta: Array) -> Setup:
        """Return a setup at θ, for what does not depend on the mesh."""
        mesh = self._mesh(theta, (1,) * len(self._varies))
        return Setup(self.controls.parameters, self._experiment, mesh)

    @cached_property
    def _at_start(self) -> Setup:
        return self._plain(self.controls.parameters.start)

    def _cells(self, fewest: int) -> int:
        return on_the_layers(self._at_start, {"cells": fewest})["cells"]

    @cached_property
    def _has_shocks(self) -> bool:
        parameters, settings = self.controls.parameters, Discretization(cells=16, degree=2)
        return any(has_shocks(parameters, self._experiment, settings, e) for e in self._thetas)

    @cached_property
    def _knots(self) -> Array:
        """The times at which the data jump, or a profile has a kink."""
        tables = self.controls.tables.values()
        rows = (each.points for each in tables if each.coordinate == "t")
        found = np.unique(np.concatenate([self._at_start.jump_times, *rows]))
        found = found[(found > 0) & (found < self._experiment.end_time)]
        return found if len(found) <= _MOST_KNOTS else found[:0]

    @cached_property
    def _grading(self) -> TimeGrading:
        """Time elements are short wherever some setting needs that, and while any may switch."""
        setups = map(self._plain, self._thetas)
        found = [graded(each).mesh.grading for each in setups if each.mesh.state_range]
        if not (densities := [each.density for each in found if each.density is not None]):
            return TimeGrading(np.ones(1))
        density = np.max(densities, axis=0)
        switchings = np.reshape(
            [e.switching for e in found if np.isfinite(e.switching[0])], (-1, 2)
        )
        if not len(switchings):
            return TimeGrading(density)
        first, last = switchings.min(), switchings.max()
        t = np.linspace(0, self._experiment.end_time, len(density) + 1)
        density[(t[1:] >= first) & (t[:-1] <= last)] = density.max()
        return TimeGrading(density, (first, last))


def split_off_mesh(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the changes of the scenario, and the keys of the mesh that the others state."""
    if not isinstance(changes, Mapping):
        raise InputError(
            f'changes must be a dict, as {{"constants.v": 10}} is, and not {shown(changes)}.'
        )
    of_mesh = {k: each for k, each in changes.items() if str(k).startswith("discretization")}
    stated = overridden({}, of_mesh).get("discretization", {})
    for key in {*stated} - {*_STATED_KEYS}:
        raise InputError(f"discretization: for a block, {unknown('key', key, _STATED_KEYS)}")
    try:
        checked = Discretization(**stated).model_dump(exclude_unset=True)
    except ValidationError as error:
        raise InputError(f"discretization: {explain(error, Discretization)}") from None
    return {k: each for k, each in changes.items() if k not in of_mesh}, checked


def _unmeasured(t: Array, x: Array) -> Measurements:
    """Return a mean and a spread of no weight at each point, so that the model states both."""
    zeros = np.zeros(2 * len(t))
    return Measurements(
        t=np.tile(t, 2),
        x=np.tile(x, 2),
        is_std=np.arange(len(zeros)) >= len(t),
        value=zeros,
        error=zeros + 1,
        total_error=zeros + 1,
        table=None,  # type: ignore[arg-type]
        weight=zeros,
        row=zeros.astype(np.intp),
        kept=zeros == 0,
    )
