"""This module computes exp, log and real powers by plain arithmetic, so that loops vectorize.

The C library's versions take one number at a time. These have no branch and no table. They are
accurate to about one unit in the last place (powers only for exponents below 20 or so), and they
treat 0, infinity, NaN and negative numbers as the C library does.
"""

from decimal import Context, Decimal
from functools import partial
from math import factorial, inf, nan
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .frontend import inlined_exactly

Pair = tuple[float, float]  # a sum of two numbers, which holds more digits than one

_LN2 = Decimal(2).ln(Context(prec=40))
_LN2_HIGH = round(float(_LN2) * 2**32) / 2**32  # has few bits, so whole multiples are exact
_LN2_LOW = float(_LN2 - Decimal(_LN2_HIGH))
_LOG2_E = 1 / float(_LN2)
_ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which the sum's last bits then hold
_ROUNDER_BITS, _ONE_BITS, _ROOT_BITS = np.array([_ROUNDER, 1, 0.5**0.5]).view(np.int64).tolist()
_FRACTION_BITS, _BIAS, _SMALLEST_NORMAL = 52, 1023, 2.0**-1022
_FRACTION_MASK = 2**_FRACTION_BITS - 1
_SATURATED = 800.0  # beyond it exp is 0 or infinite, whatever the low part of a pair is

# Taylor series, highest term first, cut where the rest is below 1e-17 of the result.
_EXP_SERIES = tuple(1 / factorial(n) for n in range(13, 1, -1))  # (eʳ − 1 − r) / r²
_LOG_SERIES = tuple(2 / n for n in range(21, 1, -2))  # (2 artanh s − 2 s) / s³, in s²


def _instruction(signature: Any, emit: Any) -> Any:
    """Return a function of one or three operands that compiles to `emit(builder, *operands)`."""
    typed = signature, lambda _, builder, __, values: emit(builder, *values)
    return intrinsic((lambda _, a: typed) if len(signature.args) == 1 else lambda _, a, b, c: typed)


def _emit_series(coefficients: tuple[float, ...], builder: Any, x: Any) -> Any:
    """Emit Horner's rule for even and odd terms separately, which halves the latency."""
    square, sums = builder.fmul(x, x), [x.type(each) for each in coefficients[:2]]
    for k, each in enumerate(coefficients[2:]):
        product = builder.fmul(sums[k % 2], square, flags=["contract"])
        sums[k % 2] = builder.fadd(product, x.type(each), flags=["contract"])
    return builder.fma(sums[0], x, sums[1])


_REAL, _WHOLE = types.float64, types.int64
_fused = _instruction(_REAL(_REAL, _REAL, _REAL), lambda to, *abc: to.fma(*abc))  # a b + c
choose = _instruction(_REAL(types.boolean, _REAL, _REAL), lambda to, *each: to.select(*each))
_bits = _instruction(_WHOLE(_REAL), lambda to, x: to.bitcast(x, ir.IntType(64)))
_from_bits = _instruction(_REAL(_WHOLE), lambda to, n: to.bitcast(n, ir.DoubleType()))
_floor = _instruction(
    _REAL(_REAL), lambda to, x: to.call(to.module.declare_intrinsic("llvm.floor", [x.type]), [x])
)
_exp_series = _instruction(_REAL(_REAL), partial(_emit_series, _EXP_SERIES))
_log_series = _instruction(_REAL(_REAL), partial(_emit_series, _LOG_SERIES))
_short_exp_series = _instruction(_REAL(_REAL), partial(_emit_series, _EXP_SERIES[2:]))
_short_log_series = _instruction(_REAL(_REAL), partial(_emit_series, _LOG_SERIES[4:]))


