"""This module rounds off powers such as Freundlich's u^0.7 near zero.

Such a power has an infinite slope at 0, and no value below it, where a scheme of high order
undershoots. It is replaced by u (u² + ε²)^((p − 1) / 2), which is smooth, odd and increasing, and
differs from u^p by a share of about (ε / u)². The symbol `rounding_of("u")` stands for ε.
"""

from collections.abc import Collection, Mapping

from .composition import recorded
from .formula import Formula, Recorder

_TINY_SQUARE = 1e-100  # keeps a power's first two derivatives finite at 0; tiny in any unit


def rounding_of(state: str) -> str:
    """Return the symbol for ε, the size below which powers of `state` are rounded off."""
    return f"_{state}_rounding"  # no user's name starts with an underscore


def with_rounded_powers(
    formula: Formula, states: Collection[str], constants: Mapping[str, float]
) -> Formula:
    """Return `formula` with each real power of a state, or of a multiple of one, rounded off."""
    recorder, changed = Recorder(), False
    apply, number = recorder.apply, recorder.number
    new: list[int] = []
    for index, (operation, operands, _) in enumerate(formula.steps):
        mapped = [new[k] for k in operands]
        is_root = operation == "sqrt" or (
            operation == "pow" and _may_be_a_fraction(formula.part(operands[1]), constants)
        )
        if is_root and (split := _as_multiple(recorder, mapped[0], states)):
            factor, base, state = split
            exponent, size = (*mapped, number(0.5))[1], recorder.name(rounding_of(state))
            squares = apply("add", apply("pow", base, number(2)), apply("pow", size, number(2)))
            half = apply("mul", number(0.5), apply("sub", exponent, number(1)))
            # Written with exp, the derivatives reuse the value. With pow, each needs a new power.
            step = apply("mul", base, apply("exp", apply("mul", half, apply("log", squares))))
            if factor != number(1):
                step = apply("mul", apply("pow", factor, exponent), step)
            new.append(step)
            changed = True
        elif operands:
            new.append(apply(operation, *mapped))
        else:
            new.append(recorded(recorder, formula.part(index), {}))
    return recorder.formula(new[-1], formula.text) if changed else formula


def with_even_powers(
    formula: Formula, states: Collection[str], constants: Mapping[str, float]
) -> Formula:
    """Return `formula` with |b| for the base b of each real power that depends on a state.

    A soil's (u − dry)^p then still has a value and a slope where a scheme undershoots `dry`.
    """
    recorder, changed = Recorder(), False
    apply, number = recorder.apply, recorder.number
    new: list[int] = []
    for index, (operation, operands, _) in enumerate(formula.steps):
        mapped = [new[k] for k in operands]
        is_real = operation == "sqrt"
        if operation == "pow":
            exponent = formula.part(operands[1])
            is_real = not (exponent.names <= constants.keys() and exponent(constants) % 1 == 0)
        if is_real and not formula.dependencies[operands[0]].isdisjoint(states):
            square = apply("add", apply("pow", mapped[0], number(2)), number(_TINY_SQUARE))
            half = apply("mul", number(0.5), (*mapped, number(0.5))[1])
            new.append(apply("exp", apply("mul", half, apply("log", square))))
            changed = True
        else:
            new.append(
                apply(operation, *mapped)
                if operands
                else recorded(recorder, formula.part(index), {})
            )
    return recorder.formula(new[-1], formula.text) if changed else formula


def _may_be_a_fraction(exponent: Formula, constants: Mapping[str, float]) -> bool:
    if not exponent.names <= constants.keys():
        return True
    value = float(exponent(constants))
    return value > 0 and not value.is_integer()


def _as_multiple(
    recorder: Recorder, index: int, states: Collection[str]
) -> tuple[int, int, str] | None:
    """Split a step into a factor and a state, which may stand in abs(...) or max(..., 0).

    Return the factor's step, the state's step and its name, or None if it is no such product.
    """
    operation, operands, _ = recorder.steps[index]
    inner = {*operands} - {recorder.number(0)} if operation in ("abs", "max") else {index}
    core = recorder.steps[min(inner, default=index)]
    if len(inner) == 1 and core.operation == "name" and core.value in states:
        return recorder.number(1), index, str(core.value)
    orders = {"mul": [operands, operands[::-1]], "truediv": [operands]}
    for varying, other in orders.get(operation, []):
        constant = recorder.formula(other).names.isdisjoint(states)
        if constant and (split := _as_multiple(recorder, varying, states)):
            return recorder.apply(operation, split[0], other), split[1], split[2]
    return None
