"""Small nonlinear functions, described by nested tuples, and their derivatives by CasADi.

A shape is ARGUMENT, which stands for the next argument; a number; or (operation, *shapes).
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import casadi
import numpy as np

from ...arrays import Array

ARGUMENT = "argument"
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

_BATCH = 1024


class Elementwise:
    """A CasADi function of one vector, applied to each row of an array."""

    def __init__(self, arguments: Any, result: Any) -> None:
        self.rows, self.columns = map(np.array, result.sparsity().get_triplet())
        nonzeros = casadi.vertcat(*result.nonzeros())
        self._batched = casadi.Function("each", [arguments], [nonzeros]).map(_BATCH)

    def __call__(self, arguments: Array) -> Array:
        """From [atom, argument] to [atom, nonzero]."""
        count, width = arguments.shape
        results = np.empty((count + _BATCH, len(self.rows)))
        if not len(self.rows):
            return results[:count]
        buffer, evaluate = self._batched.buffer()
        for first in range(0, count, _BATCH):
            batch = arguments[first : first + _BATCH]
            batch = batch if len(batch) == _BATCH else np.resize(batch, (_BATCH, width))
            buffer.set_arg(0, batch.data)
            buffer.set_res(0, results[first : first + _BATCH].data)
            evaluate()
        return results[:count]


class Compiled:
    def __init__(self, shape: Shape) -> None:
        symbols: list[Any] = []

        def build(part: Shape) -> Any:
            if part == ARGUMENT:
                symbols.append(casadi.SX.sym("argument"))
                return symbols[-1]
            if isinstance(part, tuple):
                return OPERATIONS[part[0]](*map(build, part[1:]))
            return part

        value = casadi.densify(build(shape))
        arguments = casadi.vertcat(*symbols)
        self.shape, self.arity = shape, len(symbols)
        self.value = Elementwise(arguments, value)
        self.gradient = Elementwise(arguments, casadi.jacobian(value, arguments))
        # Transposed, so that the nonzeros come row by row.
        self.hessian = Elementwise(arguments, casadi.hessian(value, arguments)[0].T)


compiled = cache(Compiled)
