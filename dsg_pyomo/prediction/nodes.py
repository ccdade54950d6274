"""This module places the lines of a prediction, more densely where its points need them."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..problem.theta.joint_law import JointLaw
from ..reference.lattice import Rule, midpoint_rule
from ..support.arrays import Array, Indices
from ..support.errors import InputError
from ..support.polynomials import lagrange

_FIRST_ALONE, _FIRST_OF_SEVERAL = 17, 9  # nodes of a variable, over ten standard deviations
_POINTS_PER_GAP = 32  # of the rule that integrates against the law, so that slopes do not ripple
_FEWEST_POINTS, _MOST_POINTS = 1024, 32768
# The narrowest gap, as a share of the range, that the rule for one variable or a pair resolves.
_FINEST, _FINEST_OF_A_PAIR = 1 / 4096, 1 / 64
_LEAST_RANGE = 1e-4  # of a variable's size, so that a law without spread still has slopes


@dataclass(frozen=True, eq=False)
class Nodes:
    """Nodes are the chosen values of each variable. Every combination of them is a line.

    Attributes:
        axes: the rising *places* of each variable: its logarithms if its law is geometric.
    """

    law: JointLaw
    names: tuple[str, ...]
    axes: tuple[Array, ...]

    @classmethod
    def first(cls, law: JointLaw, names: tuple[str, ...], theta: Array) -> "Nodes":
        """Return a few equally spaced nodes that span the law."""
        count, axes = _FIRST_OF_SEVERAL if names[1:] else _FIRST_ALONE, []
        for name in names:
            low, high = _span(law, name, theta)
            margin = max(_LEAST_RANGE * (abs(low) or 1.0) - (high - low), 0) / 2
            axes.append(np.linspace(low - margin, high + margin, count))
        return cls(law, names, tuple(axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def values(self) -> dict[str, Array]:
        """Return the value of each variable on each line."""
        geometric = {each.name for each in self.law.variables if each.law.is_geometric}
        grids = zip(self.names, np.meshgrid(*self.axes, indexing="ij"), strict=True)
        return {name: (np.exp(at) if name in geometric else at).ravel() for name, at in grids}

    def weights(self, theta: Array, steps: Array | None = None) -> Array:
        """Return the lines' weights [1 + step, line] at θ, and after small steps from it."""
        steps = np.empty((0, len(theta))) if steps is None else steps
        weights = np.ones((1 + len(steps), 1))
        for group in dict.fromkeys(_group(self.law, name) for name in self.names):
            own = replace(self, axes=tuple(self.axes[self.names.index(name)] for name in group))
            rule = midpoint_rule(self.law, group, own.points_needed)
            found = []
            for places, shares in zip(*rule.at(theta, list(group), steps), strict=True):
                lines, factors = own._stencils(places)
                found.append(np.bincount(lines.ravel(), (factors * shares).ravel(), own.count))
            weights = (weights[:, :, None] * np.array(found)[:, None, :]).reshape(len(found), -1)
        return weights

    @property
    def points_needed(self) -> int:
        """The size of a rule that resolves the narrowest gap."""
        gaps = max(np.ptp(each) / np.diff(each).min() for each in self.axes)
        return min(max(2 ** round(math.log2(_POINTS_PER_GAP * gaps)), _FEWEST_POINTS), _MOST_POINTS)

    def sampled(self, rule: Rule, theta: Array) -> tuple[Any, Array]:
        """Return the matrix from the lines to a rule's points, and those points' probabilities."""
        (places,), (shares,) = rule.at(theta, list(self.names), np.empty((0, len(theta))))
        return _matrix(*self._stencils(places), self.count), shares

    def onto(self, other: "Nodes") -> Any:
        """Return the matrix from these lines to those of other nodes."""
        places = np.reshape(np.meshgrid(*other.axes, indexing="ij"), (len(other.axes), -1))
        return _matrix(*self._stencils(places), self.count)

    def summed(self, variable: int, weights: Array) -> Any:
        """Return the matrix that sums the lines with these weights, for each node of a variable."""
        lines = np.moveaxis(np.arange(self.count).reshape(self.shape), variable, -1)
        lines = lines.reshape(-1, self.shape[variable])
        return _matrix(lines, weights[lines], self.count)

    def surplus(self, variable: int) -> Any:
        """Return the matrix that gives how far each line is from the cubic of its neighbours."""
        axis, stride = self.axes[variable], math.prod(self.shape[variable + 1 :])
        lines = np.arange(self.count)
        own = lines // stride % len(axis)
        others = np.clip(own - 2, 0, len(axis) - 5) + np.arange(4)[:, None]
        others += others >= own
        factors = np.vstack([np.ones(self.count), -lagrange(axis[others], axis[own])])
        return _matrix(np.vstack([lines, lines + stride * (others - own)]), factors, self.count)

    def split(self, variable: int, places: Array) -> "Nodes":
        """Return these nodes with a new one in each gap that holds or touches one of the places."""
        axis, gaps = self.axes[variable], np.diff(self.axes[variable])
        finest = _FINEST_OF_A_PAIR if self.names[variable] in self.law.correlated else _FINEST
        marked = np.searchsorted(places, axis[1:], "right") > np.searchsorted(places, axis[:-1])
        halved = marked & (gaps > 1.5 * finest * np.ptp(axis))
        while True:  # a cubic is only well behaved where neighbouring gaps are alike
            new = np.pad(np.where(halved, gaps / 2, gaps), 1, constant_values=np.inf)
            if not (uneven := new[1:-1] > 3 * np.minimum(new[2:], new[:-2])).any():
                break
            halved |= uneven
        axis = np.sort(np.append(axis, (axis[:-1] + gaps / 2)[halved]))
        return replace(self, axes=(*self.axes[:variable], axis, *self.axes[variable + 1 :]))

    def covering(self, thetas: Array) -> "Nodes":
        """Return these nodes with a few more at the ends, where the law reaches at other θ."""
        axes = []
        for name, axis in zip(self.names, self.axes, strict=True):
            spans = [_span(self.law, name, theta) for theta in thetas]
            parts = [axis]
            for end, inner, far in ((*axis[:2], np.min(spans)), (*axis[:-3:-1], np.max(spans))):
                # A node that is any closer would make the cubics unstable.
                if (gaps := (far - end) / (end - inner)) > 0.05:
                    parts.append(np.linspace(end, far, 1 + min(math.ceil(gaps), 16))[1:])
            axes.append(np.sort(np.concatenate(parts)))
        return replace(self, axes=tuple(axes))

    def _stencils(self, places: Array) -> tuple[Indices, Array]:
        """Return the lines [corner, point] of the cubic at each point, and their factors."""

        def joined(found: Any, along: tuple[Array, Array]) -> Any:
            axis, place = along
            near = np.clip(np.searchsorted(axis, place) - 2, 0, len(axis) - 4)
            near = near + np.arange(4)[:, None]
            reach = np.clip(place, 2 * axis[0] - axis[1], 2 * axis[-1] - axis[-2])
            lines = found[0][:, None] * len(axis) + near
            factors = found[1][:, None] * lagrange(axis[near], reach)
            return lines.reshape(-1, len(place)), factors.reshape(-1, len(place))

        start = np.zeros((1, 1), int), np.ones((1, 1))
        return reduce(joined, zip(self.axes, places, strict=True), start)


def _group(law: JointLaw, name: str) -> tuple[str, ...]:
    return law.correlated if name in law.correlated else (name,)


@np.errstate(all="ignore")
def _span(law: JointLaw, name: str, theta: Array) -> tuple[float, float]:
    rule = midpoint_rule(law, _group(law, name), _FEWEST_POINTS)
    places = rule.at(theta, [name], np.empty((0, len(theta))))[0]
    if not np.abs(places).max() < 1e100:
        raise InputError(f"these parameters give no law for {name}. Check their values.")
    return float(places.min()), float(places.max())


def _matrix(columns: Indices, entries: Array, width: int) -> Any:
    """Return the sparse matrix whose row k has `entries[:, k]` in the `columns[:, k]`."""
    from scipy.sparse import csr_array

    starts = np.arange(0, columns.size + 1, len(columns))
    return csr_array((entries.T.ravel(), columns.T.ravel(), starts), (columns.shape[1], width))
