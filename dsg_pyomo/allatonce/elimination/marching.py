"""This module solves the model at a given θ, stage by stage, to give IPOPT a feasible start.

With θ known, the constraints are block lower triangular: ξ, the initial state, each time element
in turn, and then the observed quantities. Groups of bundles march on threads.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array, Indices, Mask
from ...support.deadline import time_check
from ...support.threads import for_each, groups
from ..translation.nlp import Limits, Nlp
from ..translation.separable import Separable
from .inverse import Inverse
from .newton import Stage
from .triangular import Triangular, partners_of

_STAGE_SIZE = 16_000  # variables: enough to hide Python's overhead, and few enough for the cache
_LARGEST_KEPT = 300_000  # variables; stages copy their equations, so larger models rebuild them


class _Solution(NamedTuple):
    theta: Array
    x: Array
    varied: Mask | None = None  # None for a mere guess
    tangents: Array = np.empty(0)


class Marching:
    """Marching finds all variables of the NLP from θ, and their derivatives with respect to θ.

    `state_rows` and `state_columns` are [bundle, point in time, ...], with `points` for each time
    element. All other equations and variables find their place by their sparsity. `first` holds
    some columns at the start of time, and their first guesses for Newton's method.
    """

    def __init__(
        self,
        constraints: Separable,
        limits: Limits,
        theta: Indices,
        state_rows: Indices,
        state_columns: Indices,
        points: int,
        first: tuple[Indices, Array],
    ) -> None:
        self._first = first
        pattern = constraints.jacobian_pattern()
        partners = partners_of(pattern, theta, limits.lower == limits.upper)
        partners[state_rows] = state_columns
        self._theta, self._triangular = theta, Triangular.of(pattern, partners)
        # A state's first guess is its value at the start of its time element.
        self._guesses = np.arange(pattern.shape[1], dtype=np.int32)
        self._guesses[state_columns[:, 1:]] = np.repeat(
            state_columns[:, :-1:points], points, axis=1
        )

        self._constraints, self._limits, order = constraints, limits, self._triangular
        count, largest = len(order.bundles) - 1, np.diff(order.starts).max()
        chosen = groups(count, _STAGE_SIZE / largest) if count else []
        self._groups = [order.blocks_of(group) for group in chosen]
        self._kept: dict[tuple[int, int], list[Stage]] = {}
        self._last: _Solution | None = None

    @staticmethod
    def resumed(
        constraints: Separable, limits: Limits, rows: Mask, given: Indices, guess: Array
    ) -> Array:
        """Return `guess` with these `rows` solved in turn, for all but the `given` columns."""
        pattern, x = constraints.jacobian_pattern(), guess.copy()
        order = Triangular.of(pattern, partners_of(pattern, given, rows))
        places = np.full(len(x), -1, np.int32)
        for at, starts in order.by_level(slice(0, len(order.levels))):
            stage = Stage(constraints, limits, order.rows[at], order.columns[at], starts, places)
            stage.solve(x, time_check())
        return x

    def suggest(self, guess: Array) -> None:
        """Let Newton's method start from `guess`, if the next solve is at the θ in `guess`."""
        self._last = _Solution(guess[self._theta], guess.copy())

    def forget(self) -> None:
        """Free the last solution, which is kept in case its θ comes again."""
        self._last = None

    def solve(self, theta: Array, varied: Mask) -> tuple[Array, Array]:
        """Return the feasible x, and its slopes [variable, direction] in the `varied` θ."""
        last = self._last if self._last and np.array_equal(self._last.theta, theta) else None
        known = last.varied if last else None
        if last and known is not None and np.all(known | ~varied):
            return last.x.copy(), last.tangents[:, varied[known]]
        self._last, x = None, last.x if last else np.zeros(len(self._guesses))
        x[self._theta] = theta
        if last is None:
            x[self._first[0]] = self._first[1]
        directions = self._theta[varied]
        tangents = np.zeros((len(x), len(directions)))
        tangents[directions, np.arange(len(directions))] = 1
        check_time, ended = time_check(), False

        def check() -> None:
            check_time()
            if ended:
                raise TimeoutError

        def march(blocks: slice) -> None:
            for stage in self._stages(blocks):
                check()
                if last is None:
                    x[stage.columns] = x[self._guesses[stage.columns]]
                if known is None:
                    stage.solve(x, check)
                if tangents.size:
                    stage.carry(x, tangents)

        try:
            for_each(march, self._groups)
            for_each(march, [self._triangular.outputs])
        finally:  # after a failure or Ctrl-C, the other threads must not march on
            ended = True
        self._last = _Solution(np.array(theta), x, varied, tangents)
        return x.copy(), tangents.copy()

    def multipliers(self, nlp: Nlp, x: Array) -> Array:
        """Return the multipliers that make the Lagrangian stationary in every variable but θ."""
        order = self._triangular
        jacobian, right = (
            nlp.constraints.jacobian(x)[order.rows],
            -nlp.cost_gradient(x)[order.columns],
        )
        inverse = Inverse(order, jacobian, np.arange(jacobian.nnz))
        inverse.update(jacobian.data)
        inverse.solve_transposed(right)
        multipliers = np.zeros(len(nlp.constraints.constant))
        multipliers[order.rows] = right
        return multipliers

    def _stages(self, blocks: slice) -> Iterable[Stage]:
        order, key = self._triangular, (blocks.start, blocks.stop)
        places = np.full(len(self._guesses), -1, np.int32)
        stages = (
            Stage(
                self._constraints, self._limits, order.rows[at], order.columns[at], starts, places
            )
            for at, starts in order.by_level(blocks)
        )
        if len(places) > _LARGEST_KEPT:
            return stages
        if key not in self._kept:
            self._kept[key] = list(stages)
        return self._kept[key]
