"""This module turns the constants and tables that a design may choose into bounded unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..formulas.composition import combined, looked_up, substituted, symbol
from ..formulas.formula import Formula
from ..formulas.lookup import Lookup
from ..prediction.scenario import Scenario
from ..problem.equation.interpolant import Interpolant
from ..problem.equation.terms import Terms
from ..problem.experiment import Experiment
from ..problem.theta.parameters import Parameters
from ..support.arrays import Array
from ..support.errors import InputError, shown, unknown
from ..tables.source import names_in_conversions

Bounds = Mapping[str, tuple[float, float]]

_MOST_VALUES = 200  # of all controls; every line has a copy of each, and they stay a dense matrix


class Control(NamedTuple):
    """A control is one number that a design chooses: a constant, or one `row` of a table."""

    name: str
    row: int | None
    start: float
    low: float
    high: float

    @property
    def label(self) -> str:
        return self.name if self.row is None else f"{self.name}[{self.row}]"

    @property
    def parameter(self) -> str:
        """Its name in θ. A law's parameter may have the same name as a constant."""
        return f"control {self.label}"

    @property
    def symbol(self) -> str:
        return self.name if self.row is None else f"_{self.name}_{self.row}"


@dataclass(frozen=True, eq=False)
class Controls:
    """This holds a scenario and the numbers to be chosen in it. A *setting* gives each a value.

    The DG system takes them as further parameters, which follow the scenario's own in θ.
    """

    scenario: Scenario
    entries: tuple[Control, ...]

    @classmethod
    def of(cls, scenario: Scenario, bounds: Bounds) -> "Controls":
        if not isinstance(bounds, Mapping):
            raise InputError(
                f'controls must be a dict of bounds, as {{"feed": (0, 5)}} is, not {shown(bounds)}.'
            )
        entries = []
        for name, pair in bounds.items():
            starts, (low, high) = _starts(scenario, name), _checked_bounds(name, pair)
            entries += [
                Control(name, row, min(max(start, low), high), low, high)
                for row, start in starts.items()
            ]
        if len(entries) > _MOST_VALUES:
            raise InputError(
                f"the controls have {len(entries):,} values; the limit is {_MOST_VALUES}. Give a "
                "profile's table fewer rows, through changes."
            )
        return cls(scenario, tuple(entries))

    @cached_property
    def start(self) -> Array:
        return np.array([each.start for each in self.entries])

    @cached_property
    def limits(self) -> Array:
        """The settings with all at their lower bounds, and with all at their upper ones."""
        return np.reshape([(each.low, each.high) for each in self.entries], (-1, 2)).T

    @cached_property
    def tables(self) -> dict[str, Interpolant]:
        """The tabulated definitions that are profiles."""
        tables = self.scenario.experiment.terms.tables
        return {each.name: tables[each.name] for each in self.entries if each.row is not None}

    def theta(self, setting: Array) -> Array:
        return np.append(self.scenario.theta, setting)

    def changes(self, setting: Array) -> dict[str, Any]:
        """Return the changes that put a setting into the scenario."""
        found: dict[str, Any] = {
            f"definitions.{name}": {table.coordinate: table.points.tolist(), "value": []}
            for name, table in self.tables.items()
        }
        for each, value in zip(self.entries, setting.tolist(), strict=True):
            if each.row is None:
                found[f"constants.{each.name}"] = value
            else:
                found[f"definitions.{each.name}"]["value"].append(value)
        return found

    def described(self, setting: Array) -> str:
        """Return a setting in words. A profile is given by its extremes."""
        names, parts = np.array([each.name for each in self.entries]), []
        for name in dict.fromkeys(names.tolist()):
            low, high = setting[names == name].min(), setting[names == name].max()
            parts.append(f"{name} = {low:g}" + f" to {high:g}" * bool(high > low))
        return " and ".join(parts) or "no controls"

    @cached_property
    def parameters(self) -> Parameters:
        """The scenario's parameters, which are fixed and have no penalty, and then the controls."""
        own, start = self.scenario.parameters, self.theta(self.start)
        sizes = np.abs(self.limits).max(axis=0, initial=0) / 2
        natural = own.natural_size(self.scenario.theta)
        return Parameters(
            law=own.law,
            names=(*own.names, *(each.parameter for each in self.entries)),
            prior=start,
            start=start,
            lower=self.theta(self.limits[0]),
            upper=self.theta(self.limits[1]),
            free=np.arange(len(start)) >= len(own.names),
            size=np.append(np.where(natural > 0, natural, own.size), np.where(sizes, sizes, 1)),
            prior_weight=0.0,
        )

    def experiment(self, end_time: float) -> Experiment:
        """Return the scenario's experiment up to `end_time`, with the controls as unknowns."""
        given, names = self.scenario.experiment, {each.name for each in self.entries}
        kept = {
            section: {k: v for k, v in getattr(given.stated, section).items() if k not in names}
            for section in ("constants", "definitions")
        }
        equation = given.stated.equation.model_copy(update={"end_time": end_time})
        stated = given.stated.model_copy(update=kept | {"equation": equation})
        terms = Terms.of(stated, (*self.parameters.law.names, *names))
        profiles = {name: self._profile(name) for name in self.tables}
        for formulas in (terms.places, terms.as_stated):
            formulas.update(
                (place, substituted(each, profiles))
                for place, each in formulas.items()
                if isinstance(each, Formula)
            )
        unknowns = {**given.unknowns, **{each.symbol: each.parameter for each in self.entries}}
        experiment = replace(given, stated=stated, unknowns=unknowns)
        variables, terms = experiment.variables(self.parameters), replace(terms)  # nothing cached
        terms.require_differentiable(variables)
        return replace(experiment, terms=terms.smoothed(variables))

    def _profile(self, name: str) -> Formula:
        """Return the sum of a table's values, each times the hat function of its row."""
        table = self.tables[name]
        hats = np.eye(len(table.points))
        parts = (
            combined(
                "mul",
                symbol(each.symbol),
                looked_up(Lookup.of(table.coordinate, table.points, hats[each.row])),
            )
            for each in self.entries
            if each.name == name
        )
        return reduce(partial(combined, "add"), parts)


