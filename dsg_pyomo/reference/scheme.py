"""This module states the formulas that the finite-volume scheme needs, and puts them on a tape."""

from collections.abc import Mapping
from functools import cache, lru_cache

import numpy as np

from ..formulas.composition import looked_up, number, substituted, symbol, with_named_tables
from ..formulas.derivative import derivative
from ..formulas.formula import Formula
from ..formulas.parser import parse
from ..formulas.powers import with_rounded_powers
from ..problem.equation.interpolant import Interpolant
from ..problem.equation.terms import SIDES, Terms
from ..problem.equation.vocabulary import SLOPE
from . import layout as at
from .tape import Tape

# These symbols stand for x at a cell's centre, just upwind of a face, just to its left and right,
# and at a sensor. The next two are the widths of the cells beside a face.
CENTRE, UPWIND, LEFT_OF, RIGHT_OF, SENSOR = "_centre", "_upwind", "_left_of", "_right_of", "_sensor"
LEFT_WIDTH, RIGHT_WIDTH = "_left_width", "_right_width"
_COORDINATES = frozenset([CENTRE, UPWIND, LEFT_OF, RIGHT_OF, SENSOR, LEFT_WIDTH, RIGHT_WIDTH])

_CONDUCTANCE = (
    "where(min(a, b) < 0, sqrt(min(a, b)), 2 / (g / max(a, 1e-300) + h / max(b, 1e-300)))"
)
# One Newton step from the last cell's u, towards the value at which the total flux is as given.
_END_VALUE = "u + where(c + s * a > 0, s * r / (c + s * a), 0)"
# The advective flux through the half cell at an end. At an outflow of speed a, it tends to the
# cell's own flux h as the conductance c vanishes, so that one end value balances any flux.
_HALF_CELL_FLUX = "g - (g - h) * max(a, 0) / (c + max(a, 0) + 1e-300)"
# Gauss's rule for the mean of a diffusion between two values of u. It avoids the two values
# themselves, at which a soil's diffusion may be infinite.
_MEAN = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))


@cache
def _parsed(text: str) -> Formula:
    return parse(text, "abcghrsuy", ())


def _formula(text: str, **parts: Formula | str | float) -> Formula:
    """Return the formula `text`, whose letters stand for formulas, names or numbers."""
    return _with(_parsed(text), parts)


def _with(formula: Formula, parts: Mapping[str, Formula | str | float]) -> Formula:
    def meaning(part: Formula | str | float) -> Formula:
        if isinstance(part, Formula | str):
            return symbol(part) if isinstance(part, str) else part
        return number(part)

    return substituted(formula, {name: meaning(part) for name, part in parts.items()})


