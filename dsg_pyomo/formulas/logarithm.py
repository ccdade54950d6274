"""This module takes a formula's logarithm in a form that neither overflows nor underflows."""

from .composition import combined, number
from .formula import Formula


def log_magnitude(formula: Formula, name: str) -> Formula:
    """Return log |formula|, without the factors that do not depend on `name`."""
    return _logarithm(formula, name) or number(0)


def _logarithm(formula: Formula, name: str | None) -> Formula | None:
    """Expand the logarithm of products, powers and exp. With no `name`, keep every factor."""
    if name and name not in formula.names:
        return None
    operation, operands, _ = formula.steps[-1]
    parts = [formula.part(k) for k in operands]
    match operation:
        case "exp":
            return parts[0]
        case "neg" | "abs":
            return _logarithm(parts[0], name)
        case "mul" | "truediv":
            first, second = (_logarithm(each, name) for each in parts)
            second = combined("neg", second) if second and operation == "truediv" else second
            return combined("add", first, second) if first and second else first or second
        case "pow" | "sqrt":
            base, exponent = parts if parts[1:] else (parts[0], number(0.5))
            is_whole = not exponent.names and float(exponent({})).is_integer()
            # A real power of a negative base is NaN. Taking |base| would hide that.
            if not is_whole and base.steps[-1].operation != "exp":
                return combined("mul", exponent, combined("log", base))
            inner = _logarithm(base, None if name in exponent.names else name)
            return inner and combined("mul", exponent, inner)
    return combined("log", combined("abs", formula))
