"""The mesh in ξ: random elements of equal probability, each with its own basis and Gauss rule.

The state of an element is held as its values at `random_degree` + 1 Gauss nodes, the *lines*.
They are the coefficients up to a weighted orthogonal map. A *bundle* is a set of lines that must
be solved together: one line if the flux is evaluated at these same nodes, else a whole element.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError
from ..problem.laws import Law


class OrthonormalBases:
    """For each element, the polynomials φ_k that are orthonormal under its conditional law.

    The Stieltjes procedure finds their recurrence, b_{k+1} φ_{k+1} = (z − a_k) φ_k − b_k φ_{k−1},
    with integrals by the tanh-sinh rule in probability, which copes with tails and singular ends.
    """

    def __init__(self, law: Law, elements: int, count: int) -> None:
        steps = np.arange(-150, 151) / 32
        angle = np.pi / 2 * np.sinh(steps)
        weights = np.cosh(steps) / np.cosh(angle) ** 2
        weights /= weights.sum()
        index = np.arange(elements)[:, None]
        below = (index + 1 / (1 + np.exp(-2 * angle))) / elements
        above = (elements - 1 - index + 1 / (1 + np.exp(2 * angle))) / elements
        z = law.quantile(below, above)

        self.a, self.b = np.zeros((elements, count)), np.zeros((elements, count + 1))
        previous, current = np.zeros_like(z), np.ones_like(z)
        for k in range(count):
            self.a[:, k] = (z * current**2) @ weights
            following = (z - self.a[:, k, None]) * current - self.b[:, k, None] * previous
            self.b[:, k + 1] = np.sqrt(following**2 @ weights)
            previous, current = current, following / self.b[:, k + 1, None]

    def gauss(self, points: int) -> tuple[Array, Array]:
        """Nodes and conditional weights, each [element, node], by the Golub-Welsch method."""
        index = np.arange(points)
        jacobi = np.zeros((len(self.a), points, points))
        jacobi[:, index, index] = self.a[:, :points] - self.a[:, :1]
        jacobi[:, index[1:], index[:-1]] = self.b[:, 1:points]
        nodes = np.linalg.eigvalsh(jacobi) + self.a[:, :1]
        return nodes, 1 / np.sum(self.values(nodes, points) ** 2, axis=-1)

    def values(self, z: Array, count: int) -> Array:
        """φ_k at z[element, node]: [element, node, k]."""
        values = [np.zeros_like(z), np.ones_like(z)]
        for k in range(count - 1):
            following = (z - self.a[:, k, None]) * values[-1] - self.b[:, k, None] * values[-2]
            values.append(following / self.b[:, k + 1, None])
        return np.stack(values[1:], axis=-1)


@dataclass(frozen=True, eq=False)
class Bundles:
    """The flux is evaluated at the *nodes* z; without coupling, each line is its own node."""

    index: Indices  # [bundle]: its place among all bundles
    z: Array  # [bundle, node]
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
    def lines(self) -> int:
        return self.weights.shape[1]

    @property
    def coupled(self) -> bool:
        return self.nodes > self.lines

    def project(self, values: Array) -> Array:
        """From [bundle, node, ...] to [bundle, line, ...]."""
        return np.einsum("bln,bn...->bl...", self.to_lines, values) if self.coupled else values

    def project_transposed(self, values: Array) -> Array:
        return np.einsum("bln,bl...->bn...", self.to_lines, values) if self.coupled else values


class RandomMesh:
    def __init__(self, law: Law, elements: int, degree: int, points: int) -> None:
        self.elements, lines = elements, degree + 1
        with np.errstate(all="ignore"):
            self.bases = OrthonormalBases(law, elements, points)
        if not np.all(self.bases.b[:, 1:] > 1e-13):
            raise InputError("a random element is narrower than rounding error. Use fewer of them.")
        self.z, self.weights = self.bases.gauss(lines)  # [element, line]
        self._values = self.bases.values(self.z, lines)  # [element, line, k]
        if points == lines:
            identity = np.ones((self.z.size, 1, 1))
            columns = self.z.reshape(-1, 1), self.weights.reshape(-1, 1)
            self.bundles = Bundles(np.arange(self.z.size), *columns, identity, identity)
        else:
            z, weights = self.bases.gauss(points)
            kernel = self.bases.values(z, lines) @ self._values.transpose(0, 2, 1)
            to_nodes = kernel * self.weights[:, None, :]
            to_lines = np.ascontiguousarray((kernel * weights[..., None]).transpose(0, 2, 1))
            self.bundles = Bundles(np.arange(elements), z, self.weights, to_nodes, to_lines)

    @property
    def probabilities(self) -> Array:
        """Of each line; they sum to one."""
        return self.weights.ravel() / self.elements

    def to_coefficients(self, states: Array) -> Array:
        """From [bundle, line, mode, cell] to [cell, element, mode, k]."""
        values = states.reshape(*self.z.shape, *states.shape[2:])
        return np.einsum("elk,elhc->cehk", self.weights[..., None] * self._values, values)

    def to_states(self, coefficients: Array) -> Array:
        values = np.einsum("elk,cehk->elhc", self._values, coefficients)
        return np.ascontiguousarray(values).reshape(*self.bundles.weights.shape, *values.shape[2:])
