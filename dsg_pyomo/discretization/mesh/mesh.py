"""Holds the mesh of one experiment: its cells, random elements, viscosities and time grading."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...formulas.formula import Formula
from ...problem.settings import Discretization
from ...problem.theta.parameters import power_of_ten
from ...support.arrays import Array
from .cells import ReferenceCell
from .elements import RandomMesh

_LEAST_VISCOSITY = 0.1  # of a line, relative to the mean: one that stands still needs some too


class Rates(NamedTuple):
    """The largest rates of change on each line or bundle."""

    speed: Array  # |∂flux/∂u|
    diffusion: Array
    reaction: Array  # how fast the source and the rates pull the states to their balance
    mobility: Array  # 1 / (∂storage/∂u), by which a storage slows the first two and the last
    leak: Array  # |∂flux/∂u| of a flux that is prescribed at an end


class TimeGrading(NamedTuple):
    """Where the time elements of a collocation should be short."""

    density: Array | None = None  # of the elements, in equal parts of the time; its mean is one
    switching: tuple[float, float] = (-np.inf, np.inf)  # when the switches that move with θ occur
    jumps: float | None = None  # how often u changes by its whole range, where it changes fastest


@dataclass(frozen=True, eq=False)
class Mesh:
    """All the numbers by which an experiment is discretized. `make_mesh` makes one.

    Attributes:
        settings: complete, so with a viscosity. With `tuned_at`, each bundle has its own.
        covers: further values of θ for which the viscosity and the ranges were chosen.
        rates: by bundle, at those θ.
        speed: the wave speed to which the viscosity belongs.
        ranges: how much each field of the solution varies, by its name in `Terms.fields`.
        slowing: for a design, the factor by which the viscosity follows the controls.
    """

    settings: Discretization
    domain: tuple[float, float]
    end_time: float
    periodic: bool
    cell: ReferenceCell
    random: RandomMesh
    covers: tuple[Array, ...]
    rates: Rates
    speed: float
    ranges: Mapping[str, float]
    observed_scale: float
    grading: TimeGrading = TimeGrading()  # noqa: RUF009  (it is immutable)
    slowing: Formula | None = None

    @property
    def cells(self) -> int:
        return self.settings.cells

    @property
    def degree(self) -> int:
        return self.settings.degree

    @property
    def modes(self) -> int:
        return self.degree + 1

    @property
    def width(self) -> float:
        return (self.domain[1] - self.domain[0]) / self.cells

    @property
    def centres(self) -> Array:
        return self.domain[0] + self.width * (np.arange(self.cells) + 0.5)

    @property
    def state_range(self) -> float:
        return self.settings.state_range or self.ranges["u"]

    @property
    def state_scale(self) -> float:
        return power_of_ten(self.state_range)

    @property
    def tuned(self) -> bool:
        return self.settings.tuned_at is not None

    @property
    def captures_shocks(self) -> bool:
        return self.settings.limiter == "smooth" and self.degree > 0

    @property
    def viscosity(self) -> float:
        assert self.settings.viscosity
        return self.settings.viscosity

    @cached_property
    def viscosities(self) -> Array:
        """The viscosity of each bundle."""
        if not self.tuned or not self.speed:
            return np.full(len(self.random.bundles), self.viscosity)
        return self.viscosity * np.maximum(self.rates.speed / self.speed, _LEAST_VISCOSITY)

    @property
    def courant_number(self) -> float:
        """The number of cells that a wave at the viscosity's speed crosses in the whole run."""
        shares = self.random.bundles.node_probabilities.sum(axis=1)
        mobility = float(np.average(self.rates.mobility, weights=shares))
        return max(self.viscosity, self.speed) * mobility * self.end_time / self.width
