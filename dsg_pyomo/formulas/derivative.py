"""This module differentiates formulas, by CasADi's algorithmic differentiation.

CasADi never rewrites or expands an expression, so the work is linear in a formula's length.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import casadi

from .composition import combined, substituted, symbol
from .formula import ARITHMETIC, ELEMENTARY_FUNCTIONS, Algebra, Formula, Recorder, Step
from .lookup import Lookup

_IN_CASADI = (*ELEMENTARY_FUNCTIONS, "erf", "sign", "lt", "le")

CASADI: Algebra = {
    **ARITHMETIC,
    **{name: getattr(casadi, name) for name in _IN_CASADI},
    "erfc": lambda a: 1 - casadi.erf(a),
    "number": casadi.SX,
    "abs": casadi.fabs,
    "min": casadi.fmin,
    "max": casadi.fmax,
    "where": casadi.if_else,
}

_SAME_OPERATION = {
    **{
        getattr(casadi, f"OP_{name.upper()}"): name
        for name in (*_IN_CASADI, "add", "mul", "pow", "neg")
    },
    casadi.OP_DIV: "truediv",
    casadi.OP_CONSTPOW: "pow",
    casadi.OP_FABS: "abs",
    casadi.OP_FMIN: "min",
    casadi.OP_FMAX: "max",
}


@lru_cache(maxsize=4096)
def derivative(formula: Formula, name: str) -> Formula:
    """Return the partial derivative of `formula` with respect to the symbol `name`."""
    formula, meanings, slopes = _without_tables(formula, name)
    names = sorted(formula.names | {name, *meanings})
    symbols = {each: casadi.SX.sym("symbol") for each in names}
    moved = casadi.vertcat(*(symbols[each] for each in (name, *slopes)))
    seeds = casadi.vertcat(casadi.SX(1), *(symbols[each] for each in slopes.values()))
    # In forward mode, a NaN in the branch that `where` does not take cannot reach the result.
    slope = casadi.jtimes(formula.evaluate(symbols, CASADI), moved, seeds)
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
    return substituted(recorder.formula(step), meanings)


def _without_tables(
    formula: Formula, name: str
) -> tuple[Formula, dict[str, Formula], dict[str, str]]:
    """Replace each table lookup by a symbol, because CasADi cannot differentiate a table.

    Also return the formula that each new symbol stands for, and a map from the symbol of each table
    in the coordinate `name` to the symbol of its slope.
    """
    steps, meanings, slopes = list(formula.steps), {}, {}
    for index, (table, _, _) in enumerate(formula.steps):
        if isinstance(table, Lookup):
            steps[index] = Step("name", value=(text := f"_table_{index}"))
            meanings[text] = part = formula.part(index)
            if name in part.names:
                slopes[text] = f"_slope_{index}"
                meanings[slopes[text]] = combined(table.slope, symbol(name))
    return Formula(tuple(steps)).part(len(steps) - 1) if meanings else formula, meanings, slopes


def _operations(recorder: Recorder) -> dict[int, Callable[..., int]]:
    """Return, for each of CasADi's operation codes, a function that records it as steps."""
    apply, zero, one = recorder.apply, recorder.number(0), recorder.number(1)

    def subtract(a: int, b: int) -> int:
        # CasADi holds erfc as 1 − erf, which would round its tail to 0.
        last = recorder.steps[b]
        is_erfc = a == one and last.operation == "erf"
        return apply("erfc", *last.operands) if is_erfc else apply("sub", a, b)

    return {
        **{code: partial(apply, name) for code, name in _SAME_OPERATION.items()},
        casadi.OP_SUB: subtract,
        casadi.OP_SQ: lambda a: apply("mul", a, a),
        casadi.OP_TWICE: lambda a: apply("add", a, a),
        casadi.OP_INV: lambda a: apply("truediv", one, a),
        casadi.OP_NOT: lambda a: apply("where", a, zero, one),
        casadi.OP_IF_ELSE_ZERO: lambda a, b: apply("where", a, b, zero),
    }
