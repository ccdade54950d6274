"""This module makes the DG meshes to try for a block. Each suits all settings of the controls."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..allatonce.collocation.size_limits import expected_elements
from ..allatonce.model.timeline import Timeline
from ..discretization.mesh.elements import resolutions
from ..discretization.mesh.mesh import Mesh, Rates, TimeGrading
from ..discretization.mesh.times import graded_grid
from ..discretization.meshing import make_mesh
from ..discretization.setup import Setup
from ..discretization.shocks import has_shocks
from ..estimation.working.meshes import on_the_layers
from ..estimation.working.time_grading import graded
from ..formulas.composition import combined, number, symbol
from ..formulas.formula import Formula
from ..problem.data.measurements import Measurements
from ..problem.experiment import Experiment
from ..problem.overrides import overridden
from ..problem.settings import Discretization
from ..problem.theta.parameters import power_of_ten
from ..support.arrays import Array
from ..support.errors import InputError, shown, unknown
from ..support.messages import explain
from .controls import Controls
from .survey import Case

Counts = tuple[int, ...]  # of the cells, of the time elements, and of each variable's elements

_STATED_KEYS = (
    "cells", "degree", "random_elements", "random_degree", "time_elements", "collocation_points",
)  # fmt: skip
# High orders gave the fewest variables at a given error, on the bundled models without shocks.
_IF_SMOOTH = {"limiter": "none", "degree": 3, "collocation_points": 4}
_FOR_SHOCKS = {"limiter": "smooth", "degree": 2, "collocation_points": 3}
_FIRST_CELLS, _FIRST_TIME_ELEMENTS = 3, 3
_GROWTH = 1.5  # at the orders of these schemes, that lowers a smooth error about fivefold
_LEAST_VISCOSITY = 0.1  # a share of the greatest, as even waves that stand still need some
_MOST_KNOTS = 200  # times that get an edge of a time element each


class Meshes:
    """This makes meshes for the points (t, x) and the cases, with the keys that are `stated`."""

    def __init__(
        self,
        controls: Controls,
        experiment: Experiment,
        t: Array,
        x: Array,
        cases: Sequence[Case],
        stated: Mapping[str, Any],
    ) -> None:
        self.controls, self.t, self.x, self._stated = controls, t, x, stated
        self._experiment = replace(experiment, data=_unmeasured(t, x))
        self._thetas = [controls.theta(each.setting) for each in cases]
        self.extent = max(float(each.ranges[1, 0]) for each in cases)  # the quantity's range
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

    def solvable(self, counts: Counts) -> Counts:
        """Return the counts with enough time elements for a shock's equations to be solved."""
        if not self._has_shocks or "time_elements" in self._stated:
            return counts
        setup = self.setup(counts)
        jumps = (self._grading.jumps or 0) * counts[0] / self._at_start.mesh.cells
        mesh = replace(setup.mesh, grading=self._grading._replace(jumps=jumps))
        needed = math.ceil(expected_elements(replace(setup, mesh=mesh))) + len(self._knots)
        return counts[0], max(counts[1], needed), *counts[2:]

    def setup(self, counts: Counts) -> Setup:
        """Return the setup whose viscosities and ranges cover all settings."""
        if (elements := counts[2:]) not in self._covering:
            meshes = [self._mesh(theta, elements) for theta in self._thetas]
            self._covering[elements] = replace(
                max(meshes, key=lambda each: each.speed),
                rates=Rates(*np.max([each.rates for each in meshes], axis=0)),
                ranges={name: max(e.ranges[name] for e in meshes) for name in meshes[0].ranges},
                observed_scale=power_of_ten(self.extent),
                slowing=self._slowing,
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
        """The settings of the coarsest mesh. A variable that no formula uses gets one line."""
        chosen = {
            **(_FOR_SHOCKS if self._has_shocks else _IF_SMOOTH),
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
    def _slowing(self) -> Formula | None:
        """The waves' speed over its greatest value, as a product of one chord for each control.

        With the greatest viscosity throughout, slow waves would smear, and too much would flow in.
        """
        speeds = [self._plain(theta).mesh.speed for theta in self._thetas]
        fastest, first = self._thetas[np.argmax(speeds)], len(self.controls.scenario.theta)
        factors = []
        for k, each in enumerate(self.controls.entries if min(speeds) < max(speeds) else (), first):
            near, other = fastest[k], fastest.copy()
            other[k] = far = max(each.low, each.high, key=lambda bound: abs(bound - near))
            share = self._plain(other).mesh.speed / max(speeds) if each.row is None else 1
            if share < 1:
                slope = (max(share, _LEAST_VISCOSITY) - 1) / (far - near)
                change = combined("mul", number(slope), symbol(each.symbol))
                factors.append(combined("add", number(1 - slope * near), change))
        return reduce(partial(combined, "mul"), factors) if factors else None

    @cached_property
    def _has_shocks(self) -> bool:
        """Whether fronts form that are too sharp for about the finest modest mesh."""
        parameters, settings = self.controls.parameters, Discretization(cells=48, degree=3)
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
        """The grading: elements are short wherever any setting needs it, or a switch may occur."""
        setups = map(self._plain, self._thetas)
        found = [graded(each).mesh.grading for each in setups if each.mesh.state_range]
        if not (densities := [each.density for each in found if each.density is not None]):
            return TimeGrading(np.ones(1))
        density, jumps = np.max(densities, axis=0), max(each.jumps or 0 for each in found)
        switchings = np.reshape(
            [e.switching for e in found if np.isfinite(e.switching[0])], (-1, 2)
        )
        if not len(switchings):
            return TimeGrading(density, jumps=jumps)
        first, last = switchings.min(), switchings.max()
        t = np.linspace(0, self._experiment.end_time, len(density) + 1)
        density[(t[1:] >= first) & (t[:-1] <= last)] = density.max()
        return TimeGrading(density, (first, last), jumps)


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
