"""This module bounds the wave speeds, the reaction rates and the observed quantity."""

from functools import cached_property
from itertools import product

import numpy as np

from ...formulas.derivative import derivative
from ...formulas.formula import Formula
from ...support.arrays import Array
from ..mesh.mesh import Rates
from .states import StateBounds, variation_of

_INSIDE = 1e-9  # of a range: a diffusion is judged this far from its ends, where it may be singular
_FINE = 2000  # values of u, enough to see a peak of the diffusion that is a thousandth wide
_LAYER = 0.1  # of the domain: a depth from which diffusion can keep up a flux to an end


class Ranges(StateBounds):
    """These are bounds on an experiment's rates at one θ. `check` finds any `fault` in them."""

    def check(self) -> "Ranges":
        if not self.fault:
            for place, formula in (self.terms.in_cells | self.terms.robin_ends).items():
                if place != "diffusion" or not self.terms.diffuses_nonlinearly:
                    values = self.values(formula, self.terms.key(place))
                    if place.endswith(".rate") and not np.isfinite(values).any():
                        self._advise_removal(place.removesuffix(".rate"))
            _ = self.bounds, self.rates, self.observed
        return self

    def _advise_removal(self, state: str) -> None:
        """Advise removing a state whose rate is never finite, since its capacity is zero."""
        self.fault += (
            f" If that state holds nothing, remove [equation.{state}] and its term in the source."
        )

    @cached_property
    def rates(self) -> Rates:
        terms, none = self.terms, np.zeros(self.nodes)
        speed = self.values(derivative(terms.flux, "u"), "the wave speed ∂flux/∂u")
        diffusion, mobility = none, none + 1
        if terms.diffusion and terms.diffuses_nonlinearly:
            diffusion = self._nonlinear_diffusion(terms.diffusion)
        elif terms.diffusion:
            values = self.values(terms.diffusion, terms.key("diffusion"))
            self._note("equation.diffusion is negative", values < 0, terms.diffusion, {})
            diffusion = self._largest(values)
        if terms.storage:
            slope = derivative(terms.storage, "u")
            grid = self.grid(slope, 16)
            values = self.values(slope, "∂storage/∂u")
            self._note("equation.storage does not increase with u", values <= 0, slope, grid)
            mobility = self._largest(1 / np.where(values > 0, values, 1))
        speed = self._largest(speed)
        return Rates(speed, diffusion, self._reaction(), mobility, self._leak(speed, diffusion))

    def _nonlinear_diffusion(self, diffusion: Formula) -> Array:
        """Return the largest diffusion. A bad value is a fault only if it is surely reached."""
        stated, box = self.terms.as_stated["diffusion"], {"u": self.bounds} | self._box
        for is_sure, states in ((True, self._given), (False, box)):
            inner = {
                name: (low + _INSIDE * (high - low), high - _INSIDE * (high - low))
                for name, (low, high) in states.items()
            }
            grid = self.grid(stated, 16, inner)
            values = stated(self.symbols | grid) * np.ones((1, 1, 1, 1))
            for what, wrong in (
                ("negative", values < 0),
                ("not a finite number", ~np.isfinite(values)),
            ):
                found = self._located(f"equation.diffusion is {what}", wrong, stated, grid)
                if found and what == "negative":
                    found += (
                        " Diffusion cannot run backward, and max(..., 0) would stop it at zero."
                    )
                self.fault = self.fault or found * is_sure
                self.doubt = self.doubt or found
        rounded = diffusion(self.symbols | self.grid(diffusion, 16, inner))
        return self._largest(np.nan_to_num(rounded, posinf=0, neginf=0))

    @property
    def diffusion_peak(self) -> float:
        """The largest diffusion over its mean, among the values of u that are surely reached.

        Its inverse is about the share of the range of u within which most diffusion takes place.
        """
        if (diffusion := self.terms.diffusion) is None or "u" not in diffusion.names:
            return 1.0
        _, grid = self.bounds, self.grid(diffusion, 4)
        low, high = (each.reshape(-1, 1, 1, 1) for each in self._given["u"])
        at = grid | {name: self._box[name][1].reshape(-1, 1, 1, 1) for name in self.terms.immobile}
        at["u"] = low + (high - low) * (np.arange(_FINE).reshape(-1, 1, 1) + 0.5) / _FINE
        with np.errstate(all="ignore"):
            values = np.abs(diffusion(self.symbols | at))
            peaks = np.nan_to_num(values.max(axis=1) / values.mean(axis=1), nan=1.0)
        return float(np.median(peaks.max(axis=(1, 2))))

    def _leak(self, speed: Array, diffusion: Array) -> Array:
        """Return the largest |∂flux/∂u| of a prescribed flux, over values of u that can persist.

        An end cannot keep losing more than flows to it, so u soon leaves the other values.
        """
        (left, right), found = self.intervals["x"], np.zeros(self.nodes)
        for side, given in self.terms.robin_ends.items():
            low, high = (each.reshape(-1, 1, 1, 1) for each in self.bounds)
            u = low + (high - low) * np.linspace(0, 1, 129).reshape(-1, 1, 1)
            at = self.symbols | {"u": u, "t": self.points(given, "t", 16)}
            gain = given(at) * (1 if side == "left" else -1) + 0 * at["t"]
            brought = (speed + diffusion / (_LAYER * (right - left))).reshape(-1, 1, 1, 1)
            supply = np.maximum(brought * (high - low), gain.max(axis=(1, 2, 3), keepdims=True))
            lasts = np.abs(gain) <= supply + np.abs(gain).min(axis=1, keepdims=True)
            least, most = (each.reshape(-1, 1, 1, 1) for each in self._given["u"])
            lasts[..., :1] |= (least <= u) & (u <= most)
            slopes = np.where(lasts, derivative(given, "u")(at), 0)
            found = np.fmax(found, self._largest(slopes))
        return found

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

    @cached_property
    def observed(self) -> tuple[float, float]:
        """The least and the greatest value of the observed quantity."""
        values = np.array(self.bounds)
        if quantity := self.terms.observed.get("quantity"):
            values = self.values(quantity, self.terms.key("quantity"))
        if self.terms.cumulative and not self.terms.averaging:
            values = np.append(values, 0) * self.intervals["t"][1]
        return float(values.min()), float(values.max())

    @property
    def observed_scale(self) -> float:
        return variation_of(np.array(self.observed))
