"""The formulas and tables of u_t + flux_x = (diffusion u_x)_x + source, and of what is observed."""

from collections.abc import Collection, Set
from dataclasses import dataclass, replace
from functools import cached_property

from ..formulas.formula import COMPARISONS, KINKS, Formula
from ..formulas.parser import parse
from ..formulas.smoothing import smoothed
from ..support.errors import InputError
from ..tables.source import Table
from .interpolant import read_interpolant
from .sections import Ends, PrescribedFlux, Sections
from .signals import Signal

SIDES = ("left", "right")
IN_CELLS = ("flux", "diffusion", "source")
OBSERVED = ("quantity", "weighted_by")


@dataclass(frozen=True, eq=False)
class Terms:
    """By *place*: the keys of `IN_CELLS`, "initial", `SIDES` and `OBSERVED`.

    A place that the problem does not use is absent, as is an outflow or a periodic end.
    """

    places: dict[str, Signal]
    periodic: bool
    flux_ends: frozenset[str]  # the sides whose data are the total flux, and not a value

    @classmethod
    def of(cls, problem: Sections, variables: Collection[str]) -> "Terms":
        equation, observations = problem.equation, problem.observations
        stated = {place: getattr(equation, place) for place in (*IN_CELLS, "initial")}
        ends = dict(equation.boundary) if isinstance(equation.boundary, Ends) else {}
        flux_ends = frozenset(side for side in ends if isinstance(ends[side], PrescribedFlux))
        stated |= {side: ends[side].flux for side in flux_ends}
        stated |= {
            side: end for side, end in ends.items() if side not in stated and end != "outflow"
        }
        if observations:
            stated |= observations.model_dump(include=set(OBSERVED), exclude_defaults=True)

        terms = cls({}, equation.boundary == "periodic", flux_ends)
        symbols = (*variables, *problem.constants, *problem.unknowns)
        for place in (*IN_CELLS, "initial", *SIDES, *OBSERVED):
            given, key, own = stated.get(place), terms.key(place), _coordinates(place)
            if isinstance(given, Table):
                interval = equation.domain if place == "initial" else (0.0, equation.end_time)
                terms.places[place] = read_interpolant(
                    given, key, own[0], interval, problem.constants
                )
            elif given is not None:
                formula = _parsed(key, given, (*own, *symbols))
                if place not in ("diffusion", "source") or formula.names or formula({}):
                    terms.places[place] = formula
        return terms

    def key(self, place: str) -> str:
        """In the problem file."""
        if place in SIDES:
            return f"equation.boundary.{place}" + ".flux" * (place in self.flux_ends)
        return f"{'observations' if place in OBSERVED else 'equation'}.{place}"

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return {place: each for place, each in self.places.items() if isinstance(each, Formula)}

    @cached_property
    def in_cells(self) -> dict[str, Formula]:
        return {place: each for place, each in self.formulas.items() if place in IN_CELLS}

    @property
    def flux(self) -> Formula:
        return self.formulas["flux"]

    @property
    def diffusion(self) -> Formula | None:
        return self.formulas.get("diffusion")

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
    def observed(self) -> dict[str, Formula]:
        return {place: each for place, each in self.formulas.items() if place in OBSERVED}

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(each.names for each in self.places.values()))

    @property
    def has_maximum_principle(self) -> bool:
        """Whether u stays between the extremes of its initial and boundary data."""
        return not (self.source or self.flux_ends or "x" in self.flux.names)

    def is_bounded(self, moved: Collection[str]) -> bool:
        """Whether what is observed has a range that the `moved` symbols cannot change."""
        data = (each for place, each in self.places.items() if place not in IN_CELLS)
        return self.has_maximum_principle and all(each.names.isdisjoint(moved) for each in data)

    def smoothed(self, variables: Set[str]) -> "Terms":
        """With a smooth step for each jump in x or t whose place depends on the `variables`."""
        smooth = {place: smoothed(each, variables) for place, each in self.formulas.items()}
        return replace(self, places=self.places | smooth)

    def require_differentiable(self, variables: Set[str]) -> None:
        for place, formula in self.formulas.items():
            for switch in formula.switches(COMPARISONS):
                moves = place not in OBSERVED and not switch.names.isdisjoint("xt")
                if found := switch.names & ({"u"} if moves else {"u", *variables}):
                    raise InputError(
                        f"{self.key(place)} is not differentiable in {min(found)}: a condition of "
                        "where() depends on it. Use min, max or abs for a kink, or tanh for a step."
                    )

    def kink_warnings(self, variables: Set[str]) -> list[str]:
        warnings = []
        for place, formula in self.formulas.items():
            switched = (name for each in formula.switches(KINKS) for name in each.names)
            if found := {"u", *variables}.intersection(switched):
                warnings.append(
                    f"{self.key(place)} is not differentiable in {min(found)} at the kink of abs, "
                    "min or max. If the solve stalls, round the kink, as sqrt(a^2 + 1e-6) rounds "
                    "abs(a)."
                )
        return warnings


def _coordinates(place: str) -> tuple[str, ...]:
    own = {"initial": ("x",), "left": ("t",), "right": ("t",), "diffusion": ("x", "t")}
    return own.get(place, ("u", "x", "t"))


def _parsed(key: str, text: str, symbols: tuple[str, ...]) -> Formula:
    try:
        formula = parse(text, (*symbols, *["xi"] * ("xi" not in symbols)))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if "xi" in formula.names and "xi" not in symbols:
        raise InputError(
            f"{key} uses xi, but uncertainty.prior is missing. Add it, or use the names of the "
            "variables under [random]."
        )
    return formula
