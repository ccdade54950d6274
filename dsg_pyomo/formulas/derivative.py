"""Derivatives of formulas, by CasADi's algorithmic differentiation.

CasADi never rewrites or expands an expression, so the work is linear in a formula's length.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import casadi

from .formula import ARITHMETIC, SMOOTH_FUNCTIONS, Algebra, Formula, Recorder

CASADI: Algebra = {
    **ARITHMETIC,
    **{name: getattr(casadi, name) for name in (*SMOOTH_FUNCTIONS, "sign", "lt", "le")},
    "number": casadi.SX,
    "abs": casadi.fabs,
    "min": casadi.fmin,
    "max": casadi.fmax,
    "where": casadi.if_else,
}

_SAME_OPERATION = {
    **{
        getattr(casadi, f"OP_{name.upper()}"): name
        for name in (*SMOOTH_FUNCTIONS, "add", "sub", "mul", "pow", "neg", "sign", "lt", "le")
    },
    casadi.OP_DIV: "truediv",
    casadi.OP_CONSTPOW: "pow",
    casadi.OP_FABS: "abs",
    casadi.OP_FMIN: "min",
    casadi.OP_FMAX: "max",
}


@lru_cache(maxsize=4096)
def derivative(formula: Formula, name: str) -> Formula:
    """∂formula/∂name."""
    names = sorted(formula.names | {name})
    symbols = {each: casadi.SX.sym("symbol") for each in names}
    # Forward mode keeps a NaN in the branch that `where` does not take out of the result.
    slope = casadi.jtimes(formula.evaluate(symbols, CASADI), symbols[name], casadi.SX(1))
    function = casadi.Function("slope", list(symbols.values()), [casadi.densify(slope)])

    recorder = Recorder()
    operations = _operations(recorder)
    registers: dict[int, int] = {}
    for index in range(function.n_instructions() - 1):  # the last one only copies the output
        code, inputs = function.instruction_id(index), function.instruction_input(index)
        if code == casadi.OP_CONST:
            step = recorder.number(function.instruction_constant(index))
        elif code == casadi.OP_INPUT:
            step = recorder.name(names[inputs[0]])
        else:
            step = operations[code](*(registers[k] for k in inputs))
        registers[function.instruction_output(index)[0]] = step
    return recorder.formula(step)


def _operations(recorder: Recorder) -> dict[int, Callable[..., int]]:
    """CasADi's operation codes, in the steps of a formula."""
    apply, zero, one = recorder.apply, recorder.number(0), recorder.number(1)
    return {
        **{code: partial(apply, name) for code, name in _SAME_OPERATION.items()},
        casadi.OP_SQ: lambda a: apply("mul", a, a),
        casadi.OP_TWICE: lambda a: apply("add", a, a),
        casadi.OP_INV: lambda a: apply("truediv", one, a),
        casadi.OP_NOT: lambda a: apply("where", a, zero, one),
        casadi.OP_IF_ELSE_ZERO: lambda a, b: apply("where", a, b, zero),
    }
