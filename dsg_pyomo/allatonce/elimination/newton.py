"""This module solves a *stage*, a set of mutually independent blocks, by Newton's method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...support.arrays import Array, Indices
from ...support.errors import SolveError
from ..translation.nlp import Limits
from ..translation.separable import Matrix, Separable
from .bands import Bands, Factors

_NEWTON_STEPS = 30
_HALVINGS = 8
_TOLERANCE = 1e-11
_ROUNDING = 1e-8  # a residual that no step can lower is accepted below this
_FAST_REDUCTION = 0.01  # while residuals fall by this factor, the old factors serve

_CONTINUATION_STEPS = 60
_FIRST_PULL, _WEAKEST_PULL = 4.0, 0.05  # relative to the time derivative's entries, about 1
_INNER_STEPS, _INNER_REDUCTION = 10, 0.1  # for a continuation step, which may be inexact


class Stage:
    """A stage holds some `rows` of the constraints, to be solved for the variables `columns`.

    `starts` tells where each block begins. `places` is working space with −1 for each variable of
    the model, and is left as it was.
    """

    def __init__(
        self,
        constraints: Separable,
        limits: Limits,
        rows: Indices,
        columns: Indices,
        starts: Indices,
        places: Any,
    ) -> None:
        self.columns, self._equations = columns, constraints.rows(rows)
        self._values, self._scaling = limits.lower[rows], limits.scaling[rows]
        pattern = self._equations.jacobian_pattern()
        places[columns] = np.arange(len(columns))
        self._bands = Bands(starts, pattern.indptr, places[pattern.indices])
        places[columns] = -1

    def solve(self, x: Array, check: Callable[[], None]) -> None:
        """Solve in place, from the guess in `x`. `check` may end a long search by raising."""
        guess = x[self.columns]
        if not self._newton(x):
            x[self.columns] = guess
            self._solve_by_continuation(x, check)

    def carry(self, x: Array, tangents: Array) -> None:
        """Fill in this stage's rows of `tangents[variable, direction]`, which are zero so far."""
        jacobian = self._equations.jacobian(x)
        right = np.ascontiguousarray(-(jacobian @ tangents).T)
        if right.any():
            self._factorized(jacobian).solve(right)
            if not np.isfinite(right).all():
                raise SolveError("the collocation equations have no finite derivative.")
            tangents[self.columns] = right.T

    def _solve_by_continuation(self, x: Array, check: Callable[[], None]) -> None:
        """Solve by pseudo-transient continuation, which adds a pull towards the last point.

        That makes the equations easier. The pull is halved after each success, until none is left.
        """
        pull = _FIRST_PULL
        for _ in range(_CONTINUATION_STEPS):
            check()
            last = x[self.columns]
            if pull < _WEAKEST_PULL:
                if self._newton(x):
                    return
            elif self._newton(x, pull):
                pull /= 2
                continue
            x[self.columns] = last
            pull *= 4
        raise SolveError(
            "Newton's method found no solution of the collocation equations. The time elements "
            "may be too long, or the state may leave the range in which the flux is defined. "
            "Raise discretization.time_elements or viscosity, or use another --method."
        )

    def _newton(self, x: Array, pull: float = 0) -> bool:
        """Try to solve g(x) + pull (x − x at the start) = values, and return whether it worked."""
        origin = x[self.columns]

        def residual() -> tuple[Array, float]:
            value = self._equations.value(x) - self._values
            if pull:
                value += pull * (x[self.columns] - origin)
            return value, float(np.sqrt(np.sum((self._scaling * value) ** 2)))

        value, size = residual()
        tolerance = _INNER_REDUCTION * np.abs(self._scaling * value).max() if pull else _TOLERANCE
        factors = None
        for _ in range(_INNER_STEPS if pull else _NEWTON_STEPS):
            if not 0 < size < np.inf:
                break
            fresh = factors is None
            factors = factors or self._factorized(self._equations.jacobian(x), pull)
            start, before, step = x[self.columns], size, -value
            factors.solve(step[None])
            for halvings in range(_HALVINGS):
                x[self.columns] = start + step / 2**halvings
                value, size = residual()
                if size < before:
                    break
            if np.abs(self._scaling * value).max() <= tolerance:
                return True
            if fresh and not size < before:
                break
            if not size < _FAST_REDUCTION * before:
                factors = None
        return bool(np.abs(self._scaling * value).max() <= _ROUNDING)

    def _factorized(self, jacobian: Matrix, pull: float = 0) -> Factors:
        if pull:
            own = np.repeat(self.columns, np.diff(jacobian.indptr))
            jacobian.data[jacobian.indices == own] += pull
        factors = Factors(self._bands, jacobian.data)
        factors.compute()
        return factors
