"""The Legendre basis and Gauss rules that all peers use."""

from typing import Any

import numpy as np
from numpy.polynomial import legendre


def gauss(points: int) -> tuple[Any, Any]:
    """On [0, 1]."""
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def values(degree: int, points: Any) -> Any:
    """[point, mode], orthonormal on [0, 1]."""
    return legendre.legvander(2 * np.asarray(points) - 1, degree) * np.sqrt(
        2 * np.arange(degree + 1) + 1
    )


def stiffness(degree: int, points: int) -> Any:
    """[point, mode]: the Gauss weight times the basis function's derivative."""
    nodes, weights = gauss(points)
    series = legendre.legder(np.diag(np.sqrt(2 * np.arange(degree + 1) + 1)))
    return 2 * weights[:, None] * legendre.legval(2 * nodes - 1, series).T


def projected_sine(cells: int, degree: int) -> Any:
    """[mode, cell]."""
    nodes, weights = gauss(8)
    samples = np.sin(2 * np.pi * (np.arange(cells)[:, None] + nodes) / cells)
    return ((samples * weights) @ values(degree, nodes)).T


def lines(elements: int, points: int) -> tuple[Any, Any]:
    """Each line's z in [0, 1], and its weight within its element."""
    nodes, weights = gauss(points)
    return ((np.arange(elements)[:, None] + nodes) / elements).ravel(), np.tile(weights, elements)


def advection_matrices(cells: int) -> tuple[Any, Any]:
    """Degree 1, periodic, c = 1, ordered [cell, mode]: u' = (speed × first + second) u."""
    left, right = values(1, [0.0, 1.0])
    same, following = np.eye(cells), np.roll(np.eye(cells), 1, axis=1)
    minus, plus = np.kron(same, right), np.kron(following, left)  # the traces at each right face
    jump, volume = plus - minus, stiffness(1, 1).T @ values(1, [0.5])
    return cells * (np.kron(same, volume) + jump.T @ (minus + plus) / 2), -cells * jump.T @ jump / 2


def advected_sine(cells: int, speeds: Any, time: float) -> Any:
    """The semi-discrete solution, exact in time: [line, cell, mode]."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import expm_multiply

    first, second = map(csr_array, advection_matrices(cells))
    start = projected_sine(cells, 1).T.ravel()
    return np.array([expm_multiply(time * (a * first + second), start) for a in speeds]).reshape(
        -1, cells, 2
    )
