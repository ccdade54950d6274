"""How large the state, its wave speed and its stiffness can get, judged without a solve."""

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..formulas.derivative import derivative
from ..formulas.formula import Formula
from ..formulas.powers import rounding_of
from ..problem.experiment import Experiment
from ..problem.signals import Signal, breakpoints
from ..problem.terms import STORED
from ..problem.vocabulary import SLOPE
from ..support.arrays import Array
from .mesh.mesh import Rates

_POINTS = 1024  # of initial and boundary data
_MOST_VALUES = 2**22
_STATES = 129
_SOURCE_STEPS = 16
_LARGEST_GROWTH = 1e12
_UNROUNDED = 1e-100  # the rounding of a state's powers until its range is known

Bounds = tuple[Array, Array]  # the least and the greatest value at each node


class Ranges:
    """Bounds on an experiment's state and rates at one θ.

    A random variable among the `symbols` has one value for each node in ξ. A state's real powers
    are rounded off below the share `rounded` of its range.

    Without a source, each line's state stays between the extremes of its data. `fault` tells where
    a formula has no usable value, as far as it has been evaluated; `check` evaluates all.
    """

    def __init__(
        self, experiment: Experiment, symbols: Mapping[str, Any], nodes: int, rounded: float
    ) -> None:
        self.terms, self.nodes, self._rounded = experiment.terms, nodes, rounded
        self.intervals = {"x": experiment.domain, "t": (0.0, experiment.end_time)}
        self.symbols = {
            name: np.reshape(value, (-1, 1, 1, 1)) if np.ndim(value) else value
            for name, value in symbols.items()
        }  # values below are [node, u, x, t]
        self.symbols |= dict.fromkeys(map(rounding_of, self.terms.states), _UNROUNDED)
        self._explosion: tuple[str, float] | None = None  # which state would blow up, and when
        self._box: dict[str, Bounds] = {}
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
        if self._explosion is not None:
            state, time = self._explosion
            return (
                f"{self._key_of(state)} blows {state} up, at about t = {time:.2g}. "
                "Check its sign and its units, or shorten end_time."
            )
        return self.fault and f"{self.fault} Change the formula, or bound the parameters."

    @cached_property
    def rates(self) -> Rates:
        terms, none = self.terms, np.zeros(self.nodes)
        speed = self.values(derivative(terms.flux, "u"), "the wave speed ∂flux/∂u")
        diffusion, mobility = none, none + 1
        if terms.diffusion:
            values = self.values(terms.diffusion, terms.key("diffusion"))
            self._note("equation.diffusion is negative", values < 0, terms.diffusion, {})
            diffusion = self._largest(values)
        if terms.storage:
            slope = derivative(terms.storage, "u")
            grid = self.grid(slope, 16)
            values = self.values(slope, "∂storage/∂u")
            self._note("equation.storage does not increase with u", values <= 0, slope, grid)
            mobility = self._largest(1 / np.where(values > 0, values, 1))
        return Rates(self._largest(speed), diffusion, self._reaction(), mobility)

    @property
    def bounds(self) -> Bounds:
        """The least and the greatest u of each node."""
        return self._bounds_of("u")

    def variation(self, field: str) -> float:
        """Return the size of the changes in one of `Terms.fields`."""
        if field == STORED:
            return _variation(self.values(self.terms.places["storage"], "equation.storage"))
        return _variation(np.array(self._bounds_of(field)))

    def _bounds_of(self, name: str) -> Bounds:
        if not self._box:
            self._fill_box()
        return self._box[name]

    def _fill_box(self) -> None:
        """Bound each state by what its data and its reaction can make of it, given the others."""
        terms, immobile = self.terms, self.terms.immobile
        starts = {"u": self._of_data()}
        self._enclose("u", starts["u"])
        for name in immobile:
            place = f"immobile.{name}.initial"
            values = self.values(terms.places[place], terms.key(place), 64)
            low, high = values.min(axis=(1, 2, 3)), values.max(axis=(1, 2, 3))
            starts[name] = low + np.zeros(self.nodes), high + np.zeros(self.nodes)
            self._enclose(name, starts[name])
        # u fills the immobile states, which may then raise u, which may fill them further.
        for name in (*immobile, "u", *immobile):
            if name in terms.reactions and not self.fault:
                low, high = starts[name]
                self._enclose(name, (-self._fed(name, -low, -1), self._fed(name, high, 1)))
            if name == "u" and len(immobile) == 1 and np.array_equal(self._box["u"], starts["u"]):
                break
        left, right = self.intervals["x"]
        typical = np.full(self.nodes, self.variation("u") / (right - left))
        self._box[SLOPE] = -typical, typical

    def _enclose(self, name: str, bounds: Bounds) -> None:
        self._box[name] = bounds
        self.symbols[rounding_of(name)] = self._rounded * self.variation(name) or _UNROUNDED

    def _reaction(self) -> Array:
        """Return Gershgorin's bound on the reactions' eigenvalues, in units that balance them."""
        states = self.terms.states
        slopes = np.zeros((len(states), len(states), self.nodes))
        for (i, state), (j, by) in product(enumerate(states), repeat=2):
            if (formula := self.terms.reactions.get(state)) and by in formula.names:
                what = f"∂{self._key_of(state).removeprefix('equation.')}/∂{by}"
                slope = self._change_of(state, derivative(formula, by))
                slopes[i, j] = self._largest(self.values(slope, what))
        return np.sqrt(slopes * slopes.swapaxes(0, 1)).sum(axis=1).max(axis=0)

    def _change_of(self, state: str, reaction: Formula) -> Formula:
        """A source changes the storage, and so u only by a part."""
        return self.terms.per_storage(reaction) if state == "u" else reaction

    def _key_of(self, state: str) -> str:
        return self.terms.key("source" if state == "u" else f"immobile.{state}.rate")

    def _of_data(self) -> Bounds:
        low, high = np.full(self.nodes, np.inf), np.full(self.nodes, -np.inf)
        for place in ("initial", *self.terms.ends):
            values = self.values(self.terms.places[place], self.terms.key(place), _POINTS)
            values = np.array([values.min(axis=(1, 2, 3)), values.max(axis=(1, 2, 3))])
            if place in self.terms.flux_ends:
                values = self._carrying(values if place == "left" else -values, place)
            low, high = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))
        if "x" in self.terms.flux.names and self._is_defined_at_zero():
            low, high = np.minimum(low, 0), np.maximum(high, 0)  # the flow may thin out
        return low, high

    @cached_property
    def observed(self) -> tuple[float, float]:
        """The least and the greatest value of the observed quantity."""
        values = np.array(self.bounds)
        if quantity := self.terms.observed.get("quantity"):
            values = self.values(quantity, self.terms.key("quantity"))
        if self.terms.cumulative:
            values = np.append(values, 0) * self.intervals["t"][1]
        return float(values.min()), float(values.max())

    @property
    def observed_scale(self) -> float:
        return _variation(np.array(self.observed))

    def values(self, signal: Signal, what: str, count: int = 16) -> Array:
        """On a grid of the states, places and times on which it depends: [node, u, x, t]."""
        grid = self.grid(signal, count)
        values = signal({**self.symbols, **grid}) * np.ones((1, 1, 1, 1))
        self._note(f"{what} is not a finite number", ~np.isfinite(values), signal, grid)
        return values

    def grid(self, signal: Signal, count: int) -> dict[str, Array]:
        """Return where `values` looks. On u's axis, the states run through every combination."""
        grid = {name: self.points(signal, name, count) for name in "xt" if name in signal.names}
        if not (states := [name for name in (*self.terms.states, SLOPE) if name in signal.names]):
            return grid
        counts = [17 if grid or states[1:] else _STATES] + [3 if len(states) < 3 else 2] * len(
            states[1:]
        )
        shares = np.meshgrid(*(np.linspace(0, 1, each) for each in counts))
        for name, share in zip(states, (each.reshape(-1, 1, 1) for each in shares), strict=True):
            low, high = (each.reshape(-1, 1, 1, 1) for each in self._bounds_of(name))
            grid[name] = low * (1 - share) + high * share
        return grid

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
        return {
            name: float(np.median(each) if np.ndim(each) else each)
            for name, each in self.symbols.items()
        }

    def _is_defined_at_zero(self) -> bool:
        speed = self.terms.speed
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
        carried = self._first_state(self.terms.flux, place, inflows)
        depth = np.full(self.nodes, (right - left) / 100)
        if self.terms.diffusion:  # which spreads what the flux does not carry away
            diffusion = self._largest(self.values(self.terms.diffusion, "equation.diffusion"))
            depth = np.clip(np.sqrt(diffusion * end_time), depth, right - left)
        piled_up = np.abs(inflows) * end_time / depth.reshape(-1, 1, 1, 1)
        if self.terms.storage:  # the amount that piles up is then not u
            piled_up = self._first_state(self.terms.storage, place, np.sign(inflows) * piled_up)
        return (np.sign(inflows) * np.minimum(carried, piled_up))[..., 0, 0].T

    def _first_state(self, formula: Formula, place: Mapping[str, float], targets: Array) -> Array:
        """Return the least |u| at which `formula` is as large as each target, or else infinity."""
        low, high = np.full(targets.shape, -30.0), np.full(targets.shape, 30.0)
        for step in (4, 0.25, 1 / 64):  # upward in log10 |u|, to the first state that suffices
            states = np.sign(targets) * 10.0 ** (low + step * np.arange(17))
            values = formula({**self.symbols, **place, "u": states})
            enough = np.broadcast_to(np.abs(values) >= np.abs(targets), states.shape)
            first = np.argmax(enough, axis=-1)[..., None]
            high = np.where(enough.any(axis=-1, keepdims=True), low + step * first, np.inf)
            low = np.where(np.isfinite(high), high - step, low)
        return 10.0**high

    def _fed(self, state: str, extreme: Array, sign: int) -> Array:
        """The most that its reaction makes of sign × `state` = `extreme`, in parcels from any time.

        Each meets the strongest reaction that there is at any x and any extreme of the other
        states. A parcel of u does so only until it has crossed the domain.
        """
        reaction, moves = self.terms.reactions[state], state == "u"
        formulas = [
            self._change_of(state, each) for each in (reaction, derivative(reaction, state))
        ]
        (left, right), interval = self.intervals.values()
        # One exponential step is exact for a state in place whose rate is steady and linear in it.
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


def _variation(values: Array) -> float:
    return float(max(np.ptp(values), 1e-5 * np.abs(values).max()))
