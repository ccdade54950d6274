"""Reading any Pyomo expression as a weighted sum of variables and nonlinear atoms."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr as nodes

from ..errors import InputError
from .shapes import ARGUMENT, OPERATIONS, Shape

# A weight is a number, or an array with one number for each copy of a repeated block.
Weight = Any
# From a term to its weight. A term is a variable's column (0, 1, ...), ONE, or an atom (−2, −3, ...).
Sum = dict[int, Weight]
ONE = -1


class Atom(NamedTuple):
    shape: Shape
    arguments: tuple[Sum, ...]  # free of atoms


class Reader:
    """`columns` numbers the variables, `definitions` replaces some by expressions, and `tables`
    gives arrays in place of some Params' values. All three are keyed by ``id``."""

    def __init__(
        self,
        columns: Mapping[int, int],
        definitions: Mapping[int, Any],
        tables: Mapping[int, Weight],
    ) -> None:
        self.columns, self.definitions, self.tables = columns, definitions, tables
        self.atoms: list[Atom] = []
        self._named: dict[int, Sum] = {}
        self._rules: dict[type, Callable[[Any], Sum]] = {}

    def read(self, node: Any) -> Sum:
        """The result may be shared: do not change it."""
        rule = self._rules.get(node.__class__)
        if rule is None:
            rule = self._rules[node.__class__] = self._rule_for(node)
        return rule(node)

    def _rule_for(self, node: Any) -> Callable[[Any], Sum]:
        if not hasattr(node, "is_expression_type"):
            return lambda number: {ONE: float(number)}
        if node.is_variable_type():
            return self._variable
        if node.is_named_expression_type():
            return self._shared
        if not node.is_expression_type():
            return lambda leaf: {ONE: self.tables[id(leaf)] if id(leaf) in self.tables else leaf()}
        rules: dict[Any, Callable[[Any], Sum]] = {
            nodes.SumExpression: lambda n: _total(map(self.read, n.args)),
            nodes.NegationExpression: lambda n: _scaled(self.read(n.args[0]), -1.0),
            nodes.ProductExpression: self._product,
            nodes.DivisionExpression: self._quotient,
            nodes.PowExpression: self._power,
            nodes.UnaryFunctionExpression: lambda n: self._apply(n.getname(), n.args),
            nodes.Expr_ifExpression: lambda n: self._apply("if", n.args),
            nodes.InequalityExpression: lambda n: self._apply("lt" if n.strict else "le", n.args),
            nodes.EqualityExpression: lambda n: self._apply("eq", n.args),
        }
        for kind, rule in rules.items():
            if isinstance(node, kind):
                return rule
        raise _unsupported(type(node).__name__)

    def _variable(self, variable: Any) -> Sum:
        if id(variable) in self.definitions:
            return self.read(self.definitions[id(variable)])
        if id(variable) not in self.columns:
            raise InputError(f"the variable {variable.name} is not part of the model. Add it.")
        return {self.columns[id(variable)]: 1.0}

    def _shared(self, named: Any) -> Sum:
        if id(named) not in self._named:
            self._named[id(named)] = self.read(named.expr)
        return self._named[id(named)]

    def _product(self, node: Any) -> Sum:
        left, right = map(self.read, node.args)
        if _is_constant(left):
            return _scaled(right, left[ONE])
        return _scaled(left, right[ONE]) if _is_constant(right) else self._atom("mul", left, right)

    def _quotient(self, node: Any) -> Sum:
        left, right = map(self.read, node.args)
        return (
            _scaled(left, 1 / right[ONE]) if _is_constant(right) else self._atom("div", left, right)
        )

    def _power(self, node: Any) -> Sum:
        base, exponent = map(self.read, node.args)
        literal = _is_constant(exponent) and np.isscalar(exponent[ONE])
        return self._atom("pow", base, float(exponent[ONE]) if literal else exponent)

    def _apply(self, operation: str, operands: Iterable[Any]) -> Sum:
        if operation not in OPERATIONS:
            raise _unsupported(operation)
        return self._atom(operation, *map(self.read, operands))

    def _atom(self, operation: str, *operands: Sum | float) -> Sum:
        arguments: list[Sum] = []
        shapes = [
            each if isinstance(each, float) else self._inline(each, arguments) for each in operands
        ]
        self.atoms.append(Atom((operation, *shapes), tuple(arguments)))
        return {-1 - len(self.atoms): 1.0}

    def _inline(self, operand: Sum, arguments: list[Sum]) -> Shape:
        """The operand's shape. Atoms inside it become part of that shape."""
        affine = {term: weight for term, weight in operand.items() if term >= ONE}
        parts: list[Shape] = []
        if affine or not operand:
            parts.append(ARGUMENT)
            arguments.append(affine)
        for term, weight in operand.items():
            if term < ONE:
                inner = self.atoms[-2 - term]
                parts.append(("mul", ARGUMENT, inner.shape))
                arguments += [{ONE: weight}, *inner.arguments]
        return parts[0] if len(parts) == 1 else ("sum", *parts)


def _is_constant(terms: Sum) -> bool:
    return len(terms) == 1 and ONE in terms


def _scaled(terms: Sum, factor: Weight) -> Sum:
    return {term: weight * factor for term, weight in terms.items()}


def _total(parts: Iterable[Sum]) -> Sum:
    total: Sum = {}
    for part in parts:
        for term, weight in part.items():
            total[term] = total[term] + weight if term in total else weight
    return total


def _unsupported(what: str) -> InputError:
    return InputError(
        f"the model uses {what}, which cannot be differentiated here. Restate that part."
    )
