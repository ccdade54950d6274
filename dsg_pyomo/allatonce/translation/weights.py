"""This module keeps weights symbolic in mutable Params, so that one reading serves any values."""

from typing import Any

# Sorted pairs of a Param's ``id`` and its exponent, 1 or −1.
Monomial = tuple[tuple[int, int], ...]


class Polynomial:
    """A polynomial is a sum of numbers times products of Params and their reciprocals."""

    __slots__ = ("terms",)
    __array_ufunc__ = None  # NumPy's numbers then leave the arithmetic to this class

    def __init__(self, terms: dict[Monomial, float]) -> None:
        self.terms = terms

    @classmethod
    def of(cls, param: Any) -> "Polynomial":
        return cls({((id(param), 1),): 1.0})

    def __add__(self, other: "Weight") -> "Polynomial":
        if not other:
            return self
        terms = self.terms.copy()
        for monomial, number in terms_of(other).items():
            terms[monomial] = terms.get(monomial, 0.0) + number
        return Polynomial(terms)

    def __mul__(self, other: "Weight") -> "Polynomial":
        if not isinstance(other, Polynomial):
            return self if other == 1 else Polynomial({m: n * other for m, n in self.terms.items()})
        terms: dict[Monomial, float] = {}
        for left, first in self.terms.items():
            for right, second in other.terms.items():
                monomial = tuple(sorted(left + right))
                terms[monomial] = terms.get(monomial, 0.0) + first * second
        return Polynomial(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Polynomial":
        return self * -1.0


Weight = float | Polynomial


def terms_of(weight: Weight) -> dict[Monomial, float]:
    return weight.terms if isinstance(weight, Polynomial) else {(): weight}


def reciprocal(weight: Weight) -> Weight | None:
    """Return 1 / weight, or None if the weight is zero or a sum of several terms."""
    (monomial, number), *others = terms_of(weight).items()
    if others or not number:
        return None
    inverse = tuple(sorted((param, -exponent) for param, exponent in monomial))
    return Polynomial({inverse: 1 / number}) if monomial else 1 / number
