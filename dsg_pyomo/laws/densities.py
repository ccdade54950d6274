"""This module defines the laws whose density is a formula, such as gamma or a truncated law."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import ClassVar

import numpy as np

from ..formulas.composition import combined, substituted, symbol
from ..formulas.derivative import derivative
from ..formulas.formula import Formula
from ..formulas.logarithm import log_magnitude
from ..formulas.parser import parse
from ..support.arrays import Array
from .law import Texts
from .named import Lognormal, Normal, ScoreLaw
from .tabulation import NoLawError, Support, Tabulation, tabulate
from .tilted import Tilted

XI = "xi"  # stands for the variable in a density
_GAP = 0.2  # times the most likely ξ, over the number of lines: 1% on a fit's first 20 lines
_NAN = np.full(2, np.nan)
_NO_LAW = Tabulation(np.positive, _NAN, _NAN[:1], _NAN[:1], np.nan)


@dataclass(frozen=True)
class ByFormula(Tilted, ScoreLaw):
    """This law's density is proportional to a formula between `low` and `high`.

    Its lines lie at the quantiles of the law at one θ, and z is their normal score. For a nearby θ,
    the same lines are reweighted by the ratio of the two densities. To add a named law, state its
    `names`, its `text` and `from_moments`.
    """

    low: float = -np.inf
    high: float = np.inf
    variable: str = XI  # for messages

    names: ClassVar[tuple[str, ...]]
    text: ClassVar[str]
    least: ClassVar[float] = 0.0  # the lower end of the support, unless that is truncated
    follows = True

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.names

    @property
    def positive(self) -> tuple[str, ...]:
        return self.parameters

    @cached_property
    def formula(self) -> Formula:
        """The density up to a factor, in terms of `XI` and the parameters."""
        return parse(self.text, (XI, *self.parameters))

    @cached_property
    def logarithm(self) -> Formula:
        return log_magnitude(self.formula, XI)

    @property
    def support(self) -> Support:
        return Support(max(self.low, self.least), self.high)

    @property
    def is_geometric(self) -> bool:
        return self.least >= 0

    def features(self, z: Array, values: Array) -> Array:
        """Return ξ for the equation, ξ for the tilt, a likely ξ, and their log density ratio."""
        found = self.tabulation(values)
        xi, likely = found.at_scores(z), np.full(z.shape, found.points[found.masses.argmax()])
        ratio = self.log_density(values, xi) - self.log_density(values, likely)
        return np.stack([xi, xi, likely, ratio], axis=-1)

    def on_lines(self, features: Array, lines: int) -> Array:
        """Keep the lines of a positive law off zero, by a gap that closes as they grow in number.

        A shape below one puts much probability near zero, and a travel time of zero is too stiff.
        """
        if self.support.low >= 0:
            features[..., 0] = np.maximum(features[..., 0], features[..., 2] * _GAP / lines)
        return features

    def tilt(self, features: Texts, parameters: Texts) -> Formula:
        """Return the tilt relative to the likely ξ, which cancels the density's constant factor."""
        _, xi, likely, ratio = map(symbol, features)
        named = dict(zip(self.parameters, map(symbol, parameters), strict=True))
        there, base = (substituted(self.logarithm, named | {XI: at}) for at in (xi, likely))
        return combined("sub", combined("sub", there, base), ratio)

    def log_density(self, values: Array, xi: Array) -> Array:
        return self.evaluated(self.logarithm, values, xi)

    def scores(self, values: Array, xi: Array) -> Array:
        found = np.zeros((*xi.shape, len(values)))
        for k, name in enumerate(self.parameters):
            found[..., k] = self.evaluated(derivative(self.logarithm, name), values, xi)
        # The slopes are not finite where the density is zero.
        return np.where(np.isfinite(found), found, 0.0)

    def tabulation(self, values: Array) -> Tabulation:
        found = _tabulated(self, tuple(values))
        return _NO_LAW if isinstance(found, str) else found

    def fault(self, values: Array) -> str:
        for name, value in zip(self.parameters, values, strict=True):
            if name in self.positive and not value > 0:
                return f"{name} is {value:g}, but it must be positive."
        if not isinstance(found := _tabulated(self, tuple(values)), str):
            return ""
        named = ", ".join(f"{k} = {v:g}" for k, v in zip(self.parameters, values, strict=True))
        return (
            f"{f'with {named}, ' * bool(named)}the density {found}. "
            "Change the density, its support or these values."
        )

    def size(self, values: Array) -> Array:
        is_positive = np.isin(self.parameters, self.positive)
        return np.where(
            is_positive, values, 0 if is_positive.all() else _sizes(self, tuple(values))
        )

    def evaluated(self, formula: Formula, values: Array, xi: Array) -> Array:
        symbols: Mapping[str, Array] = dict(zip(self.parameters, values, strict=True)) | {XI: xi}
        return np.broadcast_to(formula(symbols), xi.shape)


