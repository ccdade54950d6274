"""This module bounds each state from its data and its reaction term, without a solve."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...formulas.composition import looked_up
from ...formulas.derivative import derivative
from ...formulas.formula import Formula
from ...formulas.powers import rounding_of
from ...problem.equation.terms import STORED
from ...problem.equation.vocabulary import SLOPE
from ...problem.experiment import Experiment
from ...support.arrays import Array
from ..mesh.cells import gauss
from .samples import UNROUNDED, Bounds, Samples

_POINTS = 1024  # samples of the initial and boundary data
_SOURCE_STEPS = 16
_LARGEST_GROWTH = 1e12
_END_TIMES = 64  # times at which a prescribed flux is balanced against the equation
_PEAK = 4 / 3  # the largest ratio of a steady inflow's profile at its end to the profile's mean


class StateBounds(Samples):
    """This class bounds the states. Without a source, the bounds are the extremes of the data.

    A state's real powers are rounded off below the share `rounded` of its range.
    """

    def __init__(
        self, experiment: Experiment, symbols: Mapping[str, Any], nodes: int, rounded: float
    ) -> None:
        super().__init__(experiment, symbols, nodes)
        self._rounded = rounded
        self._explosion: tuple[str, float] | None = None  # which state would blow up, and when
        self._box: dict[str, Bounds] = {}
        self._given: dict[str, Bounds] = {}  # the part of the box that the states surely reach
        self.doubt = ""  # a fault in the rest of the box

    def trouble(self) -> str:
        """Return any known reason why a solve would break down, with its remedy."""
        if self._explosion is not None:
            state, time = self._explosion
            return (
                f"{self._key_of(state)} blows {state} up, at about t = {time:.2g}. "
                "Check its sign and its units, or shorten end_time."
            )
        fault = self.fault or self.doubt
        return fault and f"{fault} Change the formula, or bound the parameters."

    @property
    def bounds(self) -> Bounds:
        """The least and the greatest u of each node."""
        return self._bounds_of("u")

    def variation(self, field: str) -> float:
        """Return the size of the changes in one of `Terms.fields`."""
        if field == STORED:
            return variation_of(self.values(self.terms.places["storage"], "equation.storage"))
        return variation_of(np.array(self._bounds_of(field)))

    def _bounds_of(self, name: str) -> Bounds:
        if not self._box:
            self._fill_box()
        return self._box[name]

    def _fill_box(self) -> None:
        """Bound each state from its data and its reaction, given the other states' bounds."""
        terms, immobile = self.terms, self.terms.immobile
        starts = {"u": self._bounds_of_data()}
        self._enclose("u", starts["u"])
        for name in immobile:
            place = f"immobile.{name}.initial"
            values = self.values(terms.places[place], terms.key(place), 64)
            low, high = values.min(axis=(1, 2, 3)), values.max(axis=(1, 2, 3))
            starts[name] = low + np.zeros(self.nodes), high + np.zeros(self.nodes)
            self._enclose(name, starts[name])
            self._given[name] = starts[name]
        # u fills the immobile states, which may then raise u, which may fill them further.
        for name in (*immobile, "u", *immobile):
            if name in terms.reactions and not self.fault:
                low, high = starts[name]
                self._enclose(
                    name,
                    (-self._after_reaction(name, -low, -1), self._after_reaction(name, high, 1)),
                )
            if name == "u" and len(immobile) == 1 and np.array_equal(self._box["u"], starts["u"]):
                break
        left, right = self.intervals["x"]
        typical = np.full(self.nodes, self.variation("u") / (right - left))
        self._box[SLOPE] = -typical, typical

    def _enclose(self, name: str, bounds: Bounds) -> None:
        self._box[name] = bounds
        self.symbols[rounding_of(name)] = self._rounded * self.variation(name) or UNROUNDED

    def _change_of(self, state: str, reaction: Formula) -> Formula:
        """Return a state's rate of change. For u, that is the source over ∂storage/∂u."""
        return self.terms.per_storage(reaction) if state == "u" else reaction

    def _key_of(self, state: str) -> str:
        return self.terms.key("source" if state == "u" else f"immobile.{state}.rate")

    def _bounds_of_data(self) -> Bounds:
        low, high = np.full(self.nodes, np.inf), np.full(self.nodes, -np.inf)
        terms = self.terms
        fluxes = sorted(terms.flux_ends)
        balanced = [k for k in fluxes if k in terms.robin_ends or terms.diffuses_nonlinearly]
        for place in ("initial", *(side for side in terms.ends if side not in fluxes), *fluxes):
            if place in balanced:
                low, high = self._driven_by(place, low, -1), self._driven_by(place, high, 1)
                continue
            values = self.values(terms.places[place], terms.key(place), _POINTS)
            values = np.array([values.min(axis=(1, 2, 3)), values.max(axis=(1, 2, 3))])
            if place in fluxes:
                values = self._carrying(values if place == "left" else -values, place)
            low, high = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))
            if place not in fluxes:
                self._given["u"] = low, high
        if terms.storage and "t" in terms.storage.names:
            low, high = self._widened_by_storage(terms.storage, (low, high))
        if "x" in self.terms.flux.names and self._is_defined_at_zero():
            low, high = np.minimum(low, 0), np.maximum(high, 0)  # the flow may thin out
        return low, high

    def _widened_by_storage(self, storage: Formula, bounds: Bounds) -> Bounds:
        """Return bounds that are wider by the factor by which the storage changes in time."""
        stored = np.abs(storage(self.symbols | self.grid(storage, 16, {"u": bounds})))
        with np.errstate(all="ignore"):
            ratios = stored.max(axis=3) / stored.min(axis=3)
        ratio = np.where(np.isfinite(ratios), ratios, 1).max(axis=(1, 2))
        ends = np.array([each * factor for each in bounds for factor in (ratio, 1 / ratio)])
        return ends.min(axis=0), ends.max(axis=0)

    def _driven_by(self, side: str, extreme: Array, sign: int) -> Array:
        """Estimate the value to which a prescribed flux drives u beyond `extreme`, up or down.

        u moves until the end takes in no more than the flux carries on, or until diffusion has
        spread all that came in.
        """
        terms, ((left, right), (_, end_time)) = self.terms, self.intervals.values()
        given = terms.places[side]
        given = given if isinstance(given, Formula) else looked_up(*given.tables)
        times, start = self.points(given, "t", _END_TIMES), extreme.reshape(-1, 1, 1, 1)
        at = self.symbols | dict.fromkeys(terms.immobile, 0.0) | {"t": times.reshape(-1, 1, 1)}
        at["x"], inward = (left, sign) if side == "left" else (right, -sign)

        def gain(u: Array) -> Array:
            return inward * (given(at | {"u": u}) - terms.flux(at | {"u": u}))

        def stored(u: Array) -> Array:
            return terms.storage(at | {"u": u}) if terms.storage else u

        first = np.fmax(gain(start), 0) + np.zeros((self.nodes, len(times), 1, 1))
        lengths = np.diff([0, *(times[1:] + times[:-1]) / 2, end_time]).reshape(-1, 1, 1)
        duration = (first * lengths).sum(axis=1, keepdims=True)
        duration /= first.max(axis=1, keepdims=True) + 1e-300

        def suffices(rise: Array) -> Any:
            u = start + sign * rise
            diffusion = sum(  # the mean over the profile sets the profile's depth
                weight * np.abs(terms.diffusion(at | {"u": start + sign * rise * (node + 0.5)}))
                for node, weight in zip(*gauss(4), strict=True)
                if terms.diffusion
            )
            depth = np.clip(np.sqrt(diffusion * duration), (right - left) / 100, right - left)
            taken = _PEAK * np.minimum(gain(u), first) * duration
            return ~(taken > np.abs(stored(u) - stored(start)) * depth)

        with np.errstate(all="ignore"):
            rise = _least(suffices, first.shape)
        return extreme + sign * np.where((first > 0) & (rise < np.inf), rise, 0).max(axis=(1, 2, 3))

    def _is_defined_at_zero(self) -> bool:
        speed = self.terms.speed
        at = {name: self.points(speed, name, 16) for name in "xt"} | {"u": 0.0}
        return bool(np.isfinite(speed(self.symbols | at)).all())

    def _carrying(self, inflows: Array, side: str) -> Array:
        """Estimate the values of u whose flux is as large as the inflows [extreme, node]."""
        (left, right), (_, end_time) = self.intervals.values()
        inflows = np.broadcast_to(inflows, (2, self.nodes)).T[..., None, None]
        place = {"x": left if side == "left" else right, "t": end_time / 2}
        carried = self._first_state(self.terms.flux, place, inflows)
        depth = np.full(self.nodes, (right - left) / 100)
        if self.terms.diffusion:  # diffusion spreads what the flux does not carry away
            diffusion = self._largest(self.values(self.terms.diffusion, "equation.diffusion"))
            depth = np.clip(np.sqrt(diffusion * end_time), depth, right - left)
        piled_up = np.abs(inflows) * end_time / depth.reshape(-1, 1, 1, 1)
        if self.terms.storage:  # what piles up is then the storage, and not u
            piled_up = self._first_state(self.terms.storage, place, np.sign(inflows) * piled_up)
        return (np.sign(inflows) * np.minimum(carried, piled_up))[..., 0, 0].T

    def _first_state(self, formula: Formula, place: Mapping[str, float], targets: Array) -> Array:
        """Return the least |u| at which `formula` is as large as each target, or else infinity."""

        def suffices(size: Array) -> Any:
            values = formula({**self.symbols, **place, "u": np.sign(targets) * size})
            return np.abs(values) >= np.abs(targets)

        return _least(suffices, targets.shape)

    def _after_reaction(self, state: str, extreme: Array, sign: int) -> Array:
        """Return the largest sign × `state` that the reaction can reach from `extreme`.

        A parcel starts at every time step, and meets the strongest reaction at any x and any
        extreme of the other states. A parcel of u reacts only until it has crossed the domain.
        """
        reaction, moves = self.terms.reactions[state], state == "u"
        formulas = [
            self._change_of(state, each) for each in (reaction, derivative(reaction, state))
        ]
        (left, right), interval = self.intervals.values()
        # One exponential step is exact for an immobile state with a steady, linear rate.
        is_exact = not moves and formulas[1].names.isdisjoint([state]) and "t" not in reaction.names
        middles = self.points(reaction, "t", 1 if is_exact else _SOURCE_STEPS)
        edges = np.array([interval[0], *(middles[1:] + middles[:-1]) / 2, interval[1]])
        symbols, start = self._corners(reaction, state), extreme.reshape(-1, 1, 1, 1)
        push = sign * formulas[0](symbols | {state: sign * start, "t": middles})
        if np.all(push * interval[1] <= 1e-9 * np.abs(start)):
            return extreme
        u, most = start * np.ones((len(middles), 1, 1)), extreme  # [node, parcel, 1, 1]
        remaining = np.full(u.shape, np.inf if self.terms.periodic else right - left)
        for step, (time, length) in enumerate(zip(middles, np.diff(edges), strict=True)):
            at = symbols | {state: sign * u, "t": time}
            rate, slope, speed = np.broadcast_arrays(
                sign * formulas[0](at), formulas[1](at), self.terms.speed(at) if moves else 0.0, u
            )[:3]
            with np.errstate(all="ignore"):
                speed = np.abs(speed).min(axis=2, keepdims=True)
                span = np.fmin(length, remaining / speed) * (remaining > 0)
                span[:, step + 1 :] = 0
                growth = np.where(np.abs(slope * span) > 1e-9, np.expm1(slope * span) / slope, span)
                u = u + (rate * growth).max(axis=2, keepdims=True)
                # Where an isotherm is steep, such steps only creep towards the balance with an
                # immobile state. They cannot pass it, so they need not count.
                creeps = (slope * span < -3).all(axis=2, keepdims=True) & bool(self.terms.immobile)
                remaining = remaining - speed * span * ~creeps
            if not np.abs(u).max() <= _LARGEST_GROWTH * max(np.abs(start).max(), 1):
                self._explosion = state, float(time)
                return np.minimum(most, extreme + 10 * np.abs(extreme).max(initial=0.1))
            most = np.maximum(most, u.max(axis=(1, 2, 3)))
        return most

    def _corners(self, reaction: Formula, state: str) -> dict[str, Any]:
        """Return symbols whose axis of x also runs through the extremes of the other states."""
        others = [name for name in self.terms.states if name != state and name in reaction.names]
        x, *sides = np.meshgrid(self.points(reaction, "x", 8), *[[0, 1]] * len(others))
        extremes = {
            name: np.transpose(self._box[name])[:, None, side.ravel(), None]
            for name, side in zip(others, sides, strict=True)
        }
        return {**self.symbols, **extremes, "x": x.reshape(-1, 1)}


def _least(suffices: Callable[[Array], Any], shape: tuple[int, ...]) -> Array:
    """Return the least positive numbers that suffice, or infinity. Trials fill the last axis."""
    low, high = np.full(shape, -30.0), np.full(shape, 30.0)
    for step in (4, 0.25, 1 / 64):  # upward in the logarithm
        sizes = 10.0 ** (low + step * np.arange(17))
        enough = np.broadcast_to(suffices(sizes), sizes.shape)
        first = np.argmax(enough, axis=-1)[..., None]
        high = np.where(enough.any(axis=-1, keepdims=True), low + step * first, np.inf)
        low = np.where(np.isfinite(high), high - step, low)
    return 10.0**high


def variation_of(values: Array) -> float:
    return float(max(np.ptp(values), 1e-5 * np.abs(values).max()))
