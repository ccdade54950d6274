"""This module integrates an unnormalized density, however narrow, wide or singular it is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array

Function = Callable[[Array], Array]

_SURVEYED, _INTERVALS = 2001, 4000  # with these, quartiles agree with SciPy's to five digits
_NEAREST, _FARTHEST = -690.0, 230.0  # logarithms of the distances from an end that floats can hold
_ROUNDING = 1e-13  # of an end's size: closer values are hardly distinct from it
_DEPTH = 80.0  # in the logarithm, below the peak: deep enough for the variance of a heavy tail
_FLAT = 0.05  # in the logarithm: a peak is resolved if its neighbours are this close to it
_PEAKS, _ZOOMS, _ZOOM = 8, 12, 32  # the most peaks to magnify, how often, and by what factor
_BEYOND = 1e-2  # the most probability beyond the outermost s, over the peak's density in s
_NEAR = 30.0  # in interquartile ranges; further out, a formula may overflow without harm


class NoLawError(ValueError):
    """A density cannot be normalized to a law. The message completes "The density ..."."""


@dataclass(frozen=True)
class Support:
    """A support is an interval, with a coordinate s that stretches it over all real numbers."""

    low: float
    high: float

    def at(self, s: Array) -> Array:
        """Return the ξ of each s."""
        match np.isfinite([self.low, self.high]).tolist():
            case [True, True]:
                gap = (self.high - self.low) / (1 + np.exp(np.abs(s)))
                return np.where(s < 0, self.low + gap, self.high - gap)
            case [True, False]:
                return self.low + np.exp(s)
            case [False, True]:
                return self.high - np.exp(-s)
        return np.sinh(s)

    def log_stretch(self, s: Array) -> Array:
        """Return the logarithm of dξ/ds."""
        match np.isfinite([self.low, self.high]).tolist():
            case [True, True]:
                return np.log(self.high - self.low) - 2 * np.logaddexp(s / 2, -s / 2)
            case [True, False]:
                return s
            case [False, True]:
                return -s
        return np.logaddexp(s, -s) - np.log(2)

    @property
    def reach(self) -> tuple[float, float]:
        """The least and the greatest s whose ξ is distinct from the ends in floating point."""
        ends, width = np.array([self.low, self.high]), self.high - self.low
        nearest = np.maximum(np.log(_ROUNDING * np.abs(ends)), _NEAREST)
        depths = np.where(np.isfinite(ends), np.log(width if width < np.inf else 1) - nearest, 0)
        below, above = np.where(np.isfinite(ends), np.minimum(depths, -_NEAREST), _FARTHEST)
        return -below, above


@dataclass(frozen=True, eq=False)
class Tabulation:
    """A tabulation holds a law as the probabilities of many short intervals of a coordinate.

    Attributes:
        at: gives the ξ of a value of that coordinate.
        edges, middles: of the intervals, in that coordinate.
        log_total: the logarithm of the factor by which the density was divided.
    """

    at: Function
    edges: Array
    middles: Array
    masses: Array
    log_total: float

    @classmethod
    def of(cls, at: Function, edges: Array, middles: Array, log_masses: Array) -> "Tabulation":
        """Return the tabulation whose probabilities have these logarithms, up to a constant."""
        masses = np.exp(log_masses - (top := log_masses.max()))
        return cls(at, edges, middles, masses / masses.sum(), top + np.log(masses.sum()))

    @cached_property
    def points(self) -> Array:
        """The ξ in the middle of each interval."""
        return self.at(self.middles)

    def at_scores(self, scores: Array) -> Array:
        """Return the quantiles of ξ that match these standard normal scores."""
        return self.at(np.interp(scores, self._scores, self.edges))

    @cached_property
    def _scores(self) -> Array:
        from scipy.special import ndtri

        below = np.append(0, np.cumsum(self.masses))
        # Summing from the right resolves the upper tail.
        above = np.append(np.cumsum(self.masses[::-1])[::-1], 0)
        distance = -ndtri(np.maximum(np.minimum(below, above), 1e-300))
        return np.where(below < above, -distance, distance)

    @np.errstate(all="ignore")
    def moments(self, unbounded: tuple[bool, bool] = (False, False)) -> tuple[float, float]:
        """Return the mean and the standard deviation. Each is NaN if a tail is too heavy for it."""

        def average(values: Array) -> float:
            terms = self.masses * values
            at_the_ends = np.abs(terms[[0, -1]]) @ unbounded
            return float(terms.sum()) if at_the_ends <= 1e-6 * np.abs(terms).sum() else np.nan

        mean = average(self.points)
        return mean, float(np.sqrt(average((self.points - mean) ** 2)))


@np.errstate(all="ignore")
def tabulate(log_density: Function, density: Function, support: Support, name: str) -> Tabulation:
    """Return the tabulated law of a `density`, given also the logarithm of its magnitude.

    Raises:
        NoLawError: if it is no law. The message calls the variable `name`.
    """

    def log_mass(s: Array) -> Array:
        logs = log_density(support.at(s)) + support.log_stretch(s)
        return np.where(logs < np.inf, logs, np.nan)

    def refuse(fault: str, places: Array) -> None:
        if len(places):
            raise NoLawError(f"{fault} {name} = {support.at(places[np.abs(places).argmin()]):.4g}")

    s, logs, unresolved = _survey(log_mass, support)
    undefined, logs = s[np.isnan(logs)], np.fmax(logs, -np.inf)
    if logs.max() == -np.inf:
        refuse("is not a number at", undefined)
        raise NoLawError(f"is zero for every {name} that was tried")
    refuse("is infinite, or has no finite integral, near", unresolved)

    top, counts = logs.argmax(), np.flatnonzero(logs >= logs.max() - _DEPTH)
    negative = counts[density(support.at(s[counts])) < 0]
    refuse("is negative at", s[negative[np.argsort(logs[negative])[-1:]]])
    for end, outer, inner in ((support.low, 0, 1), (support.high, -1, -2)):
        decay = (logs[inner] - logs[outer]) / abs(s[inner] - s[outer])
        if not np.exp(logs[outer] - logs[top]) <= _BEYOND * np.fmax(decay, np.exp(-_DEPTH)):
            raise NoLawError(f"has no finite integral, or too heavy a tail, at {name} = {end:g}")

    # The midpoint rule converges fast on intervals that widen smoothly away from the peak.
    ends = s[[max(counts[0] - 1, 0), min(counts[-1] + 1, len(s) - 1)]]
    width = np.abs(s - s[top])[logs < logs[top] - 0.5].min(initial=1.0)
    low, high = np.arcsinh((ends - s[top]) / width)
    even = np.linspace(low, high, 2 * _INTERVALS + 1)
    places, lengths = s[top] + width * np.sinh(even), width * np.cosh(even) * (even[2] - even[0])
    fine = log_mass(places[1::2])
    undefined = np.append(undefined, places[1::2][np.isnan(fine)])
    fine = np.fmax(fine, -np.inf) + np.log(lengths[1::2])
    found = Tabulation.of(support.at, places[::2], places[1::2], fine)

    first, median, third = found.at_scores(np.array([-0.675, 0, 0.675]))
    is_near = np.abs(support.at(undefined) - median) <= _NEAR * (third - first)
    refuse("is not a number at", undefined[is_near])
    likely = found.masses > np.exp(-_DEPTH)
    refuse("is negative at", found.middles[likely & (density(found.points) < 0)])
    return found


def _survey(log_mass: Function, support: Support) -> tuple[Array, Array, Array]:
    """Return values of s that resolve the peaks, `log_mass` there, and any unresolved peaks."""
    low, high = np.arcsinh(support.reach)
    s = np.sinh(np.linspace(low, high, _SURVEYED))
    logs = log_mass(s)
    for _ in range(_ZOOMS):
        known = np.fmax(logs, -np.inf)
        left, own, right = known[:-2], known[1:-1], known[2:]
        sharp = (own >= np.maximum(left, right)) & (own > np.minimum(left, right) + _FLAT)
        peaks = 1 + np.flatnonzero(sharp & (own >= known.max() - _DEPTH))
        peaks = peaks[np.argsort(-known[peaks])[:_PEAKS]]
        remaining = s[peaks]
        if not len(peaks):
            break
        closer = np.linspace(s[peaks - 1], s[peaks + 1], 2 * _ZOOM).ravel()
        s, order = np.unique(np.append(s, closer), return_index=True)
        logs = np.append(logs, log_mass(closer))[order]
    return s, logs, remaining
