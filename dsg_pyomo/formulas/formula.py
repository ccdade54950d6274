"""This module stores a formula as a list of steps, each of which is one operation.

An *algebra* maps the name of each operation to a function that carries it out. The same steps can
thus yield NumPy arrays, Pyomo or CasADi expressions, or source code. An algebra's function "lookup"
takes a table and the coordinate.
"""

import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .lookup import Lookup

Algebra = Mapping[str, Callable[..., Any]]

ELEMENTARY_FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")
ERROR_FUNCTIONS = ("erf", "erfc")
SMOOTH_FUNCTIONS = (*ELEMENTARY_FUNCTIONS, *ERROR_FUNCTIONS)
KINKS = ("abs", "min", "max")
COMPARISONS = ("lt", "le")
ARITHMETIC: Algebra = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow", "neg")
}


def _special(name: str, operand: Any) -> Any:
    from scipy import special  # slow to import, and few formulas need it

    return getattr(special, name)(operand)


# A truth value is 0.0 or 1.0, because derivatives of min and max do arithmetic with it.
NUMPY: Algebra = {
    **ARITHMETIC,
    **{name: getattr(np, name) for name in (*ELEMENTARY_FUNCTIONS, "abs", "sign")},
    **{name: partial(_special, name) for name in ERROR_FUNCTIONS},
    "number": np.float64,
    "min": np.minimum,
    "max": np.maximum,
    "lt": lambda a, b: 1.0 * (a < b),
    "le": lambda a, b: 1.0 * (a <= b),
    "where": np.where,
    "lookup": operator.call,
}


class Step(NamedTuple):
    """A step is a "number", a "name", or an operation on the results of earlier steps."""

    operation: str
    operands: tuple[int, ...] = ()
    value: float | str = 0.0


@dataclass(frozen=True)
class Formula:
    """A formula holds steps that are carried out in order. The last one gives its value."""

    steps: tuple[Step, ...]
    text: str = field(default="", compare=False)

    def __call__(self, symbols: Mapping[str, Any]) -> Any:
        """Return the value on broadcast arrays, which is NaN outside the formula's domain."""
        with np.errstate(all="ignore"):
            return self.evaluate({n: np.asarray(symbols[n], float) for n in self.names}, NUMPY)

    def evaluate(self, symbols: Mapping[str, Any], algebra: Algebra) -> Any:
        results: list[Any] = []
        for operation, operands, value in self.steps:
            if operation == "name":
                results.append(symbols[str(value)])
            elif operation == "number":
                results.append(algebra["number"](value))
            elif isinstance(operation, Lookup):
                results.append(algebra["lookup"](operation, results[operands[0]]))
            else:
                results.append(algebra[operation](*(results[k] for k in operands)))
        return results[-1]

    @cached_property
    def dependencies(self) -> list[frozenset[str]]:
        """The names on which each step depends."""
        found: list[frozenset[str]] = []
        for operation, operands, value in self.steps:
            own = frozenset([str(value)] if operation == "name" else [])
            found.append(own.union(*(found[k] for k in operands)))
        return found

    @property
    def names(self) -> frozenset[str]:
        return self.dependencies[-1]

    @cached_property
    def tables(self) -> tuple[Lookup, ...]:
        """The tables that the formula looks up."""
        operations = dict.fromkeys(step.operation for step in self.steps)
        return tuple(each for each in operations if isinstance(each, Lookup))

    def part(self, last: int) -> "Formula":
        """Return the formula that ends at step `last`, without the steps that it does not need."""
        needed = {last}
        for index in range(last, -1, -1):
            if index in needed:
                needed.update(self.steps[index].operands)
        position = {old: new for new, old in enumerate(sorted(needed))}
        return Formula(
            tuple(
                self.steps[old]._replace(
                    operands=tuple(position[k] for k in self.steps[old].operands)
                )
                for old in position
            )
        )

    def switches(self, operations: Collection[str]) -> list["Formula"]:
        """Return formulas that change sign where one of `operations` switches, inner ones first."""
        found = []
        for index, (operation, operands, _) in enumerate(self.steps):
            if operation == "abs" and operation in operations:
                found.append(self.part(operands[0]))
            elif operation in operations:
                found.append(Formula((*self.steps[:index], Step("sub", operands))).part(index))
        return found

    @cached_property
    def divisors(self) -> list["Formula"]:
        return [self.part(step.operands[1]) for step in self.steps if step.operation == "truediv"]

    def varies_smoothly_with(self, name: str) -> bool:
        """Tell whether `name` occurs outside comparisons."""
        varies: list[bool] = []
        for operation, operands, value in self.steps:
            inherited = operation not in COMPARISONS and any(varies[k] for k in operands)
            varies.append(inherited or (operation, value) == ("name", name))
        return varies[-1]

    def degree(self, name: str) -> int | None:
        """Return the degree as a polynomial in `name`, or None if it is not one."""
        degrees: list[int] = []
        for (operation, operands, _), names in zip(self.steps, self.dependencies, strict=True):
            inner = [degrees[k] for k in operands]
            if name not in names:
                degrees.append(0)
            elif operation in ("name", "add", "sub", "neg"):
                degrees.append(max(inner, default=1))
            elif operation == "mul" or (operation == "truediv" and inner[1] == 0):
                degrees.append(sum(inner))
            elif operation == "pow" and (power := self.natural(operands[1])):
                degrees.append(inner[0] * power)
            else:
                return None
        return degrees[-1]

    def natural(self, index: int) -> int | None:
        """Return the value of step `index` if it is a positive whole number, and else None."""
        operation, _, value = self.steps[index]
        whole = operation == "number" and float(value).is_integer() and float(value) > 0
        return int(value) if whole else None


class Recorder:
    """A recorder builds a formula step by step. Its methods return the index of the new step.

    It evaluates operations on plain numbers at once, and stores equal steps only once.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._positions: dict[Step, int] = {}

    def number(self, value: float) -> int:
        return self._store(Step("number", value=float(value)))

    def name(self, name: str) -> int:
        return self._store(Step("name", value=name))

    def apply(self, operation: str, *operands: int) -> int:
        known = [self.steps[k] for k in operands]
        if any(step.operation != "number" for step in known):
            return self._store(Step(operation, operands))
        function = operation if isinstance(operation, Lookup) else NUMPY[operation]
        with np.errstate(all="ignore"):
            return self.number(function(*(np.float64(step.value) for step in known)))

    def formula(self, last: int, text: str = "") -> Formula:
        return Formula(Formula(tuple(self.steps)).part(last).steps, text)

    def _store(self, step: Step) -> int:
        if step not in self._positions:
            self._positions[step] = len(self.steps)
            self.steps.append(step)
        return self._positions[step]
