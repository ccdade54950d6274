"""The law whose density the user writes as a formula."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..formulas.composition import number, substituted, symbol
from ..formulas.formula import COMPARISONS, Formula
from ..formulas.parser import parse
from ..support.arrays import Array
from ..support.errors import InputError
from .densities import XI, ByFormula

_SCORES = np.array([-1.0, 0, 1])
_ELSEWHERE = "Define others under [constants] or [unknowns]."  # the parser's advice
_MOST_TRIALS = 12  # in placing the law, which only a start needs


@dataclass(frozen=True, kw_only=True)
class OwnDensity(ByFormula):
    """A user's density. What a named law states about itself is found here by trying."""

    stated: Formula = field(repr=False)
    prior: tuple[tuple[str, float], ...]

    least = -np.inf

    @classmethod
    def of(
        cls,
        text: str,
        variable: str,
        support: tuple[float, float],
        prior: Mapping[str, float],
        constants: Mapping[str, float],
    ) -> "OwnDensity":
        """Read a density of the `variable`. Its parameters are those of the `prior`."""
        try:
            formula = parse(text, (variable, *prior, *constants))
        except InputError as error:
            said = str(error).replace(_ELSEWHERE, "Give a parameter in prior.")
            needless = " A density needs no normalizing factor." * ("unknown function" in said)
            raise InputError(said + needless) from None
        if formula.switches(COMPARISONS):
            raise InputError(
                "a density cannot hold where(), as a fit cannot move a jump. State its ends with "
                "support = [low, high], and write a corner with abs, min or max."
            )
        known = {name: number(value) for name, value in constants.items() if name not in prior}
        formula = substituted(formula, known | {variable: symbol(XI)})
        law = cls(*support, variable, stated=formula, prior=tuple(prior.items()))
        for name in sorted(prior.keys() - law.logarithm.names):
            role = "only scales the density" if name in formula.names else "is not in the density"
            raise InputError(f"the parameter {name} {role}, so it has no effect. Remove it.")
        return law

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.prior)

    @cached_property
    def positive(self) -> tuple[str, ...]:
        """The parameters with a positive guess that give no law at zero, as a scale does."""
        found = []
        for k, (name, guess) in enumerate(self.prior):
            at_zero = np.where(np.arange(len(self.prior)) == k, 0, self._guess)
            found += [name] * bool(guess > 0 and np.isnan(self.tabulation(at_zero).log_total))
        return tuple(found)

    @cached_property
    def formula(self) -> Formula:
        return self.stated

    @property
    def is_geometric(self) -> bool:
        return self.low > 0 or (self.low == 0 and self.high == np.inf)

    def placement(self, values: Array) -> tuple[float, float]:
        """From quantiles, as the law may have no moments."""
        below, median, above = self.tabulation(values).at_scores(_SCORES)
        return median, (median * np.log(above / below) if self.is_geometric else above - below) / 2

    @np.errstate(all="ignore")
    def from_moments(self, mean: float, std: float) -> Array:
        """Return parameters that place the law about so, as far as a short search finds any."""
        from scipy.optimize import least_squares

        guess, is_positive = self._guess, np.isin(self.parameters, self.positive)
        size = self.size(guess)

        def values(step: Array) -> Array:
            return np.where(is_positive, guess * np.exp(step), guess + size * step)

        def misses(step: Array) -> Array:
            centre, width = self.placement(values(step))
            off = mean * np.log(centre / mean) if self.is_geometric else centre - mean
            return np.array([off / std, np.log(width / std)])

        if not (len(guess) and np.isfinite(misses(0 * guess)).all()):
            return guess
        try:
            found = least_squares(misses, 0 * guess, xtol=1e-2, gtol=1e-2, max_nfev=_MOST_TRIALS)
        except ValueError:  # a difference has left the parameters that give a law
            return guess
        return values(found.x)

    @property
    def _guess(self) -> Array:
        return np.array([value for _, value in self.prior], float)
