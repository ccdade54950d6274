"""This module turns a formula's text into steps. Python's parser reads it, but nothing is run."""

import ast
import math
import re
import warnings
from collections.abc import Collection
from functools import reduce

from ..support import limits
from ..support.errors import InputError, shown, unknown
from .formula import ELEMENTARY_FUNCTIONS, ERROR_FUNCTIONS, KINKS, Formula, Recorder

# No constant or unknown may have one of these names.
FUNCTIONS = (*ELEMENTARY_FUNCTIONS, *KINKS, "where")
# The added functions may also name a constant or an unknown. A bracket after the name means a call.
_ALL_FUNCTIONS = (*ELEMENTARY_FUNCTIONS, "ln", "log10", *ERROR_FUNCTIONS, *KINKS, "where")
_COORDINATES = ("u", "x", "t")
# Pyomo's form of each function repeats its operand about 2^n times, so nesting multiplies the size.
_DOUBLINGS = {"min": 1, "max": 1} | dict.fromkeys(ERROR_FUNCTIONS, 4)

_SPELLINGS = str.maketrans({"^": "**", "−": "-", "ξ": "xi", "π": "pi"})
_FOREIGN_CHARACTER = re.compile(r"[^A-Za-z0-9_.+\-*/(),<>= ]")
_NAME = re.compile(r"(?<![\w.])(?!(?:and|or)\b)[A-Za-z_]\w*")
_MODULE = re.compile(r"\b((?:np|numpy|math|scipy|sp|special|pyo|sympy)\.)+([A-Za-z]\w*)")
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
}
_GRAMMAR = (
    f"Use numbers, names, + - * / ** ^, brackets and {', '.join(_ALL_FUNCTIONS)}, "
    "with * for every product."
)


def parse(
    text: str, symbols: Collection[str], elsewhere: Collection[str] = _COORDINATES
) -> Formula:
    """Return the formula that `text` states. It may use the names in `symbols`.

    The names in `elsewhere` are valid in other formulas, so they are not reported as misspelt.
    """
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            f"the formula has {len(text)} characters; the limit is {limits.FORMULA_LENGTH}. "
            "Shorten it, or give the data as a table."
        )
    source = " ".join(text.translate(_SPELLINGS).split())
    if prefixed := _MODULE.search(source):
        prefix = prefixed[0].removesuffix(prefixed[2])
        raise InputError(
            f"a formula needs no module names. Drop '{prefix}' and write {prefixed[2]} alone."
        )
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
    reader = _Reader(text, symbols, elsewhere)
    formula = reader.recorder.formula(reader.value(tree.body, 0), text)
    check_size(formula)
    return formula


class _Reader:
    def __init__(self, text: str, symbols: Collection[str], elsewhere: Collection[str]) -> None:
        self.text, self.symbols, self.elsewhere = text, symbols, elsewhere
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
                    raise self.unknown_symbol(name[1:])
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

    def unknown_symbol(self, name: str) -> InputError:
        if name in self.elsewhere:
            allowed = ", ".join([*self.symbols, "pi"])
            return InputError(f"this formula cannot depend on {name}. It may use: {allowed}.")
        if name in _ALL_FUNCTIONS:
            return InputError(f"{name} is a function. Put its argument in brackets: {name}(...).")
        problem = unknown("symbol", name, [*self.symbols, "pi"])
        return InputError(f"{problem} Define others under [constants] or [unknowns].")

    def call(self, name: str, arguments: list[ast.expr], depth: int) -> int:
        if name not in _ALL_FUNCTIONS:
            if other_base := re.fullmatch(r"log_?(\d+)", name):
                raise InputError(f"there is no {name}. Write log(...) / log({other_base[1]}).")
            raise InputError(unknown("function", name, _ALL_FUNCTIONS))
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
        apply, operand = self.recorder.apply, self.value(arguments[0], depth)
        if name == "log10":
            return apply("truediv", apply("log", operand), self.recorder.number(math.log(10)))
        return apply("log" if name == "ln" else name, operand)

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


def check_size(formula: Formula) -> None:
    """Refuse a formula with an infinite number, or one that would grow too large in Pyomo."""
    kink_depths: list[int] = []
    lengths: list[int] = []  # with each shared step counted as often as it is used
    for operation, operands, value in formula.steps:
        if operation == "number" and not math.isfinite(float(value)):
            raise InputError(
                f"part of {shown(formula.text)} is not a finite number. "
                "Look for an overflow, a division by zero or the root of a negative number."
            )
        inner = max((kink_depths[k] for k in operands), default=0)
        kink_depths.append(inner + _DOUBLINGS.get(operation, 0))
        lengths.append(1 + sum(lengths[k] for k in operands))
    if lengths[-1] > limits.FORMULA_OPERATIONS:
        raise InputError(
            f"the formula has over {limits.FORMULA_OPERATIONS:,} operations. Simplify it."
        )
    if kink_depths[-1] > limits.KINK_DEPTH:
        raise InputError(
            f"min and max nest deeper than the limit of {limits.KINK_DEPTH}, where an erf or erfc "
            f"counts as {_DOUBLINGS['erf']}. Simplify the formula."
        )


def _too_deep() -> InputError:
    return InputError(
        f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH} operations. "
        "Simplify it, or give the data as a table."
    )
