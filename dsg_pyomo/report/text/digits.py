"""This module writes numbers with the digits that their errors warrant."""

import math
from collections.abc import Sequence

from .blocks import Numerals, cell

_MOST_DIGITS = 10
_POSITIONAL = range(-4, 7)  # the powers of ten that are written without an exponent


def rough(value: float | None, digits: int = 2) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


def estimate(value: float | None, error: float | None) -> Numerals | None:
    """Write the value down to the second digit of its error, or with six digits if it has none."""
    if value is None:
        return None
    if error is None or not (0 < error < math.inf and math.isfinite(value)):
        return Numerals(cell(float(value)))
    last = max(_power(float(f"{error:.2g}")) - 1, _power(value or error) - _MOST_DIGITS + 1)
    rounded = round(value, -last) + 0.0  # the sum removes the sign of a zero
    if _power(max(abs(rounded), error)) in _POSITIONAL:
        return Numerals(f"{rounded:.{max(-last, 0)}f}")
    return Numerals(f"{rounded:.{_power(rounded) - last}e}" if rounded else "0")


def standard_error(error: float | None) -> Numerals | None:
    """Write two digits, even if the second is a zero."""
    return estimate(error, error)


def with_error(value: float, error: float | None) -> Numerals:
    return Numerals(f"{estimate(value, error)}" + f" ± {standard_error(error)}" * bool(error))


def interval(ends: Sequence[float | None] | None) -> Numerals | None:
    """Write the ends down to the second digit of half the width."""
    if ends is None:
        return None
    low, high = ends
    if low is None or high is None or not 0 < high - low < math.inf:
        return Numerals(cell(ends))
    return Numerals(f"[{estimate(low, (high - low) / 2)}, {estimate(high, (high - low) / 2)}]")


def _power(value: float) -> int:
    return math.floor(math.log10(abs(value)))
