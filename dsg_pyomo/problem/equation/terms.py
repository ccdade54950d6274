"""This module holds the formulas and tables of an equation, and of what its sensor observes.

storage_t + flux_x = (diffusion u_x)_x + source,    and s_t = rate for each immobile state s
"""

from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...formulas.composition import combined, number, substituted, symbol
from ...formulas.derivative import derivative
from ...formulas.formula import COMPARISONS, KINKS, Formula
from ...formulas.powers import with_even_powers, with_rounded_powers
from ...formulas.smoothing import WIDTHS, smoothed
from ...support.errors import InputError
from ...tables.source import Table
from ..keys.equation import Ends, PrescribedFlux
from ..sections import Sections, variables_of
from ..theta.joint_law import TILT
from .averaging import Averaging
from .interpolant import Interpolant, read_interpolant
from .signals import Signal
from .vocabulary import SLOPE, Vocabulary

SIDES = ("left", "right")
IN_CELLS = ("flux", "diffusion", "source", "storage")
OBSERVED = ("quantity", "weighted_by")
STORED = "_stored"  # the field that holds storage(u); no user's name starts with an underscore


@dataclass(frozen=True, eq=False)
class Terms:
    """This holds each formula or table by its *place*, with the definitions written out.

    The places are those of `IN_CELLS`, "initial", `SIDES` and `OBSERVED`, and for an immobile
    state s also "immobile.s.rate" and "immobile.s.initial". A place that the problem does not use
    is absent, as is an outflow or a periodic end.

    Attributes:
        flux_ends: the sides whose data are the total flux, and not a value.
        immobile: the names of the states that stay in place.
        cumulative: whether the sensor sees the integral of its quantity over time.
        averaging: the spans of that integral, if the sensor sees its mean over each.
        tables: the definitions that are tables, by their names.
        as_stated: the formulas before their real powers were rounded off or made even.
        sharp: the terms from which these were `smoothed`, if they were.
    """

    places: dict[str, Signal]
    periodic: bool
    flux_ends: frozenset[str]
    immobile: tuple[str, ...]
    cumulative: bool
    averaging: Averaging | None = None
    tables: dict[str, Interpolant] = field(default_factory=dict)
    as_stated: dict[str, Formula] = field(default_factory=dict)
    sharp: "Terms | None" = None

    @classmethod
    def of(cls, problem: Sections, variables: Collection[str]) -> "Terms":
        equation, observations = problem.equation, problem.observations
        stated = {place: getattr(equation, place) for place in (*IN_CELLS, "initial")}
        ends = dict(equation.boundary) if isinstance(equation.boundary, Ends) else {}
        flux_ends = frozenset(side for side in ends if isinstance(ends[side], PrescribedFlux))
        for side, end in ends.items():
            stated[side] = end.flux if side in flux_ends else None if end == "outflow" else end
        for name, state in equation.immobile.items():
            stated |= {f"immobile.{name}.{key}": text for key, text in state}
        if observations:
            stated |= observations.model_dump(include=set(OBSERVED), exclude_defaults=True)

        periodic, averaging = equation.boundary == "periodic", _averaging(problem)
        cumulative = bool(averaging or (observations and observations.cumulative))
        terms = cls({}, periodic, flux_ends, tuple(equation.immobile), cumulative, averaging)
        vocabulary = Vocabulary(problem, variables)
        terms.tables.update(vocabulary.tables)
        for place, given in stated.items():
            key, own = terms.key(place), _coordinates(place, terms, vocabulary)
            if isinstance(given, Table):
                interval = equation.domain if place == "initial" else (0.0, equation.end_time)
                terms.places[place] = read_interpolant(
                    given, key, own[0], interval, problem.constants
                )
            elif given is not None:
                formula = vocabulary.read(key, given, own)
                if not _changes_nothing(place, formula):
                    terms.places[place] = formula
        if "storage" in terms.places and "u" not in terms.places["storage"].names:
            raise InputError(
                'equation.storage must increase with u, as "R * u" does, but it holds no u.'
            )
        terms._tame_powers(problem.constants)
        if any(each.is_tilted for each in variables_of(problem).values()):
            # A weighted mean is normalized already, so the tilt is just one more factor on it.
            tilt, weight = combined("exp", symbol(TILT)), terms.places.get("weighted_by")
            terms.places["weighted_by"] = (
                combined("mul", weight, tilt) if isinstance(weight, Formula) else tilt
            )
        return terms

    def _tame_powers(self, constants: Mapping[str, float]) -> None:
        """Give real powers a value where a scheme undershoots. Call it before any caching."""
        self.as_stated.update(
            (k, each) for k, each in self.places.items() if isinstance(each, Formula)
        )
        watched = [each for k, each in self.as_stated.items() if k in ("diffusion", *SIDES)]
        may_degenerate = any(not each.names.isdisjoint(self.states) for each in watched)
        if may_degenerate or "storage" in self.places or self.immobile:
            for place, each in self.as_stated.items():
                self.places[place] = formula = with_rounded_powers(each, self.states, constants)
                if may_degenerate and place != "storage":
                    self.places[place] = with_even_powers(formula, self.states, constants)

    def key(self, place: str) -> str:
        """Return the dotted key of a place in the problem file."""
        if place in SIDES:
            return f"equation.boundary.{place}" + ".flux" * (place in self.flux_ends)
        return f"{'observations' if place in OBSERVED else 'equation'}.{place}"

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return {place: each for place, each in self.places.items() if isinstance(each, Formula)}

    @cached_property
    def in_cells(self) -> dict[str, Formula]:
        """The terms that are evaluated in every cell at every step."""
        return {
            place: each
            for place, each in self.formulas.items()
            if place in IN_CELLS or place.endswith(".rate")
        }

    @property
    def states(self) -> tuple[str, ...]:
        """The names by which formulas know the solution."""
        return "u", *self.immobile

    @cached_property
    def fields(self) -> tuple[str, ...]:
        """The names that have coefficients in the cells: the states, and then any storage."""
        return *self.states, *[STORED] * bool(self.storage)

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """What the sensor reads: u, and those of u_x and the immobile states that it uses."""
        used = {name for formula in self.observed.values() for name in formula.names}
        return "u", *(name for name in (SLOPE, *self.immobile) if name in used)

    def sensor_is_idle(self, symbols: Mapping[str, Any]) -> Any:
        """Return where the quantity divides by zero at these t and x, whatever the solution is.

        That is so for ``flux / v`` while a pump stands. An integral over time has no such gaps.
        """
        quantity, idle = self.observed.get("quantity"), np.False_
        if not quantity or self.cumulative:
            return idle
        for divisor in quantity.divisors:
            if divisor.names & {"t", "x"} and divisor.names.isdisjoint(self.channels):
                idle = idle | (divisor(symbols) == 0)
        trial = {**symbols, **dict.fromkeys(self.channels, 1.0)}
        return idle & ~np.isfinite(quantity(trial)) if idle.any() else np.False_

    @cached_property
    def starts(self) -> dict[str, Signal]:
        """The initial data of each field that has a time derivative, with the initial u put in.

        The first is the conserved field: the storage, or u itself if the equation has none.
        """
        storage = self.storage and at_the_start(self.storage)
        first = {STORED: storage} if storage else {"u": self.initial}
        found = first | {name: self.places[f"immobile.{name}.initial"] for name in self.immobile}
        meanings = {"u": self.initial} if isinstance(self.initial, Formula) else {}
        return {
            name: substituted(each, meanings) if isinstance(each, Formula) else each
            for name, each in found.items()
        }

    @property
    def storage(self) -> Formula | None:
        return self.formulas.get("storage")

    @cached_property
    def reactions(self) -> dict[str, Formula]:
        """What changes each state apart from transport: the source for u, and else its rate."""
        rates = {name: self.formulas[f"immobile.{name}.rate"] for name in self.immobile}
        return {"u": self.source, **rates} if self.source else rates

    @cached_property
    def speed(self) -> Formula:
        """The speed of the waves."""
        return self.per_storage(derivative(self.flux, "u"))

    def per_storage(self, formula: Formula) -> Formula:
        """Return `formula` divided by ∂storage/∂u."""
        if self.storage is None:
            return formula
        return combined("truediv", formula, derivative(self.storage, "u"))

    @property
    def flux(self) -> Formula:
        return self.formulas["flux"]

    @property
    def diffusion(self) -> Formula | None:
        return self.formulas.get("diffusion")

    @property
    def diffuses_nonlinearly(self) -> bool:
        """Whether the diffusion depends on a state."""
        return self.diffusion is not None and not self.diffusion.names.isdisjoint(self.states)

    @cached_property
    def dg_diffusion(self) -> Formula | None:
        """The diffusion of the DG paths, which their undershoots cannot make negative."""
        if self.diffusion and self.diffuses_nonlinearly:
            return combined("abs", self.diffusion)
        return self.diffusion

    @property
    def source(self) -> Formula | None:
        return self.formulas.get("source")

    @property
    def initial(self) -> Signal:
        return self.places["initial"]

    @cached_property
    def ends(self) -> dict[str, Signal]:
        return {side: self.places[side] for side in SIDES if side in self.places}

    @cached_property
    def robin_ends(self) -> dict[str, Formula]:
        """The prescribed fluxes that depend on the value of u at their end."""
        return {k: each for k, each in self.formulas.items() if k in SIDES and "u" in each.names}

    @cached_property
    def end_data(self) -> dict[str, Signal]:
        """The boundary data that do not depend on u, and so are known before a solve."""
        return {side: each for side, each in self.ends.items() if side not in self.robin_ends}

    @cached_property
    def observed(self) -> dict[str, Formula]:
        return {place: each for place, each in self.formulas.items() if place in OBSERVED}

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(each.names for each in self.places.values()))

    @property
    def has_maximum_principle(self) -> bool:
        """Whether u stays between the extremes of its initial and boundary data."""
        return not (self.flux_ends or self.concentrates)

    @property
    def concentrates(self) -> bool:
        """Whether u can leave the range of its values at the start and at the ends."""
        ages = self.storage is not None and "t" in self.storage.names
        return bool(self.source) or ages or "x" in self.flux.names

    def is_bounded(self, moved: Collection[str]) -> bool:
        """Tell whether the observed quantity has a range that the `moved` symbols cannot change."""
        data = (each for place, each in self.places.items() if place not in IN_CELLS)
        simple = self.has_maximum_principle and not (self.immobile or self.cumulative)
        simple = simple and SLOPE not in self.names
        return simple and all(each.names.isdisjoint(moved) for each in data)

    def without_sensor(self) -> "Terms":
        """Return these terms with a sensor that sees u itself."""
        places = {place: each for place, each in self.places.items() if place not in OBSERVED}
        sharp = self.sharp and self.sharp.without_sensor()
        return replace(self, places=places, cumulative=False, averaging=None, sharp=sharp)

    def smoothed(self, variables: Set[str]) -> "Terms":
        """Return these terms with a smooth step for each jump that the `variables` move."""
        smooth = {place: smoothed(each, variables) for place, each in self.formulas.items()}
        return replace(self, places=self.places | smooth, sharp=self)

    @cached_property
    def with_fixed_jumps_sharp(self) -> "Terms":
        """These terms with their jumps as stated, except for jumps that travel through x."""
        if self.sharp is None:
            return self
        travelling = {
            place: self.places[place]
            for place, each in self.sharp.in_cells.items()
            if any({"x", "t"} <= switch.names for switch in each.switches(COMPARISONS))
        }
        return replace(self.sharp, places=self.sharp.places | travelling)

    def require_differentiable(self, variables: Set[str]) -> None:
        for place, formula in self.formulas.items():
            for switch in formula.switches(COMPARISONS):
                moves = place not in OBSERVED and not switch.names.isdisjoint("xt")
                if found := switch.names & {*self.states, *(() if moves else variables)}:
                    raise InputError(
                        f"{self.key(place)} is not differentiable in {min(found)}: a condition of "
                        "where() depends on it. Use min, max or abs for a kink, or tanh for a step."
                    )

    def kink_warnings(self, variables: Set[str]) -> list[str]:
        warnings = []
        for place, formula in self.formulas.items():
            switched = (name for each in formula.switches(KINKS) for name in each.names)
            if found := {*self.states, *variables}.intersection(switched):
                warnings.append(
                    f"{self.key(place)} is not differentiable in {min(found)} at the kink of abs, "
                    "min or max. If a solve stalls, round the kink, as sqrt(a^2 + 1e-6) rounds "
                    "abs(a)."
                )
        return warnings


