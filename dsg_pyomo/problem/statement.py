"""A problem's sections, resolved into working objects: parameters, formulas and data."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, shown
from ..formulas.formula import COMPARISONS, KINKS, Formula
from ..formulas.parser import FUNCTIONS, parse
from ..tables.reading import Reading
from ..tables.source import Table
from .coefficients import Coefficients, checked, read_coefficients
from .interpolant import Interpolant, read_interpolant
from .measurements import Measurements, read_measurements
from .parameters import Parameters
from .sections import Ends, Sections, Uncertainty
from .signals import Signal

KEYS = {
    "flux": "equation.flux",
    "initial": "equation.initial",
    "left": "equation.boundary.left",
    "right": "equation.boundary.right",
}
SIDES = ("left", "right")

_RESERVED = ("u", "xi", "x", "t", "pi", "and", "or", "outflow", "periodic", *FUNCTIONS)


class Statement:
    def __init__(self, problem: Sections) -> None:
        self.problem = problem
        self.law = problem.uncertainty.law
        self._check_names()
        self.parameters = Parameters.of(self._uncertainty(), problem.unknowns)
        self.truth = self._truth()

        equation = problem.equation
        self.periodic = equation.boundary == "periodic"
        self.flux = self._parse("flux", equation.flux, "u")
        self.initial = self._signal("initial", equation.initial, "x", equation.domain)
        ends = equation.boundary if isinstance(equation.boundary, Ends) else ()
        # The exterior state at each end that is neither periodic nor an outflow.
        self.exterior = {
            side: self._signal(side, stated, "t", (0.0, equation.end_time))
            for side, stated in ends
            if stated != "outflow"
        }

    @cached_property
    def data(self) -> Coefficients | Measurements | None:
        """None if synthetic or absent. Read late, as a simulation may be about to write them."""
        observations = self.problem.observations
        if observations is None or observations.truth is not None:
            return None
        if observations.coefficients is not None:
            return Coefficients(checked(observations.coefficients, "observations.coefficients"))
        if observations.is_table:
            return read_measurements(observations, self.problem.equation)
        return read_coefficients(Path(str(observations.file)))

    @property
    def signals(self) -> dict[str, Signal]:
        return {"initial": self.initial, **self.exterior}

    @cached_property
    def moved(self) -> tuple[str, ...]:
        """The symbols, other than u, whose values depend on a free parameter."""
        free = self.parameters.free_names
        unknowns = [name for name in self.problem.unknowns if name in free]
        return ("xi", *unknowns) if len(unknowns) < len(free) else tuple(unknowns)

    def constants_at(self, theta: Array) -> dict[str, float]:
        """The constants and the unknowns, by name."""
        values = self.parameters.named(theta)
        return self.problem.constants | {name: values[name] for name in self.problem.unknowns}

    def check_identifiable(self) -> list[str]:
        """Refuse what no optimizer could fit, and return warnings about what may trouble one."""
        if self.problem.observations is None:
            raise InputError("the problem has no [observations]. Give a file, or a truth.")
        stated = {"flux": self.flux, **self.signals}
        for name in self.moved:
            if not any(name in each.names for each in stated.values()):
                raise InputError(
                    f"{name} appears in no formula, so the data cannot tell anything about it. "
                    "Use it in the flux, the initial data or a boundary."
                )
        warnings, variables = [], {"u", "xi", *self.problem.unknowns}
        for place, formula in stated.items():
            if symbol := self._switched_by(formula, COMPARISONS, variables):
                raise InputError(
                    f"{KEYS[place]} is not differentiable in {symbol}: a condition of where() "
                    "depends on it. Use min, max or abs for a kink, and tanh for a step."
                )
            if symbol := self._switched_by(formula, KINKS, {"u", *self.moved}):
                warnings.append(
                    f"{KEYS[place]} is not differentiable in {symbol} at the kink of abs, min or "
                    "max. If the solve stalls, round the kink, as sqrt(a^2 + 1e-6) rounds abs(a)."
                )
        return warnings

    @property
    def readings(self) -> list[Reading]:
        """What was read from each table."""
        tables = (*self.signals.values(), self.data)
        return [each.reading for each in tables if isinstance(each, Interpolant | Measurements)]

    def inline_data(self) -> dict[str, Any]:
        """The overrides with which the problem holds its data and needs no file."""
        inline: dict[str, Any] = {
            KEYS[place]: {signal.coordinate: signal.points, "value": signal.values}
            for place, signal in self.signals.items()
            if isinstance(signal, Interpolant)
        }
        if isinstance(self.data, Measurements):
            inline["observations"] = self.data.as_section()
        elif self.data:
            inline["observations"] = {"coefficients": self.data.values}
        return inline

    @staticmethod
    def _switched_by(signal: Signal, operations: tuple[str, ...], names: set[str]) -> str | None:
        switches = signal.switches(operations) if isinstance(signal, Formula) else []
        return min((name for switch in switches for name in switch.names & names), default=None)

    def _check_names(self) -> None:
        taken = [*_RESERVED]
        for section in ("constants", "unknowns"):
            for name in getattr(self.problem, section):
                if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
                    raise InputError(
                        f"{section}: {shown(name)} is no valid name. Use up to 40 ASCII letters, "
                        "digits and underscores, starting with a letter."
                    )
                if name in taken:
                    raise InputError(f"{section}: the name '{name}' is taken. Choose another.")
            taken += [*self.problem.constants, *self.law.parameters]

    def _uncertainty(self) -> Uncertainty:
        """For means and spreads, a law without spread is a saddle point, so start beside it."""
        stated, observations, law = self.problem.uncertainty, self.problem.observations, self.law
        parameters = Parameters.of(stated, self.problem.unknowns)
        start, lower, upper = parameters.start[:2], parameters.lower[:2], parameters.upper[:2]
        if not (observations and observations.is_table and law.mirror) or np.any(
            np.array(law.mirror) @ start - start
        ):
            return stated
        apart = np.array([0, 1]) - np.array(law.mirror)[:, 1]
        if np.any(apart * ~parameters.free[:2]):
            return stated
        moved = np.clip(start + apart * (10 * law.size(*start) or 0.1), lower, upper).tolist()
        return stated.model_copy(
            update={"start": stated.start | dict(zip(law.parameters, moved, strict=True))}
        )

    def _truth(self) -> Array | None:
        truth = self.problem.observations.truth if self.problem.observations else None
        if truth is None:
            return None
        theta = self.parameters.vector(truth, self.parameters.start, "observations.truth")
        for name in self.law.parameters:
            if name not in (*truth, *self.problem.uncertainty.fixed):
                raise InputError(f"observations.truth lacks {name}. Give its true value.")
        return theta

    def _signal(
        self, place: str, stated: str | Table, coordinate: str, interval: tuple[float, float]
    ) -> Signal:
        if isinstance(stated, Table):
            return read_interpolant(stated, KEYS[place], coordinate, interval)
        return self._parse(place, stated, coordinate)

    def _parse(self, place: str, text: str, variable: str) -> Formula:
        try:
            return parse(text, (variable, "xi", *self.problem.constants, *self.problem.unknowns))
        except InputError as error:
            raise InputError(f"{KEYS[place]}: {error}") from None
