"""The probability laws of ξ. Each is ξ = g(z; θ), where the law of z does not depend on θ."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..formulas.formula import Formula
from ..formulas.parser import parse

Matrix = tuple[tuple[int, int], tuple[int, int]]


class Law(ABC):
    parameters: ClassVar[tuple[str, str]]
    transform: ClassVar[str]

    @cached_property
    def formula(self) -> Formula:
        """ξ in terms of z and the parameters."""
        return parse(self.transform, ("z", *self.parameters))

    @abstractmethod
    def quantile(self, below: Array, above: Array) -> Array:
        """The z with these probabilities on its two sides. Both are given, to resolve the tails."""

    @abstractmethod
    def size(self, first: float, second: float) -> float:
        """The size of a change in either parameter that clearly changes the law."""

    @abstractmethod
    def is_reversed(self, first: float, second: float) -> bool:
        """Whether ξ falls as z rises."""

    @property
    @abstractmethod
    def mirror(self) -> Matrix | None:
        """The linear map to the parameters of the same law reversed, if there is one."""

    @abstractmethod
    def from_moments(self, mean: float, std: float) -> tuple[float, float]:
        """The parameters with which ξ has this mean and standard deviation."""


@dataclass(frozen=True)
class Beta(Law):
    a: float
    b: float

    parameters = ("left", "right")
    transform = "left + (right - left) * z"

    def quantile(self, below: Array, above: Array) -> Array:
        from scipy.special import betaincinv

        lower, upper = betaincinv(self.a, self.b, below), 1 - betaincinv(self.b, self.a, above)
        return np.where(below <= above, lower, upper)

    def size(self, first: float, second: float) -> float:
        return max(abs(second - first) / 2, 0.01 * abs(first))

    def is_reversed(self, first: float, second: float) -> bool:
        return first > second

    @property
    def mirror(self) -> Matrix | None:
        return ((0, 1), (1, 0)) if self.a == self.b else None

    def from_moments(self, mean: float, std: float) -> tuple[float, float]:
        total = self.a + self.b
        width = std * total * math.sqrt((total + 1) / (self.a * self.b))
        return mean - width * self.a / total, mean + width * self.b / total


@dataclass(frozen=True)
class Uniform(Beta):
    a: float = 1.0
    b: float = 1.0

    def quantile(self, below: Array, above: Array) -> Array:
        return below


class Normal(Law):
    parameters = ("mean", "std")
    transform = "mean + std * z"

    def quantile(self, below: Array, above: Array) -> Array:
        from scipy.special import ndtri

        return np.where(below <= above, ndtri(below), -ndtri(above))

    def size(self, first: float, second: float) -> float:
        return max(abs(second), 0.01 * abs(first))

    def is_reversed(self, first: float, second: float) -> bool:
        return second < 0

    @property
    def mirror(self) -> Matrix:
        return (1, 0), (0, -1)

    def from_moments(self, mean: float, std: float) -> tuple[float, float]:
        return mean, std


class Lognormal(Normal):
    parameters = ("mu", "sigma")
    transform = "exp(mu + sigma * z)"

    def size(self, first: float, second: float) -> float:
        return max(abs(second), 0.01)  # mu shifts with the unit of ξ, so its size is no guide

    def from_moments(self, mean: float, std: float) -> tuple[float, float]:
        variance = math.log1p((std / mean) ** 2)
        return math.log(mean) - variance / 2, math.sqrt(variance)


LAWS: dict[str, type[Law]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": Lognormal,
    "beta": Beta,
}
