"""Computes the moments of the observed quantity from the lines' values at some points (t, x)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...formulas.composition import symbol
from ...formulas.derivative import derivative
from ...formulas.formula import Formula
from ...support.arrays import Array, Mask
from ...support.errors import SolveError
from ..setup import Setup
from .readings import Readings

_CANCELLED = 1e-3  # a mean weight below this share of the mean magnitude
_NEGLIGIBLE = 1e-9  # or below this share of the largest at any point


class Moments:
    """mean = E[w q] / E[w] and variance = E[w (q − mean)²] / E[w], at each point.

    `samples` are [line, reading], for the `Readings` of these points. q and w are evaluated at the
    nodes in ξ. For a cumulative sensor, q is the quantity's integral over time.

    Attributes:
        quantity, weight: q and w, which broadcast to [bundle, node, point].
    """

    def __init__(self, setup: Setup, theta: Array, t: Array, x: Array, samples: Array) -> None:
        self._setup, self._theta, self._bundles = setup, theta, setup.bundles
        self._readings, self._points = Readings(setup, t, x), (t, x)
        self._formulas = {"quantity": symbol("u")} | setup.terms.observed
        self._symbols: dict[str, Any] = self._by_channel(samples)
        self._symbols |= {"t": self._readings.t, "x": self._readings.x}
        if setup.terms.observed:
            symbols = setup.symbols(theta)
            self._symbols |= {name: np.asarray(each)[..., None] for name, each in symbols.items()}
        values = {
            place: self._at_points(place, self._values(formula))
            for place, formula in self._formulas.items()
        }
        self.quantity, self.weight = values["quantity"], values.get("weighted_by", np.ones(1))
        probabilities = self._bundles.node_probabilities[..., None]
        weights = probabilities * self.weight
        total, magnitude = weights.sum(axis=(0, 1)), np.abs(weights).sum(axis=(0, 1))
        least = np.maximum(_CANCELLED * magnitude, _NEGLIGIBLE * magnitude.max(initial=0))
        self.weightless: Mask = np.broadcast_to(np.abs(total) <= least, t.shape)
        total = np.where(np.abs(total) <= least, np.nan, total)

        self._shares, self._per_weight = weights / total, probabilities / total
        self.mean = np.sum(self._shares * self.quantity, axis=(0, 1))
        self._deviation = self.quantity - self.mean
        self.variance = np.sum(self._shares * self._deviation**2, axis=(0, 1))

    def require_weight(self) -> None:
        if self.weightless.any():
            t, x = (each[self.weightless][0] for each in self._points)
            raise SolveError(
                f"the mean of observations.weighted_by vanishes at t = {t:g}, x = {x:g}, so a "
                "weighted mean has no value there. Use a positive weight, or leave that row out."
            )

    def gradients(self, on_mean: Array, on_variance: Array) -> tuple[Array, Array]:
        """Differentiate Σ on_mean mean + on_variance variance by the samples, and by θ alone."""
        channels, direct = self._readings.channels, np.zeros(len(self._theta))
        pulled = {name: np.zeros(self._symbols["u"].shape) for name in channels}
        for place, (of_mean, of_variance) in self._pulls.items():
            pull = self._at_instants(place, on_mean * of_mean + on_variance * of_variance)
            for name, slope in self._slopes(place).items():
                if name in channels:
                    pulled[name] += pull * slope
                else:
                    direct += np.einsum("bnp,bnk->k", pull * slope, self._moved[name])
        on_samples = np.concatenate(list(pulled.values()), axis=-1)
        return np.concatenate(self._bundles.interpolate_transposed(on_samples)), direct

    def jacobians(self, tangents: Array) -> Array:
        """Return the slopes [mean or variance, point, free parameter] from those of the samples."""
        free, channels = self._setup.parameters.free, self._by_channel(tangents)
        found = np.zeros((2, len(self.mean), free.sum()))
        for place, pulls in self._pulls.items():
            for name, slope in self._slopes(place).items():
                if name in channels:
                    changes = self._at_points(place, slope * np.moveaxis(channels[name], -1, 0))
                    found += np.einsum("mbnp,kbnp->mpk", pulls, changes)
                else:
                    changes = pulls * self._at_points(place, slope)
                    found += np.einsum("mbnp,bnk->mpk", changes, self._moved[name][..., free])
        return found

    @cached_property
    def _moved(self) -> Mapping[str, Array]:
        return self._setup.symbol_slopes(self._theta) if self._setup.terms.observed else {}

    @cached_property
    def _pulls(self) -> dict[str, Array]:
        """The moments' derivatives in q and in w: [mean or variance, bundle, node, point]."""
        shares, deviation = self._shares, self._deviation
        found = {"quantity": np.array(np.broadcast_arrays(shares, 2 * shares * deviation))}
        if "weighted_by" in self._formulas:
            spread = deviation**2 - self.variance
            found["weighted_by"] = self._per_weight * np.array([deviation, spread])
        return found

    def _slopes(self, place: str) -> dict[str, Array]:
        """Return a formula's derivatives in each channel and each moved symbol that it uses."""
        formula, names = self._formulas[place], (*self._readings.channels, *self._moved)
        used = (name for name in names if name in formula.names)
        return {name: self._values(derivative(formula, name)) for name in used}

    def _values(self, formula: Formula) -> Array:
        """Return the values [bundle, node, instant]."""
        return np.broadcast_to(formula(self._symbols), self._symbols["u"].shape)

    def _at_points(self, place: str, values: Array) -> Array:
        """Map a formula's values [..., instant] to what counts at the points: [..., point]."""
        count, integral = len(self._points[0]), self._readings.integral
        if integral and place == "quantity":
            return integral(values[..., count:])
        return values[..., :count]

    def _at_instants(self, place: str, pulls: Array) -> Array:
        """Apply the transpose of `_at_points`."""
        if (integral := self._readings.integral) is None:
            return pulls
        if place == "quantity":
            return np.concatenate([0 * pulls, integral.transposed(pulls)], axis=-1)
        return np.pad(pulls, ((0, 0), (0, 0), (0, len(integral.t))))

    def _by_channel(self, values: Array) -> dict[str, Array]:
        """Split values [line, reading, ...] into [bundle, node, instant, ...] for each channel."""
        bundles, channels = self._bundles, self._readings.channels
        at_nodes = bundles.interpolate(values.reshape(*bundles.weights.shape, *values.shape[1:]))
        return dict(zip(channels, np.split(at_nodes, len(channels), axis=2), strict=True))
