"""θ: the law's parameters followed by the unknowns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError, shown, unknown
from .sections import Uncertainty, Unknown


def power_of_ten(size: float) -> float:
    """The nearest one, so that a problem whose numbers are of order one is left as it is."""
    return 10.0 ** round(math.log10(size)) if 1e-150 < size < 1e150 else 1.0


@dataclass(frozen=True, eq=False)
class Parameters:
    """Every array has one entry per name. A fixed parameter keeps its start."""

    names: tuple[str, ...]
    prior: Array
    start: Array
    lower: Array
    upper: Array
    free: Mask
    size: Array  # of a change that clearly matters
    prior_weight: float

    @classmethod
    def of(cls, uncertainty: Uncertainty, unknowns: Mapping[str, Unknown]) -> "Parameters":
        law = uncertainty.law
        names = (*law.parameters, *unknowns)
        _require_known("uncertainty.prior", uncertainty.prior, law.parameters)
        for key in ("start", "bounds", "fixed"):
            _require_known(f"uncertainty.{key}", getattr(uncertainty, key), names)
        if missing := [name for name in law.parameters if name not in uncertainty.prior]:
            raise InputError(f"uncertainty.prior lacks {' and '.join(missing)}. Give a guess.")

        prior = uncertainty.prior | {name: each.prior for name, each in unknowns.items()}
        own_starts = {name: each.start for name, each in unknowns.items() if each.start is not None}
        start = prior | own_starts | uncertainty.start
        bounds = {name: each.bounds for name, each in unknowns.items()} | uncertainty.bounds
        lower, upper = np.array([bounds.get(name) or (-np.inf, np.inf) for name in names]).T
        for name, low, high in zip(names, lower, upper, strict=True):
            if low <= start[name] <= high:
                continue
            if name in uncertainty.fixed or name in own_starts | uncertainty.start:
                raise InputError(
                    f"{name} starts at {start[name]:g}, outside its bounds [{low:g}, {high:g}]. "
                    "Move the start or widen the bounds."
                )
            start[name] = min(max(start[name], low), high)

        law_size = max(law.size(*(at[name] for name in law.parameters)) for at in (prior, start))
        sizes = [law_size] * 2 + [
            (max(abs(prior[name]), abs(start[name])) or high - low) / 2
            for name, low, high in zip(unknowns, lower[2:], upper[2:], strict=True)
        ]
        return cls(
            names=names,
            prior=np.array([prior[name] for name in names]),
            start=np.array([start[name] for name in names]),
            lower=lower,
            upper=upper,
            free=np.array([name not in uncertainty.fixed for name in names]),
            size=np.array([size if 0 < size < np.inf else 1.0 for size in sizes]),
            prior_weight=uncertainty.prior_weight,
        )

    @cached_property
    def scale(self) -> Array:
        """For solvers. Thresholds use `size`, which follows a change of units exactly."""
        return np.array([power_of_ten(size) for size in self.size])

    @property
    def free_names(self) -> tuple[str, ...]:
        return tuple(name for name, free in zip(self.names, self.free, strict=True) if free)

    def named(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, theta.tolist(), strict=True))

    def named_free(self, values: Array) -> dict[str, float]:
        return dict(zip(self.free_names, values.tolist(), strict=True))

    def vector(self, values: Mapping[str, float], default: Array, where: str = "at") -> Array:
        """θ with the named `values`, and `default` for the rest."""
        _require_known(where, values, self.names)
        try:
            theta = np.array([float(v) for v in (self.named(default) | dict(values)).values()])
        except (TypeError, ValueError):
            theta = np.array([np.nan])
        if not np.isfinite(theta).all():
            raise InputError(f"{where}: every value must be a finite number: {shown(values)}.")
        return theta

    def penalty(self, theta: Array) -> float:
        """(δ/2) ‖θ − θ_prior‖²."""
        return 0.5 * self.prior_weight * float(np.sum((theta - self.prior) ** 2))

    def penalty_gradient(self, theta: Array) -> Array:
        return self.prior_weight * (theta - self.prior)

    def on_bound(self, theta: Array) -> Mask:
        """Within an interior-point solver's distance of a bound."""
        return self.free & (np.minimum(theta - self.lower, self.upper - theta) <= 1e-5 * self.size)

    def blocked(self, theta: Array, gradient: Array) -> Mask:
        """On a bound that keeps the parameter from moving downhill."""
        at_lower = theta - self.lower < self.upper - theta
        return self.on_bound(theta) & np.where(at_lower, gradient > 0, gradient < 0)


def _require_known(where: str, given: Iterable[str], names: tuple[str, ...]) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"{where}: {unknown('parameter', str(name), names)}")
