"""This module builds the basis and the Gauss rule of each random element of one variable."""

import numpy as np

from ...laws.law import Law
from ...support.arrays import Array


class OrthonormalBases:
    """These are the polynomials φ_k that are orthonormal under each element's conditional law.

    The Stieltjes procedure finds their recurrence, b_{k+1} φ_{k+1} = (z − a_k) φ_k − b_k φ_{k−1},
    with integrals by the tanh-sinh rule in probability, which copes with tails and singular ends.
    """

    def __init__(self, law: Law, edges: Array, count: int) -> None:
        """`edges` are the probabilities below the edges of the elements."""
        steps = np.arange(-150, 151) / 32
        angle = np.pi / 2 * np.sinh(steps)
        weights = np.cosh(steps) / np.cosh(angle) ** 2
        weights /= weights.sum()
        shares, elements = np.diff(edges)[:, None], len(edges) - 1
        below = edges[:-1, None] + shares / (1 + np.exp(-2 * angle))
        above = 1 - edges[1:, None] + shares / (1 + np.exp(2 * angle))
        z = law.quantile(below, above)

        self.a, self.b = np.zeros((elements, count)), np.zeros((elements, count + 1))
        previous, current = np.zeros_like(z), np.ones_like(z)
        for k in range(count):
            self.a[:, k] = (z * current**2) @ weights
            following = (z - self.a[:, k, None]) * current - self.b[:, k, None] * previous
            self.b[:, k + 1] = np.sqrt(following**2 @ weights)
            previous, current = current, following / self.b[:, k + 1, None]

    def gauss(self, points: int) -> tuple[Array, Array]:
        """Return the nodes and conditional weights, each [element, node], by Golub-Welsch."""
        index = np.arange(points)
        jacobi = np.zeros((len(self.a), points, points))
        jacobi[:, index, index] = self.a[:, :points] - self.a[:, :1]
        jacobi[:, index[1:], index[:-1]] = self.b[:, 1:points]
        nodes = np.linalg.eigvalsh(jacobi) + self.a[:, :1]
        return nodes, 1 / np.sum(self.values(nodes, points) ** 2, axis=-1)

    def values(self, z: Array, count: int) -> Array:
        """Return φ_k at z[element, node]: [element, node, k]."""
        values = [np.zeros_like(z), np.ones_like(z)]
        for k in range(count - 1):
            following = (z - self.a[:, k, None]) * values[-1] - self.b[:, k, None] * values[-2]
            values.append(following / self.b[:, k + 1, None])
        return np.stack(values[1:], axis=-1)
