"""This module turns a law into weights on a lattice of values of the random variables.

A *line* is the solution for one value of each variable. It does not depend on the law. So the
lines lie on a fixed lattice, and the law only decides how their cubic interpolant is averaged.
"""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..problem.settings import ReferenceMesh
from ..problem.theta.joint_law import TILT, JointLaw
from ..support.arrays import Array, Indices

_TAIL = 5.0  # in standard normal scores: a law has 3e-7 of its probability beyond it on each side
_NEGLIGIBLE = 1e-8  # a weight for which no line is solved
# Points of the rule that integrates against a law: for each line, and at most for a correlated
# pair along each axis. With a quarter as many, derivatives in the law rippled by a percent.
_POINTS_PER_LINE, _MOST_POINTS_OF_A_PAIR = 48, 160
_WIDTH = 4.0  # in standard deviations: the range over which the lines are counted
_HELD = 4.0  # the factor by which a law's width may change before the lattice follows


class Weights(NamedTuple):
    """This holds a law as a weighted sum over lines."""

    values: dict[str, Array]  # of each variable, [line]
    weights: Array  # [1 + direction, line]: at θ, and after each of some small steps from it


class _Axis(NamedTuple):
    spacing: float  # a power of two, so that lattices share their lines
    first: int
    size: int


@np.errstate(all="ignore")
def spaced_for(law: JointLaw, theta: Array, mesh: ReferenceMesh) -> ReferenceMesh:
    """Return the mesh with the spacing at which it has its number of lines at θ."""
    spacing = []
    for name, lines in zip(law.names, mesh.lines, strict=True):
        rule = midpoint_rule(
            law, law.correlated if name in law.correlated else (name,), _POINTS_PER_LINE
        )
        places, shares = rule.at(theta, [name], np.empty((0, len(theta))))
        finite = np.nan_to_num(places[0, 0], posinf=0, neginf=0)
        spacing.append(_spacing(finite, np.nan_to_num(shares[0]), lines))
    return mesh.model_copy(update={"spacing": spacing})


@np.errstate(all="ignore")
def lattice_weights(
    law: JointLaw,
    used: Collection[str],
    mesh: ReferenceMesh,
    theta: Array,
    steps: Array,
) -> Weights | None:
    """Return the weights for the `used` variables, or None if θ gives no law.

    The mesh's spacing is kept while it suits the law, so that the weights are continuous in θ.
    `steps` are [direction, parameter].
    """
    values: dict[str, Array] = {}
    weights = np.ones((1 + len(steps), 1))
    groups = [(name,) for name in law.names if name not in law.correlated]
    for group in [*groups, law.correlated]:
        if not (names := [name for name in group if name in used]):
            continue
        own = [law.names.index(name) for name in names]
        rule = midpoint_rule(law, group, _POINTS_PER_LINE * max(mesh.lines[j] for j in own))
        places, shares = rule.at(theta, names, steps)
        if not (np.abs(places).max() < 1e100 and np.isfinite(shares).all()):
            return None
        axes = [
            _axis(each, shares[0], mesh.lines[j], mesh.spacing[j])
            for each, j in zip(places[0], own, strict=True)
        ]
        found = np.zeros((len(shares), math.prod(axis.size for axis in axes)))
        for k, row in enumerate(found):
            if not k or not np.array_equal(places[k], places[k - 1]):  # a tilt moves none
                nodes, factors = _stencils(axes, places[k])
            row += np.bincount(nodes.ravel(), (factors * shares[k]).ravel(), len(row))
        grids = np.meshgrid(
            *(e.spacing * (e.first + np.arange(e.size)) for e in axes), indexing="ij"
        )
        values = {name: np.repeat(each, found.shape[1]) for name, each in values.items()}
        for name, grid in zip(names, grids, strict=True):
            lines = np.exp(grid) if name in rule.geometric else grid
            values[name] = np.tile(lines.ravel(), weights.shape[1])
        weights = (weights[:, :, None] * found[:, None, :]).reshape(len(weights), -1)
    kept = np.abs(weights[0]) > _NEGLIGIBLE
    return Weights({name: each[kept] for name, each in values.items()}, weights[:, kept])


