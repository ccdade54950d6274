"""The law of one random variable. Each is ξ = g(z; θ), where the law of z does not depend on θ."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..arrays import Array

Texts = Sequence[str]

# Graded elements are of equal probability under the density to this power, normalized.
_GRADING = 0.5
_NARROW_BIN = 0.1  # of the average width: below it, a bin's roughness stops growing


class Law(ABC):
    """`values` are those of the `parameters`, in their order."""

    bins = 1  # g is smooth on so many intervals of equal probability

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]: ...

    @abstractmethod
    def transform(self, features: Texts, parameters: Texts) -> str:
        """The formula g, with these names for the features of z and for the parameters."""

    def features(self, z: Array) -> Array:
        """The functions of z in which g is written: [..., feature]."""
        return z[..., None]

    @abstractmethod
    def quantile(self, below: Array, above: Array) -> Array:
        """The z with these probabilities on its two sides. Both are given, to resolve the tails."""

    def graded(self, shares: Array) -> Array:
        """The probability below the edges of elements that are less wide in the tails."""
        return shares

    @abstractmethod
    def size(self, values: Array) -> float:
        """The size of a change in any parameter that clearly changes the law."""

    def is_reversed(self, values: Array) -> bool:
        """Whether ξ falls as z rises."""
        return False

    @property
    def mirror(self) -> Array | None:
        """The linear map to the parameters of the same law reversed, if there is one."""
        return None

    @abstractmethod
    def moments(self, values: Array) -> tuple[float, float]:
        """The mean and the standard deviation of ξ."""

    @abstractmethod
    def from_moments(self, mean: float, std: float) -> Array:
        """Parameters with which ξ has this mean and standard deviation."""

    def placement(self, values: Array) -> tuple[float, float]:
        """Where the bulk of the law lies and how wide it is, as a first guess means them."""
        return self.moments(values)

    def placed(self, centre: float, width: float) -> Array:
        return self.from_moments(centre, width)

    def roughness(self, parameters: Texts) -> list[str]:
        """Formulas without units, whose squares a fit may penalize."""
        return []

    def spelled_out(self, values: Mapping[str, float], prefix: str) -> dict[str, float]:
        """A user's `values`, with any shorthand for the parameters replaced."""
        return dict(values)


@dataclass(frozen=True)
class Beta(Law):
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
    a: float = 1.0
    b: float = 1.0

    def quantile(self, below: Array, above: Array) -> Array:
        return below

    def graded(self, shares: Array) -> Array:
        return shares


@dataclass(frozen=True)
class Normal(Law):
    @property
    def parameters(self) -> tuple[str, ...]:
        return "mean", "std"

    def transform(self, features: Texts, parameters: Texts) -> str:
        return "{} + {} * {}".format(*parameters, *features)

    def quantile(self, below: Array, above: Array) -> Array:
        from scipy.special import ndtri

        return np.where(below <= above, ndtri(below), -ndtri(above))

    def graded(self, shares: Array) -> Array:
        from scipy.special import ndtr, ndtri

        return ndtr(ndtri(shares) / math.sqrt(_GRADING))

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
    @property
    def parameters(self) -> tuple[str, ...]:
        return "mu", "sigma"

    def transform(self, features: Texts, parameters: Texts) -> str:
        return f"exp({super().transform(features, parameters)})"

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


@dataclass(frozen=True)
class Free(Law):
    """Equally likely bins, uniform inside. The parameters are their edges, in order."""

    bins: int = 12

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(f"q{k}" for k in range(self.bins + 1))

    def transform(self, features: Texts, parameters: Texts) -> str:
        return " + ".join(f"{hat} * {edge}" for hat, edge in zip(features, parameters, strict=True))

    def features(self, z: Array) -> Array:
        return np.maximum(1 - np.abs(self.bins * z[..., None] - np.arange(self.bins + 1)), 0)

    def quantile(self, below: Array, above: Array) -> Array:
        return below

    def size(self, values: Array) -> float:
        return Uniform().size(values)

    def moments(self, values: Array) -> tuple[float, float]:
        centres = (values[1:] + values[:-1]) / 2
        return centres.mean(), np.sqrt(centres.var() + np.mean(np.diff(values) ** 2) / 12)

    def from_moments(self, mean: float, std: float) -> Array:
        left, right = Uniform().from_moments(mean, std)
        return np.linspace(left, right, self.bins + 1)

    def roughness(self, parameters: Texts) -> list[str]:
        """Second differences of the log-density. They count less in the wide bins of the tails."""
        floor = f"{_NARROW_BIN / self.bins!r} * ({parameters[-1]} - {parameters[0]})"
        logs = [f"log({b} - {a} + {floor})" for a, b in pairwise(parameters)]
        centres = (np.arange(1, self.bins - 1) + 0.5) / self.bins
        weights = ((4 * centres * (1 - centres)) ** 1.5).tolist()
        terms = zip(weights, logs, logs[1:], logs[2:], strict=False)
        return [f"{weight!r} * ({a} - 2 * {b} + {c})" for weight, a, b, c in terms]

    def spelled_out(self, values: Mapping[str, float], prefix: str) -> dict[str, float]:
        """`left` and `right` stand for the uniform law between them."""
        rest, ends = dict(values), (f"{prefix}left", f"{prefix}right")
        if not all(isinstance(rest.get(end), int | float) for end in ends):
            return rest
        edges = np.linspace(rest.pop(ends[0]), rest.pop(ends[1]), self.bins + 1).tolist()
        return dict(zip((prefix + name for name in self.parameters), edges, strict=True)) | rest


LAWS: dict[str, type[Law]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": Lognormal,
    "beta": Beta,
    "free": Free,
}
