"""The discretized problem, from a Pyomo model of one bundle that is repeated for all."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...discretization.misfit import Linearization, measurement_misfit
from ...discretization.system import System
from ...errors import InputError, SolveError
from ...problem.coefficients import Coefficients
from ..elimination.marching import Stage, march
from ..model.formulation import Formulation, bundle_numbers
from ..model.scaling import add_cost_scaling, add_scaling
from ..model.timeline import Timeline
from ..translation.nlp import Nlp, Translation

_SAMPLED_LINES = 8


@contextmanager
def collector_paused() -> Iterator[None]:
    """Python's cycle collector would walk a growing Pyomo model again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def require_no_limiter(system: System) -> None:
    if system.settings.limiter != "none":
        raise InputError(
            "the all-at-once path cannot use a limiter, because minmod is not smooth. "
            'Use --method reduced, or set discretization.limiter = "none".'
        )


class Prototype:
    """The model with a single bundle, and its constraints with every bundle's numbers."""

    @collector_paused()
    def __init__(self, system: System, timeline: Timeline) -> None:
        self.system, self.timeline, self.misfit = system, timeline, measurement_misfit(system)
        no_data = np.zeros((1, system.bundles.lines, system.mesh.modes, system.mesh.cells))
        numbers = bundle_numbers(system.bundles[:1], None if self.misfit else no_data)
        self.model = Formulation(system, timeline, self.misfit, numbers).model
        add_scaling(self.model, system)
        self.bundle = self.model.bundle[0]
        self.translation = Translation(self.model, self.bundle)
        self.constraints = self.translation.constraint_template(
            self.tables(bundle_numbers(system.bundles))
        )

    @cached_property
    def whole(self) -> "Collocation":
        return Collocation(self)

    @cached_property
    def sample(self) -> "Collocation":
        """Evenly spread bundles where the data allow that, and else all."""
        bundles = self.system.bundles
        count = max(_SAMPLED_LINES // bundles.lines, 3)
        if self.misfit or len(bundles) <= count:
            return self.whole
        return Collocation(self, ((np.arange(count) + 0.5) * len(bundles) / count).astype(np.intp))

    @cached_property
    def refined(self) -> "Prototype":
        return Prototype(self.system, self.timeline.refined())

    @cached_property
    def pilot(self) -> Linearization | None:
        """What is observed at the truth or the start, and how θ changes it; None if that fails."""
        truth = self.system.statement.truth
        try:
            # Not against synthetic data, which share the scheme's error and so would hide it.
            return self.sample.linearize(
                self.system.parameters.start if truth is None else truth, against_zero=True
            )
        except SolveError:
            return None

    def tables(self, numbers: dict[str, Array]) -> dict[int, Array]:
        """For each entry of the bundle's Params, its values in all copies."""
        return {
            id(entry): column
            for name, table in numbers.items()
            for entry, column in zip(
                self.bundle.component(name).values(), table.reshape(len(table), -1).T, strict=True
            )
        }


class Collocation:
    """The NLP for the `chosen` bundles, by default all.

    Bundles meet coefficient data independently, so a sample of them makes a small problem with
    nearly the same estimate. Its bundles count for those left out.
    """

    def __init__(self, prototype: Prototype, chosen: Indices | None = None) -> None:
        self.prototype, self.system = prototype, prototype.system
        self.timeline, self.translation = prototype.timeline, prototype.translation
        self.bundles = self.system.bundles if chosen is None else self.system.bundles[chosen]
        self.copies = len(self.bundles)
        self.constraints = prototype.constraints.repeated(self.bundles.index)
        self.theta_columns = self.translation.columns_of(prototype.model.theta.values(), 1)[0]
        self._weights = self.bundles.weights * (
            self.system.random.elements / self.bundles.weights.sum()
        )

    @cached_property
    def target(self) -> Array | None:
        """The observed coefficients as states; synthetic ones come from this same scheme."""
        statement = self.system.statement
        if isinstance(statement.data, Coefficients):
            return self.system.random.to_states(statement.data.values)[self.bundles.index]
        if statement.truth is None:
            return None
        return self.simulate(statement.truth)[0][self._final_columns]

    @cached_property
    def nlp(self) -> Nlp:
        add_cost_scaling(self.prototype.model, self.system, self.prototype.pilot)
        numbers = bundle_numbers(self.bundles, self.target) | {"weight": self._weights}
        objective = self.translation.objective_template(self.prototype.tables(numbers))
        return self.translation.nlp(
            objective.repeated(np.arange(self.copies)), self.constraints, self.copies
        )

    def simulate(self, theta: Array, tangents: bool = False) -> tuple[Array, Array]:
        """The feasible x at θ, and ∂x/∂θ for the free parameters if asked for."""
        x = np.zeros(self.translation.columns.size(self.copies))
        x[self.theta_columns] = theta
        directions = self.theta_columns[self.system.parameters.free & tangents]
        seeds = np.zeros((len(x), len(directions)))
        seeds[directions, np.arange(len(directions))] = 1
        limits = self.translation.constraint_limits(self.copies)
        with np.errstate(all="ignore"):
            march(self.constraints, limits.lower, limits.scaling, self.stages, x, seeds)
        return x, seeds

    def linearize(self, theta: Array, against_zero: bool = False) -> Linearization:
        x, tangents = self.simulate(theta, tangents=True)
        if misfit := self.prototype.misfit:
            by_point = self.columns(self.prototype.bundle.sample).reshape(
                self.copies, len(misfit.t), -1
            )
            samples = np.concatenate(list(by_point.swapaxes(1, 2)))  # [line of all, point]
            return misfit.linearize(self.system.parameters, theta, x[samples], tangents[samples])
        weights, final = np.sqrt(self._weights)[..., None, None], self._final_columns
        target = None if against_zero else self.target
        residuals = (weights * (x[final] if target is None else x[final] - target)).ravel()
        jacobian = (weights[..., None] * tangents[final]).reshape(final.size, tangents.shape[1])
        return Linearization(self.system.parameters, theta, residuals, jacobian)

    def columns(self, component: Any) -> Indices:
        """[copy, entry]; for a shared component, every copy has the same."""
        return self.translation.columns_of(component.values(), self.copies)

    def rows(self, component: Any) -> Indices:
        return self.translation.rows_of(component.values(), self.copies)

    @cached_property
    def state_columns(self) -> Indices:
        """[bundle, point in time, line, mode, cell]."""
        return self._by_time(self.columns(self.prototype.bundle.u))

    @cached_property
    def state_rows(self) -> Indices:
        """The equation of each state: the initial condition, then the conservation law."""
        bundle = self.prototype.bundle
        return self._by_time(np.hstack([self.rows(bundle.initial), self.rows(bundle.conservation)]))

    @cached_property
    def stages(self) -> list[Stage]:
        model, bundle = self.prototype.model, self.prototype.bundle

        def stage(constraints: Any, variables: Any) -> Stage:
            return Stage(np.unique(self.rows(constraints)), np.unique(self.columns(variables)))

        stages = [stage(bundle.law, bundle.xi), stage(bundle.link, bundle.unknown)]
        rows, columns, size = self.state_rows, self.state_columns, self.timeline.collocation_points
        stages.append(Stage(rows[:, 0].ravel(), columns[:, 0].ravel()))
        for first in range(1, rows.shape[1], size):
            element = slice(first, first + size)
            before = np.repeat(columns[:, first - 1 : first], size, axis=1)
            stages.append(
                Stage(rows[:, element].ravel(), columns[:, element].ravel(), before.ravel())
            )
        if self.prototype.misfit:
            stages += [
                stage(bundle.sampling, bundle.sample),
                stage(model.mean_definition, model.mean),
                stage(model.variance_definition, model.variance),
            ]
        return [each for each in stages if len(each.rows)]

    @property
    def _final_columns(self) -> Indices:
        return self.state_columns[:, -1]

    def _by_time(self, positions: Indices) -> Indices:
        mesh = self.system.mesh
        shape = self.copies, -1, self.bundles.lines, mesh.cells, mesh.modes
        return positions.reshape(shape).swapaxes(-1, -2)
