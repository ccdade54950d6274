"""This module reads a problem's formulas, and writes out the definitions that they use."""

from collections.abc import Collection

from ...formulas.composition import combined, looked_up, substituted, symbol
from ...formulas.formula import Formula
from ...formulas.parser import check_size, parse
from ...support.errors import InputError
from ...tables.source import Table
from ..sections import Sections
from .interpolant import Interpolant, read_definition

SLOPE = "_slope"  # stands for u_x in what a sensor sees; no user's name starts with an underscore


class Vocabulary:
    """A vocabulary knows the names that an experiment's formulas may use, and their meanings.

    Attributes:
        built_in: the names whose meaning the user does not set, in the order for messages.
        tables: the definitions that are tables, by their names.
    """

    def __init__(self, problem: Sections, variables: Collection[str]) -> None:
        self._equation, self._texts = problem.equation, problem.definitions
        intervals = {"t": (0.0, problem.equation.end_time), "x": problem.equation.domain}
        self.tables: dict[str, Interpolant] = {
            name: read_definition(given, f"definitions.{name}", intervals, problem.constants)
            for name, given in problem.definitions.items()
            if isinstance(given, Table)
        }
        self._symbols = (*variables, *problem.constants, *problem.unknowns)
        own = {*self._symbols, *self._texts, *problem.equation.immobile}
        self.built_in = ("u", "x", "t", *problem.equation.immobile, *{"flux"} - own)
        self._in_cells = ("u", "x", "t", *problem.equation.immobile)
        self._has_flux = "flux" not in own
        self._definitions = {name: looked_up(*each.tables) for name, each in self.tables.items()}

    def read(self, key: str, text: str, allowed: Collection[str]) -> Formula:
        """Return the formula at `key`, which may use those built-in names that are `allowed`."""
        formula = self._parsed(key, text, allowed)
        meanings = self._meanings(formula, ())
        for name, meaning in meanings.items():
            for other in sorted(meaning.names & {*self.built_in} - {*allowed}):
                raise InputError(
                    f"{key} cannot depend on {other}, but it uses {name}, which does. Use a "
                    f"definition without {other}."
                )
        formula = substituted(formula, meanings)
        if self._has_flux and "flux" in formula.names:
            formula = substituted(formula, {"flux": self._whole_flux()})
        return _checked(key, formula)

    def _whole_flux(self) -> Formula:
        flux = self.read("equation.flux", self._equation.flux, "uxt")
        diffusion = self.read("equation.diffusion", self._equation.diffusion or "0", self._in_cells)
        if not (diffusion.names or diffusion({})):
            return flux
        return combined("sub", flux, combined("mul", diffusion, symbol(SLOPE)))

    def _meanings(self, formula: Formula, users: tuple[str, ...]) -> dict[str, Formula]:
        """Return the definitions that `formula` uses. `users` is the chain that led here."""
        for name in (used := sorted(formula.names & self._texts.keys())):
            key = f"definitions.{name}"
            if name in users:
                circle = " → ".join([*users[users.index(name) :], name])
                raise InputError(f"{key} is defined through itself: {circle}. Break that circle.")
            if name not in self._definitions:
                own = self._parsed(key, str(self._texts[name]), self.built_in)
                meanings = self._meanings(own, (*users, name))
                self._definitions[name] = _checked(key, substituted(own, meanings))
        return {name: self._definitions[name] for name in used}

    def _parsed(self, key: str, text: str, allowed: Collection[str]) -> Formula:
        symbols = (*allowed, *self._symbols, *self._texts)
        try:
            formula = parse(text, (*symbols, *["xi"] * ("xi" not in symbols)), self.built_in)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if "xi" in formula.names and "xi" not in symbols:
            raise InputError(
                f"{key} uses xi, but uncertainty.prior is missing. Add it, or use the names of the "
                "variables under [random]."
            )
        return formula


def _checked(key: str, formula: Formula) -> Formula:
    try:
        check_size(formula)
    except InputError as error:
        raise InputError(f"{key}: with its definitions written out, {error}") from None
    return formula
