"""The semi-discrete system's data: meshes, initial state, boundary data and viscosity."""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..formulas.derivative import derivative
from ..formulas.formula import COMPARISONS, Formula
from ..problem.coefficients import Coefficients
from ..problem.parameters import power_of_ten
from ..problem.schema import Problem
from ..problem.sections import Discretization
from ..problem.signals import Signal, breakpoints
from ..problem.statement import Statement
from .cells import CellMesh, Projection, ReferenceCell, volume_points
from .elements import Bundles, RandomMesh
from .ranges import Ranges, ranges

_VISCOSITY_MARGIN = 1.2
_WIDENING = 1.25


class System:
    """What both paths need in order to write u′ = M2(u, θ) − M3(u, θ), but not that formula."""

    def __init__(
        self,
        problem: Problem,
        statement: Statement,
        settings: Discretization | None = None,
        cover: Iterable[Array] = (),
    ) -> None:
        """The viscosity covers the start, the prior, the truth and each θ in `cover`."""
        self.statement, self.problem = statement, problem
        self.parameters = statement.parameters
        self.settings = settings = settings or self.problem.discretization
        self.end_time = self.problem.equation.end_time
        if settings.random_elements > limits.RANDOM_ELEMENTS:
            raise InputError(
                f"discretization.random_elements is over the limit of {limits.RANDOM_ELEMENTS:,}. "
                "Use fewer, with a higher random_degree."
            )

        self.mesh = CellMesh(
            self.problem.equation.domain, settings.cells, settings.degree, statement.periodic
        )
        points = volume_points(settings.degree, statement.flux.degree("u"))
        self.cell = ReferenceCell.of(settings.degree, points)
        self.random = RandomMesh(
            statement.law, settings.random_elements, settings.random_degree, self.random_points
        )
        self.bundles = self.random.bundles

        truth = [] if statement.truth is None else [statement.truth]
        found = [self.ranges(theta) for theta in (self.parameters.start, *truth, *cover)]
        for each in found:
            if each.fault:
                raise InputError(f"{each.fault} Change the formula, or the parameter values.")
        if not (at_prior := self.ranges(self.parameters.prior)).fault:
            found.append(at_prior)
        self.speed = max(each.speed for each in found)
        self.state_scale = power_of_ten(
            max(max(each.variation, 1e-5 * each.size) for each in found)
        )
        idle = 0.1 * self.mesh.width / self.end_time  # any c > 0 will do while nothing moves
        self.viscosity = settings.viscosity or _VISCOSITY_MARGIN * self.speed or idle

    @classmethod
    def for_fit(cls, problem: Problem, cover: Iterable[Array] = ()) -> "System":
        """The system to compare with the observations. Coefficients bring their own mesh."""
        statement = Statement(problem)
        statement.check_identifiable()
        if not isinstance(statement.data, Coefficients):
            system = cls(problem, statement, cover=cover)
            if statement.data:
                reach = system.ranges(statement.parameters.start)
                moves = any(each.names & {*statement.moved} for each in statement.signals.values())
                statement.data.require_within(reach.low, reach.high, firm=not moves)
            return system
        system = cls(problem, statement, statement.data.settings_for(problem), cover)
        theirs = statement.data.origin.get("viscosity", 0.0)
        adopt = system.settings.viscosity is None and theirs >= system.speed and theirs > 0
        return system.with_viscosity(theirs) if adopt else system

    @property
    def random_points(self) -> int:
        return self.settings.random_points or self.settings.random_degree + 1

    @property
    def courant_number(self) -> float:
        """The number of cells that the fastest wave crosses in the whole run."""
        return max(self.viscosity, self.speed) * self.end_time / self.mesh.width

    def with_viscosity(self, viscosity: float) -> "System":
        other = copy.copy(self)
        other.viscosity = viscosity
        return other

    def covering(self, theta: Array) -> "System":
        """This system, or one with a wider viscosity if its own is unset and too small for θ."""
        excess = self.ranges(theta).speed / self.viscosity
        if self.settings.viscosity or not excess > 1:
            return self
        # Fixed rungs, so that two paths with nearly equal estimates choose the same c.
        rungs = np.ceil(np.log(min(excess, 10.0) * 1.05) / np.log(_WIDENING))
        return self.with_viscosity(float(self.viscosity * _WIDENING**rungs))

    def ranges(self, theta: Array) -> Ranges:
        return ranges(self.statement, theta, self.xi(theta, self.bundles.z).ravel())

    def size_at(self, theta: Array) -> Array:
        """Of the free parameters, for judging an estimate that may be far from the start."""
        size = self.parameters.size.copy()
        size[:2] = max(size[0], self.statement.law.size(*theta[:2]))
        return size[self.parameters.free]

    def xi(self, theta: Array, z: Array) -> Array:
        return self.statement.law.formula({**self.parameters.named(theta), "z": z})

    def xi_gradient(self, theta: Array, bundles: Bundles) -> Array:
        """∂ξ/∂θ for the law's two parameters: [parameter, bundle × node]."""
        law, symbols = self.statement.law, {**self.parameters.named(theta), "z": bundles.z.ravel()}
        slopes = [derivative(law.formula, name)(symbols) for name in law.parameters]
        return np.array([np.broadcast_to(slope, bundles.z.size) for slope in slopes])

    @cached_property
    def projection(self) -> Projection:
        return self._projection_at(self._typical_symbols)

    def projected(self, signal: Signal, theta: Array, bundles: Bundles) -> Array:
        """The initial data or a derivative of it on the cells: [bundle, node, mode, cell]."""
        xi = self.xi(theta, bundles.z).reshape(-1, 1, 1)
        symbols: dict[str, Any] = {**self.statement.constants_at(theta), "xi": xi}
        switches = signal.switches(COMPARISONS) if isinstance(signal, Formula) else []
        if any(switch.names & {"xi", *self.statement.moved} for switch in switches):
            at_nodes = [symbols | {"xi": each.item()} for each in xi]  # each has its jumps
            projections = map(self._projection_at, at_nodes)
            parts = [
                p(signal(at | {"x": p.x})) for p, at in zip(projections, at_nodes, strict=True)
            ]
            states = np.concatenate(parts)
        else:
            states = self.projection(signal(symbols | {"x": self.projection.x}))
        shape = self.mesh.modes, self.mesh.cells
        return np.broadcast_to(states, (bundles.z.size, *shape)).reshape(*bundles.z.shape, *shape)

    @cached_property
    def jump_times(self) -> Array:
        """When boundary data jump. Time grids put a point there to keep their order."""
        found = [
            breakpoints(signal, "t", (0.0, self.end_time), self._typical_symbols, kinks=False)
            for signal in self.statement.exterior.values()
        ]
        return np.unique(np.concatenate([[], *found]))

    def resolved_problem(self, **chosen: int) -> Problem:
        """The problem with its data inside, and with the settings that were chosen for it."""
        settings = self.settings.model_dump() | {"viscosity": self.viscosity} | chosen
        return self.problem.with_overrides(
            self.statement.inline_data() | {"discretization": settings}
        )

    def portable_problem(self) -> Problem:
        """The problem with its data inside, and with no more settings than those data fix."""
        data = self.statement.data
        adopted = isinstance(data, Coefficients) and self.viscosity == data.origin.get("viscosity")
        return self.problem.with_overrides(
            self.statement.inline_data()
            | ({"discretization.viscosity": self.viscosity} if adopted else {})
        )

    @cached_property
    def _typical_symbols(self) -> dict[str, float]:
        start = self.parameters.start
        xi = float(np.median(self.xi(start, self.bundles.z)))
        return {**self.statement.constants_at(start), "xi": xi}

    def _projection_at(self, symbols: Mapping[str, float]) -> Projection:
        cuts = breakpoints(self.statement.initial, "x", self.mesh.domain, symbols)
        return Projection(self.mesh, cuts)
