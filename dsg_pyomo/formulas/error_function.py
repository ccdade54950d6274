"""This module writes erf and erfc with exp and tanh, for languages that lack them.

The midpoint rule with step h, applied to erfc(x) = (2x/π) ∫₀^∞ exp(−x² − s²) / (x² + s²) ds, gives

    erfc(x) = 1 − tanh(πx/h) + (2h/π) x exp(−x²) Σ exp(−s²) / (x² + s²),   s = h/2, 3h/2, ...

The term with tanh accounts for the integrand's poles at s = ±ix. The right side is smooth for
every real x, and its error is about exp(−π²/h²).
"""

import math
from collections.abc import Callable
from typing import Any

Function = Callable[[Any], Any]

_STEP = 0.5  # exp(−π²/h²) = 7e-18
_SQUARES = [((k + 0.5) * _STEP) ** 2 for k in range(12)]  # the next term is 1e-17 of the first


def erf(x: Any, exp: Function, tanh: Function) -> Any:
    """Return erf(x), built from arithmetic and the given `exp` and `tanh`."""
    return tanh(math.pi / _STEP * x) - _midpoint_sum(x, exp)


def erfc(x: Any, exp: Function, tanh: Function) -> Any:
    """Return erfc(x), with a small relative error even where it is tiny.

    That matters in solutions such as Ogata and Banks's, which multiply it by a huge exponential.
    """
    # 1 − tanh(2y) in terms of tanh(y) loses no digits that count. It also rounds to 0 from
    # x = π/h on, where the poles no longer contribute.
    half = tanh(math.pi / (2 * _STEP) * x)
    return (1 - half) ** 2 / (1 + half**2) + _midpoint_sum(x, exp)


def _midpoint_sum(x: Any, exp: Function) -> Any:
    square = x**2
    terms = (2 * _STEP / math.pi * math.exp(-each) / (square + each) for each in _SQUARES)
    return x * exp(-square) * sum(terms)
