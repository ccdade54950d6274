"""This module checks a problem's sections together, and finds its parameters and experiments."""

import re
from dataclasses import replace
from operator import attrgetter

import numpy as np

from ..formulas.formula import Formula
from ..formulas.parser import FUNCTIONS
from ..support import limits
from ..support.errors import InputError, shown, unknown
from ..tables.source import Table, names_in_conversions
from .equation.terms import Terms
from .equation.vocabulary import SLOPE, Vocabulary
from .experiment import Experiment
from .experiment_sections import about, sections_of
from .keys.parameters import RandomVariable, Unknown
from .sections import Sections, variables_of
from .theta.joint_law import JointLaw
from .theta.parameters import Parameters

_RESERVED = ("u", "x", "t", "pi", "and", "or", "outflow", "periodic", *FUNCTIONS)


class Statement:
    """A statement holds the parameters and the experiments of a problem.

    Their data are not read yet, as a simulation may be about to write them.
    """

    def __init__(self, problem: Sections) -> None:
        self.problem = problem
        self._check_sections()
        self.law = JointLaw(problem)
        sections = sections_of(problem)
        self.experiments = tuple(self._experiment(*pair) for pair in sections.items())
        self.parameters = self._with_truth(self._parameters())
        self.derived = {name: self._derived(name) for name in problem.derived}
        self._check_labels()

    @property
    def constants(self) -> dict[str, float]:
        """The shared constants, and each experiment's own with its name in front, as slow_q."""
        own = self.problem.experiments.items()
        named = {
            f"{name}_{key}": each.constants[key] for name, each in own for key in each.constants
        }
        return named | self.problem.constants

    def formula(self, key: str, text: str, experiment: Experiment | None = None) -> Formula:
        """Read a formula that may use the parameters and any name that the equation may use."""
        symbols = (*self.law.names, *self.parameters.names, *self.constants)
        stated = experiment.stated if experiment else self.problem
        # What is derived can be used like a definition.
        stated = stated.model_copy(
            update={"definitions": self.problem.derived | stated.definitions}
        )
        vocabulary = Vocabulary(stated, symbols)
        return vocabulary.read(key, text, vocabulary.built_in)

    def _derived(self, name: str) -> Formula:
        known = {*self.parameters.names, *self.constants}
        _require_name(
            "derived", name, [*_RESERVED, *known, *self.law.names, *self.problem.definitions]
        )
        formula = self.formula(f"derived.{name}", self.problem.derived[name])
        for other in sorted(formula.names - known - {SLOPE}):
            raise InputError(
                f"derived.{name} depends on {other}, so it is no single number. Use the parameters "
                f"and the constants: {', '.join(sorted(known))}."
            )
        return formula

    def for_fit(self) -> tuple[Experiment, ...]:
        """Return the experiments with their data, and refuse what no optimizer could fit."""
        parameters = self.parameters
        if self.problem.observations and not self.problem.experiments:
            self.problem.observations.require_one_source()
        observed = any(each.stated.observations for each in self.experiments)
        if observed and not parameters.names:
            raise InputError("there is nothing to estimate. Add [uncertainty] or [unknowns].")
        moved = {
            each.unknowns.get(symbol, symbol)
            for each in self.experiments
            for symbol in each.moved(parameters)
        }
        free = set(parameters.free_names)
        random = [each.name for each in self.law.variables if free.intersection(each.parameters)]
        moved |= {name for each in self.experiments for name in each.terms.names & {*random}}
        for name in (*random, *parameters.names[len(self.law.parameters) :]):
            if observed and name in {*random, *free} - moved:
                raise InputError(
                    f"{name} appears in no formula, so the data cannot tell anything about it. "
                    "Use it in the flux, the initial data or a boundary."
                )
        found = []
        for each in self.experiments:
            with about(each.name):
                found.append(each.for_fit(parameters))
        return tuple(found)

    def _experiment(self, name: str, sections: Sections) -> Experiment:
        with about(name):
            self._check_names(sections)
            terms, observations = Terms.of(sections, self.law.names), sections.observations
            # A sensor without data serves a prediction, and `for_fit` refuses it.
            sensor = observations and observations.model_fields_set - {*Table.model_fields}
            if observations and not (observations.has_no_source and (name or sensor)):
                observations.require_one_source()
            causes = [*map(terms.key, terms.observed), *["[experiments]"] * bool(name)]
            causes += ["observations.cumulative"] * terms.cumulative
            if observations and not observations.is_table and self.law.is_tilted:
                raise InputError(
                    "a law that is smooth, truncated or known by its density only changes how "
                    "likely each value is, which coefficients do not show. Give a table of "
                    'measurements, or use distribution = "free".'
                )
            if observations and not observations.is_table and causes:
                raise InputError(
                    f"{causes[0]} is for measurements; coefficients are those of u itself, in a "
                    "single run. Remove that key, or give a table of measurements."
                )
            own = self.problem.experiments[name] if name else None
            used = terms.names | names_in_conversions(sections)
            for constant in (
                sorted({*own.constants} - used - {*self.problem.constants}) if own else ()
            ):
                known = sorted(terms.names & {*sections.constants})
                raise InputError(
                    f"no formula uses this constant: {unknown('constant', constant, known)}"
                )
        unknowns = {
            key: key if key in self.problem.unknowns else f"{name}_{key}"
            for key in sections.unknowns
        }
        return Experiment(name, sections, unknowns, terms)

    def _unknowns(self) -> dict[str, Unknown]:
        """Return the unknowns by parameter name: the shared ones, then each experiment's own."""
        found = dict(self.problem.unknowns)
        for experiment, section in self.problem.experiments.items():
            for key, each in section.unknowns.items():
                if (name := f"{experiment}_{key}") in found or name in self.law.parameters:
                    raise InputError(
                        f"experiments.{experiment}: its unknown {key} would be the parameter "
                        f"{name}, and that name is taken. Rename one of them."
                    )
                found[name] = each
        if len(found) + len(self.law.parameters) > limits.PARAMETERS:
            raise InputError(
                f"there are over {limits.PARAMETERS} parameters. Share some unknowns between the "
                "experiments, or make them constants."
            )
        return found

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
        if of_xi and not variables_of(self.problem):
            raise InputError("uncertainty.prior is missing. Add it.")
        for variable, section in variables_of(self.problem).items():
            key = f"random.{variable}" if self.problem.random else "uncertainty"
            for name in section.prior if section.density else ():
                _require_name(f"{key}.prior", name, [*_RESERVED, "xi", variable])

    def _check_labels(self) -> None:
        known = ("t", "x", "mean", "std", *self.law.names, *self.parameters.names, *self.derived)
        for name in self.problem.labels:
            if name not in known:
                raise InputError(f"labels: {unknown('name', name, known)}")

    def _check_names(self, sections: Sections) -> None:
        reserved_in = {
            "random": (),
            "constants": ("xi",),
            "unknowns": ("xi", *self.law.parameters),
            "definitions": ("xi",),
            "equation.immobile": ("xi",),
        }
        taken = [*_RESERVED]
        for section, reserved in reserved_in.items():
            for name in attrgetter(section)(sections):
                _require_name(section, name, [*taken, *reserved])
                taken.append(name)

    def _parameters(self) -> Parameters:
        """Return the parameters. A start without spread is moved, as it is a saddle point."""
        uncertainty, observations = (
            self.problem.uncertainty,
            self.experiments[0].stated.observations,
        )
        unknowns = self._unknowns()
        parameters = Parameters.of(self.law, uncertainty, unknowns)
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
        return Parameters.of(self.law, uncertainty.model_copy(update=moved), unknowns)

    def _with_truth(self, parameters: Parameters) -> Parameters:
        truth = self.problem.observations.truth if self.problem.observations else None
        if truth is None:
            return parameters
        theta = parameters.vector(truth, parameters.start, "observations.truth")
        for name in self.law.parameters:
            if name not in (*self.law.spelled_out(truth), *self.problem.uncertainty.fixed):
                raise InputError(f"observations.truth lacks {name}. Give its true value.")
        return replace(parameters, truth=theta)


def _require_name(section: str, name: str, taken: list[str]) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise InputError(
            f"{section}: {shown(name)} is no valid name. Use up to 40 ASCII letters, digits and "
            "underscores, starting with a letter."
        )
    if name in taken:
        raise InputError(f"{section}: the name '{name}' is taken. Choose another.")
