"""A problem's sections, resolved into working objects: law, parameters, terms and data."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..formulas.parser import FUNCTIONS
from ..support.arrays import Array
from ..support.errors import InputError, shown
from ..tables.reading import Reading
from .coefficients import Coefficients, checked, read_coefficients
from .interpolant import Interpolant
from .joint_law import JointLaw
from .measurements import Measurements, read_measurements
from .parameters import Parameters
from .sections import RandomVariable, Sections
from .terms import OBSERVED, Terms

_RESERVED = ("u", "x", "t", "pi", "and", "or", "outflow", "periodic", *FUNCTIONS)


class Statement:
    def __init__(self, problem: Sections) -> None:
        self.problem = problem
        self._check_sections()
        self.law = JointLaw(problem)
        self._check_names()
        self.parameters = self._parameters()
        self.truth = self._truth()
        self.terms = Terms.of(problem, self.law.names)
        observations = problem.observations
        if self.terms.observed and observations and not observations.is_table:
            raise InputError(
                f"{self.terms.key(min(self.terms.observed))} is for measurements; coefficients "
                "are those of u itself. Remove that key."
            )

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
    def measurements(self) -> Measurements | None:
        return self.data if isinstance(self.data, Measurements) else None

    @cached_property
    def variables(self) -> frozenset[str]:
        """The symbols whose values depend on θ."""
        return frozenset([*self.law.names, *self.problem.unknowns])

    @cached_property
    def smooth_terms(self) -> Terms:
        return self.terms.smoothed(self.variables)

    @cached_property
    def data_scale(self) -> float:
        """The mean square of the weighted data about their mean, in which `smoothness` counts."""
        if not self.law.roughness or (data := self.measurements) is None:
            return 1.0
        return float(np.mean((data.weight * (data.value - data.value.mean())) ** 2)) or 1.0

    def constants_at(self, theta: Array) -> dict[str, float]:
        """The constants and the unknowns, by name."""
        values = self.parameters.named(theta)
        return self.problem.constants | {name: values[name] for name in self.problem.unknowns}

    def require_identifiable(self) -> None:
        """Refuse what no optimizer could fit."""
        if self.problem.observations is None:
            raise InputError("the problem has no [observations]. Give a file, or a truth.")
        if not self.parameters.names:
            raise InputError("there is nothing to estimate. Add [uncertainty] or [unknowns].")
        for name in self.parameters.moved:
            if name not in self.terms.names:
                raise InputError(
                    f"{name} appears in no formula, so the data cannot tell anything about it. "
                    "Use it in the flux, the initial data or a boundary."
                )
        self.terms.require_differentiable(self.variables)
        if not self.law.variables and self.measurements and self.measurements.is_std.any():
            raise InputError(
                "the data hold a spread, but nothing is random. Add [uncertainty], or give the "
                "means alone, with any scatter as mean_error."
            )

    @property
    def readings(self) -> list[Reading]:
        """What was read from each table."""
        tables = (*self.terms.places.values(), self.data)
        return [each.reading for each in tables if isinstance(each, Interpolant | Measurements)]

    def inline_data(self) -> dict[str, Any]:
        """The overrides with which the problem holds its data and needs no file."""
        inline: dict[str, Any] = {
            self.terms.key(place): {signal.coordinate: signal.points, "value": signal.values}
            for place, signal in self.terms.places.items()
            if isinstance(signal, Interpolant)
        }
        if isinstance(self.data, Measurements):
            inline["observations"] = self.data.as_section() | self.sensor
        elif self.data:
            inline["observations"] = {"coefficients": self.data.values}
        return inline

    @property
    def sensor(self) -> dict[str, str]:
        """The keys of [observations] that say what is measured."""
        return {
            key: getattr(self.problem.observations, key)
            for key in OBSERVED
            if key in self.terms.places
        }

    def _check_sections(self) -> None:
        uncertainty = self.problem.uncertainty
        of_xi = uncertainty.model_dump(
            include={*RandomVariable.model_fields}, exclude_defaults=True
        )
        if of_xi and self.problem.random:
            raise InputError(
                f"uncertainty.{min(of_xi)} cannot stand beside [random]. Give each variable its "
                "own section, such as [random.xi]."
            )
        if of_xi and not uncertainty.prior:
            raise InputError("uncertainty.prior is missing. Add it.")

    def _check_names(self) -> None:
        of_the_law = {"random": (), "constants": ("xi",), "unknowns": ("xi", *self.law.parameters)}
        taken = [*_RESERVED]
        for section, reserved in of_the_law.items():
            for name in getattr(self.problem, section):
                if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
                    raise InputError(
                        f"{section}: {shown(name)} is no valid name. Use up to 40 ASCII letters, "
                        "digits and underscores, starting with a letter."
                    )
                if name in (*taken, *reserved):
                    raise InputError(f"{section}: the name '{name}' is taken. Choose another.")
                taken.append(name)

    def _parameters(self) -> Parameters:
        """For means and spreads, a law without spread is a saddle point, so start beside it."""
        uncertainty, observations = self.problem.uncertainty, self.problem.observations
        parameters = Parameters.of(self.law, uncertainty, self.problem.unknowns)
        if not (observations and observations.is_table):
            return parameters
        start = parameters.start.copy()
        for each in self.law.variables:
            values, mirror = start[each.place], each.law.mirror
            if mirror is not None and np.array_equal(mirror @ values, values):
                apart = np.eye(len(values))[-1] - mirror[:, -1]
                if not np.any(apart * ~parameters.free[each.place]):
                    values += apart * (10 * each.law.size(values) or 0.1)
        if np.array_equal(start, parameters.start):
            return parameters
        moved = {"start": parameters.named(parameters.region.clipped(start))}
        return Parameters.of(self.law, uncertainty.model_copy(update=moved), self.problem.unknowns)

    def _truth(self) -> Array | None:
        truth = self.problem.observations.truth if self.problem.observations else None
        if truth is None:
            return None
        theta = self.parameters.vector(truth, self.parameters.start, "observations.truth")
        for name in self.law.parameters:
            if name not in (*self.law.spelled_out(truth), *self.problem.uncertainty.fixed):
                raise InputError(f"observations.truth lacks {name}. Give its true value.")
        return theta
