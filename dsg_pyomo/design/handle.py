"""This module holds what a block was built from, and compares its values with the reference's."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..allatonce.edits import applied_factor
from ..allatonce.translation.known import KnownRows
from ..estimation.result import Result
from ..prediction.predict import Prediction, predicted
from ..prediction.refinement import TOLERANCE
from ..problem.schema import Problem
from ..support.arrays import Array, Indices
from ..support.errors import InputError, SolveError, shown
from ..support.viewable import counted
from .between import Samples
from .controls import Controls
from .outputs import Outputs

NOTICEABLE = 0.01  # errors above this share of the values' range get a warning
_MOVED = 1e-6  # of a control's size: more than a solver leaves between it and its copies
_RARE = 0.1  # smaller probabilities get the same tolerance as this one, which is 0.001
_REMEDY = (
    "Build the block again with bounds close around these values, so that its mesh is chosen for "
    'them, or state a finer one, as with changes={"discretization.cells": 40}.'
)


@dataclass(frozen=True, eq=False)
class Origin:
    """This holds the source, the controls and the points from which a block was built.

    Attributes:
        asked: the arguments with which `predict` gives the same scenario.
        point: for each of the user's points, its place among the sorted and distinct ones.
    """

    source: Result | Problem
    asked: Mapping[str, Any]
    controls: Controls
    t: Array
    x: Array
    point: Indices
    samples: Samples

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self  # it is frozen, and Pyomo's clone would copy all its tables


@dataclass(eq=False)
class Handle:
    """A handle refers to a block's variables themselves, so it survives cloning and renaming.

    Attributes:
        inputs: the variables of θ and then of the controls, which determine all others.
        limits: the points and limits at which the user has asked for an exceedance.
    """

    origin: Origin
    transport: Any
    inputs: list[Any]
    known: KnownRows
    outputs: Outputs
    limits: list[tuple[int, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        copies = self.transport.bundle[0].unknown
        self._as_solved = [copies[each.symbol] for each in self.origin.controls.entries]

    @property
    def rows(self) -> list[Any]:
        """The block's own equations."""
        return [*self.transport.component_data_objects(pyo.Constraint), *self.outputs.rows]

    def exceedance(self, k: int, limit: Any) -> Any:
        """Return a smooth expression for the probability of a value above `limit` at point `k`."""
        if not isinstance(k, int | np.integer) or not 0 <= k < len(self.origin.t):
            last = len(self.origin.t) - 1
            raise InputError(f"the block has no point {shown(k)}. Give a number from 0 to {last}.")
        if isinstance(limit, int | float | np.number) and np.isfinite(limit):
            limit = float(limit)
        elif not getattr(limit, "is_numeric_type", bool)() or limit.is_indexed():
            raise InputError(f"a limit is a number or a Pyomo expression, not {shown(limit)}.")
        self.limits.append((k, limit))
        return self._exceedance(k, limit)

    def _exceedance(self, k: int, limit: Any) -> Any:
        origin, outputs, point = self.origin, self.outputs, self.origin.point[k]
        values, weights = (self._unscaled(e[point]) for e in (outputs.values, outputs.weights))
        if weights:
            return origin.samples.exceedance(
                values, limit, weights, self._unscaled(outputs.totals)[point]
            )
        return origin.samples.exceedance(values, limit)

    def present(self) -> tuple[Array, Array]:
        """Return the present θ, and the present setting of the controls."""
        for each in self.inputs:
            if each.value is None:
                raise InputError(f"{each.name} has no value. Give it one, or solve the model.")
        values, count = self._values(self.inputs), len(self.origin.controls.scenario.theta)
        return values[:count], values[count:]

    def warnings(self) -> list[str]:
        """Return what the solver must say of the block's present values."""
        origin, (theta, setting) = self.origin, self.present()
        try:
            scenario = origin.controls.scenario.with_changes(origin.controls.changes(setting))
            found = predicted(replace(scenario, theta=theta, errors=None), origin.t, origin.x)
        except (InputError, SolveError) as error:
            return [f"The error of {self._name} is unknown, as the reference fails there: {error}"]
        return self.disagreements(found)

    def disagreements(self, found: Prediction) -> list[str]:
        """Return a warning for each kind of value that differs noticeably from `found`."""
        moves = np.abs(self.present()[1] - self._values(self._as_solved))
        if np.any(moves > _MOVED * np.abs(self.origin.controls.limits).max(axis=0)):
            return [
                f"The values of {self._name} are off, as its controls have changed since it was "
                "solved. Solve the model again."
            ]
        assert found._refined
        ranges = found._refined.tolerance.ravel() / TOLERANCE
        mean, variance = map(self._values, (self.outputs.mean, self.outputs.variance))
        warnings = [
            *self._compared("mean", mean, found.mean, ranges[0]),
            *self._compared("std", np.sqrt(np.abs(variance)), found.std, ranges[1]),
            *self._of_exceedances(found, NOTICEABLE * ranges[1]),
        ]
        return [*warnings[:-1], *(f"{each} {_REMEDY}" for each in warnings[-1:])]

    def _compared(self, name: str, own: Array, true: Array, extent: float) -> list[str]:
        shares = np.nan_to_num(np.abs(own - true) / extent)
        if not (count := int(np.sum(shares > NOTICEABLE))):
            return []
        k = shares.argmax()
        return [
            f"The mesh of {self._name} is too coarse at {count} of {counted(len(own), 'point')}: "
            f"{name}[{k}] is {own[k]:.4g} and should be {true[k]:.4g}, which is off by "
            f"{shares[k]:.1%} of the range."
        ]

    def _of_exceedances(self, found: Prediction, margin: float) -> list[str]:
        """Warn of a probability that no limit within `margin` gives, as it may jump at a limit."""
        found = replace(found, warnings=[], _exceedances={})
        asked = ((k, pyo.value(limit, exception=False)) for k, limit in self.limits)
        for k, at in sorted({each for each in asked if each[1] is not None}):
            own = pyo.value(self._exceedance(k, at))
            most, true, least = (found.exceedance(at + e).value[k] for e in (-margin, 0, margin))
            slack = NOTICEABLE * max(true, _RARE)
            if not least - slack <= own <= most + slack:
                return [
                    f"The mesh of {self._name} is too coarse: exceedance({k}, {at:g}) is "
                    f"{own:.3g} and should be {true:.3g}."
                ]
        return []

    @property
    def _name(self) -> str:
        block = self.transport.parent_block()
        return "the block" if block.parent_block() is None else f"the block {block.name}"

    def _unscaled(self, variables: list[Any]) -> list[Any]:
        factors = (applied_factor(each) for each in variables)
        return [each if f == 1 else each / f for each, f in zip(variables, factors, strict=True)]

    def _values(self, variables: list[Any]) -> Array:
        return np.array([pyo.value(each) for each in self._unscaled(variables)], float)
