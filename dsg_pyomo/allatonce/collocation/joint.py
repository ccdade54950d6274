"""The NLP of a whole fit, joined from those of its experiments, which share θ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...support.arrays import Array
from ...support.errors import SolveError
from ..model.scaling import cost_factor
from ..model.timeline import Timeline
from ..translation.joining import Joining
from ..translation.nlp import Nlp
from .forecast import Forecast
from .pattern import Pattern
from .prototype import Collocation, Prototype


class Transcription:
    """A fit with a time grid for each experiment. `patterns` of the fit save building them."""

    def __init__(
        self, fit: Fit, timelines: Sequence[Timeline], patterns: Sequence[Pattern] = ()
    ) -> None:
        self.fit, self.timelines = fit, timelines
        self.patterns = patterns or [Pattern(each, not k) for k, each in enumerate(fit.setups)]
        self.parts = list(map(Prototype, fit.setups, timelines, self.patterns))

    @property
    def elements(self) -> list[int]:
        return [each.elements for each in self.timelines]

    @cached_property
    def forecast(self) -> Forecast:
        return Forecast.of(self.fit, self.elements)

    @cached_property
    def whole(self) -> "JointCollocation":
        return JointCollocation(self, [each.whole for each in self.parts])

    @cached_property
    def sample(self) -> "JointCollocation":
        """A few of the bundles where the data allow that, and else all."""
        if all(each.sample is each.whole for each in self.parts):
            return self.whole
        return JointCollocation(self, [each.sample for each in self.parts])

    @cached_property
    def refined(self) -> "Transcription":
        """The same with every time element halved."""
        return Transcription(self.fit, [each.refined() for each in self.timelines], self.patterns)

    @cached_property
    def pilot(self) -> Linearization | None:
        """What is observed at the truth or the start, and how θ changes it; None if that fails."""
        parameters = self.fit.parameters
        theta = parameters.start if parameters.truth is None else parameters.truth
        try:
            # Not against synthetic data, which share the scheme's error and so would hide it.
            return self.sample.linearize(theta, against_zero=True)
        except SolveError:
            return None


class JointCollocation:
    """The NLP that a solver gets, and its feasible point at any θ."""

    def __init__(self, transcription: Transcription, parts: Sequence[Collocation]) -> None:
        self.transcription, self.parts = transcription, parts
        self.theta_columns = parts[0].theta_columns
        self.joining = Joining(
            [each.constraints.linear.shape for each in parts],
            [each.theta_columns for each in parts],
        )

    @cached_property
    def nlp(self) -> Nlp:
        return self.scaled(self.joining.nlp([each.nlp for each in self.parts]))

    def scaled(self, nlp: Nlp) -> Nlp:
        """`nlp` with the factor that brings this fit's cost to order one."""
        factor = cost_factor(self.transcription.fit, self.transcription.pilot)
        return replace(nlp, objective_scaling=factor)

    def simulate(self, theta: Array) -> Array:
        """The values of all variables with which the constraints hold at θ."""
        return self.joining.variables([each.simulate(theta)[0] for each in self.parts])

    def linearize(self, theta: Array, against_zero: bool = False) -> Linearization:
        return Linearization.joined([each.linearize(theta, against_zero) for each in self.parts])

    def split(self, x: Array) -> list[Array]:
        """The variables of each experiment."""
        return [np.take(x, columns) for columns in self.joining.columns]
