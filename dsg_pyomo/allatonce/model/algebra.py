"""This module turns formulas into Pyomo expressions."""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.numvalue import polynomial_degree
from pyomo.repn import generate_standard_repn

from ...formulas.error_function import erf, erfc
from ...formulas.formula import ARITHMETIC, ELEMENTARY_FUNCTIONS, NUMPY, Algebra
from ...problem.equation.signals import Signal


def _unless_numeric(name: str, symbolic: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap an operation to use NumPy on numbers, so a branch that `where` drops cannot raise."""

    def operation(*operands: Any) -> Any:
        if isinstance(operands[0], float) and isinstance(operands[-1], float):
            with np.errstate(all="ignore"):
                return float(NUMPY[name](*map(np.float64, operands)))
        return symbolic(*operands)

    return operation


def _product(a: Any, b: Any) -> Any:
    """Return a × b, or 0.0 if a factor is zero, as most hat functions of a profile are."""
    is_zero = (isinstance(a, float) and not a) or (isinstance(b, float) and not b)
    return 0.0 if is_zero else a * b


_SYMBOLIC: Algebra = {
    **ARITHMETIC,
    "mul": _product,
    **{name: getattr(pyo, name) for name in ELEMENTARY_FUNCTIONS},
    "erf": partial(erf, exp=pyo.exp, tanh=pyo.tanh),
    "erfc": partial(erfc, exp=pyo.exp, tanh=pyo.tanh),
    "truediv": lambda a, b: a * np.inf if isinstance(b, float) and not b else a / b,
    # min and max are written with abs, which every export format has.
    "abs": abs,
    "min": lambda a, b: 0.5 * (a + b - abs(a - b)),
    "max": lambda a, b: 0.5 * (a + b + abs(a - b)),
}

# A condition depends on x, t and constants alone, so it is decided while the model is built.
_PYOMO: Algebra = {
    **{name: _unless_numeric(name, operation) for name, operation in _SYMBOLIC.items()},
    "number": float,
    "lt": lambda a, b: float(a < b),
    "le": lambda a, b: float(a <= b),
    "where": lambda condition, a, b: a if condition else b,
    "lookup": lambda table, at: float(table(at)),
}


def as_expression(signal: Signal, symbols: Mapping[str, Any]) -> Any:
    return signal.evaluate(symbols, _PYOMO)


def weighted_sum(weights: Iterable[float], terms: Iterable[Any]) -> Any:
    """Return Σ weight × term. A linear sum leaves out the variables that cancel in it.

    A quadrature cancels many, and the presolve of Pyomo's .nl writer fails on a zero coefficient.
    """
    total = pyo.quicksum(map(operator.mul, weights, terms))
    if polynomial_degree(total) != 1:
        return total
    collected = generate_standard_repn(total, quadratic=False)
    return linear(collected.linear_coefs, collected.linear_vars) + collected.constant


def linear(weights: Iterable[float], variables: Iterable[Any]) -> Any:
    """Return Σ weight × variable, several times faster than Pyomo's operators would."""
    terms = zip(weights, variables, strict=True)
    return LinearExpression([MonomialTermExpression(term) for term in terms if term[0]])
