"""The model's equations at a given θ, solved stage by stage. That initializes IPOPT.

With θ known, the constraints are block lower triangular: ξ, the initial state, each time element
in turn, and then the observed quantities. Groups of bundles march on threads.
"""

import numpy as np

from ...arrays import Array, Indices, Mask
from ...threads import for_each, groups
from ..translation.nlp import Limits, Nlp
from ..translation.separable import Separable
from .inverse import Inverse
from .newton import Stage
from .triangular import Triangular, partners_of

_STAGE_SIZE = 16_000  # variables: enough to hide Python's overhead, and few enough for the cache


class Marching:
    """`state_rows` and `state_columns` are [bundle, point in time, ...], with `points` for each
    time element. All other equations and variables find their place by their sparsity.
    """

    def __init__(
        self,
        constraints: Separable,
        limits: Limits,
        theta: Indices,
        state_rows: Indices,
        state_columns: Indices,
        points: int,
    ) -> None:
        pattern = constraints.jacobian_pattern()
        partners = partners_of(pattern, theta, limits.lower == limits.upper)
        partners[state_rows] = state_columns
        self._theta, self._triangular = theta, Triangular.of(pattern, partners)
        # A state's first guess is its value at the start of its time element.
        self._guesses = np.arange(pattern.shape[1])
        self._guesses[state_columns[:, 1:]] = np.repeat(
            state_columns[:, :-1:points], points, axis=1
        )

        order, places = self._triangular, np.full(pattern.shape[1], -1, np.int32)

        def stages(blocks: slice) -> list[Stage]:
            return [
                Stage(constraints, limits, order.rows[at], order.columns[at], starts, places)
                for at, starts in order.by_level(blocks)
            ]

        count, largest = len(order.bundles) - 1, np.diff(order.starts).max()
        chosen = groups(count, _STAGE_SIZE / largest) if count else []
        self._groups = [stages(order.blocks_of(group)) for group in chosen]
        self._outputs = stages(order.outputs)
        self._last: tuple[Array, Array] | None = None

    def solve(self, theta: Array, varied: Mask) -> tuple[Array, Array]:
        """The feasible x, and its derivatives [variable, direction] in the `varied` parameters."""
        known = self._last[1] if self._last and np.array_equal(self._last[0], theta) else None
        x = np.zeros(len(self._guesses)) if known is None else known.copy()
        x[self._theta] = theta
        directions = self._theta[varied]
        tangents = np.zeros((len(x), len(directions)))
        tangents[directions, np.arange(len(directions))] = 1

        def march(stages: list[Stage]) -> None:
            for stage in stages:
                if known is None:
                    x[stage.columns] = x[self._guesses[stage.columns]]
                    stage.solve(x)
                if tangents.size:
                    stage.carry(x, tangents)

        singly = [slice(k, k + 1) for k in range(len(self._groups))]
        for_each(lambda group: march(self._groups[group.start]), singly)
        with np.errstate(all="ignore"):
            march(self._outputs)
        self._last = np.array(theta), x.copy()
        return x, tangents

    def multipliers(self, nlp: Nlp, x: Array) -> Array:
        """Those that make the Lagrangian stationary in every variable but θ."""
        order = self._triangular
        jacobian, right = (
            nlp.constraints.jacobian(x)[order.rows],
            -nlp.cost_gradient(x)[order.columns],
        )
        inverse = Inverse(order, jacobian)
        inverse.factorize(jacobian.data)
        inverse.solve_transposed(right)
        multipliers = np.zeros(len(nlp.constraints.constant))
        multipliers[order.rows] = right
        return multipliers
