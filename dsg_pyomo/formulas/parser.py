"""From a formula's text to its steps. Python's parser reads the grammar; nothing is executed."""

import ast
import math
import re
import warnings
from collections.abc import Collection
from functools import reduce

from ..support import limits
from ..support.errors import InputError, shown, unknown
from .formula import KINKS, SMOOTH_FUNCTIONS, Formula, Recorder

FUNCTIONS = (*SMOOTH_FUNCTIONS, *KINKS, "where")

_SPELLINGS = str.maketrans({"^": "**", "−": "-", "ξ": "xi", "π": "pi"})
_FOREIGN_CHARACTER = re.compile(r"[^A-Za-z0-9_.+\-*/(),<>= ]")
_NAME = re.compile(r"(?<![\w.])(?!(?:and|or)\b)[A-Za-z_]\w*")
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
}
_GRAMMAR = (
    f"Use numbers, names, + - * / ** ^, brackets and {', '.join(FUNCTIONS)}, "
    "with * for every product."
)


def parse(text: str, symbols: Collection[str]) -> Formula:
    """The formula that `text` states in `symbols`."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            f"the formula has {len(text)} characters; the limit is {limits.FORMULA_LENGTH}. "
            "Shorten it, or give the data as a table."
        )
    source = " ".join(text.translate(_SPELLINGS).split())
    if foreign := _FOREIGN_CHARACTER.search(source):
        raise InputError(f"{shown(foreign[0])} cannot stand in a formula. {_GRAMMAR}")
    try:
        with warnings.catch_warnings(action="ignore"):
            # The prefix lets a Python keyword, such as lambda, be a name.
            tree = ast.parse(_NAME.sub(r"_\g<0>", source), mode="eval")
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise _too_deep() from None
        raise InputError(f"cannot read the formula {shown(text)}. {_GRAMMAR}") from None
    reader = _Reader(text, symbols)
    formula = reader.recorder.formula(reader.value(tree.body, 0), text)
    _check_steps(formula)
    return formula


class _Reader:
    def __init__(self, text: str, symbols: Collection[str]) -> None:
        self.text, self.symbols = text, symbols
        self.recorder = Recorder()

    def value(self, node: ast.expr, depth: int) -> int:
        if depth > limits.FORMULA_DEPTH:
            raise _too_deep()
        apply = self.recorder.apply
        match node:
            case ast.Constant(value=int() | float() as number):
                return self.recorder.number(math.inf if number > 1e308 else number)
            case ast.Name(id="_pi"):
                return self.recorder.number(math.pi)
            case ast.Name(id=name):
                if name[1:] not in self.symbols:
                    problem = unknown("symbol", name[1:], [*self.symbols, "pi"])
                    raise InputError(f"{problem} Define others under [constants] or [unknowns].")
                return self.recorder.name(name[1:])
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.value(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return apply("neg", self.value(operand, depth + 1))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                operands = self.value(left, depth + 1), self.value(right, depth + 1)
                return apply(_OPERATORS[type(op)], *operands)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.call(name[1:], arguments, depth + 1)
            case ast.Compare() | ast.BoolOp():
                raise InputError("a comparison can stand only in where(condition, a, b).")
        raise InputError(f"cannot read the formula {shown(self.text)}. {_GRAMMAR}")

    def call(self, name: str, arguments: list[ast.expr], depth: int) -> int:
        if name not in FUNCTIONS:
            raise InputError(unknown("function", name, FUNCTIONS))
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise InputError(f"{name} takes two or more arguments, as in {name}(u, 0).")
            return self.combine(name, [self.value(node, depth) for node in arguments])
        if name == "where":
            if len(arguments) != 3:
                raise InputError("where takes three arguments, as in where(x < 0.5, 1, 0).")
            branches = [self.value(node, depth) for node in arguments[1:]]
            return self.recorder.apply(name, self.condition(arguments[0], depth), *branches)
        if len(arguments) != 1:
            raise InputError(f"{name} takes one argument, not {len(arguments)}.")
        return self.recorder.apply(name, self.value(arguments[0], depth))

    def condition(self, node: ast.expr, depth: int) -> int:
        apply = self.recorder.apply
        if isinstance(node, ast.BoolOp):
            parts = [self.condition(part, depth + 1) for part in node.values]
            if isinstance(node.op, ast.And):
                return self.combine("mul", parts)
            return reduce(lambda a, b: apply("where", a, a, b), parts)
        orders = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
        if not isinstance(node, ast.Compare) or not all(isinstance(o, orders) for o in node.ops):
            raise InputError("where needs a condition with < <= > or >=, such as 0.4 < x < 0.6.")
        terms = [self.value(term, depth + 1) for term in (node.left, *node.comparators)]
        parts = []
        for order, left, right in zip(node.ops, terms, terms[1:], strict=False):
            pair = (left, right) if isinstance(order, ast.Lt | ast.LtE) else (right, left)
            parts.append(apply("lt" if isinstance(order, ast.Lt | ast.Gt) else "le", *pair))
        return self.combine("mul", parts)

    def combine(self, operation: str, operands: list[int]) -> int:
        return reduce(lambda a, b: self.recorder.apply(operation, a, b), operands)


def _check_steps(formula: Formula) -> None:
    kink_depths: list[int] = []
    for operation, operands, value in formula.steps:
        if operation == "number" and not math.isfinite(float(value)):
            raise InputError(
                f"part of {shown(formula.text)} is not a finite number. "
                "Look for an overflow, a division by zero or the root of a negative number."
            )
        inner = max((kink_depths[k] for k in operands), default=0)
        kink_depths.append(inner + (operation in ("min", "max")))
    if kink_depths[-1] > limits.KINK_DEPTH:
        raise InputError(f"min and max nest deeper than the limit of {limits.KINK_DEPTH}.")


def _too_deep() -> InputError:
    return InputError(
        f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH} operations. "
        "Simplify it, or give the data as a table."
    )
