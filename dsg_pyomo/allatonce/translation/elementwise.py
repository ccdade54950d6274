"""This module evaluates small nonlinear functions in bulk, and differentiates them with CasADi.

Such a function is written as a *shape*. A shape is ARGUMENT, which stands for the next argument;
(AGAIN, k), for the earlier argument k; a number; or (operation, *shapes).
"""

import operator
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import casadi
import numpy as np

from ...support.arrays import Array
from ...support.threads import for_each

ARGUMENT, AGAIN = "argument", "again"
Shape = Any

_FUNCTIONS = (
    "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh ceil floor"
)
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(casadi, name) for name in _FUNCTIONS.split()},
    "abs": casadi.fabs,
    "sum": lambda *terms: sum(terms),
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "lt": casadi.lt,
    "le": casadi.le,
    "eq": casadi.eq,
    "if": casadi.if_else,
}

_UFUNCS = {
    "ADD": "add", "SUB": "subtract", "MUL": "multiply", "DIV": "divide", "NEG": "negative",
    "POW": "power", "CONSTPOW": "power", "SQ": "square", "INV": "reciprocal", "FABS": "abs",
    "SIGN": "sign",
    # CasADi rewrites log10
    **{name.upper(): name for name in _FUNCTIONS.split() if name != "log10"},
}  # fmt: skip
_IN_NUMPY: dict[int, Callable[..., Any]] = {
    **{getattr(casadi, f"OP_{code}"): getattr(np, name) for code, name in _UFUNCS.items()},
    casadi.OP_TWICE: lambda x: x + x,
    casadi.OP_LT: lambda x, y: 1.0 * (x < y),
    casadi.OP_LE: lambda x, y: 1.0 * (x <= y),
    casadi.OP_EQ: lambda x, y: 1.0 * (x == y),
    casadi.OP_NE: lambda x, y: 1.0 * (x != y),
    casadi.OP_NOT: lambda x: 1.0 * (x == 0),
    casadi.OP_IF_ELSE_ZERO: lambda condition, x: np.where(condition != 0, x, 0.0),
}
_BATCH = 16_384  # atoms whose intermediate values stay in the cache


class Elementwise:
    """This applies a CasADi function of one vector to each row of an array.

    NumPy runs its instructions for many rows at once, ten times faster than CasADi maps it.
    """

    def __init__(self, arguments: Any, result: Any) -> None:
        self.rows, self.columns = map(np.array, result.sparsity().get_triplet())
        each = casadi.Function("each", [arguments], [casadi.vertcat(*result.nonzeros())])
        self._instructions = []
        for k in range(each.n_instructions()):
            code = each.instruction_id(k)
            constant = code == casadi.OP_CONST
            inputs = [each.instruction_constant(k)] if constant else each.instruction_input(k)
            self._instructions.append((code, inputs, each.instruction_output(k)[-1]))

    def __call__(self, arguments: Array) -> Array:
        """Return the results [atom, nonzero] for the arguments [atom, argument]."""
        results = np.empty((len(arguments), len(self.rows)))
        batches = [slice(first, first + _BATCH) for first in range(0, len(arguments), _BATCH)]
        for_each(lambda batch: self._run(arguments[batch], results[batch]), batches)
        return results

    def _run(self, arguments: Array, results: Array) -> None:
        registers: dict[int, Any] = {}
        for code, inputs, output in self._instructions:
            if code == casadi.OP_CONST:
                registers[output] = np.float64(inputs[0])
            elif code == casadi.OP_INPUT:
                registers[output] = arguments[:, inputs[1]]
            elif code == casadi.OP_OUTPUT:
                results[:, output] = registers[inputs[0]]
            else:
                operation = _IN_NUMPY.get(code) or partial(_in_casadi, code)
                registers[output] = operation(*(registers[k] for k in inputs))


def _in_casadi(code: int, *operands: Any) -> Array:
    """Let CasADi do one of the rare operations that NumPy lacks."""
    operation = casadi.DM.unary if len(operands) == 1 else casadi.DM.binary
    return operation(code, *(casadi.DM(np.array(each)) for each in operands)).full().ravel()


class Compiled:
    """This holds a shape as a CasADi expression, and a function to evaluate it for many atoms."""

    def __init__(self, shape: Shape) -> None:
        symbols: list[Any] = []

        def build(part: Shape) -> Any:
            if part == ARGUMENT:
                symbols.append(casadi.SX.sym("argument"))
                return symbols[-1]
            if isinstance(part, tuple) and part[0] == AGAIN:
                return symbols[part[1]]
            if isinstance(part, tuple):
                return OPERATIONS[part[0]](*map(build, part[1:]))
            return part

        self.expression = casadi.densify(build(shape))
        self.arguments = casadi.vertcat(*symbols)
        self.shape, self.arity = shape, len(symbols)
        self.value = Elementwise(self.arguments, self.expression)


class Derivatives:
    """This holds the gradient and the Hessian of a shape, in its independent arguments.

    Many arguments are constants, or repeat another one, as u does in u / (1 − u). Argument k moves
    `ties[k][1]` times as far as argument `ties[k][0]`, which gets its share of the derivatives.
    """

    def __init__(self, function: Compiled, ties: tuple[tuple[int, float], ...]) -> None:
        self._arguments, self._moves = function.arguments, casadi.SX.sym("move", function.arity)
        shifts = casadi.vertcat(*(factor * self._moves[leader] for leader, factor in ties))
        self._moved = casadi.substitute(
            function.expression, self._arguments, self._arguments + shifts
        )

    @cached_property
    def gradient(self) -> Elementwise:
        return self._unmoved(casadi.jacobian(self._moved, self._moves))

    @cached_property
    def hessian(self) -> Elementwise:
        """The Hessian, transposed so that its nonzeros come row by row."""
        return self._unmoved(casadi.hessian(self._moved, self._moves)[0].T)

    def _unmoved(self, derivative: Any) -> Elementwise:
        at_rest = casadi.substitute(derivative, self._moves, casadi.SX.zeros(self._moves.shape))
        return Elementwise(self._arguments, casadi.cse(at_rest))


compiled, derivatives = cache(Compiled), cache(Derivatives)
