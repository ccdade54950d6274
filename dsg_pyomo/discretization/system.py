"""The semi-discrete system's data: meshes, terms, initial state and viscosity."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..formulas.smoothing import WIDTHS
from ..problem.coefficients import Coefficients
from ..problem.parameters import Parameters, power_of_ten
from ..problem.schema import Problem
from ..problem.sections import Discretization
from ..problem.signals import breakpoints
from ..problem.statement import Statement
from ..support.arrays import Array
from ..support.errors import InputError
from .initial_state import InitialState
from .mesh.cells import CellMesh, ReferenceCell, volume_points
from .mesh.elements import Bundles, RandomMesh, Resolution, resolutions
from .mesh.times import graded_grid, time_grid
from .ranges import Ranges, Rates

_VISCOSITY_MARGIN = 1.2
_WIDENING = 1.25
_LEAST_VISCOSITY = 0.1  # of a line, relative to the mean


class TimeAdvice(NamedTuple):
    """What a rough fit has learnt for the choice of time elements."""

    density: Array | None = None  # of the elements, in equal parts of the time; its mean is one
    switching: tuple[float, float] = (-np.inf, np.inf)  # when the switches that move with θ occur
    tolerance: Array | None = None  # for the time error of the free parameters


class System:
    """What both paths need in order to write u′ = M2(u, θ) − M3(u, θ), but not that formula.

    The viscosity covers the start, the prior, the truth and each θ in `cover`. With the setting
    `tuned_at` it covers that θ alone, and each bundle has its own.
    """

    def __init__(
        self,
        problem: Problem,
        statement: Statement,
        settings: Discretization | None = None,
        cover: Iterable[Array] = (),
        parameters: Parameters | None = None,
        exact_jumps: bool = False,  # which have no derivative, so for a simulation only
    ) -> None:
        self.problem, self.statement, self.law = problem, statement, statement.law
        self.parameters = parameters or statement.parameters
        self.settings = settings = settings or problem.discretization
        self.end_time, terms = problem.equation.end_time, statement.terms
        self.terms = terms if exact_jumps else statement.smooth_terms
        self.advice = TimeAdvice()
        self.tuned = settings.tuned_at is not None

        self.mesh = CellMesh(
            problem.equation.domain, settings.cells, settings.degree, terms.periodic
        )
        self.cell = ReferenceCell.of(
            settings.degree, volume_points(settings.degree, terms.in_cells)
        )
        self.random = RandomMesh(self.law, resolutions(settings, self.law), graded=self.tuned)
        self.bundles = self.random.bundles
        # How wide a jump that moves with θ is made in x. Each path has its own width in t.
        self.constants = problem.constants | {WIDTHS["x"]: self.mesh.width / (2 * self.mesh.modes)}

        found = self._covered(cover)
        self.state_range = max(each.scale for each in found)
        self.state_scale = power_of_ten(self.state_range)
        self.observed_scale = power_of_ten(max(each.observed_scale for each in found))
        rates = np.max([self.by_bundle(each.rates) for each in found], axis=0)
        self.rates = Rates(*(rates if self.tuned else rates.max(axis=1, keepdims=True) + 0 * rates))
        self.speed = self._one_speed(self.rates.speed)
        idle = 0.1 * self.mesh.width / self.end_time  # any c > 0 will do while nothing moves
        self.viscosity = settings.viscosity or _VISCOSITY_MARGIN * self.speed or idle

    @classmethod
    def for_fit(cls, problem: Problem, cover: Iterable[Array] = ()) -> "System":
        """The system to compare with the observations. Coefficients bring their own mesh."""
        statement = Statement(problem)
        statement.require_identifiable()
        weight = (problem.uncertainty.smoothness or 0) * statement.data_scale
        parameters = replace(statement.parameters, roughness_weight=weight)
        if not isinstance(statement.data, Coefficients):
            system = cls(problem, statement, None, cover, parameters)
            if statement.data:
                reach = system.ranges(parameters.start).observed
                statement.data.require_within(
                    *reach, firm=system.terms.is_bounded(parameters.moved)
                )
            return system
        system = cls(problem, statement, statement.data.settings_for(problem), cover, parameters)
        statement.data.require_shape(*system.random.weights.shape)
        theirs = statement.data.origin.get("viscosity", 0.0)
        adopt = system.settings.viscosity is None and theirs >= system.speed and theirs > 0
        return system.with_viscosity(theirs) if adopt else system

    def changed(self, parameters: Parameters | None = None, **settings: Any) -> "System":
        """The same problem with other settings."""
        chosen = self.settings.model_copy(update=settings)
        return System(self.problem, self.statement, chosen, (), parameters or self.parameters)

    @property
    def viscosities(self) -> Array:
        """Of each bundle."""
        if not self.tuned or not self.speed:
            return np.full(len(self.bundles), self.viscosity)
        return self.viscosity * np.maximum(self.rates.speed / self.speed, _LEAST_VISCOSITY)

    @property
    def courant_number(self) -> float:
        """The number of cells that a wave at the viscosity's speed crosses in the whole run."""
        return max(self.viscosity, self.speed) * self.end_time / self.mesh.width

    @cached_property
    def weight_scale(self) -> float:
        """Of ``observations.weighted_by``."""
        weight = self.terms.observed["weighted_by"]
        return power_of_ten(np.abs(self.ranges(self.parameters.start).values(weight, "")).mean())

    @property
    def captures_shocks(self) -> bool:
        return self.settings.limiter == "smooth" and self.mesh.degree > 0

    def with_viscosity(self, viscosity: float) -> "System":
        other = copy.copy(self)
        other.viscosity = viscosity
        return other

    def advised(self, advice: TimeAdvice) -> "System":
        other = copy.copy(self)
        other.advice = advice
        return other

    def with_few_lines(self) -> "System":
        """For judging the equation alone."""
        other, count = copy.copy(self), round(27 ** (1 / max(len(self.law.names), 1)))
        other.random = RandomMesh(self.law, [Resolution(count, 0, 1)] * len(self.law.names), True)
        other.bundles = other.random.bundles
        return other

    def with_parameters(self, **changes: Any) -> "System":
        """With the same viscosity and scales."""
        other = copy.copy(self)
        other.parameters = replace(self.parameters, **changes)
        return other

    def outrunning(self, theta: Array) -> float:
        """The waves' speed at θ, over the viscosity."""
        return self._one_speed(self.by_bundle(self.ranges(theta).rates).speed) / self.viscosity

    def covering(self, theta: Array) -> "System":
        """This system, or one with a wider viscosity if its own is unset and too small for θ."""
        excess = self.outrunning(theta)
        if self.settings.viscosity or not excess > 1:
            return self
        # Fixed rungs, so that two paths with nearly equal estimates choose the same c.
        rungs = np.ceil(np.log(min(excess, 10.0) * 1.05) / np.log(_WIDENING))
        return self.with_viscosity(float(self.viscosity * _WIDENING**rungs))

    def ranges(self, theta: Array) -> Ranges:
        symbols = self.symbols(theta, self.bundles) | {WIDTHS["t"]: self.end_time / 1000}
        nodes = math.prod(self.bundles.shape)
        return Ranges(self.terms, self.mesh.domain, self.end_time, symbols, nodes)

    def by_bundle(self, rates: Rates) -> Rates:
        return Rates(*(each.reshape(self.bundles.shape).max(axis=1) for each in rates))

    def symbols(self, theta: Array, bundles: Bundles) -> dict[str, Any]:
        """What the names in a formula stand for; a random variable is [bundle, node]."""
        known = self.constants | self.statement.constants_at(theta)
        return known | self.law.values(theta, bundles.z)

    def symbol_slopes(self, theta: Array) -> dict[str, Array]:
        """The gradient of each symbol that a free parameter moves: [bundle, node, parameter]."""
        slopes, unit = self.law.slopes(theta, self.bundles.z), np.eye(len(theta))
        slopes |= {name: unit[self.parameters.names.index(name)] for name in self.problem.unknowns}
        shape = *self.bundles.shape, len(theta)
        return {name: np.broadcast_to(slopes[name], shape) for name in self.parameters.moved}

    @cached_property
    def initial_state(self) -> InitialState:
        return InitialState(
            self.terms.initial, self.mesh, self.statement.variables, self._typical_symbols
        )

    @cached_property
    def jump_times(self) -> Array:
        """When data or coefficients jump. Time grids put a point there to keep their order."""
        found = [
            breakpoints(signal, "t", (0.0, self.end_time), self._typical_symbols, kinks=False)
            for signal in (self.terms.ends | self.terms.in_cells).values()
        ]
        return np.unique(np.concatenate([[], *found]))

    def collocation_grid(self, elements: int) -> Array:
        if self.advice.density is None:
            return time_grid(self.end_time, elements, self.jump_times)
        return graded_grid(self.end_time, elements, self.jump_times, self.advice.density)

    def _one_speed(self, speeds: Array) -> float:
        """That to which `viscosity` belongs: the bundles' greatest, or if tuned their mean."""
        return float(
            self.bundles.node_probabilities.sum(axis=1) @ speeds if self.tuned else speeds.max()
        )

    def _covered(self, cover: Iterable[Array]) -> list[Ranges]:
        parameters, truth = self.parameters, self.statement.truth
        points = [parameters.start, *([] if truth is None else [truth]), *cover]
        if self.settings.tuned_at is not None:
            key = "discretization.tuned_at"
            points = [parameters.vector(self.settings.tuned_at, parameters.start, key)]
        found = [self.ranges(theta).check() for theta in points]
        for each in found:
            if each.fault:
                raise InputError(f"{each.fault} Change the formula, or the parameter values.")
        if not self.tuned and not (at_prior := self.ranges(parameters.prior).check()).fault:
            found.append(at_prior)
        return found

    @cached_property
    def _typical_symbols(self) -> dict[str, float]:
        symbols = self.symbols(self.parameters.start, self.bundles)
        typical = {name: float(np.median(each)) for name, each in symbols.items()}
        return typical | {WIDTHS["t"]: self.end_time / 1000}
