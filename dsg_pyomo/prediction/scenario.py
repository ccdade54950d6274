"""Makes a scenario: one experiment, perhaps changed, under fitted or stated parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..discretization.meshing import make_mesh
from ..estimation.propagation import Propagation
from ..estimation.result import Result
from ..problem.experiment import Experiment, position_of
from ..problem.overrides import overridden
from ..problem.schema import Problem
from ..problem.settings import Discretization
from ..problem.statement import Statement
from ..problem.theta.parameters import Parameters
from ..support.arrays import Array
from ..support.errors import InputError, shown, unknown
from ..tables.source import names_in_conversions

Changes = Mapping[str, Any]

_OF_THE_PARAMETERS = ("unknowns", "uncertainty", "random")
_OF_THE_RUN = ("equation", "constants", "definitions", "observations")
_ONLY_FOR_A_FIT = {
    **dict.fromkeys(("discretization", "optimizer", "observations", "labels", "derived"), True),
    "uncertainty": {"start", "bounds", "fixed", "weighted_at"},
}
_OF_THE_DATA = ("truth", "coefficients", "relative_error", "robust")
_INSTEAD = "To try other values, predict from result.problem, and give them with at= or --at."


@dataclass(frozen=True, eq=False)
class Scenario:
    """An equation with a sensor, and the θ at which it is to be solved.

    Attributes:
        errors: those of θ, if it is an estimate.
        given: values for random variables, which then do not vary.
    """

    parameters: Parameters
    theta: Array
    experiment: Experiment
    errors: Propagation | None = None
    given: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        source: Result | Problem,
        experiment: str | None,
        changes: Changes | None = None,
        at: Mapping[str, float] | None = None,
    ) -> "Scenario":
        """Return the named experiment with the `changes`. Refuse those that would undo a fit."""
        if not isinstance(changes := changes or {}, Mapping):
            raise InputError(
                f'changes must be a dict, as {{"constants.v": 10}} is, and not {shown(changes)}.'
            )
        if isinstance(source, Result):
            statement = Statement(source.problem)
            errors = source._errors("to predict from", statement.parameters)
        else:
            statement, errors = Statement(source.with_overrides(changes)), None
        parameters = statement.parameters
        chosen = statement.experiments[position_of(experiment, statement.experiments)]
        changes = {str(k).removeprefix(chosen.key("")): value for k, value in changes.items()}
        if errors:
            _require_fit_kept(changes, at or {}, parameters, chosen)
        changes = {key: value for key, value in changes.items() if key.startswith(_OF_THE_RUN)}
        changed = _changed(chosen, changes)
        _require_used(changes, changed)
        if errors:
            _require_still_used(parameters, chosen, changed)
        theta = parameters.usable(at or {}, errors.theta if errors else stated_theta(parameters))
        return cls(parameters, theta, changed, errors)

    def with_changes(self, changes: Changes) -> "Scenario":
        """Return this scenario with further changes, which leave its parameters alone."""
        return replace(self, experiment=_changed(self.experiment, changes))

    def until(self, time: float) -> "Scenario":
        """Return this scenario with an end time that is no earlier than `time`."""
        if time <= (end := self.experiment.end_time):
            return self
        try:
            return self.with_changes({"equation.end_time": time})
        except InputError as error:
            raise InputError(
                f"cannot predict at t = {time:g}, past the end time {end:g}: {error}"
            ) from None

    @cached_property
    def solved(self) -> Experiment:
        """The experiment with the formulas that a fit solves."""
        variables = self.experiment.variables(self.parameters)
        return replace(self.experiment, terms=self.experiment.terms.smoothed(variables))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The random variables that matter. A correlated pair counts as a whole, and comes last."""
        law, used = self.parameters.law, self.experiment.terms.names - self.given.keys()
        alone = [name for name in law.names if name in used and name not in law.correlated]
        return *alone, *(law.correlated if used & {*law.correlated} else ())

    @cached_property
    def sizes(self) -> dict[str, float]:
        """The typical size of each state. Finding it also refuses terms that make no sense."""
        at = self.parameters.named(self.theta)
        settings = Discretization(random_elements=1, tuned_at=at)
        ranges = make_mesh(self.parameters, self.solved, settings).ranges
        return {name: ranges[name] or 1.0 for name in self.experiment.terms.states}

    def unknowns(self, theta: Array) -> dict[str, float]:
        """Return the values at θ of the unknowns that the formulas use, by their symbols."""
        values, used = self.parameters.named(theta), self.experiment.terms.names
        return {key: values[name] for key, name in self.experiment.unknowns.items() if key in used}


def stated_theta(parameters: Parameters) -> Array:
    """Return the truth that a problem states, or else its first guess."""
    if parameters.truth is not None:
        return parameters.truth
    return np.where(parameters.free, parameters.prior, parameters.start)


def _changed(experiment: Experiment, changes: Changes) -> Experiment:
    """Change an experiment's own sections, as they may hide those that all experiments share."""
    stated = experiment.stated
    document = stated.model_dump(exclude=_ONLY_FOR_A_FIT, exclude_unset=True)  # type: ignore[arg-type]
    sensor = stated.observations.sensor if stated.observations else {}
    document["observations"] = {key: sensor[key] for key in sensor if key not in _OF_THE_DATA}
    document = overridden(document, changes)
    if isinstance(observations := document.get("observations"), dict):
        document["observations"] = {"quantity": "u"} | observations
    (changed,) = Statement(Problem(**document)).experiments
    return replace(experiment, stated=changed.stated, terms=changed.terms)


def _require_fit_kept(
    changes: Changes, at: Mapping[str, float], parameters: Parameters, experiment: Experiment
) -> None:
    for key, value in changes.items():
        section, _, name = key.partition(".")
        names = value if isinstance(value, Mapping) and not name else [name]
        replaced = section in ("constants", "definitions") and {*names} & {
            *experiment.unknowns,
            *parameters.law.names,
        }
        if section in _OF_THE_PARAMETERS or replaced:
            raise InputError(
                f"a scenario cannot change {shown(key)}: the parameters and their law are what "
                f"was fitted, and the bands would no longer hold. {_INSTEAD}"
            )
        if section not in _OF_THE_RUN:
            raise InputError(
                f"a change of {shown(key)} has no effect on this prediction. A scenario changes "
                f"the sections {', '.join(_OF_THE_RUN)} of the experiment that is predicted."
            )
    for name in sorted({*parameters.law.spelled_out(at)} & {*parameters.free_names}):
        raise InputError(f"{name} was fitted, so a scenario cannot change it. {_INSTEAD}")


def _require_used(changes: Changes, changed: Experiment) -> None:
    """A misspelled constant would leave the scenario as it was."""
    used = changed.terms.names | names_in_conversions(changed.stated)
    known = sorted(used & changed.stated.constants.keys())
    for name in changed.stated.constants:
        if f"constants.{name}" in changes and name not in known:
            raise InputError(f"no formula uses this constant: {unknown('constant', name, known)}")


def _require_still_used(parameters: Parameters, fitted: Experiment, changed: Experiment) -> None:
    """A new feed or sensor may do without a parameter of the old one, but the equation may not."""
    in_cells = {name for each in fitted.terms.in_cells.values() for name in each.names}
    for name in sorted(in_cells.intersection(fitted.moved(parameters)) - changed.terms.names):
        raise InputError(
            f"the scenario removes {name} from the equation, and the other parameters were fitted "
            f"together with it. Keep it, or fit the changed equation. {_INSTEAD}"
        )