@inlined_exactly
def log_of_size(x: float) -> Pair:
    """Return log |x| as a pair, which all powers and logarithms of the same x can share."""
    size = abs(x)
    subnormal = size < _SMALLEST_NORMAL
    # |x| = 2ᵉ (1 + f), with 1 + f between √½ and √2.
    bits = _bits(size * choose(subnormal, 2.0**54, 1.0)) + (_ONE_BITS - _ROOT_BITS)
    offset = choose(subnormal, _ROUNDER + _BIAS + 54, _ROUNDER + _BIAS)
    e = _from_bits(((bits >> _FRACTION_BITS) & 0x7FF) | _ROUNDER_BITS) - offset
    f = _from_bits((bits & _FRACTION_MASK) + _ROOT_BITS) - 1.0
    # log(1 + f) = 2 artanh s. The rounding of s is corrected to first order.
    s = f / (2.0 + f)
    square, twice, whole = s * s, s + s, e * _LN2_HIGH
    rounding = _fused(-s, f, f - twice) * (1.0 - s + square)
    high = whole + twice
    low = _fused(s * square, _log_series(square), _fused(e, _LN2_LOW, rounding))
    high_or_limit = choose(size == 0.0, -inf, choose(size < inf, high, size))
    return high_or_limit, whole - high + twice + low


@inlined_exactly
def _exp_of_pair(high: float, low: float) -> float:
    low = choose(abs(high) < _SATURATED, low, 0.0)
    high = choose(high > _SATURATED, _SATURATED, choose(high < -_SATURATED, -_SATURATED, high))
    # The result is 2ⁿ eʳ, with |r| at most ½ log 2.
    rounded = _fused(high + low, _LOG2_E, _ROUNDER)
    n = rounded - _ROUNDER
    r = _fused(n, -_LN2_HIGH, high) + _fused(n, -_LN2_LOW, low)
    # 2ⁿ comes in two factors, which are normal numbers even if the result overflows or underflows.
    both = (_bits(rounded) + 2 * _BIAS) & 0xFFF
    first, second = both >> 1, both - (both >> 1)
    value = 1.0 + _fused(r * r, _exp_series(r), r)
    return value * _from_bits(first << _FRACTION_BITS) * _from_bits(second << _FRACTION_BITS)


@inlined_exactly
def exp(x: float) -> float:
    return _exp_of_pair(x, 0.0)


@inlined_exactly
def log(x: float, logarithm: Pair) -> float:
    """Return log x, given `logarithm` = `log_of_size(x)`."""
    return choose(x < 0.0, nan, logarithm[0] + logarithm[1])


@inlined_exactly
def power(x: float, y: float, logarithm: Pair) -> float:
    """Return xʸ. `logarithm` is `log_of_size(x)`."""
    high = y * logarithm[0]
    size = _exp_of_pair(high, _fused(y, logarithm[1], _fused(y, logarithm[0], -high)))
    size = choose((y == 0.0) | (x == 1.0) | ((x == -1.0) & (abs(y) == inf)), 1.0, size)
    whole, even = _floor(y) == y, _floor(0.5 * y) == 0.5 * y
    sign = choose(whole, choose(even, 1.0, -1.0), choose((x == 0.0) | (x == -inf), 1.0, nan))
    return size * choose(_bits(x) < 0, sign, 1.0)


@inlined_exactly
def quick_exp(x: float) -> float:
    """Return eˣ to twelve digits, in half the time. It saturates at e^±700."""
    x = choose(x > 700.0, 700.0, choose(x < -700.0, -700.0, x))
    rounded = _fused(x, _LOG2_E, _ROUNDER)
    r = _fused(rounded - _ROUNDER, -1 / _LOG2_E, x)
    scale = _from_bits((_bits(rounded) + _BIAS) << _FRACTION_BITS)
    return _fused(_fused(r * r, _short_exp_series(r), r), scale, scale)


@inlined_exactly
def quick_log(x: float) -> float:
    """Return log x to twelve digits, in half the time. It is −709 at zero, and 710 at infinity."""
    bits = _bits(x) + (_ONE_BITS - _ROOT_BITS)
    e = _from_bits(((bits >> _FRACTION_BITS) & 0x7FF) | _ROUNDER_BITS) - (_ROUNDER + _BIAS)
    f = _from_bits((bits & _FRACTION_MASK) + _ROOT_BITS) - 1.0
    s = f / (2.0 + f)
    value = _fused(s * s * s, _short_log_series(s * s), _fused(e, 1 / _LOG2_E, s + s))
    return choose(x >= 0.0, value, nan)
