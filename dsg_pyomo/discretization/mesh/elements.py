"""This module builds the mesh in ξ: random elements, each with its own basis and Gauss rule.

The state of an element is held as its values at `random_degree` + 1 Gauss nodes, the *lines*.
They are the coefficients up to a weighted orthogonal map. A *bundle* is a set of lines that must
be solved together: one line if the flux is evaluated at these same nodes, else a whole element.
With several variables, elements, lines and modes are tensor products, the last variable fastest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ...laws.law import Law
from ...problem.settings import Discretization
from ...problem.theta.joint_law import JointLaw
from ...support import limits
from ...support.arrays import Array, Indices
from ...support.errors import InputError
from .random_bases import OrthonormalBases


@dataclass(frozen=True, eq=False)
class Bundles:
    """Bundles evaluate the flux at the *nodes* z. Without coupling, each line is its own node."""

    index: Indices  # [bundle]: its place among all bundles
    z: Array  # [bundle, node, feature]: the law's inputs for the random variables
    probability: Array  # [bundle]: of its element
    weights: Array  # [bundle, line]: conditional on the element
    to_nodes: Array  # [bundle, node, line]: interpolation
    to_lines: Array  # [bundle, line, node]: Galerkin projection

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, chosen: slice | Indices) -> "Bundles":
        return Bundles(*(array[chosen] for array in vars(self).values()))

    @property
    def nodes(self) -> int:
        return self.z.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of an array with a value at each node."""
        return len(self), self.nodes

    @property
    def node_probabilities(self) -> Array:
        """The probability of each [bundle, node]; they sum to one over all bundles."""
        return self.project_transposed(self.weights) * self.probability[:, None]

    @property
    def lines(self) -> int:
        return self.weights.shape[1]

    @property
    def coupled(self) -> bool:
        return self.nodes > self.lines

    def project(self, values: Array) -> Array:
        """Project values [bundle, node, ...] onto [bundle, line, ...]."""
        return np.einsum("bln,bn...->bl...", self.to_lines, values) if self.coupled else values

    def interpolate(self, values: Array) -> Array:
        """Interpolate values [bundle, line, ...] at [bundle, node, ...]."""
        return np.einsum("bnl,bl...->bn...", self.to_nodes, values) if self.coupled else values

    def interpolate_transposed(self, values: Array) -> Array:
        return np.einsum("bnl,bn...->bl...", self.to_nodes, values) if self.coupled else values

    def project_transposed(self, values: Array) -> Array:
        return np.einsum("bln,bl...->bn...", self.to_lines, values) if self.coupled else values


class Resolution(NamedTuple):
    """A resolution tells how finely one random variable is discretized."""

    elements: int
    degree: int
    points: int


def resolutions(settings: Discretization, law: JointLaw) -> list[Resolution]:
    """Return each variable's resolution. A free law gets a whole number of elements per bin."""

    def each(key: str) -> list[int]:
        stated = getattr(settings, key)
        if isinstance(stated, int) or not law.variables:
            return [stated] * len(law.variables)
        if len(stated) != len(law.names) or (isinstance(stated, dict) and {*law.names} - {*stated}):
            raise InputError(
                f"discretization.{key} needs one number, or one for each of {', '.join(law.names)}."
            )
        return [stated[name] for name in law.names] if isinstance(stated, dict) else stated

    found = [
        Resolution(count + -count % variable.law.bins, degree, settings.random_points or degree + 1)
        for variable, count, degree in zip(
            law.variables, each("random_elements"), each("random_degree"), strict=True
        )
    ]
    if any(each.elements > limits.RANDOM_ELEMENTS for each in found):
        raise InputError(
            f"discretization.random_elements is over the limit of {limits.RANDOM_ELEMENTS:,}. "
            "Use fewer, with a higher random_degree."
        )
    nodes = math.prod(each.elements * each.points for each in found)
    if nodes > limits.LINES or math.prod(each.points for each in found) > limits.ELEMENT_NODES:
        raise InputError(
            f"the mesh of the random variables has {nodes:,} nodes; the limits are "
            f"{limits.LINES:,} in all and {limits.ELEMENT_NODES} in an element. Lower "
            "discretization.random_elements, random_degree or random_points."
        )
    return found


