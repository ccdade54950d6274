"""This module defines the free law, made of equally likely bins whose edges are estimated."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..support.arrays import Array
from .law import Law, Texts
from .named import Uniform

_NARROW_BIN = 0.1  # of the average width: below it, a bin's roughness stops growing


@dataclass(frozen=True)
class Free(Law):
    """This law has equally likely bins, uniform inside. Its parameters are the edges, in order."""

    bins: int = 12
    caution = 2.0  # one sharp gap would otherwise excuse false humps everywhere

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(f"q{k}" for k in range(self.bins + 1))

    def transform(self, features: Texts, parameters: Texts) -> str:
        return " + ".join(f"{hat} * {edge}" for hat, edge in zip(features, parameters, strict=True))

    def features(self, z: Array, values: Array) -> Array:
        return np.maximum(1 - np.abs(self.bins * z[..., None] - np.arange(self.bins + 1)), 0)

    def quantile(self, below: Array, above: Array) -> Array:
        return below

    def density(self, values: Array, xi: Array) -> Array:
        edges = np.sort(values)
        heights = np.array([0, *(1 / self.bins / np.diff(edges)), 0])
        return heights[np.searchsorted(edges, xi, side="right")]

    def size(self, values: Array) -> float:
        return Uniform().size(values)

    def moments(self, values: Array) -> tuple[float, float]:
        centres = (values[1:] + values[:-1]) / 2
        return centres.mean(), np.sqrt(centres.var() + np.mean(np.diff(values) ** 2) / 12)

    def from_moments(self, mean: float, std: float) -> Array:
        left, right = Uniform().from_moments(mean, std)
        return np.linspace(left, right, self.bins + 1)

    def roughness(self, parameters: Texts) -> list[str]:
        """Return second differences of the log-density, weighted less in the tails' wide bins.

        A density that rises towards an end counts too, as few data reach there to stop that.
        """
        floor = f"{_NARROW_BIN / self.bins!r} * ({parameters[-1]} - {parameters[0]})"
        logs = [f"log({b} - {a} + {floor})" for a, b in pairwise(parameters)]
        centres = (np.arange(1, self.bins - 1) + 0.5) / self.bins
        weights = ((4 * centres * (1 - centres)) ** 1.5).tolist()
        terms = zip(weights, logs, logs[1:], logs[2:], strict=False)
        bends = [f"{weight!r} * ({a} - 2 * {b} + {c})" for weight, a, b, c in terms]
        ends = [(logs[0], logs[1]), (logs[-1], logs[-2])] if bends else []
        return bends + [f"0.1 * log(1 + exp(4 * ({inner} - {outer})))" for outer, inner in ends]

    def spelled_out(self, values: Mapping[str, float], prefix: str) -> dict[str, float]:
        """Replace `left` and `right` by the edges of the uniform law between them."""
        rest, ends = dict(values), (f"{prefix}left", f"{prefix}right")
        if not all(isinstance(rest.get(end), int | float) for end in ends):
            return rest
        edges = np.linspace(rest.pop(ends[0]), rest.pop(ends[1]), self.bins + 1).tolist()
        return dict(zip((prefix + name for name in self.parameters), edges, strict=True)) | rest
