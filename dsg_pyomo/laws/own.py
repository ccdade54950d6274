"""This module defines the law whose density the user writes as a formula."""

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
_PARSER_ADVICE = "Define others under [constants] or [unknowns]."
# Placing the law only gives a start, so to within a quarter of its width is near enough.
_MOST_TRIALS, _NEAR_ENOUGH = 5, 0.25
_DIFFERENCE = 1e-3  # of a parameter's size: the step of the finite differences
_RANK = 1e-6  # of the largest singular value: a Newton step leaves out weaker directions


@dataclass(frozen=True, kw_only=True)
class OwnDensity(ByFormula):
    """This is a user's density. What a named law knows in closed form is found numerically."""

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
            said = str(error).replace(_PARSER_ADVICE, "Give a parameter in prior.")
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
        """Return the median and a width from quantiles, as the law may have no moments."""
        below, median, above = self.tabulation(values).at_scores(_SCORES)
        return median, (median * np.log(above / below) if self.is_geometric else above - below) / 2

    @np.errstate(all="ignore")
    def from_moments(self, mean: float, std: float) -> Array:
        """Return parameters that give about this centre and width, by a few Newton steps.

        The slopes at the guess serve throughout. For a location and a scale, one step is exact.
        """
        goal, (reached, slopes) = self._measures(mean, std), self._at_the_guess
        units = np.array([std / mean if self._is_scaled else std, 1])
        step, miss, length = np.zeros(len(self.prior)), (goal - reached) / units, 1.0
        for _ in range(_MOST_TRIALS):
            if not _NEAR_ENOUGH < np.linalg.norm(miss) < np.inf:
                break
            trial = step + length * np.linalg.lstsq(slopes / units[:, None], miss, _RANK)[0]
            left = (goal - self._measured(trial)) / units
            if np.linalg.norm(left) < np.linalg.norm(miss):
                step, miss = trial, left
            else:
                length /= 2
        return self._stepped(step)

    @cached_property
    def _at_the_guess(self) -> tuple[Array, Array]:
        """The centre and the width at the guess, and their slopes [measure, parameter]."""
        reached = self._measured(np.zeros(len(self.prior)))
        moved = [self._measured(each) - reached for each in _DIFFERENCE * np.eye(len(self.prior))]
        return reached, np.nan_to_num(np.reshape(moved, (-1, 2)).T / _DIFFERENCE)

    @property
    def _is_scaled(self) -> bool:
        """Whether the parameters move the law by factors."""
        return self.low >= 0 and self.positive == self.parameters

    def _measures(self, centre: float, width: float) -> Array:
        return np.array([np.log(centre) if self._is_scaled else centre, np.log(width)])

    def _measured(self, step: Array) -> Array:
        return self._measures(*self.placement(self._stepped(step)))

    def _stepped(self, step: Array) -> Array:
        guess, is_positive = self._guess, np.isin(self.parameters, self.positive)
        return np.where(is_positive, guess * np.exp(step), guess + self.size(guess) * step)

    @property
    def _guess(self) -> Array:
        return np.array([value for _, value in self.prior], float)
