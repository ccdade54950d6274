"""From the lines' values at some points (t, x) to the moments of the observed quantity."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..formulas.derivative import derivative
from ..support.arrays import Array, Mask
from ..support.errors import SolveError
from .setup import Setup

_CANCELLED = 1e-3  # a mean weight below this share of the mean magnitude
_NEGLIGIBLE = 1e-9  # or below this share of the largest at any point


class Moments:
    """mean = E[w q] / E[w] and variance = E[w (q − mean)²] / E[w], at each point.

    `samples` are u[line, point]; q and w are evaluated at the nodes in ξ.
    """

    def __init__(self, setup: Setup, theta: Array, t: Array, x: Array, samples: Array) -> None:
        self._setup, self._theta, self._bundles = setup, theta, setup.bundles
        self._formulas = setup.terms.observed
        self._symbols: dict[str, Any] = {"u": self._at_nodes(samples), "t": t, "x": x}
        if self._formulas:
            symbols = setup.symbols(theta)
            self._symbols |= {name: np.asarray(each)[..., None] for name, each in symbols.items()}
        values = {place: formula(self._symbols) for place, formula in self._formulas.items()}
        quantity = np.broadcast_to(
            values.get("quantity", self._symbols["u"]), self._symbols["u"].shape
        )
        probabilities = self._bundles.node_probabilities[..., None]
        weights = probabilities * values.get("weighted_by", 1.0)
        total, magnitude = weights.sum(axis=(0, 1)), np.abs(weights).sum(axis=(0, 1))
        least = np.maximum(_CANCELLED * magnitude, _NEGLIGIBLE * magnitude.max(initial=0))
        self.weightless: Mask = np.broadcast_to(np.abs(total) <= least, t.shape)
        total = np.where(np.abs(total) <= least, np.nan, total)

        self._shares, self._per_weight = weights / total, probabilities / total
        self.mean = np.sum(self._shares * quantity, axis=(0, 1))
        self._deviation = quantity - self.mean
        self.variance = np.sum(self._shares * self._deviation**2, axis=(0, 1))

    def require_weight(self) -> None:
        if self.weightless.any():
            t, x = (self._symbols[name][self.weightless][0] for name in "tx")
            raise SolveError(
                f"the mean of observations.weighted_by vanishes at t = {t:g}, x = {x:g}, so a "
                "weighted mean has no value there. Use a positive weight, or leave that row out."
            )

    def gradients(self, on_mean: Array, on_variance: Array) -> tuple[Array, Array]:
        """Of Σ on_mean mean + on_variance variance: for the samples, and for θ at fixed samples."""

        def pulled(name: str) -> Array:
            of_mean, of_variance = self._slopes(name)
            return on_mean * of_mean + on_variance * of_variance

        direct = np.zeros(len(self._theta))
        for name, slopes in self._moved.items():
            direct += np.einsum("bnp,bnk->k", pulled(name), slopes)
        return np.concatenate(self._bundles.interpolate_transposed(pulled("u"))), direct

    def jacobians(self, tangents: Array) -> Array:
        """[mean or variance, point, free parameter], given the samples' [line, point, free]."""
        free = self._setup.parameters.free
        found = np.einsum("mbnp,bnpk->mpk", self._slopes("u"), self._at_nodes(tangents))
        for name, slopes in self._moved.items():
            found += np.einsum("mbnp,bnk->mpk", self._slopes(name), slopes[..., free])
        return found

    @cached_property
    def _moved(self) -> Mapping[str, Array]:
        names = {name for formula in self._formulas.values() for name in formula.names}
        slopes = self._setup.symbol_slopes(self._theta) if names else {}
        return {name: each for name, each in slopes.items() if name in names}

    def _slopes(self, name: str) -> Array:
        """For one symbol's value at each node: [mean or variance, bundle, node, point]."""
        deviation = self._deviation
        slopes = {
            place: derivative(formula, name)(self._symbols)
            for place, formula in self._formulas.items()
        }
        pull = self._shares * slopes.get("quantity", float(name == "u"))
        found = np.array(np.broadcast_arrays(pull, 2 * pull * deviation))
        if "weighted_by" in slopes:
            pull = self._per_weight * slopes["weighted_by"]
            found += [pull * deviation, pull * (deviation**2 - self.variance)]
        return found

    def _at_nodes(self, values: Array) -> Array:
        bundles = self._bundles
        return bundles.interpolate(values.reshape(*bundles.weights.shape, *values.shape[1:]))
