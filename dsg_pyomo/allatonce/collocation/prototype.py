"""This module makes one experiment's NLP by repeating its pattern over bundles and time."""

from functools import cached_property
from typing import Any

import numpy as np

from ...discretization.linearization import Linearization
from ...discretization.setup import Setup
from ...problem.data.coefficients import Coefficients
from ...support.arrays import Array, Indices
from ..elimination.marching import Marching
from ..model.formulation import bundle_numbers
from ..model.timeline import Timeline
from ..translation.nlp import Nlp, Translation
from .pattern import Pattern

_SAMPLED_LINES = 8


class Prototype:
    """A prototype is one experiment's pattern on one time grid."""

    def __init__(self, setup: Setup, timeline: Timeline, pattern: Pattern) -> None:
        self.setup, self.timeline = setup, timeline
        self.pattern = pattern
        self.model, self.bundle, self.misfit = pattern.model, pattern.bundle, pattern.misfit
        self.translation = pattern.translation.over(timeline.elements)

    @cached_property
    def whole(self) -> "Collocation":
        return Collocation(self)

    @cached_property
    def sample(self) -> "Collocation":
        """The NLP of a few evenly spread bundles where the data allow that, and else of all."""
        bundles = self.setup.bundles
        count = max(_SAMPLED_LINES // bundles.lines, 3)
        if self.misfit or len(bundles) <= count:
            return self.whole
        return Collocation(self, ((np.arange(count) + 0.5) * len(bundles) / count).astype(np.intp))


class Collocation:
    """This holds one experiment's NLP for the `chosen` bundles, by default all.

    Bundles are compared with coefficient data independently, so a sample of them makes a small
    problem with nearly the same estimate. Its bundles weigh more, to make up for those left out.
    """

    def __init__(self, prototype: Prototype, chosen: Indices | None = None) -> None:
        self.prototype, self.setup = prototype, prototype.setup
        self.timeline, self.translation = prototype.timeline, prototype.translation
        self.bundles = self.setup.bundles if chosen is None else self.setup.bundles[chosen]
        self.copies = len(self.bundles)
        self._repetition = prototype.pattern.copies(
            self.timeline, bundle_numbers(self.setup, self.bundles)
        )
        self.constraints = self.translation.constraint_function(self._repetition)
        self.theta_columns = self.translation.columns_of(prototype.model.theta.values(), 1)[0]
        self._weights = self.bundles.weights * (
            self.setup.mesh.random.elements / self.bundles.weights.sum()
        )

    @cached_property
    def target(self) -> Array | None:
        """The observed coefficients as states; synthetic ones come from this same scheme."""
        data, truth = self.setup.experiment.data, self.setup.parameters.truth
        if isinstance(data, Coefficients):
            return self.setup.mesh.random.to_states(data.values)[self.bundles.index]
        return None if truth is None else self.simulate(truth)[0][self._final_columns]

    @cached_property
    def nlp(self) -> Nlp:
        return self.nlp_by(self.translation)

    def nlp_by(self, translation: Translation) -> Nlp:
        """Return the NLP that any translation of the pattern gives on this time grid."""
        numbers = bundle_numbers(self.setup, self.bundles, self.target) | {"weight": self._weights}
        copies = self.prototype.pattern.copies(self.timeline, numbers)
        own = translation is self.translation
        constraints = self.constraints if own else translation.constraint_function(self._repetition)
        return translation.nlp(translation.objective_function(copies), constraints, self.copies)

    def simulate(self, theta: Array, tangents: bool = False) -> tuple[Array, Array]:
        """Return the feasible x at θ, and with `tangents` ∂x/∂θ for the free parameters."""
        return self.marching.solve(theta, self.setup.parameters.free & tangents)

    def linearize(self, theta: Array, against_zero: bool = False) -> Linearization:
        x, tangents = self.simulate(theta, tangents=True)
        if misfit := self.prototype.misfit:
            return misfit.linearize(theta, x[self.sample_columns], tangents[self.sample_columns])
        weights, final = np.sqrt(self._weights)[..., None, None], self._final_columns
        target = None if against_zero else self.target
        residuals = (weights * (x[final] if target is None else x[final] - target)).ravel()
        jacobian = (weights[..., None] * tangents[final]).reshape(final.size, tangents.shape[1])
        return Linearization(self.setup.parameters, theta, residuals, jacobian)

    def columns(self, component: Any) -> Indices:
        """Return a component's columns [copy, entry]. A shared one has the same in every copy."""
        return self.translation.columns_of(component.values(), self.copies)

    def values(self, variable: Any, x: Array) -> Array:
        """Return the values [copy, entry] of a ``Var`` of the prototype, even if eliminated."""
        return self.translation.evaluate(variable, x, self._repetition)

    def rows(self, component: Any) -> Indices:
        return self.translation.rows_of(component.values(), self.copies)

    @cached_property
    def sample_columns(self) -> Indices:
        """The columns of the sensor's samples: [line of all bundles, reading]."""
        columns = self.columns(self.prototype.bundle.sample)
        by_reading = columns.reshape(self.copies, -1, self.bundles.lines)
        return np.concatenate(list(by_reading.swapaxes(1, 2)))

    @cached_property
    def state_columns(self) -> Indices:
        """The columns [bundle, point in time, field and line, mode, cell] of `Terms.fields`."""
        bundle, terms = self.prototype.bundle, self.setup.terms
        names = ["u", *["s"] * bool(terms.immobile), *["m"] * bool(terms.storage)]
        return self._by_time([self.columns(bundle.component(name)) for name in names])

    @cached_property
    def state_rows(self) -> Indices:
        """The equation of each state: the initial condition, then the conservation law."""
        bundle, terms = self.prototype.bundle, self.setup.terms
        conserved = np.hstack([self.rows(bundle.initial), self.rows(bundle.conservation)])
        found = [self.rows(bundle.storage), conserved] if terms.storage else [conserved]
        if terms.immobile:
            found.insert(
                1, np.hstack([*map(self.rows, (bundle.immobile_initial, bundle.exchange))])
            )
        return self._by_time(found)

    @cached_property
    def marching(self) -> Marching:
        limits = self.translation.constraint_limits(self.copies)
        states = self.state_rows, self.state_columns, self.timeline.collocation_points
        return Marching(self.constraints, limits, self.theta_columns, *states, self._first_guess())

    def _first_guess(self) -> tuple[Indices, Array]:
        """Return the columns of u's first means, and values from which to invert a storage."""
        setup, columns = self.setup, self.state_columns[:, 0, 0, 0]
        if not setup.terms.storage:
            return columns, np.zeros(columns.shape)
        symbols = setup.symbols(setup.parameters.start)
        u = setup.initial_state.projected(setup.terms.initial, symbols, setup.bundles.shape)
        return columns, u[self.bundles.index, 0, 0]

    @property
    def _final_columns(self) -> Indices:
        return self.state_columns[:, -1, : self.bundles.lines]

    def _by_time(self, components: list[Indices]) -> Indices:
        mesh = self.setup.mesh
        shape = self.copies, len(self.timeline.times) + 1, -1, mesh.cells, mesh.modes
        return np.concatenate([each.reshape(shape) for each in components], axis=2).swapaxes(-1, -2)