def _starts(scenario: Scenario, name: str) -> dict[int | None, float]:
    """Return the present value of a constant, or the values of a table by their rows."""
    experiment, parameters = scenario.experiment, scenario.parameters
    stated, terms = experiment.stated, experiment.terms
    looked_up_in = {table for each in terms.formulas.values() for table in each.tables}
    if name in stated.constants and name in names_in_conversions(stated):
        complaint = "is used to convert a table as it is read. Apply it in a formula instead"
    elif name in stated.constants and name in terms.names:
        return {None: stated.constants[name]}
    elif name in terms.tables and terms.tables[name].tables[0] in looked_up_in:
        return dict(enumerate(terms.tables[name].values.tolist()))
    elif name in stated.constants or name in terms.tables:
        complaint = "appears in no formula, so it would change nothing. Use it in one"
    elif name in (*experiment.unknowns, *parameters.names, *parameters.law.names):
        complaint = (
            "is a parameter or a random variable, and no constant. Multiply it by a new constant "
            "in the formulas, through changes, and control that"
        )
    elif name in stated.definitions:
        complaint = (
            "is defined by a formula, and is no constant. Control a constant in that formula, or "
            "define it by a table to get a profile"
        )
    else:
        raise InputError(
            f"controls: {unknown('constant', str(name), [*stated.constants, *terms.tables])} A "
            "control is named under [constants], or is a table under [definitions]."
        )
    raise InputError(f"controls: {name} {complaint}.")


def _checked_bounds(name: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low <= high < np.inf:
        raise InputError(
            f"controls: {name} needs two finite bounds, the lower one first, as the mesh is chosen "
            f"for all that lies between them. Give a pair such as (0, 5), not {shown(pair)}."
        )
    return low, high
