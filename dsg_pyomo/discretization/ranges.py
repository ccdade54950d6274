"""How large the state, its wave speed and its stiffness can get, judged without a solve."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..formulas.derivative import derivative
from ..formulas.formula import Formula
from ..problem.experiment import Experiment
from ..problem.signals import Signal, breakpoints
from ..support.arrays import Array
from .mesh.mesh import Rates

_POINTS = 1024  # of initial and boundary data
_MOST_VALUES = 2**22
_STATES = 129
_SOURCE_STEPS = 16
_LARGEST_GROWTH = 1e12


class Ranges:
    """Bounds on an experiment's state and rates at one θ.

    A random variable among the `symbols` has one value for each node in ξ.

    Without a source, each line's state stays between the extremes of its data. `fault` tells where
    a formula has no usable value, as far as it has been evaluated; `check` evaluates all.
    """

    def __init__(self, experiment: Experiment, symbols: Mapping[str, Any], nodes: int) -> None:
        self.terms, self.nodes = experiment.terms, nodes
        self.intervals = {"x": experiment.domain, "t": (0.0, experiment.end_time)}
        self.symbols = {
            name: np.reshape(value, (-1, 1, 1, 1)) if np.ndim(value) else value
            for name, value in symbols.items()
        }  # values below are [node, u, x, t]
        self.explosion: float | None = None  # when the source alone would blow the state up
        overflowed = [name for name, value in symbols.items() if not np.isfinite(value).all()]
        self.fault = f"{overflowed[0]} overflows." if overflowed else ""

    def check(self) -> "Ranges":
        if not self.fault:
            for place, formula in self.terms.in_cells.items():
                self.values(formula, self.terms.key(place))
            _ = self.bounds, self.rates, self.observed
        return self

    def trouble(self) -> str:
        """What would make a solve break down, with its remedy, if anything is known to."""
        if self.explosion is not None:
            return (
                f"equation.source blows u up, at about t = {self.explosion:.2g}. "
                "Check its sign and its units, or shorten end_time."
            )
        return self.fault and f"{self.fault} Change the formula, or bound the parameters."

    @cached_property
    def rates(self) -> Rates:
        terms, none = self.terms, np.zeros(self.nodes)
        speed = self.values(derivative(terms.flux, "u"), "the wave speed ∂flux/∂u")
        diffusion = reaction = none
        if terms.diffusion:
            values = self.values(terms.diffusion, terms.key("diffusion"))
            self._note("equation.diffusion is negative", values < 0, terms.diffusion, {})
            diffusion = self._largest(values)
        if terms.source:
            reaction = self._largest(self.values(derivative(terms.source, "u"), "∂source/∂u"))
        return Rates(self._largest(speed), diffusion, reaction)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest state of each node."""
        low, high = np.full(self.nodes, np.inf), np.full(self.nodes, -np.inf)
        for place in ("initial", *self.terms.ends):
            values = self.values(self.terms.places[place], self.terms.key(place), _POINTS)
            values = np.array([values.min(axis=(1, 2, 3)), values.max(axis=(1, 2, 3))])
            if place in self.terms.flux_ends:
                values = self._carrying(values if place == "left" else -values, place)
            low, high = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))
        if "x" in self.terms.flux.names and self._is_defined_at_zero():
            low, high = np.minimum(low, 0), np.maximum(high, 0)  # the flow may thin out
        if self.terms.source and not self.fault:
            low, high = -self._fed(-low, -1), self._fed(high, 1)
        return low, high

    @property
    def scale(self) -> float:
        """Of the changes in u."""
        return _variation(np.array(self.bounds))

    @cached_property
    def observed(self) -> tuple[float, float]:
        """The least and the greatest value of the observed quantity."""
        values = np.array(self.bounds)
        if quantity := self.terms.observed.get("quantity"):
            values = self.values(quantity, self.terms.key("quantity"))
        return float(values.min()), float(values.max())

    @property
    def observed_scale(self) -> float:
        return _variation(np.array(self.observed))

    def values(self, signal: Signal, what: str, count: int = 16) -> Array:
        """On a grid of the states, places and times on which it depends: [node, u, x, t]."""
        grid = {name: self.points(signal, name, count) for name in "xt" if name in signal.names}
        if "u" in signal.names:
            share = np.linspace(0, 1, 17 if grid else _STATES)[:, None, None]
            low, high = (each.reshape(-1, 1, 1, 1) for each in self.bounds)
            grid["u"] = low * (1 - share) + high * share
        values = signal({**self.symbols, **grid}) * np.ones((1, 1, 1, 1))
        self._note(f"{what} is not a finite number", ~np.isfinite(values), signal, grid)
        return values

    def points(self, signal: Signal, coordinate: str, count: int) -> Array:
        """The middles of about `count` intervals, which are also cut where `signal` jumps."""
        if any(np.ndim(self.symbols.get(name, 0)) for name in signal.names):
            count = min(count, max(_MOST_VALUES // self.nodes, 16))
        interval, own = self.intervals[coordinate], signal.names & self.symbols.keys()
        cuts = breakpoints(
            signal, coordinate, interval, {name: self._typical[name] for name in own}
        )
        edges = np.union1d(np.linspace(*interval, count + 1), cuts)
        middles = (edges[:-1] + edges[1:]) / 2
        return middles[:, None] if coordinate == "x" else middles

    @cached_property
    def _typical(self) -> dict[str, float]:
        return {name: float(np.median(value)) for name, value in self.symbols.items()}

    def _is_defined_at_zero(self) -> bool:
        speed = derivative(self.terms.flux, "u")
        at = {name: self.points(speed, name, 16) for name in "xt"} | {"u": 0.0}
        return bool(np.isfinite(speed(self.symbols | at)).all())

    def _largest(self, values: Array) -> Array:
        return np.broadcast_to(np.abs(values).max(axis=(1, 2, 3)), self.nodes)

    def _note(self, complaint: str, wrong: Any, signal: Signal, grid: Mapping[str, Any]) -> None:
        if wrong.any() and not self.fault:
            known, first = {**grid, **self.symbols}, np.argmax(wrong)
            place = ", ".join(
                f"{name} = {np.broadcast_to(known[name], wrong.shape).flat[first]:.6g}"
                for name in known
                if name in signal.names and not name.startswith("_")
            )
            self.fault = f"{complaint} at {place}." if place else f"{complaint}."

    def _carrying(self, inflows: Array, side: str) -> Array:
        """Roughly, the states whose flux is as large as these inflows [extreme, node]."""
        (left, right), (_, end_time) = self.intervals.values()
        inflows = np.broadcast_to(inflows, (2, self.nodes)).T[..., None, None]
        place = {"x": left if side == "left" else right, "t": end_time / 2}
        low, high = np.full(inflows.shape, -30.0), np.full(inflows.shape, 30.0)
        for step in (4, 0.25, 1 / 64):  # upward in log10 |u|, to the first state that suffices
            ladder = low + step * np.arange(17)
            states = np.sign(inflows) * 10.0**ladder
            flux = self.terms.flux({**self.symbols, **place, "u": states})
            enough = np.broadcast_to(np.abs(flux) >= np.abs(inflows), states.shape)
            first = np.argmax(enough, axis=-1)[..., None]
            high = np.where(enough.any(axis=-1, keepdims=True), low + step * first, np.inf)
            low = np.where(np.isfinite(high), high - step, low)
        depth = np.full(self.nodes, (right - left) / 100)
        if self.terms.diffusion:  # which spreads what the flux does not carry away
            diffusion = self._largest(self.values(self.terms.diffusion, "equation.diffusion"))
            depth = np.clip(np.sqrt(diffusion * end_time), depth, right - left)
        piled_up = np.abs(inflows) * end_time / depth.reshape(-1, 1, 1, 1)
        return (np.sign(inflows) * np.minimum(10.0**high, piled_up))[..., 0, 0].T

    def _fed(self, extreme: Array, sign: int) -> Array:
        """The most that the source makes of sign × u = `extreme`, in parcels from any time.

        Each meets the strongest source that there is at any x, until it has crossed the domain.
        """
        source: Formula = self.terms.formulas["source"]
        (left, right), interval = self.intervals.values()
        middles = self.points(source, "t", _SOURCE_STEPS)
        edges = np.array([interval[0], *(middles[1:] + middles[:-1]) / 2, interval[1]])
        symbols = {**self.symbols, "x": self.points(source, "x", 8)}
        start = extreme.reshape(-1, 1, 1, 1) * np.ones((len(middles), 1, 1))  # [node, parcel, 1, 1]
        u, most = start, extreme
        remaining = np.full(u.shape, np.inf if self.terms.periodic else right - left)
        for step, (time, length) in enumerate(zip(middles, np.diff(edges), strict=True)):
            at = symbols | {"u": sign * u, "t": time}
            rate, slope, speed = np.broadcast_arrays(
                sign * source(at), *(derivative(f, "u")(at) for f in (source, self.terms.flux)), u
            )[:3]
            with np.errstate(all="ignore"):
                speed = np.abs(speed).min(axis=2, keepdims=True)
                span = np.fmin(length, remaining / speed) * (remaining > 0)
                span[:, step + 1 :] = 0
                growth = np.where(np.abs(slope * span) > 1e-9, np.expm1(slope * span) / slope, span)
                u = u + (rate * growth).max(axis=2, keepdims=True)
                remaining = remaining - speed * span
            if not np.abs(u).max() <= _LARGEST_GROWTH * max(np.abs(start).max(), 1):
                self.explosion = float(time)
                return np.minimum(most, extreme + 10 * np.abs(extreme).max(initial=0.1))
            most = np.maximum(most, u.max(axis=(1, 2, 3)))
        return most


def _variation(values: Array) -> float:
    return float(max(np.ptp(values), 1e-5 * np.abs(values).max()))
