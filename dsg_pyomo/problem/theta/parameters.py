"""This module holds θ, the law's parameters and then the unknowns, with limits and a penalty."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...formulas.derivative import derivative
from ...laws.smooth import Smooth
from ...support.arrays import Array, Mask
from ...support.errors import InputError, shown, unknown
from ..keys.parameters import Uncertainty, Unknown
from .joint_law import CORRELATION, STRONGEST_CORRELATION, JointLaw
from .region import TOUCHING, Region

Point = Sequence[float] | Array | Mapping[str, float]


def power_of_ten(size: float) -> float:
    """Return the nearest power of ten, so that numbers of order one are left unscaled."""
    return 10.0 ** round(math.log10(size)) if 1e-150 < size < 1e150 else 1.0


@dataclass(frozen=True, eq=False)
class Parameters:
    """These are the quantities that a fit estimates, with their limits and the penalty on them.

    Every array has one entry per name. A fixed parameter keeps its start.
    """

    law: JointLaw
    names: tuple[str, ...]
    prior: Array
    start: Array
    lower: Array
    upper: Array
    free: Mask
    size: Array  # of a change that clearly matters
    prior_weight: float
    roughness_weight: float = 0.0
    truth: Array | None = None  # at which the data are simulated, if they are

    @classmethod
    def of(
        cls, law: JointLaw, uncertainty: Uncertainty, unknowns: Mapping[str, Unknown]
    ) -> "Parameters":
        names, stated_start = (*law.parameters, *unknowns), law.spelled_out(uncertainty.start)
        _require_known("uncertainty.start", stated_start, names)
        for key in ("bounds", "fixed"):
            _require_known(f"uncertainty.{key}", getattr(uncertainty, key), names)

        prior = law.prior | {name: each.prior for name, each in unknowns.items()}
        law.require_law(np.array([prior[name] for name in names]))
        own_starts = {name: each.start for name, each in unknowns.items() if each.start is not None}
        start = prior | own_starts | stated_start
        bounds = {name: each.bounds for name, each in unknowns.items()} | uncertainty.bounds
        limits = [bounds.get(name) or (-np.inf, np.inf) for name in names]
        lower, upper = np.array(limits, float).reshape(-1, 2).T
        lower[np.isin(names, law.positive) & (lower < 0)] = 0
        if law.correlated:
            k, most = names.index(CORRELATION), STRONGEST_CORRELATION
            lower[k], upper[k] = np.clip([lower[k], upper[k]], -most, most)
        for name, low, high in zip(names, lower, upper, strict=True):
            if low <= start[name] <= high:
                continue
            if name in uncertainty.fixed or name in own_starts | stated_start:
                raise InputError(
                    f"{name} starts at {start[name]:g}, outside its bounds [{low:g}, {high:g}]. "
                    "Move the start or widen the bounds."
                )
            start[name] = min(max(start[name], low), high)

        at_prior, at_start = (np.array([at[name] for name in names]) for at in (prior, start))
        law.require_law(at_start, "uncertainty.start")
        for before, after in law.ordered:
            if at_start[before] > at_start[after]:
                raise InputError(
                    f"{names[before]} starts above {names[after]}. Give the edges in order."
                )
        for each in law.variables:
            if each.law.bins > 1 and not np.ptp(at_start[each.place]):
                raise InputError(f"the free law of {each.name} starts as a point. Give it a width.")
        sizes = np.maximum(np.abs(at_prior), np.abs(at_start)) / 2
        sizes = np.where(sizes > 0, sizes, (upper - lower) / 2)
        sizes[: len(law.parameters)] = np.maximum(law.sizes(at_prior), law.sizes(at_start))
        return cls(
            law=law,
            names=names,
            prior=at_prior,
            start=at_start,
            lower=lower,
            upper=upper,
            free=np.array([name not in uncertainty.fixed for name in names], bool),
            size=np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0),
            prior_weight=uncertainty.prior_weight,
        )

    @cached_property
    def scale(self) -> Array:
        """The solvers' scale. Thresholds use `size`, which follows a change of units exactly."""
        return np.array([power_of_ten(size) for size in self.size])

    @cached_property
    def region(self) -> Region:
        return Region(self.lower, self.upper, self.law.ordered, self.free, self.size)

    @property
    def free_names(self) -> tuple[str, ...]:
        return tuple(name for name, free in zip(self.names, self.free, strict=True) if free)

    @cached_property
    def splines(self) -> Mask:
        """Which parameters are a smooth law's coefficients, which mean little one by one."""
        smooth = (each for each in self.law.variables if isinstance(each.law, Smooth))
        return np.isin(self.names, [name for each in smooth for name in each.parameters])

    @cached_property
    def by_factors(self) -> Mask:
        """Which free parameters change by a factor in a step, and not by a sum.

        Data from a narrow law fix the product of its shape and scale, which factors can keep.
        """
        return np.isin(self.free_names, self.law.positive)

    def only_free(self, names: Iterable[str]) -> "Parameters":
        """Return these parameters with the named ones free, and all others fixed."""
        return replace(self, free=np.isin(self.names, list(names)))

    def natural_size(self, theta: Array) -> Array:
        """Return for each parameter the width of its law at θ, or for an unknown half its value."""
        return np.append(self.law.sizes(theta), np.abs(theta[len(self.law.parameters) :]) / 2)

    def size_at(self, theta: Array) -> Array:
        """Return the free parameters' sizes, enlarged if a law is wider at θ than at the start."""
        size, there = self.size.copy(), self.law.sizes(theta)
        size[: len(there)] = np.maximum(size[: len(there)], there)
        return size[self.free]

    def named(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, theta.tolist(), strict=True))

    def named_free(self, values: Array) -> dict[str, float]:
        return dict(zip(self.free_names, values.tolist(), strict=True))

    def vector(self, values: Mapping[str, float], default: Array, where: str = "at") -> Array:
        """Return θ with the named `values`, and `default` for the rest."""
        values = self.law.spelled_out(values)
        _require_known(where, values, self.names)
        try:
            theta = np.array([float(v) for v in (self.named(default) | values).values()])
        except (TypeError, ValueError):
            theta = np.array([np.nan])
        if not np.isfinite(theta).all():
            raise InputError(f"{where}: every value must be a finite number: {shown(values)}.")
        return theta

    def usable(self, values: Mapping[str, float], default: Array, where: str = "at") -> Array:
        """Return θ as `vector` does, but refuse one that gives no law."""
        self.law.require_law(theta := self.vector(values, default, where), where)
        return theta

    def at_point(self, point: Point, default: Array) -> Array:
        """Return θ at a user's point, which is a dict or a sequence of the free parameters."""
        if not isinstance(point, Mapping):
            if np.shape(point) != (len(self.free_names),):
                raise InputError(f"give one value for each of {', '.join(self.free_names)}.")
            point = dict(zip(self.free_names, point, strict=True))
        return self.vector(point, default, "point")

    def stepped(self, theta: Array, step: Array) -> Array:
        """Return θ after a step in the free parameters, kept within its limits."""
        theta, own = theta.copy(), theta[self.free]
        with np.errstate(all="ignore"):
            theta[self.free] = np.where(self.by_factors, own * np.exp(step / own), own + step)
        return self.region.clipped(theta)

    @np.errstate(all="ignore")
    def step_between(self, theta: Array, other: Array) -> Array:
        """Return the step that leads from θ to `other`."""
        own, goal = theta[self.free], other[self.free]
        return np.where(self.by_factors, own * np.log(goal / own), goal - own)

    def in_order(self, theta: Array) -> tuple[Array, Array]:
        """Return θ with each symmetric law in its usual orientation, and the matrix that does so.

        A fixed parameter or a bound may keep a law reversed.
        """
        total = np.eye(len(theta))
        for mirror in self.law.mirrors(theta):
            ordered = mirror @ theta
            inside = (self.lower <= ordered) & (ordered <= self.upper)
            if np.all(inside & (self.free | (ordered == theta))):
                theta, total = ordered, mirror @ total
        return theta, total

    def on_bound(self, theta: Array) -> Mask:
        near = np.minimum(theta - self.lower, self.upper - theta) <= TOUCHING * self.size
        return self.free & near

    def roughness(self, theta: Array) -> tuple[Array, Array]:
        """Return the terms of the law's roughness, and their Jacobian [term, parameter]."""
        return _roughness(self.law, self.names, theta.tobytes())

    def penalty(self, theta: Array) -> float:
        """Return (δ/2) ‖θ − θ_prior‖² + (λ/2) ‖roughness‖²."""
        value = self.prior_weight * float(np.sum((theta - self.prior) ** 2))
        if self.roughness_weight:
            named = self.named(theta)
            value += self.roughness_weight * sum(each(named) ** 2 for each in self.law.roughness)
        return 0.5 * value

    def penalty_gradient(self, theta: Array) -> Array:
        gradient = self.prior_weight * (theta - self.prior)
        if self.roughness_weight:
            values, jacobian = self.roughness(theta)
            gradient += self.roughness_weight * values @ jacobian
        return gradient

    def roughness_hessian(self, theta: Array) -> Array:
        """Return the Gauss-Newton Hessian of the roughness penalty, in the free parameters."""
        if not self.roughness_weight:
            return np.zeros((self.free.sum(),) * 2)
        jacobian = self.roughness(theta)[1][:, self.free]
        return self.roughness_weight * jacobian.T @ jacobian


@lru_cache(maxsize=8)  # a search asks many times at each θ
def _roughness(law: JointLaw, names: tuple[str, ...], theta: bytes) -> tuple[Array, Array]:
    named = dict(zip(names, np.frombuffer(theta), strict=True))
    jacobian = np.zeros((len(law.roughness), len(names)))
    for row, formula in zip(jacobian, law.roughness, strict=True):
        for name in formula.names:
            row[names.index(name)] = derivative(formula, name)(named)
    return np.array([formula(named) for formula in law.roughness]), jacobian


def _require_known(where: str, given: Iterable[str], names: tuple[str, ...]) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"{where}: {unknown('parameter', str(name), names)}")
