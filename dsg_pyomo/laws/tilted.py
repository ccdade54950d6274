"""This module is the base of laws whose parameters tilt (reweight) the lines' probabilities."""

from abc import abstractmethod

import numpy as np

from ..formulas.formula import Formula
from ..support.arrays import Array
from .law import Law, Texts
from .tabulation import Support, Tabulation


class Tilted(Law):
    """A tilted law's lines stay in place, so the states do not depend on its parameters.

    Its first feature is ξ itself. Its moments and quantiles come from a tabulation of its density.
    """

    @property
    @abstractmethod
    def support(self) -> Support: ...

    @abstractmethod
    def tilt(self, features: Texts, parameters: Texts) -> Formula:
        """Return the logarithm of the factor on a line's probability, up to a constant."""

    @abstractmethod
    def log_density(self, values: Array, xi: Array) -> Array:
        """Return the logarithm of the density within the support, up to a constant."""

    @abstractmethod
    def scores(self, values: Array, xi: Array) -> Array:
        """Return the derivatives of `log_density`: [..., parameter]."""

    @abstractmethod
    def tabulation(self, values: Array) -> Tabulation:
        """Return the law with these parameters. It is NaN throughout if there is none."""

    def transform(self, features: Texts, parameters: Texts) -> str:
        return features[0]

    @np.errstate(all="ignore")
    def density(self, values: Array, xi: Array) -> Array:
        inside = np.exp(self.log_density(values, xi) - self.tabulation(values).log_total)
        is_inside = (xi >= self.support.low) & (xi <= self.support.high)
        return np.where(is_inside & ~np.isnan(inside), inside, 0.0)

    def log_slopes(self, values: Array, xi: Array) -> Array:
        """Return the derivatives of the logarithm of `density`: [..., parameter]."""
        found = self.tabulation(values)
        return self.scores(values, xi) - found.masses @ self.scores(values, found.points)

    def moments(self, values: Array) -> tuple[float, float]:
        unbounded = self.support.low == -np.inf, self.support.high == np.inf
        return self.tabulation(values).moments(unbounded)