def at_the_start(formula: Formula) -> Formula:
    """Return `formula` at t = 0, with any smooth switch in time all but sharp."""
    return substituted(formula, {"t": number(0), WIDTHS["t"]: number(1e-30)})


def _averaging(problem: Sections) -> Averaging | None:
    observations = problem.observations
    if observations is None or observations.averaged_over is None:
        return None
    if observations.cumulative or not observations.is_table:
        raise InputError(
            "observations.averaged_over is for measured means over a time, and cannot stand beside "
            "cumulative, a truth or coefficients. Remove one of the two."
        )
    return Averaging(observations.averaged_over, problem.equation.end_time)


def _coordinates(place: str, terms: Terms, vocabulary: Vocabulary) -> tuple[str, ...]:
    """Return the built-in names that the formula at `place` may use."""
    if place in OBSERVED:
        return vocabulary.built_in
    if place in ("source", "diffusion") or place.endswith(".rate"):
        return "u", "x", "t", *terms.immobile
    if place in SIDES:
        return ("t", "u") if place in terms.flux_ends else ("t",)
    own = {"initial": "x", "storage": "uxt", "flux": "uxt"}
    return tuple(own.get(place, "ux"))  # an immobile state's initial data


def _changes_nothing(place: str, formula: Formula) -> bool:
    if place == "storage":
        return formula == symbol("u")
    return place in ("diffusion", "source") and not formula.names and not formula({})
