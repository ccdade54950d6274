"""This module interpolates between the DG lines, to give the whole distribution at a point."""

import math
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

# By the number of variables: the samples' mean spacing and their reach, in normal scores, and the
# width of a smooth step, in spacings. Narrower steps would leave ripples, and wider ones a bias.
_GRIDS = {0: (1.0, 0.0, 0.0), 1: (0.08, 4.5, 0.7), 2: (0.28, 4.0, 0.5), 3: (0.55, 3.8, 0.4)}
_WIDEST_SPACING = 0.9
_LEAST_WIDTH = 4e-4  # of the quantity's range, for a step where all lines have the same value


class Samples:
    """Samples form a grid in the variables' normal scores. Only those within a ball are used.

    `extent` is the range of the quantity.

    Attributes:
        matrix: from values on the lines to values on the whole grid, [sample, line].
        kept: the samples within the ball.
    """

    def __init__(self, setup: Setup, names: Sequence[str], extent: float) -> None:
        self._law, self.names = setup.law, tuple(names)
        self._own = [self._law.names.index(name) for name in names]
        self._least_width = _LEAST_WIDTH * extent
        z = setup.mesh.random.z[:, self._own]
        lines = Nodes(self._law, self.names, tuple(map(np.unique, z.T)))
        spacing, reach, self._blur = _GRIDS[len(names)]
        # A variable that needs more lines than the others also gets more samples.
        usual = lines.count ** (1 / max(len(names), 1))
        self._spacings = np.minimum(
            spacing * np.sqrt(usual / np.array(lines.shape)), _WIDEST_SPACING
        )
        counts = [int(reach / each) + 1 for each in self._spacings]  # one more, for differences
        axes = [h * np.arange(-n, n + 1) for h, n in zip(self._spacings, counts, strict=True)]
        self._strides = [math.prod(map(len, axes[k + 1 :])) for k in range(len(axes))]
        grid = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), math.prod(map(len, axes))))
        self.kept = np.flatnonzero(np.sum(grid**2, axis=0) <= reach**2)
        self._scores, self.matrix = grid[:, self.kept], None
        if names:
            laws = (self._law.variables[j].law for j in self._own)
            places = (law.quantile(ndtr(e), ndtr(-e)) for law, e in zip(laws, axes, strict=True))
            matrix = lines.onto(Nodes(self._law, self.names, tuple(places)))
            self.matrix = matrix[:, np.argsort(np.lexsort(z.T[::-1]))].tocsr()

    @cached_property
    def rule(self) -> Rule:
        """The kept samples, for the reference."""
        scores = np.zeros((len(self._law.names), len(self.kept)))
        scores[self._own] = self._scores
        return Rule(self._law, scores, -np.sum(scores**2, axis=0) / 2)

    def probabilities(self, blurred: bool) -> Array:
        """Return the probabilities of the kept samples, before any tilt and any weight.

        If they are to be `blurred` by smooth steps, they leave room for the steps' variance.
        """
        variances = 1 - blurred * (self._blur * self._spacings[:, None]) ** 2
        density = np.exp(-np.sum(self._scores**2 / variances, axis=0) / 2)
        return density / density.sum()

    def total(self, weights: Sequence[Any]) -> Any:
        """Return the mean of the samples' weights, from the lines' variables."""
        if self.matrix is None:
            return weights[0]
        return linear((self.probabilities(blurred=True) @ self.matrix[self.kept]).tolist(), weights)

    def exceedance(
        self, values: Sequence[Any], limit: Any, weights: Sequence[Any] = (), total: Any = 1.0
    ) -> Any:
        """Return Σ probability × weight × a smooth step at the limit, from the lines' variables.

        A step's width follows the change of the values between neighbouring samples. So it blurs
        the random variables by the same small amount at a steep front and on a gentle slope. It is
        Student's distribution function, whose long tails give a solver a slope far from the limit.
        """
        at, terms = self._interpolated(values), []
        factors = [e / total for e in self._interpolated(weights)] if weights else [1.0] * len(at)
        probabilities = self.probabilities(blurred=True).tolist()
        for k, probability in zip(self.kept.tolist(), probabilities, strict=True):
            changes = sum((at[k + each] - at[k - each]) ** 2 for each in self._strides)
            variance, above = (self._blur / 2) ** 2 * changes + self._least_width**2, at[k] - limit
            step = above / pyo.sqrt(above**2 + 2 * variance)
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