class Scheme:
    """A scheme holds one equation's tape, and the kernel's other arguments that follow from it."""

    def __init__(self, terms: Terms, constants: Mapping[str, float]) -> None:
        self.terms, states = terms, terms.states
        self.formulas = {
            place: _with(with_rounded_powers(formula, states, constants), constants)
            for place, formula in terms.formulas.items()
        }
        self.tape = tape = Tape(at.NAMED_ROWS, _COORDINATES)
        tape.short.update(range(at.TIME, at.NAMED_ROWS))
        kinds = at.JACOBIAN + 2 * len(states)
        self.rows = np.array([[tape.new_row() for _ in states] for _ in range(kinds)])
        stores = int(terms.storage is not None)
        self.rows[at.VALUE, stores:] = self.rows[at.STAGE, stores:]
        for side, end in terms.ends.items():
            if isinstance(end, Interpolant):
                self.formulas[side] = looked_up(*end.tables)
        # The kernel looks up the tables in t. Those in x are parts of fixed rows.
        used = (table for each in self.formulas.values() for table in each.tables)
        self._named = tables = {table: str(table) for table in used if table.coordinate == "t"}
        rows = [tape.new_row(short=True) for _ in tables]
        self._in_time = {"t": at.TIME} | dict(zip(tables.values(), rows, strict=True))
        ends = np.cumsum([0, *(len(each.points) for each in tables)])
        self.tables = np.array([rows, ends[:-1], ends[1:]], int).T.copy()
        self.table_points = np.hstack([[[], []], *([e.points, e.values] for e in tables)])
        self.ends = np.array([self._kind(side) for side in SIDES])
        self.inverts = bool(stores and self.formulas["storage"].degree("u") != 1)
        # Steep faces lead a flux that is not convex to a wrong solution, on any mesh (Kurganov,
        # Petrova and Popov, 2007). Half as steep is the minmod limiter, which finds the right one.
        is_convex = not self.inverts and self.formulas["flux"].degree("u") in (0, 1, 2)
        self.steepness = 1.0 if is_convex else 0.5
        driving = (self.formulas[place] for place in terms.in_cells | terms.ends)
        self.drifts = any(each.varies_smoothly_with("t") for each in driving)

        self._states_at_face = {
            f"_{side}_{name}": row
            for side, kind in zip(SIDES, (at.ON_LEFT, at.ON_RIGHT), strict=True)
            for name, row in zip(states, self.rows[kind].tolist(), strict=True)
        }
        self._add_storage()
        self._add_transport()
        self._add_reactions()
        self._add_quantity()
        for side in SIDES:
            self._add_end(side)
        self._add_pulls()
        self.code = np.array(tape.code, int).reshape(-1, 5)
        self.is_long = np.array([row not in tape.short for row in range(tape.rows)], int)

    def _kind(self, side: str) -> int:
        if side not in self.terms.ends:
            return at.PERIODIC if self.terms.periodic else at.OUTFLOW
        if side not in self.terms.flux_ends:
            return at.GIVEN_VALUE
        iterates = side in self.terms.robin_ends or self.terms.diffuses_nonlinearly
        return at.BALANCED_FLUX if iterates else at.GIVEN_FLUX

    def _at(self, place: str, coordinate: str) -> Formula:
        """Return the formula of the term `place` with `coordinate` for x, or zero if absent."""
        return _with(self.formulas.get(place) or _formula("0"), {"x": coordinate})

    def _add(self, outputs: Mapping[int, Formula], kind: int = at.VALUE, **inputs: int) -> None:
        states = dict(zip(self.terms.states, self.rows[kind].tolist(), strict=True))
        outputs = {row: with_named_tables(each, self._named) for row, each in outputs.items()}
        self.tape.add_program(outputs, self._in_time | states | inputs)

    def _add_storage(self) -> None:
        storage = self._at("storage", CENTRE) if self.terms.storage else symbol("u")
        capacity = _formula("max(c, 0)", c=derivative(storage, "u"))  # u is undefined if it falls
        outputs = {at.CAPACITY: capacity}
        if self.inverts:
            outputs[at.STORED] = storage
        elif self.terms.storage:
            empty = _with(storage, {"u": 0})
            value = _formula("(y - s) * (1 / c)", y="_stage", s=empty, c=capacity)
            outputs[self.rows[at.VALUE, 0]] = value
        self._add(outputs, _stage=self.rows[at.STAGE, 0])

    def _add_transport(self) -> None:
        flux = self._at("flux", UPWIND)
        self._add({at.SPEED: derivative(flux, "u")}, u=at.MIDDLE)
        conductance = self._conductance("_left_u", "_right_u")
        self._add(
            {at.CONDUCTANCE: conductance} if self.terms.diffusion else {}, **self._states_at_face
        )
        self._add({at.FLUX_BEFORE: flux}, u=at.BEFORE)
        self._add({at.FLUX_AFTER: flux}, u=at.AFTER)

    def _diffusion(self, coordinate: str, cell: str, first: str, second: str) -> Formula:
        """Return the mean diffusion between two values of u, with the other states of a `cell`."""
        held = {name: f"_{cell}_{name}" for name in self.terms.immobile}
        diffusion, mean = _with(self._at("diffusion", coordinate), held), number(0)
        if first == second or "u" not in diffusion.names:
            return _with(diffusion, {"u": first})
        for share, weight in _MEAN:
            u = _formula("a + s * (b - a)", a=first, b=second, s=share)
            mean = _formula("a + s * b", a=mean, b=_with(diffusion, {"u": u}), s=weight)
        return mean

    def _conductance(self, first: str, second: str) -> Formula:
        """Return the conductance of a face, whose two half cells conduct in series."""
        left = self._diffusion(LEFT_OF, "left", first, second)
        right = self._diffusion(RIGHT_OF, "right", first, second)
        return _formula(_CONDUCTANCE, a=left, b=right, g=LEFT_WIDTH, h=RIGHT_WIDTH)

    def _add_pulls(self) -> None:
        rows = {at.LEFT_PULL: "_left_u", at.RIGHT_PULL: "_right_u"}
        pulls = {row: self._conductance(u, u) for row, u in rows.items()}
        self._add(pulls if self.terms.diffuses_nonlinearly else {}, **self._states_at_face)

    def _add_reactions(self) -> None:
        places = ["source", *(f"immobile.{name}.rate" for name in self.terms.immobile)]
        rates = [self._at(place, CENTRE) for place in places]
        self._add(dict(zip(self.rows[at.REACTION].tolist(), rates, strict=True)))
        self._add(
            {
                self.rows[at.JACOBIAN + column, row]: derivative(rate, name)
                for row, rate in enumerate(rates)
                for column, name in enumerate(self.terms.states)
            }
        )

    def _add_quantity(self) -> None:
        outputs = {}
        if self.terms.cumulative:
            outputs[at.QUANTITY] = _with(self.sensed("quantity"), {"x": SENSOR})
        self._add(outputs, at.SENSED, **{SLOPE: at.SENSED_SLOPE})

    def sensed(self, place: str) -> Formula:
        """Return an observed formula, in which the symbol of u_x stands for the kernel's slope."""
        formula, diffusion = self.formulas.get(place) or symbol("u"), self.formulas.get("diffusion")
        if diffusion is None:
            return formula
        return _with(formula, {SLOPE: _formula("where(a > 0, -g / a, 0)", a=diffusion, g=SLOPE)})

    def _add_end(self, side: str) -> None:
        given, outputs = self.formulas.get(side), {}
        if given and self._kind(side) == at.BALANCED_FLUX:
            outputs = self._balance(given, 1 - 2 * SIDES.index(side))
        elif given and side in self.terms.flux_ends:
            excess = _formula("g - a", g=given, a=self._at("flux", UPWIND))
            speed, sign = _formula("0 - a", a=derivative(excess, "u")), 1 - 2 * SIDES.index(side)
            value = _formula(_END_VALUE, r=excess, a=speed, c="_conductance", s=sign)
            outputs = {at.END_VALUE: value, at.END_FLUX: _with(given, {"u": value})}
        elif given:
            outputs = {at.END_VALUE: given}
        # Both ends share their rows, so even a constant has to be on the tape.
        outputs = {row: _formula("a + 0 * b", a=each, b="t") for row, each in outputs.items()}
        self._add(outputs, u=at.MIDDLE, _conductance=at.CONDUCTANCE, **self._states_at_face)

    def _balance(self, given: Formula, inward: int) -> dict[int, Formula]:
        """Return the formulas of a balanced end, where u is its value and "_left_u" its cell's."""
        diffusion = self._diffusion(UPWIND, "left", "u", "_left_u")
        conductance = _formula("2 * max(a, 0) / (g + h)", a=diffusion, g=LEFT_WIDTH, h=RIGHT_WIDTH)
        flux = self._at("flux", UPWIND)
        own = _with(flux, {"u": "_left_u"})
        leaving = _formula("s * a", s=-inward, a=derivative(own, "_left_u"))
        carried = _formula(_HALF_CELL_FLUX, g=flux, h=own, a=leaving, c=conductance)
        imbalance = _formula(
            "s * (g - a) - c * (u - y)", s=inward, g=given, a=carried, c=conductance, y="_left_u"
        )
        stiffness = _formula("0 - a", a=derivative(imbalance, "u"))
        follows = _formula(
            "where(b > 0, a / b, 1)", a=derivative(imbalance, "_left_u"), b=stiffness
        )
        pull = _formula("s * a * b", s=-inward, a=derivative(given, "u"), b=follows)
        return {
            at.IMBALANCE: imbalance,
            at.STIFFNESS: stiffness,
            at.END_FLUX: given,
            at.END_PULL: pull,
        }


@lru_cache(maxsize=64)
def scheme_of(terms: Terms, constants: frozenset[tuple[str, float]]) -> Scheme:
    return Scheme(terms, dict(constants))