class _Rule(NamedTuple):
    """This is the Gauss rule of one variable or a tensor product. Axis 0 is the element."""

    z: Array  # [element, node, variable]
    probability: Array
    weights: Array  # [element, line]
    values: Array  # [element, line, k]
    to_nodes: Array
    to_lines: Array


class RandomMesh:
    """The elements in ξ are equally probable, or else `graded` to be narrower in the tails.

    A law whose lines do not move with its parameters has them placed for `theta`.
    """

    def __init__(
        self, law: JointLaw, resolutions: Sequence[Resolution], graded: bool, theta: Array
    ) -> None:
        self.resolutions, self.graded = tuple(resolutions), graded
        self.elements = math.prod(each.elements for each in resolutions)
        laws = (variable.law for variable in law.variables)
        one = np.ones((1, 1, 1))
        rule = reduce(
            _product,
            (_rule(*pair, graded) for pair in zip(laws, resolutions, strict=True)),
            _Rule(np.empty((1, 1, 0)), one[0, 0], one[0], one, one, one),
        )
        z = law.features(rule.z, theta, [each.elements * each.points for each in resolutions])
        self.weights, self._values = rule.weights, rule.values
        self.z = rule.z.reshape(math.prod(rule.z.shape[:2]), len(resolutions))  # [node, variable]
        self.probabilities = (rule.probability[:, None] * rule.weights).ravel()  # of each line
        count, lines = self.weights.size, self.weights.shape[1]
        if z.shape[1] > lines:
            arrays = z, rule.probability, rule.weights, rule.to_nodes, rule.to_lines
        else:
            identity, probability = np.ones((count, 1, 1)), np.repeat(rule.probability, lines)
            z, weights = z.reshape(count, 1, z.shape[2]), rule.weights.reshape(count, 1)
            arrays = z, probability, weights, identity, identity
        self.bundles = Bundles(np.arange(len(z)), *map(np.ascontiguousarray, arrays))

    def to_coefficients(self, states: Array) -> Array:
        """Map states [bundle, line, mode, cell] to coefficients [cell, element, mode, k]."""
        values = states.reshape(*self.weights.shape, *states.shape[2:])
        return np.einsum("elk,elhc->cehk", self.weights[..., None] * self._values, values)

    def to_states(self, coefficients: Array) -> Array:
        values = np.einsum("elk,cehk->elhc", self._values, coefficients)
        return np.ascontiguousarray(values).reshape(*self.bundles.weights.shape, *values.shape[2:])


@lru_cache(maxsize=16)
def _rule(law: Law, resolution: Resolution, graded: bool) -> _Rule:
    shares, lines = np.arange(resolution.elements + 1) / resolution.elements, resolution.degree + 1
    edges = law.graded(shares) if graded else shares
    with np.errstate(all="ignore"):
        bases = OrthonormalBases(law, edges, resolution.points)
    if not np.all(bases.b[:, 1:] > 1e-13):
        raise InputError("a random element is narrower than rounding error. Use fewer of them.")
    at_lines, weights = bases.gauss(lines)
    z, node_weights = bases.gauss(resolution.points)
    values = bases.values(at_lines, lines)
    kernel = bases.values(z, lines) @ values.transpose(0, 2, 1)
    to_lines = (kernel * node_weights[..., None]).transpose(0, 2, 1)
    return _Rule(z[..., None], np.diff(edges), weights, values, kernel * weights[:, None], to_lines)


def _product(first: _Rule, second: _Rule) -> _Rule:
    z = np.concatenate(
        [
            np.kron(first.z, np.ones((*second.z.shape[:2], 1))),
            np.kron(np.ones((*first.z.shape[:2], 1)), second.z),
        ],
        axis=-1,
    )
    return _Rule(
        z.astype(float),
        *(np.kron(a, b).astype(float) for a, b in zip(first[1:], second[1:], strict=True)),
    )
