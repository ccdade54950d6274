"""This module maps the time grid to element indices, which pyomo.dae's rounding cannot harm."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre, polynomial

from ...discretization.mesh.times import INSIDE, halved, locate
from ...formulas.smoothing import WIDTHS
from ...support.arrays import Array, Indices

LENGTH = "Δt"  # in a formula, the length of the time element; no user's name can be this
TIME_NAMES = frozenset({"t", LENGTH, WIDTHS["t"]})
_SWITCH_POINTS = 1.8  # the width of a switch in time, in spacings of the collocation points


@dataclass(frozen=True, eq=False)
class Timeline:
    """A timeline's *points* are the start, and then the Radau points of each time element."""

    grid: Array  # the ends of the time elements, in the problem's unit
    collocation_points: int
    switching: tuple[float, float] = (-np.inf, np.inf)  # when the switches that move with θ occur

    @property
    def elements(self) -> int:
        return len(self.grid) - 1

    @property
    def order(self) -> int:
        """The order of accuracy at the ends of the elements."""
        return 2 * self.collocation_points - 1

    @cached_property
    def nodes(self) -> Array:
        """An element's start and its Radau points, on [0, 1]."""
        series = [0] * (self.collocation_points - 1) + [-1, 1]
        return np.array([0, *(np.sort(legendre.legroots(series).real)[:-1] + 1) / 2, 1])

    @cached_property
    def lengths(self) -> Array:
        """The length of the element of each point after the start."""
        return np.repeat(np.diff(self.grid), self.collocation_points)

    @cached_property
    def times(self) -> Array:
        """The time of each point after the start. An element's last point lies just inside it."""
        offsets = np.tile(np.minimum(self.nodes[1:], 1 - INSIDE), self.elements)
        return np.repeat(self.grid[:-1], self.collocation_points) + self.lengths * offsets

    @property
    def symbols(self) -> dict[str, Array]:
        """The values of `TIME_NAMES` at each point after the start."""
        # One width for all elements, as a varying one would change the mass that is let in.
        during = (self.grid[1:] >= self.switching[0]) & (self.grid[:-1] <= self.switching[1])
        spacing = np.diff(self.grid)[during].max() / self.collocation_points
        width = np.full(len(self.times), _SWITCH_POINTS * spacing)
        return {"t": self.times, LENGTH: self.lengths, WIDTHS["t"]: width}

    @cached_property
    def weights(self) -> Array:
        """Radau's quadrature weights on [0, 1], for each point after the start."""
        moments = 1 / np.arange(1, self.collocation_points + 1)
        powers = polynomial.polyvander(self.nodes[1:], self.collocation_points - 1)
        return np.tile(np.linalg.solve(powers.T, moments), self.elements)

    def refined(self) -> "Timeline":
        return replace(self, grid=halved(self.grid))

    def interpolation(self, times: Array, from_start: bool = True) -> tuple[Indices, Array]:
        """Return the points and the weights of the collocation polynomial at `times`.

        Without `from_start`, it has one degree less and goes through the Radau points alone.
        """
        element, fraction = locate(self.grid, times)
        used = np.arange(0 if from_start else 1, self.collocation_points + 1)
        inverse = np.linalg.inv(polynomial.polyvander(self.nodes[used], len(used) - 1))
        weights = polynomial.polyvander(fraction, len(used) - 1) @ inverse
        weights[np.abs(weights) < 1e-13] = 0
        return element[:, None] * self.collocation_points + used, weights
