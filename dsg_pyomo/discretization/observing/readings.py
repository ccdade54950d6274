"""This module lists the values of the solution that a sensor needs at some points (t, x)."""

import math
from functools import cached_property

import numpy as np

from ...formulas.formula import COMPARISONS
from ...problem.equation.terms import SIDES
from ...problem.equation.vocabulary import SLOPE
from ...support.arrays import Array
from ..capacity import require_capacity
from ..mesh.cells import gauss
from ..mesh.probes import Probes
from ..mesh.slopes import slope_probes
from ..mesh.times import time_grid
from ..setup import Setup

# A time integral takes one interval for each cell that the waves cross, so that it sees a front
# pass. The bounds, in intervals for each cell, keep slow runs accurate and long ones affordable.
_FEWEST, _MOST = 4, 32
_AT_SHOCKS = 4  # times as many intervals; with two, the Jacobian of a waterflood rippled by 3%
_NODES = 2  # Gauss nodes in an interval; their order, four, is that of the highest degree
_BYTES_PER_SAMPLE = 100  # with its copies and its derivatives


class Readings:
    """A *reading* is one channel at one instant. A solve gives a sample of each on every line.

    The samples' axis runs through the instants of the first channel, then of the second, and so on.

    Attributes:
        channels: as `Terms.channels` names them.
        t, x: the instants. The points come first, and then the nodes of any `integral`.
    """

    def __init__(self, setup: Setup, t: Array, x: Array) -> None:
        terms, self._setup = setup.terms, setup
        self.channels = terms.channels
        self.integral = TimeIntegral(setup, t, x) if terms.cumulative and len(t) else None
        self.t = np.append(t, self.integral.t) if self.integral else t
        self.x = np.append(x, self.integral.x) if self.integral else x

    def __len__(self) -> int:
        return len(self.channels) * len(self.t)

    @property
    def times(self) -> Array:
        """The time of each reading."""
        return np.tile(self.t, len(self.channels))

    @cached_property
    def probes(self) -> Probes:
        """The map from the coefficients to each reading."""
        terms, values = self._setup.terms, Probes.at(self._setup.mesh, self.x)
        return Probes.joined(
            [
                self._slopes() if name == SLOPE else values.of_field(terms.fields.index(name))
                for name in self.channels
            ]
        )

    def _slopes(self) -> Probes:
        terms = self._setup.terms
        switches = terms.diffusion.switches(COMPARISONS) if terms.diffusion else []
        has_kinks = any("x" in switch.names for switch in switches)
        for table in terms.diffusion.tables if terms.diffusion else ():
            has_kinks |= table.coordinate == "x" and len(table.breaks(kinks=False)) > 0
        outflow = [side not in terms.ends for side in SIDES]
        return slope_probes(self._setup.mesh, self.x, outflow, has_kinks)


class TimeIntegral:
    """This class integrates over time from 0 to each point, by Gauss's rule at that point's x.

    The integral of f up to point p is the sum of `weights` × f(`t`, `x`) over the nodes from
    `start[p]` up to `stop[p]`, times `factors[p]`. Points at one place share their nodes. For a
    sensor that averages, the integral starts with the point's time span, and the factor makes it a
    mean.
    """

    def __init__(self, setup: Setup, t: Array, x: Array) -> None:
        mesh, (places, place) = setup.mesh, np.unique(x, return_inverse=True)
        # A power of two stays the same while a search moves the parameters a little.
        crossings = np.clip(mesh.courant_number / mesh.cells, _FEWEST, _MOST)
        intervals = mesh.cells * 2 ** math.ceil(math.log2(crossings))
        intervals *= _AT_SHOCKS if mesh.captures_shocks else 1
        samples = _NODES * (len(places) * intervals + len(t)) * len(mesh.random.probabilities)
        what = f"a cumulative record at {len(places):,} places"
        require_capacity(what, _BYTES_PER_SAMPLE * samples, 0, "Ask for fewer places at a time.")

        grid, (nodes, weights) = (
            time_grid(mesh.end_time, intervals, setup.jump_times),
            gauss(_NODES),
        )
        averaging = setup.terms.averaging
        begins, t = averaging.spans(t, x) if averaging else (None, t)
        self.factors = np.ones(len(t)) if begins is None else 1 / (t - begins)
        self.start, self.stop = np.zeros((2, len(t)), np.intp)
        parts, count = [], 0
        for k, at in enumerate(places):
            here = place == k
            edges = np.union1d(grid[grid < t[here].max()], t[here])
            self.start[here] = count
            if begins is not None:
                edges = np.union1d(edges[edges > begins[here].min()], begins[here])
                self.start[here] += _NODES * np.searchsorted(edges, begins[here])
            lengths = np.diff(edges)[:, None]
            times = (edges[:-1, None] + lengths * (nodes + 0.5)).ravel()
            parts.append([times, np.full(len(times), at), (lengths * weights).ravel()])
            self.stop[here] = count + _NODES * np.searchsorted(edges, t[here])
            count += len(times)
        self.t, self.x, self.weights = np.concatenate(parts, axis=1)

    def __call__(self, values: Array) -> Array:
        """Map values [..., node] to their integrals [..., point]."""
        sums = np.cumsum(np.insert(values * self.weights, 0, 0.0, axis=-1), axis=-1)
        return (sums[..., self.stop] - sums[..., self.start]) * self.factors

    def transposed(self, pulls: Array) -> Array:
        """Map a gradient for the integrals [..., point] to one for the values [..., node]."""
        changes, pulls = np.zeros((len(self.t) + 1, *pulls.shape[:-1])), pulls * self.factors
        np.add.at(changes, self.start, np.moveaxis(pulls, -1, 0))
        np.subtract.at(changes, self.stop, np.moveaxis(pulls, -1, 0))
        return np.moveaxis(np.cumsum(changes[:-1], axis=0), 0, -1) * self.weights
