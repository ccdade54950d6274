"""Spares the reading of constraints whose function is already known from a repeated pattern."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ...support.arrays import Array
from .separable import Separable


@dataclass(frozen=True, eq=False)
class _Shared:
    """A function that a model's clones share."""

    function: Separable

    def __deepcopy__(self, memo: Any) -> "_Shared":
        return self

    def __reduce__(self) -> Any:
        return type(None), ()  # CasADi's functions cannot be pickled, so the copy is read anew


class KnownRows:
    """Some equations of a `block`, which say that a function of these variables has these values.

    It notes all that the block's equations consist of, and so can tell if any has changed since.
    """

    def __init__(
        self,
        block: Any,
        constraints: list[Any],
        variables: list[Any],
        function: Separable,
        values: Array,
    ) -> None:
        self.constraints, self.values, self._variables = constraints, values, variables
        self._shared: _Shared | None = _Shared(function)
        own = set(map(id, variables))
        self._derivatives = [e for e in block.component_data_objects(pyo.Var) if id(e) not in own]
        parts = block.component_data_objects((pyo.Constraint, pyo.Expression))
        self._expressions = [(each, each.expr) for each in parts]
        self._params = [(each, each.value) for each in block.component_data_objects(pyo.Param)]

    def still_hold(self, active: Set[int], eliminated: Set[int]) -> bool:
        """Tell from the ``id``s of the active constraints and of the eliminated derivatives."""
        return (
            self._shared is not None
            and active >= set(map(id, self.constraints))
            and eliminated >= set(map(id, self._derivatives))
            and all(each.expr is expression for each, expression in self._expressions)
            and all(each.value == value for each, value in self._params)
        )

    def function(self, column_of: Mapping[int, int]) -> Separable:
        """Return their function of a model's columns. A variable without one is a number."""
        assert self._shared
        columns = np.array([column_of.get(id(each), -1) for each in self._variables])
        numbers = np.zeros(len(columns))
        numbers[columns < 0] = [self._variables[k].value for k in np.flatnonzero(columns < 0)]
        rows = np.flatnonzero(columns >= 0)
        choice = sparse.csr_array(
            (np.ones(len(rows)), (rows, columns[rows])), (len(columns), len(column_of))
        )
        return self._shared.function.composed(choice, numbers)
