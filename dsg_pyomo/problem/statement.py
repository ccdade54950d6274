"""A problem's sections, checked against each other and resolved into parameters and experiments."""

import re
from dataclasses import replace

import numpy as np

from ..formulas.parser import FUNCTIONS
from ..support.errors import InputError, shown
from .experiment import Experiment
from .joint_law import JointLaw
from .parameters import Parameters
from .sections import RandomVariable, Sections
from .terms import Terms

_RESERVED = ("u", "x", "t", "pi", "and", "or", "outflow", "periodic", *FUNCTIONS)


class Statement:
    """The parameters and the experiments that a problem states.

    Their data are not read yet, as a simulation may be about to write them.
    """

    def __init__(self, problem: Sections) -> None:
        self.problem = problem
        self._check_sections()
        self.law = JointLaw(problem)
        self._check_names()
        self.parameters = self._with_truth(self._parameters())
        self.experiments = (self._experiment(),)

    def for_fit(self) -> tuple[Experiment, ...]:
        """The experiments with their data. It refuses what no optimizer could fit."""
        parameters = self.parameters
        if self.problem.observations and not parameters.names:
            raise InputError("there is nothing to estimate. Add [uncertainty] or [unknowns].")
        moved = {
            each.unknowns.get(symbol, symbol)
            for each in self.experiments
            for symbol in each.moved(parameters)
        }
        free = set(parameters.free_names)
        random = [name for name, formula in self.law.formulas.items() if formula.names & free]
        for name in (*random, *parameters.names[len(self.law.parameters) :]):
            if self.problem.observations and name in {*random, *free} - moved:
                raise InputError(
                    f"{name} appears in no formula, so the data cannot tell anything about it. "
                    "Use it in the flux, the initial data or a boundary."
                )
        return tuple(each.for_fit(parameters) for each in self.experiments)

    def _experiment(self) -> Experiment:
        terms, observations = Terms.of(self.problem, self.law.names), self.problem.observations
        if terms.observed and observations and not observations.is_table:
            raise InputError(
                f"{terms.key(min(terms.observed))} is for measurements; coefficients "
                "are those of u itself. Remove that key."
            )
        return Experiment("", self.problem, {name: name for name in self.problem.unknowns}, terms)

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

    def _with_truth(self, parameters: Parameters) -> Parameters:
        truth = self.problem.observations.truth if self.problem.observations else None
        if truth is None:
            return parameters
        theta = parameters.vector(truth, parameters.start, "observations.truth")
        for name in self.law.parameters:
            if name not in (*self.law.spelled_out(truth), *self.problem.uncertainty.fixed):
                raise InputError(f"observations.truth lacks {name}. Give its true value.")
        return replace(parameters, truth=theta)
