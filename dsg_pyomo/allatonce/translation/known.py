"""Spares the reading of constraints whose function is already known from a repeated pattern."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ...support.arrays import Array, Indices, Mask
from .separable import Separable


@dataclass(frozen=True, eq=False)
class Equations:
    """The equations `function`(x) = `values`. A model's clones share them.

    Attributes:
        march: gives x and its slopes from the columns `theta`, as `Marching.solve` does.
        steepens: whether fronts may steepen, so that Newton's method needs a close start.
    """

    function: Separable
    values: Array
    theta: Indices
    march: Callable[[Array, Mask], tuple[Array, Array]]
    steepens: bool

    def __deepcopy__(self, memo: Any) -> "Equations":
        return self


class KnownRows:
    """The constraints and the variables of a `block`, in the order of its `equations`.

    It notes all that the constraints consist of, and so can tell if any has changed since.
    """

    def __init__(
        self, block: Any, constraints: list[Any], variables: list[Any], equations: Equations
    ) -> None:
        self.constraints, self.variables, self.equations = constraints, variables, equations
        own = set(map(id, variables))
        self._derivatives = [e for e in block.component_data_objects(pyo.Var) if id(e) not in own]
        parts = block.component_data_objects((pyo.Constraint, pyo.Expression))
        self._expressions = [(each, each.expr) for each in parts]
        self._params = [(each, each.value) for each in block.component_data_objects(pyo.Param)]

    def placed(
        self, active: Set[int], eliminated: Set[int], column_of: Mapping[int, int]
    ) -> "Placed | None":
        """Return these rows among a model's columns, unless its user has changed them.

        The arguments hold the ``id``s of its active constraints, of the derivatives that it has
        eliminated, and of its free variables.
        """
        if not (
            active >= set(map(id, self.constraints))
            and eliminated >= set(map(id, self._derivatives))
            and all(each.expr is expression for each, expression in self._expressions)
            and all(each.value == value for each, value in self._params)
        ):
            return None
        columns = np.array([column_of.get(id(each), -1) for each in self.variables])
        if np.any(np.delete(columns, self.equations.theta) < 0):  # a state is fixed
            return None
        numbers = np.zeros(len(columns))
        numbers[columns < 0] = [self.variables[k].value for k in np.flatnonzero(columns < 0)]
        return Placed(self.constraints, self.equations, columns, numbers)


@dataclass(frozen=True, eq=False)
class Placed:
    """Known rows in a model. Each of their variables has a column, or else −1 and a number."""

    constraints: list[Any]
    equations: Equations
    columns: Indices
    numbers: Array

    @property
    def inputs(self) -> Indices:
        """The columns of those entries of θ that are free."""
        columns = self.columns[self.equations.theta]
        return columns[columns >= 0]

    @property
    def states(self) -> Indices:
        return np.delete(self.columns, self.equations.theta)

    def function(self, width: int) -> Separable:
        """Return the rows as a function of the model's columns, of which there are so many."""
        rows = np.flatnonzero(self.columns >= 0)
        entries = np.ones(len(rows)), (rows, self.columns[rows])
        choice = sparse.csr_array(entries, (len(self.columns), width))
        return self.equations.function.composed(choice, self.numbers)

    def solved(self, x: Array, slopes: bool) -> tuple[Array, Array]:
        """Return the `states` for the `inputs` in x, and if asked for their slopes in those."""
        own = self.equations.theta
        theta, free = self.numbers[own], self.columns[own] >= 0
        theta[free] = x[self.inputs]
        values, tangents = self.equations.march(theta, free & slopes)
        return np.delete(values, own), np.delete(tangents, own, axis=0)
