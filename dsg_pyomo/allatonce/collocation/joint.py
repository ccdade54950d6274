"""This module joins the NLPs of a fit's experiments, which share θ, into one."""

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
    """This is a fit with a time grid for each experiment. Any `patterns` of the fit are reused."""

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
        """The NLP of a few bundles where the data allow that, and else of all."""
        if all(each.sample is each.whole for each in self.parts):
            return self.whole
        return JointCollocation(self, [each.sample for each in self.parts])

    @cached_property
    def refined(self) -> "Transcription":
        """This transcription with every time element halved."""
        return Transcription(self.fit, [each.refined() for each in self.timelines], self.patterns)

    @cached_property
    def pilot(self) -> Linearization | None:
        """The linearization at the truth or else the start; None if the simulation fails."""
        parameters = self.fit.parameters
        theta = parameters.start if parameters.truth is None else parameters.truth
        try:
            # The residuals omit synthetic data, which share the scheme's error and would hide it.
            return self.sample.linearize(theta, against_zero=True)
        except SolveError:
            return None


class JointCollocation:
    """This holds the NLP that a solver gets, and finds its feasible point at any θ."""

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
        """Return `nlp` with the factor that brings this fit's cost to order one."""
        factor = cost_factor(self.transcription.fit, self.transcription.pilot)
        return replace(nlp, objective_scaling=factor)

    def simulate(self, theta: Array) -> Array:
        """Return the values of all variables with which the constraints hold at θ."""
        return self.joining.variables([each.simulate(theta)[0] for each in self.parts])

    def linearize(self, theta: Array, against_zero: bool = False) -> Linearization:
        return Linearization.joined([each.linearize(theta, against_zero) for each in self.parts])

    def split(self, x: Array) -> list[Array]:
        """Return the variables of each experiment."""
        return [np.take(x, columns) for columns in self.joining.columns]
