"""This module keeps θ within its bounds, and the edges of a free law in order."""

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Array, Mask

TOUCHING = 1e-5  # of a parameter's size: an interior-point solver's distance from a limit


class Region:
    """A region is a set of *limits* normal · θ ≥ level. Steps are in the free parameters."""

    def __init__(
        self,
        lower: Array,
        upper: Array,
        ordered: Sequence[tuple[int, int]],
        free: Mask,
        size: Array,
    ) -> None:
        self._lower, self._upper, self._ordered = lower, upper, ordered
        self._free, self._size = free, size[free]
        unit = np.eye(len(free))
        normals = np.vstack([unit, -unit, *(unit[b] - unit[a] for a, b in ordered)])
        levels = np.concatenate([lower, -upper, np.zeros(len(ordered))])
        kept = np.isfinite(levels) & normals[:, free].any(axis=1)
        lengths = (np.abs(normals[kept]) * size).max(axis=1, initial=0)
        self._normals, self._levels = normals[kept] / lengths[:, None], levels[kept] / lengths

    def clipped(self, theta: Array) -> Array:
        theta = np.clip(theta, self._lower, self._upper)
        for a, b in self._ordered:
            if self._free[b]:
                theta[b] = min(max(theta[a], theta[b]), self._upper[b])
        for a, b in reversed(self._ordered):
            if self._free[a]:
                theta[a] = min(theta[a], theta[b])
        return theta

    def touching(self, theta: Array) -> Array:
        """Return the normals [limit, free parameter] of the limits on which θ lies."""
        return self._normals[self._slack(theta) <= TOUCHING][:, self._free]

    def binding(self, theta: Array, gradient: Array) -> Array:
        """Return the normals of the limits that keep θ from moving downhill."""
        normals = self.touching(theta)
        if not len(normals) or not np.isfinite(gradient).all():
            return normals
        return normals[_nonnegative((normals * self._size).T, gradient * self._size) > 0]

    def step_within(self, theta: Array, step: Array, inverse_hessian: Array) -> Array:
        """Return the best step within the limits, for the quadratic whose minimizer is `step`.

        Lawson and Hanson reduce this least-distance problem to nonnegative least squares.
        """
        normals = self._normals[:, self._free]
        excess = -np.maximum(self._slack(theta), 0) - normals @ step
        if not np.any(excess > 0):
            return step
        values, vectors = np.linalg.eigh(inverse_hessian / np.outer(self._size, self._size))
        root = self._size[:, None] * vectors * np.sqrt(np.maximum(values / values.max(), 1e-14))
        matrix = np.vstack([(normals @ root).T, excess / excess.max()])
        last = np.eye(len(matrix))[-1]
        *residual, divisor = matrix @ _nonnegative(matrix, last) - last
        return step - root @ residual * excess.max() / divisor if divisor else 0 * step

    def _slack(self, theta: Array) -> Array:
        return self._normals @ theta - self._levels


def along(normals: Array, scale: Array) -> Array:
    """Return the projector onto the steps, in units of `scale`, that run along these limits."""
    rows = normals * scale
    projector = np.eye(len(scale)) - np.linalg.pinv(rows) @ rows
    return np.where(np.abs(projector) < 1e-12, 0, projector)


def _nonnegative(matrix: Array, right: Array) -> Array:
    from scipy.optimize import nnls

    return nnls(matrix, right, maxiter=100 * matrix.shape[1])[0]
