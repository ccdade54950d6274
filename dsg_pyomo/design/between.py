"""Interpolates between the DG system's lines, which gives the whole distribution at a point."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.special import ndtr

from ..allatonce.model.algebra import linear
from ..discretization.setup import Setup
from ..prediction.nodes import Nodes
from ..reference.lattice import Rule
from ..support.arrays import Array

# By the number of variables: the samples' spacing and reach, in standard normal scores.
_GRIDS = {0: (1.0, 0.0), 1: (0.08, 4.5), 2: (0.3, 4.0), 3: (0.6, 3.7)}
_BLUR = 0.7  # of the spacing: the width of a smooth step. A narrower one would leave ripples.
_LEAST_WIDTH = 2e-4  # of the quantity's range, for a step where all lines have the same value


class Samples:
    """An even grid in the normal scores of the variables that matter, within a ball.

    `extent` is the range of the quantity.

    Attributes:
        matrix: from values on the lines to values on the whole grid, [sample, line].
        kept: the samples within the ball.
    """

    def __init__(self, setup: Setup, names: Sequence[str], extent: float) -> None:
        self.law, self.names = setup.law, tuple(names)
        self.spacing, reach = _GRIDS[len(names)]
        count = int(reach / self.spacing) + 1  # one more than the ball needs, for differences
        self._axis = self.spacing * np.arange(-count, count + 1)
        grids = np.meshgrid(*[self._axis] * len(names), indexing="ij")
        self._scores = np.reshape(grids, (len(names), len(self._axis) ** len(names)))
        self.kept = np.flatnonzero(np.sum(self._scores**2, axis=0) <= reach**2)
        self._least_width = _LEAST_WIDTH * extent
        self.matrix = self._from_lines(setup) if names else None

    @cached_property
    def rule(self) -> Rule:
        """The kept samples, for the reference."""
        scores = np.zeros((len(self.law.names), len(self.kept)))
        scores[[self.law.names.index(name) for name in self.names]] = self._scores[:, self.kept]
        return Rule(self.law, scores, -np.sum(scores**2, axis=0) / 2)

    def probabilities(self, blur: float = 0.0) -> Array:
        """Of the kept samples, without any tilt. They leave room for the variance of a `blur`."""
        density = np.exp(-np.sum(self._scores[:, self.kept] ** 2, axis=0) / 2 / (1 - blur))
        return density / density.sum()

    @cached_property
    def blurred(self) -> Array:
        """The probabilities with which smooth steps add up to the exceedance."""
        return self.probabilities((_BLUR * self.spacing) ** 2 / 2)

    def total(self, weights: Sequence[Any]) -> Any:
        """Return the sum of the samples' weights, from the lines' expressions."""
        if self.matrix is None:
            return weights[0]
        return linear((self.blurred @ self.matrix[self.kept]).tolist(), weights)

    def exceedance(
        self, values: Sequence[Any], limit: Any, weights: Sequence[Any] = (), total: Any = 1.0
    ) -> Any:
        """Return Σ probability × weight × a smooth step at the limit, from the lines' expressions.

        A step is as wide as the values change between neighbouring samples. So it blurs the
        random variables by the same small amount at a steep front and on a gentle slope.
        """
        at = self._interpolated(values)
        factors = (
            [each / total for each in self._interpolated(weights)] if weights else [1.0] * len(at)
        )
        strides, terms = len(self._axis) ** np.arange(len(self.names)), []
        for k, probability in zip(self.kept.tolist(), self.blurred.tolist(), strict=True):
            changes = sum((at[k + each] - at[k - each]) ** 2 for each in strides.tolist())
            squared_width, above = (_BLUR / 2) ** 2 * changes + self._least_width**2, at[k] - limit
            # Its tails fall by a power, so a solver far from the limit still feels a slope.
            step = above / pyo.sqrt(above**2 + 2 * squared_width)
            terms.append(probability * factors[k] * (0.5 + 0.75 * step - 0.25 * step**3))
        return pyo.quicksum(terms)

    def _interpolated(self, on_lines: Sequence[Any]) -> list[Any]:
        if self.matrix is None:
            return [on_lines[0]]
        ends, lines, factors = self.matrix.indptr, self.matrix.indices, self.matrix.data.tolist()
        return [
            linear(factors[row], [on_lines[line] for line in lines[row]])
            for row in map(slice, ends, ends[1:])
        ]

    def _from_lines(self, setup: Setup) -> Any:
        z = setup.mesh.random.z
        own = [self.law.names.index(name) for name in self.names]
        laws = [self.law.variables[j].law for j in own]
        lines = Nodes(self.law, self.names, tuple(np.unique(z[:, j]) for j in own))
        axes = tuple(each.quantile(ndtr(self._axis), ndtr(-self._axis)) for each in laws)
        in_order = np.lexsort(z[:, own[::-1]].T)
        return lines.onto(Nodes(self.law, self.names, axes))[:, np.argsort(in_order)].tocsr()
