"""This module reads a user's changes to the variables and the bounds of a whole model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..discretization.fit import Fit
from ..problem.schema import Problem
from ..problem.theta.parameters import Parameters
from ..support.arrays import Array, Indices
from ..support.errors import InputError
from .translation.nlp import Nlp, Translation

_UNSCALED = pyo.ComponentMap()


@dataclass(frozen=True, eq=False)
class Theta:
    """These are the model's variables for θ. After ``core.scale_model`` they hold `factors` × θ."""

    variables: list[Any]
    factors: Array

    @classmethod
    def of(cls, model: Any, names: tuple[str, ...]) -> "Theta":
        renamed = getattr(model, "scaled_component_to_original_name_map", {})
        theta = next((each for each, name in renamed.items() if name == "theta"), None)
        theta = model.component("theta") if theta is None else theta
        if not isinstance(theta, pyo.Var) or any(name not in theta for name in names):
            raise InputError(
                f"the model has lost theta[{', '.join(names)}], or a part of it. "
                "Fix a parameter instead of deleting it, and scale a model only once."
            )
        variables = [theta[name] for name in names]
        return cls(variables, np.array([applied_factor(each) for each in variables]))

    def imposed_on(self, fit: Fit) -> Fit:
        """Return the fit with the bounds and fixed values that these variables have."""
        stated = fit.parameters
        ends = [(each.value,) * 2 if each.fixed else each.bounds for each in self.variables]
        ends_array = np.array(ends, float).reshape(-1, 2)
        ends_array = np.where(np.isnan(ends_array), [-np.inf, np.inf], ends_array)
        lower, upper = np.sort(ends_array / self.factors[:, None]).T
        free, start = lower < upper, np.clip(stated.start, lower, upper)
        # A fixed parameter keeps its stated bounds, unless it lies beyond them.
        lower = np.where(free, lower, np.where(start < stated.lower, -np.inf, stated.lower))
        upper = np.where(free, upper, np.where(start > stated.upper, np.inf, stated.upper))
        edited = replace(stated, free=free, start=start, lower=lower, upper=upper)
        return replace(fit, parameters=edited, problem=_restated(fit.problem, stated, edited))


def applied_factor(entry: Any) -> float:
    """Return the factor by which ``core.scale_model`` has multiplied a variable or an objective."""
    factor, block = 1.0, entry
    while (block := block.parent_block()) is not None:
        factor *= getattr(block, "component_scaling_factor_map", _UNSCALED).get(entry, 1.0)
    return float(factor)


def require_room(translation: Translation, nlp: Nlp) -> None:
    for entries, limits in (
        (translation.variables, nlp.variable_limits),
        (translation.constraints, nlp.constraint_limits),
    ):
        for k in np.flatnonzero(limits.lower > limits.upper):
            raise InputError(
                f"the bounds of {entries[k].name} cross: {limits.lower[k]:g} is above "
                f"{limits.upper[k]:g}. Change one of them."
            )


def unused_columns(nlp: Nlp) -> Indices:
    used = np.zeros(len(nlp.variable_limits.lower), bool)
    for function in (nlp.objective, nlp.constraints):
        for matrix in (function.linear, *(atoms.arguments for atoms in function.atoms)):
            used[matrix.indices] = True
    return np.flatnonzero(~used)


def _restated(problem: Problem, old: Parameters, new: Parameters) -> Problem:
    start, bounds = dict(problem.uncertainty.start), dict(problem.uncertainty.bounds)
    for k, name in enumerate(new.names):
        rebounded = not np.allclose(
            [old.lower[k], old.upper[k]], [new.lower[k], new.upper[k]], 1e-14, 0
        )
        if rebounded:
            bounds[name] = float(new.lower[k]), float(new.upper[k])
        if rebounded or old.free[k] != new.free[k] or old.start[k] != new.start[k]:
            start[name] = float(new.start[k])
    fixed = [name for name in new.names if name not in new.free_names]
    changes = {"start": start, "bounds": bounds, "fixed": fixed}
    return problem.with_overrides({f"uncertainty.{key}": value for key, value in changes.items()})
