"""This module defines the smooth law, whose density is the exponential of a spline."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..formulas.formula import Formula
from ..formulas.parser import parse
from ..support.arrays import Array
from .law import Texts
from .named import Lognormal, Normal, Uniform
from .tabulation import Support, Tabulation
from .tilted import Tilted

# With fewer splines, the band missed the gap between two peaks of the seeded test laws.
_SPLINES = 34
_FIXED = _SPLINES // 2  # the spline whose coefficient is zero, as only differences matter
_EDGES = np.linspace(0, 1, 2001)  # in z, for integrals
_GRID = (_EDGES[1:] + _EDGES[:-1]) / 2
_TAILS = 3.75  # standard deviations: a normal law has 1e-4 beyond them on each side
_DEEPEST = 30.0  # the most that the log-density of a first guess falls, so that it stays finite


@dataclass(frozen=True)
class Smooth(Tilted):
    """The logarithm of the density is a cubic spline on the support from `low` to `high`.

    The lines fill the support: z is uniform, and ξ is linear in it, or geometric if it is positive.
    """

    low: float
    high: float

    @staticmethod
    def support_around(mean: float, std: float, positive: bool) -> tuple[float, float]:
        """Return a support that holds the normal or lognormal law with these moments."""
        centre, width = Lognormal().from_moments(mean, std) if positive else (mean, std)
        ends = centre + _TAILS * width * np.array([-1, 1])
        low, high = np.exp(ends) if positive else ends
        return float(low), float(high)

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(f"spline{k}" for k in range(_SPLINES) if k != _FIXED)

    @property
    def is_geometric(self) -> bool:
        return self.low > 0

    @property
    def named(self) -> Normal:
        """The named law that is normal in z, and stands in for this one early in a fit."""
        return Lognormal() if self.is_geometric else Normal()

    @property
    def support(self) -> Support:
        return Support(self.low, self.high)

    def tilt(self, features: Texts, parameters: Texts) -> Formula:
        terms = (f"{b} * {c}" for b, c in zip(features[1:], parameters, strict=True))
        return parse(" + ".join(terms), (*features, *parameters))

    def features(self, z: Array, values: Array) -> Array:
        return np.concatenate([self.at(z)[..., None], splines(z)], axis=-1)

    def quantile(self, below: Array, above: Array) -> Array:
        return below

    def at(self, z: Array) -> Array:
        """Return the ξ of each z."""
        if self.is_geometric:
            return self.low * (self.high / self.low) ** z
        return self.low + (self.high - self.low) * z

    def tabulation(self, values: Array) -> Tabulation:
        return Tabulation.of(self.at, _EDGES, _GRID, _on_the_grid() @ values - np.log(len(_GRID)))

    def log_density(self, values: Array, xi: Array) -> Array:
        z, stretch = self._z(xi)
        return splines(z) @ values - np.log(stretch)

    def scores(self, values: Array, xi: Array) -> Array:
        return splines(self._z(xi)[0])

    def shares(self, values: Array) -> Array:
        """Return the probability that lies under each spline."""
        return self.tabulation(values).masses @ _on_the_grid()

    @property
    def centres(self) -> Array:
        """The ξ at which each spline is largest within the support."""
        return self.at(np.clip((np.delete(np.arange(_SPLINES), _FIXED) - 1) / (_SPLINES - 3), 0, 1))

    def size(self, values: Array) -> float:
        return 1.0  # changes the density by a factor of e

    def from_moments(self, mean: float, std: float) -> Array:
        """Return the spline of a normal law, or of a lognormal one if the support is positive."""
        knots = self.at((np.arange(_SPLINES) - 1) / (_SPLINES - 3))
        centre, width = self.named.from_moments(float(np.clip(mean, self.low, self.high)), std)
        distance = ((np.log(knots) if self.is_geometric else knots) - centre) / width
        log_density = -np.minimum(distance**2 / 2, _DEEPEST)
        return np.delete(log_density - log_density[_FIXED], _FIXED)

    def roughness(self, parameters: Texts) -> list[str]:
        """Return the second differences of the coefficients."""
        names = [*parameters[:_FIXED], "0", *parameters[_FIXED:]]
        return [
            f"{a} - 2 * {b} + {c}" for a, b, c in zip(names, names[1:], names[2:], strict=False)
        ]

    def spelled_out(self, values: Mapping[str, float], prefix: str) -> dict[str, float]:
        """Replace `left` and `right` by one peak with the moments of that uniform law."""
        rest, ends = dict(values), (f"{prefix}left", f"{prefix}right")
        if not all(isinstance(rest.get(end), int | float) for end in ends):
            return rest
        mean, std = Uniform().moments(np.array([rest.pop(end) for end in ends]))
        spline = self.from_moments(mean, std or (self.high - self.low) / _SPLINES).tolist()
        return dict(zip((prefix + name for name in self.parameters), spline, strict=True)) | rest

    def _z(self, xi: Array) -> tuple[Array, Array]:
        """Return the z of each ξ, clipped to the support, and dξ/dz there."""
        xi = np.clip(xi, self.low, self.high)
        if self.is_geometric:
            span = np.log(self.high / self.low)
            return np.log(xi / self.low) / span, span * xi
        return (xi - self.low) / (self.high - self.low), np.full(xi.shape, self.high - self.low)


def splines(z: Array) -> Array:
    """Return the cubic B-splines on equal knots that have a coefficient: [..., parameter]."""
    distance = np.abs(z[..., None] * (_SPLINES - 3) + 1 - np.delete(np.arange(_SPLINES), _FIXED))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


@cache
def _on_the_grid() -> Array:
    return splines(_GRID)