class Rule:
    """A rule has points at the normal `scores` [variable, point], and their log weights."""

    def __init__(self, law: JointLaw, scores: Array, log_density: Array) -> None:
        from scipy.special import ndtr

        pairs = zip(law.variables, scores, strict=True)
        z = np.transpose([each.law.quantile(ndtr(own), ndtr(-own)) for each, own in pairs])
        self._law, self._z = law, z
        self._features: Array | None = None
        self._log_density = log_density
        self.geometric = {each.name for each in law.variables if each.law.is_geometric}

    def at(self, theta: Array, names: list[str], steps: Array) -> tuple[Array, Array]:
        """Return the points' places [1 + step, variable, point] and their probabilities."""
        from scipy.sparse import csr_array

        if self._features is None or self._law.following:
            self._features = np.asfortranarray(self._law.features(self._z, theta))
        found = self._law.values(theta, self._features)
        if len(steps):
            # Steps are mostly zeros, and a dense product would wake the threads of BLAS.
            slopes = self._law.slopes(theta, self._features)
            moves = csr_array(np.vstack([0 * theta, steps]))
            found = {name: each + moves @ slopes[name].T for name, each in found.items()}
        shape = 1 + len(steps), len(self._log_density)
        places = [np.log(found[name]) if name in self.geometric else found[name] for name in names]
        logarithms = np.broadcast_to(self._log_density + found.get(TILT, 0.0), shape)
        shares = np.exp(logarithms - logarithms.max())
        places = [np.broadcast_to(each, shape) for each in places]
        return np.stack(places, axis=1), shares / shares.sum(axis=1, keepdims=True)


@lru_cache(maxsize=16)
def midpoint_rule(law: JointLaw, group: tuple[str, ...], points: int) -> Rule:
    """Return the midpoint rule in the normal scores of some variables, which resolves the tails."""
    points = min(points, _MOST_POINTS_OF_A_PAIR) if group[1:] else points
    axis = _TAIL * (2 * (np.arange(points) + 0.5) / points - 1)
    grids = np.meshgrid(*[axis] * len(group), indexing="ij")
    scores = np.zeros((len(law.names), grids[0].size))
    scores[[law.names.index(name) for name in group]] = [each.ravel() for each in grids]
    return Rule(law, scores, -np.sum(scores**2, axis=0) / 2)


def _spacing(places: Array, shares: Array, lines: int) -> float:
    """Return the power-of-two spacing that gives about `lines` lines, and at least four."""
    mean = float(shares @ places)
    spread = math.sqrt(shares @ (places - mean) ** 2)
    wanted = min(_WIDTH * spread / lines * math.sqrt(2), float(np.ptp(places)) / 4)
    return 2.0 ** math.floor(math.log2(max(wanted, 1e-5 * abs(mean), 1e-100)))


def _axis(places: Array, shares: Array, lines: int, held: float) -> _Axis:
    """Return the lattice that spans the law's range.

    Many equations make no sense at zero, so it goes there only if the law does.
    """
    own, low, high = _spacing(places, shares, lines), places.min(), places.max()
    spacing = held if 1 / _HELD <= own / held <= _HELD else own
    first, last = math.floor(low / spacing), math.ceil(high / spacing)
    first, last = first + (first == 0 and low > 0), last - (last == 0 and high < 0)
    return _Axis(spacing, first, max(last - first + 1, 2))


def _stencils(axes: list[_Axis], places: Array) -> tuple[Indices, Array]:
    """Return the nodes [corner, point] from which each point is interpolated, and their factors."""
    nodes, factors = np.zeros((1, 1), int), np.ones((1, 1))
    for axis, place in zip(axes, places, strict=True):
        position, own = place / axis.spacing - axis.first, range(min(axis.size, 4))
        first = np.clip(position.astype(int) - 1, 0, axis.size - len(own))
        distances = [position - (first + k) for k in own]
        lagrange = [math.prod(distances[j] * (1 / (k - j)) for j in own if j != k) for k in own]
        nodes = np.vstack([nodes * axis.size + first + k for k in own])
        factors = np.vstack([factors * each for each in lagrange])
    return nodes, factors
