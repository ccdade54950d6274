"""This module defines the uniform, beta, normal and lognormal laws."""

import math
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from .law import Law, Texts

# Graded elements are of equal probability under the density to this power, normalized.
_GRADING = 0.5
# This bounds ln ξ at five standard deviations, as e^100 is beyond any quantity in SI units.
_MOST_LOGARITHM = 100.0


@dataclass(frozen=True)
class Beta(Law):
    """This is the beta law of a fixed shape, between `left` and `right`."""

    a: float
    b: float

    @property
    def parameters(self) -> tuple[str, ...]:
        return "left", "right"

    def transform(self, features: Texts, parameters: Texts) -> str:
        return "{0} + ({1} - {0}) * {2}".format(*parameters, *features)

    def quantile(self, below: Array, above: Array) -> Array:
        from scipy.special import betaincinv

        lower, upper = betaincinv(self.a, self.b, below), 1 - betaincinv(self.b, self.a, above)
        return np.where(below <= above, lower, upper)

    def density(self, values: Array, xi: Array) -> Array:
        width = values[1] - values[0]
        z = (xi - values[0]) / width
        norm = math.exp(math.lgamma(self.a + self.b) - math.lgamma(self.a) - math.lgamma(self.b))
        inside = norm * z ** (self.a - 1) * (1 - z) ** (self.b - 1) / abs(width)
        return np.where((z >= 0) & (z <= 1), inside, 0.0)

    def graded(self, shares: Array) -> Array:
        from scipy.special import betainc, betaincinv

        flatter = (1 + _GRADING * (each - 1) for each in (self.a, self.b))
        return betainc(self.a, self.b, betaincinv(*flatter, shares))

    def size(self, values: Array) -> float:
        return max(abs(values[-1] - values[0]) / 2, 0.01 * abs(values[0]))

    def is_reversed(self, values: Array) -> bool:
        return bool(values[0] > values[-1])

    @property
    def mirror(self) -> Array | None:
        return np.array([[0.0, 1], [1, 0]]) if self.a == self.b else None

    def moments(self, values: Array) -> tuple[float, float]:
        (left, right), total = values, self.a + self.b
        std = abs(right - left) * math.sqrt(self.a * self.b / (total + 1)) / total
        return left + (right - left) * self.a / total, std

    def from_moments(self, mean: float, std: float) -> Array:
        total = self.a + self.b
        width = std * total * math.sqrt((total + 1) / (self.a * self.b))
        return np.array([mean - width * self.a / total, mean + width * self.b / total])


@dataclass(frozen=True)
class Uniform(Beta):
    """This is the uniform law between `left` and `right`."""

    a: float = 1.0
    b: float = 1.0

    def quantile(self, below: Array, above: Array) -> Array:
        return below

    def graded(self, shares: Array) -> Array:
        return shares


class ScoreLaw(Law):
    """This is the base of the laws whose z is standard normal."""

    def quantile(self, below: Array, above: Array) -> Array:
        from scipy.special import ndtri

        return np.where(below <= above, ndtri(below), -ndtri(above))

    def graded(self, shares: Array) -> Array:
        from scipy.special import ndtr, ndtri

        return ndtr(ndtri(shares) / math.sqrt(_GRADING))


@dataclass(frozen=True)
class Normal(ScoreLaw):
    """This is the normal law with a `mean` and a `std`."""

    @property
    def parameters(self) -> tuple[str, ...]:
        return "mean", "std"

    def transform(self, features: Texts, parameters: Texts) -> str:
        return "{} + {} * {}".format(*parameters, *features)

    def density(self, values: Array, xi: Array) -> Array:
        peak = 1 / (math.sqrt(2 * math.pi) * np.abs(values[1]))
        return np.nan_to_num(peak * np.exp(-(((xi - values[0]) / values[1]) ** 2) / 2))

    def size(self, values: Array) -> float:
        return max(abs(values[1]), 0.01 * abs(values[0]))

    def is_reversed(self, values: Array) -> bool:
        return bool(values[1] < 0)

    @property
    def mirror(self) -> Array:
        return np.diag([1.0, -1])

    def moments(self, values: Array) -> tuple[float, float]:
        return values[0], abs(values[1])

    def from_moments(self, mean: float, std: float) -> Array:
        return np.array([mean, std])


@dataclass(frozen=True)
class Lognormal(Normal):
    """This law's logarithm is normal, with the mean `mu` and the standard deviation `sigma`."""

    @property
    def parameters(self) -> tuple[str, ...]:
        return "mu", "sigma"

    @property
    def is_geometric(self) -> bool:
        return True

    def fault(self, values: Array) -> str:
        mu, sigma = values
        if abs(mu) + 5 * abs(sigma) <= _MOST_LOGARITHM:
            return ""
        said = (
            f"mu = {mu:g} and sigma = {sigma:g} are out of range, as mu is a logarithm: they are "
            "the mean and the spread of the variable's logarithm."
        )
        if mu <= 0:
            return said
        meant = "mu = {:.4g}, sigma = {:.3g}".format(*self.from_moments(mu, sigma))
        return f"{said} For a mean of {mu:g} and a spread of {abs(sigma):g}, write {{ {meant} }}."

    def transform(self, features: Texts, parameters: Texts) -> str:
        return f"exp({super().transform(features, parameters)})"

    def density(self, values: Array, xi: Array) -> Array:
        return np.where(xi > 0, super().density(values, np.log(xi)) / xi, 0.0)

    def size(self, values: Array) -> float:
        return max(abs(values[1]), 0.01)  # mu shifts with the unit of ξ, so its size is no guide

    def moments(self, values: Array) -> tuple[float, float]:
        mean = np.exp(values[0] + values[1] ** 2 / 2)
        return mean, mean * np.sqrt(np.expm1(values[1] ** 2))

    def from_moments(self, mean: float, std: float) -> Array:
        variance = np.log1p((std / mean) ** 2)
        return np.array([np.log(mean) - variance / 2, np.sqrt(variance)])

    def placement(self, values: Array) -> tuple[float, float]:
        return np.exp(values[0]), np.exp(values[0]) * abs(values[1])

    def placed(self, centre: float, width: float) -> Array:
        return np.array([np.log(centre), width / centre])
