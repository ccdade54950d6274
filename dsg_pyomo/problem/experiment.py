"""This module holds one experiment: its equation, sensors and data, but no mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Array, Mask
from ..support.errors import InputError, unknown
from ..tables.reading import Reading
from .data.coefficients import Coefficients, checked, read_coefficients
from .data.measurements import Measurements, read_measurements
from .equation.interpolant import Interpolant
from .equation.terms import Terms
from .keys.observations import Observations
from .sections import Sections
from .theta.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Experiment:
    """An experiment is an equation and what was observed of it.

    Attributes:
        name: empty if the problem has no others.
        stated: the problem's sections, as they apply to this experiment.
        unknowns: for each unknown in the formulas, the name of its parameter.
        data: None until they are read, and where they are to be simulated at a `truth`.
    """

    name: str
    stated: Sections
    unknowns: Mapping[str, str]
    terms: Terms
    data: Coefficients | Measurements | None = None

    @property
    def domain(self) -> tuple[float, float]:
        return self.stated.equation.domain

    @property
    def end_time(self) -> float:
        return self.stated.equation.end_time

    @property
    def measurements(self) -> Measurements | None:
        return self.data if isinstance(self.data, Measurements) else None

    @property
    def readings(self) -> list[Reading]:
        """What was read from each table."""
        tables = (*self.terms.places.values(), *self.terms.tables.values(), self.data)
        return [each.reading for each in tables if isinstance(each, Interpolant | Measurements)]

    def key(self, section: str) -> str:
        """Return the dotted key under which a problem file sets `section` for this experiment."""
        return f"experiments.{self.name}.{section}" if self.name else section

    def variables(self, parameters: Parameters) -> frozenset[str]:
        """Return the symbols whose values depend on θ."""
        return frozenset([*parameters.law.names, *self.unknowns])

    def moved(self, parameters: Parameters) -> tuple[str, ...]:
        """Return the symbols in this experiment's formulas that a free parameter changes."""
        free = set(parameters.free_names)
        random = [name for name, each in parameters.law.formulas.items() if each.names & free]
        own = [symbol for symbol, name in self.unknowns.items() if name in free]
        return tuple(symbol for symbol in (*random, *own) if symbol in self.terms.names)

    def symbols(self, parameters: Parameters, theta: Array, z: Array) -> dict[str, Any]:
        """Return the value of each name in a formula. A random variable has one for each `z`."""
        values = parameters.named(theta)
        unknowns = {symbol: values[name] for symbol, name in self.unknowns.items()}
        return self.stated.constants | unknowns | parameters.law.values(theta, z)

    def idle_at(self, parameters: Parameters, theta: Array, t: Array, x: Array) -> Mask:
        """Return at which of these points the observed quantity divides by zero."""
        values = parameters.named(theta)
        symbols = {symbol: values[name] for symbol, name in self.unknowns.items()}
        symbols |= self.stated.constants | dict.fromkeys(parameters.law.names, 1.0)
        return np.broadcast_to(self.terms.sensor_is_idle(symbols | {"t": t, "x": x}), len(t))

    def for_fit(self, parameters: Parameters) -> "Experiment":
        """Return this experiment with its data read, and with formulas differentiable in θ."""
        observations = self.stated.observations
        if self.name and (observations is None or observations.has_no_source):
            raise InputError(
                'this experiment has no data. Give them, as in observations = { file = "run.csv" },'
                " or remove it."
            )
        if observations is None:
            raise InputError("the problem has no [observations]. Give a file, or a truth.")
        variables = self.variables(parameters)
        self.terms.require_differentiable(variables)
        data = self._read(observations, parameters)
        has_spread = isinstance(data, Measurements) and data.is_std.any() and not data.repeats
        if has_spread and not parameters.law.variables:
            raise InputError(
                "the data hold a spread, but nothing is random. Add [uncertainty], or give the "
                "means alone, with any scatter as mean_error."
            )
        terms = self.terms
        if terms.averaging and isinstance(data, Measurements) and data.lost:
            terms = replace(terms, averaging=replace(terms.averaging, lost=data.lost))
        return replace(self, terms=terms.smoothed(variables), data=data)

    def _read(
        self, observations: Observations, parameters: Parameters
    ) -> Coefficients | Measurements | None:
        if observations.truth is not None:
            return None
        if observations.coefficients is not None:
            return Coefficients(checked(observations.coefficients, "observations.coefficients"))
        if observations.is_table:
            is_idle = partial(self.idle_at, parameters, parameters.start)
            return read_measurements(self.stated, self.key("observations"), is_idle)
        return read_coefficients(Path(str(observations.file)))


def position_of(name: str | None, experiments: Sequence[Experiment]) -> int:
    """Return the index of the named experiment. A name is needed only if there are several."""
    names = [each.name for each in experiments]
    if name is None and len(names) == 1:
        return 0
    if name is None:
        raise InputError(
            f"there are several experiments: {', '.join(names)}. Name one, with --experiment or "
            "with experiment= in Python."
        )
    if not name or name not in names:
        raise InputError(unknown("experiment", str(name), filter(None, names)))
    return names.index(name)
