"""This module reads any Pyomo expression as a weighted sum of variables and nonlinear atoms."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pyomo.core import expr as nodes

from ...support.errors import InputError
from .elementwise import ARGUMENT, OPERATIONS, Shape
from .weights import Polynomial, Weight, reciprocal

# From a term to its weight. A term is a column (0, 1, ...), ONE, or an atom (−2, −3, ...).
Sum = dict[int, Weight]
ONE = -1
Rule = Callable[[Any, Weight, Sum], None]

_OPERATION_NAMES = {"prod": "mul", "mon": "mul", "Expr_if": "if"}


class Atom(NamedTuple):
    """An atom is a nonlinear term: a small function, its *shape*, of weighted sums of variables."""

    shape: Shape
    arguments: tuple[Sum, ...]  # free of atoms


class Reader:
    """A reader turns Pyomo expressions into sums, and collects their `atoms`.

    `columns` numbers the variables and `definitions` replaces some by expressions, both by ``id``.
    If `symbolic`, mutable Params stay in the weights, and are collected in `params`.
    """

    def __init__(
        self, columns: Mapping[int, int], definitions: Mapping[int, Any], symbolic: bool
    ) -> None:
        self.columns, self.definitions, self.symbolic = columns, definitions, symbolic
        self.params: dict[int, Any] = {}
        self.atoms: list[Atom] = []
        self._known: dict[int, Sum] = {}
        self._rules: dict[type, Rule] = {}

    def read(self, node: Any) -> Sum:
        """Return the node as a sum. It is shared with later readings, so do not change it."""
        terms = self._known.get(id(node))
        if terms is None:
            terms = self.read_once(node)
            if hasattr(node, "args"):  # the id of a plain number may be reused
                self._known[id(node)] = terms
        return terms

    def read_once(self, node: Any) -> Sum:
        terms: Sum = {}
        self._add(node, 1.0, terms)
        return terms

    def _add(self, node: Any, factor: Weight, total: Sum) -> None:
        """Add factor × node to `total`."""
        rule = self._rules.get(node.__class__)
        if rule is None:
            rule = self._rules[node.__class__] = self._rule_for(node)
        rule(node, factor, total)

    def _rule_for(self, node: Any) -> Rule:
        if not hasattr(node, "is_expression_type"):
            return lambda number, factor, total: _merge({ONE: float(number)}, factor, total)
        if node.is_variable_type():
            return self._variable
        if node.is_named_expression_type():
            return lambda named, factor, total: _merge(self.read(named.expr), factor, total)
        if not node.is_expression_type():
            return self._parameter
        if isinstance(node, nodes.SumExpression):
            return self._sum
        if isinstance(node, nodes.NegationExpression):
            return lambda negation, factor, total: self._add(negation.args[0], -factor, total)
        if isinstance(node, nodes.ProductExpression):
            return self._product
        return self._function

    def _variable(self, variable: Any, factor: Weight, total: Sum) -> None:
        column = self.columns.get(id(variable))
        if column is not None:
            total[column] = total.get(column, 0.0) + factor
        elif id(variable) in self.definitions:
            self._add(self.definitions[id(variable)], factor, total)
        else:
            raise InputError(f"the variable {variable.name} is not part of the model. Add it.")

    def _parameter(self, leaf: Any, factor: Weight, total: Sum) -> None:
        if self.symbolic and not leaf.is_constant():
            self.params[id(leaf)] = leaf
            _merge({ONE: Polynomial.of(leaf)}, factor, total)
        else:
            _merge({ONE: float(leaf())}, factor, total)

    def _sum(self, node: Any, factor: Weight, total: Sum) -> None:
        for term in node.args:
            self._add(term, factor, total)

    def _product(self, node: Any, factor: Weight, total: Sum) -> None:
        left, right = node.args
        if left.__class__ is float or left.__class__ is int:
            self._add(right, factor * left, total)
        else:
            self._function(node, factor, total)

    def _function(self, node: Any, factor: Weight, total: Sum) -> None:
        if id(node) not in self._known:
            self._known[id(node)] = self._combine(_operation(node), [*map(self.read, node.args)])
        _merge(self._known[id(node)], factor, total)

    def _combine(self, operation: str, operands: list[Sum]) -> Sum:
        first, last = operands[0], operands[-1]
        if operation == "mul" and _is_constant(first):
            return _scaled(last, first[ONE])
        if operation == "mul" and _is_constant(last):
            return _scaled(first, last[ONE])
        if operation == "div" and _is_constant(last) and (inverse := reciprocal(last[ONE])):
            return _scaled(first, inverse)
        arguments: list[Sum] = []
        if operation == "pow" and _is_constant(last) and isinstance(power := last[ONE], float):
            shapes = [self._inline(first, arguments), power]
        else:
            shapes = [self._inline(operand, arguments) for operand in operands]
        self.atoms.append(Atom((operation, *shapes), tuple(arguments)))
        return {-1 - len(self.atoms): 1.0}

    def _inline(self, operand: Sum, arguments: list[Sum]) -> Shape:
        """Return the operand's shape, with those of its atoms inside, and extend `arguments`."""
        if min(operand, default=ONE) >= ONE:
            arguments.append(operand)
            return ARGUMENT
        affine = {term: weight for term, weight in operand.items() if term >= ONE}
        parts: list[Shape] = []
        if affine:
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


def _merge(terms: Sum, factor: Weight, total: Sum) -> None:
    for term, weight in terms.items():
        total[term] = total.get(term, 0.0) + factor * weight


def _operation(node: Any) -> str:
    if isinstance(node, nodes.InequalityExpression):
        return "lt" if node.strict else "le"
    if isinstance(node, nodes.RelationalExpression):
        name = "eq" if isinstance(node, nodes.EqualityExpression) else type(node).__name__
    else:
        name = node.getname()
    name = _OPERATION_NAMES.get(name, name)
    if name not in OPERATIONS or isinstance(node, nodes.ExternalFunctionExpression):
        raise InputError(
            f"the model uses {name}, which cannot be differentiated here. Restate that part."
        )
    return name