@lru_cache(maxsize=64)  # each step of a search asks many times at one θ
def _tabulated(law: ByFormula, values: tuple[float, ...]) -> Tabulation | str:
    """Return the tabulated law with these parameters, or else the reason why there is none."""
    own = np.array(values, float)
    logarithm, density = (partial(law.evaluated, e, own) for e in (law.logarithm, law.formula))
    try:
        return tabulate(logarithm, density, law.support, law.variable)
    except NoLawError as error:
        return str(error)


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _sizes(law: ByFormula, values: tuple[float, ...]) -> Array:
    """Return half of each value, kept within the standard errors that one draw of ξ would leave.

    The lower limit takes all other parameters as known, and the upper limit as unknown.
    """
    own = np.array(values, float)
    found, half = law.tabulation(own), np.abs(own) / 2
    slopes = law.log_slopes(own, found.points).T * np.sqrt(found.masses)
    alone = 1 / np.linalg.norm(slopes, axis=1)
    if not np.all(np.isfinite(alone) & (alone > 0)):
        return np.where(half > 0, half, 1.0)
    slopes *= alone[:, None]
    inverse = np.linalg.inv(slopes @ slopes.T + 1e-12 * np.eye(len(own)))
    return np.clip(half, alone, alone * np.sqrt(np.diag(inverse)))


class Gamma(ByFormula):
    """This is the gamma law, whose mean is its `shape` times its `scale`."""

    names, text = ("shape", "scale"), "xi^(shape - 1) * exp(-xi / scale)"

    def from_moments(self, mean: float, std: float) -> Array:
        return np.array([(mean / std) ** 2, std**2 / mean])


class Weibull(ByFormula):
    """This is the Weibull law, with a `shape` and a `scale`."""

    names, text = ("shape", "scale"), "xi^(shape - 1) * exp(-(xi / scale)^shape)"

    def from_moments(self, mean: float, std: float) -> Array:
        from scipy.special import gammaln

        inverses = np.geomspace(1e-5, 30, 3000)  # 1 / shape, with which std / mean rises
        ratios = np.expm1(gammaln(1 + 2 * inverses) - 2 * gammaln(1 + inverses))
        inverse = np.interp((std / mean) ** 2, ratios, inverses)
        return np.array([1 / inverse, mean * np.exp(-gammaln(1 + inverse))])


class InverseGaussian(ByFormula):
    """This is the law of the time at which a diffusing particle first passes a place."""

    names, text = ("mean", "shape"), "xi^-1.5 * exp(-shape * (xi / mean - 1)^2 / (2 * xi))"

    def from_moments(self, mean: float, std: float) -> Array:
        return np.array([mean, mean**3 / std**2])


class TruncatedNormal(ByFormula):
    """This is a truncated normal law. Its `mean` and `std` are those before truncation."""

    names, text = ("mean", "std"), "exp(-((xi - mean) / std)^2 / 2)"
    least, positive = -np.inf, ("std",)
    from_moments = staticmethod(Normal().from_moments)


class TruncatedLognormal(ByFormula):
    """This is a truncated lognormal law. Its `mu` and `sigma` are those before truncation."""

    names, text = ("mu", "sigma"), "exp(-((log(xi) - mu) / sigma)^2 / 2) / xi"
    positive = ("sigma",)
    from_moments = staticmethod(Lognormal().from_moments)

    def fault(self, values: Array) -> str:
        return Lognormal().fault(values) or super().fault(values)
