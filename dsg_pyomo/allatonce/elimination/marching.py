"""The model's equations at a given θ, solved stage by stage. That initializes IPOPT.

With θ known, the constraints are block lower triangular: ξ, the initial state, each time element
in turn, and then the observed quantities.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from ...arrays import Array, Indices
from ...errors import SolveError
from ..translation.nlp import Nlp
from ..translation.separable import Matrix, Separable

_NEWTON_STEPS = 30
_HALVINGS = 8
_TOLERANCE = 1e-11
_ROUNDING = 1e-8  # a residual that no step can lower is accepted below this


class Stage(NamedTuple):
    rows: Indices
    columns: Indices
    previous: Indices | None = None  # the columns whose values are its first guess


class _Factorization:
    """Solves with a stage's Jacobian. An earlier LU serves while refinement converges."""

    def __init__(self) -> None:
        self._lu: Any = None

    def solve(self, matrix: Matrix, right: Array, accuracy: float) -> Array:
        target = accuracy * np.abs(right).max(axis=0)
        if self._lu is not None and self._lu.shape == matrix.shape:
            solution, residual = np.zeros_like(right), right
            while True:
                solution += self._lu.solve(residual)
                before, residual = np.abs(residual).max(), right - matrix @ solution
                if np.all(np.abs(residual).max(axis=0) <= target):
                    return solution
                if not np.abs(residual).max() < 0.2 * before:
                    break
        self._lu = None  # free it first
        try:
            self._lu = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError as error:
            raise SolveError(f"the collocation equations are singular ({error}).") from None
        return self._lu.solve(right)


def march(
    constraints: Separable,
    values: Array,
    scaling: Array,
    stages: Sequence[Stage],
    x: Array,
    seeds: Array,
) -> None:
    """Fill in `x` so that the constraints take `values`, and carry the tangents `seeds` along.

    `x` comes with θ in it, and `seeds[variable, direction]` with θ's directions.
    """
    factorization = _Factorization()
    for rows, columns, previous in stages:
        if previous is not None:
            x[columns] = x[previous]
        equations = constraints.rows(rows)
        _newton(equations, values[rows], scaling[rows], x, columns, factorization)
        if seeds.size:
            jacobian = equations.jacobian(x)
            seeds[columns] = factorization.solve(jacobian[:, columns], -(jacobian @ seeds), 1e-9)


def multipliers_at(nlp: Nlp, stages: Sequence[Stage], x: Array) -> Array:
    """Those that make the Lagrangian stationary in every variable but θ."""
    factorization = _Factorization()
    gradient, multipliers = nlp.cost_gradient(x), np.zeros(len(nlp.constraints.constant))
    for rows, columns, _ in reversed(stages):
        jacobian = nlp.constraints.rows(rows).jacobian(x)
        multipliers[rows] = factorization.solve(jacobian[:, columns].T, -gradient[columns], 1e-10)
        gradient += multipliers[rows] @ jacobian
    return multipliers


def _newton(
    equations: Separable,
    values: Array,
    scaling: Array,
    x: Array,
    columns: Indices,
    factorization: _Factorization,
) -> None:
    residual = equations.value(x) - values
    for count in range(_NEWTON_STEPS):
        size = np.linalg.norm(scaling * residual)
        if not np.isfinite(size):
            break
        if count and np.abs(scaling * residual).max() <= _TOLERANCE:
            return
        start = x[columns]
        step = factorization.solve(equations.jacobian(x)[:, columns], -residual, 1e-4)
        for halvings in range(_HALVINGS):
            x[columns] = start + step / 2**halvings
            residual = equations.value(x) - values
            if np.linalg.norm(scaling * residual) < size or not size:
                break
        else:
            break
    if not np.abs(scaling * residual).max() <= _ROUNDING:
        raise SolveError(
            "Newton's method found no solution of the collocation equations. The time elements "
            "may be too long, or the state may leave the range in which the flux is defined. "
            "Raise discretization.time_elements or viscosity, or use --method reduced."
        )
