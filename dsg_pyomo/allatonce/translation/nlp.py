"""The NLP that IPOPT solves, derived mechanically from a Pyomo model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder

from ...arrays import Array, Indices
from ...errors import InputError
from .reader import Reader
from .repetition import Axis, Template
from .separable import Separable

_ONLY_COPY = np.zeros(1, np.intp)


@dataclass(frozen=True, eq=False)
class Limits:
    lower: Array
    upper: Array
    scaling: Array  # the factors that make the values of order one

    def violation(self, values: Array) -> float:
        return float(
            (self.scaling * np.maximum(self.lower - values, values - self.upper)).max(initial=0)
        )


@dataclass(frozen=True, eq=False)
class Nlp:
    """Minimize the objective within the limits. The Lagrangian is f + multipliers · g."""

    objective: Separable
    constraints: Separable
    variable_limits: Limits
    constraint_limits: Limits
    objective_scaling: float  # negative to maximize

    def cost(self, x: Array) -> float:
        return float(self.objective.value(x)[0])

    def cost_gradient(self, x: Array) -> Array:
        return self.objective.jacobian(x).toarray().ravel()

    def infeasibility(self, x: Array) -> float:
        violations = self.constraint_limits.violation(self.constraints.value(x))
        return float(np.max([violations, self.variable_limits.violation(x)]))

    def lagrangian_gradient(self, x: Array, multipliers: Array) -> Array:
        return self.cost_gradient(x) + multipliers @ self.constraints.jacobian(x)

    def dual_infeasibility(self, x: Array, multipliers: Array) -> float:
        """In the variables without bounds, scaled, and relative to large multipliers."""
        limits, factor = self.variable_limits, abs(self.objective_scaling)
        gradient = factor * self.lagrangian_gradient(x, multipliers) / limits.scaling
        unbounded = np.isinf(limits.lower) & np.isinf(limits.upper)
        size = np.abs(factor * multipliers / self.constraint_limits.scaling).max(initial=1)
        return float(np.abs(gradient[unbounded]).max(initial=0) / size)

    def fixing(self, columns: Indices, values: Array) -> "Nlp":
        lower, upper = self.variable_limits.lower.copy(), self.variable_limits.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(
            self, variable_limits=replace(self.variable_limits, lower=lower, upper=upper)
        )


class Translation:
    """A model's variables and constraints as columns and rows.

    A derivative variable gives way to its collocation formula, unless the user has touched it.
    With `block` named, the result can be repeated for any number of copies of that block.
    """

    def __init__(self, model: Any, block: Any = None) -> None:
        self.model = model
        self.definitions: dict[int, Any] = {}
        self.eliminated: list[Any] = []
        constraints = []
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            if (defined := _defined_derivative(constraint)) is None:
                constraints.append(constraint)
            else:
                self.definitions[id(defined)] = constraint.expr.args[1]
                self.eliminated.append(defined)
        variables = [
            v for v in model.component_data_objects(pyo.Var) if id(v) not in self.definitions
        ]
        for variable in variables:
            if not variable.fixed and not variable.is_continuous():
                raise InputError(
                    f"{variable.name} is not continuous, so IPOPT cannot solve for it. Fix it."
                )
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(
                f"the model has {len(objectives)} active objectives. Leave exactly one."
            )
        self.objective = objectives[0]
        self.variables, self.columns = _shared_first(variables, block)
        self.constraints, self.rows = _shared_first(constraints, block)
        self.column_of = {id(variable): k for k, variable in enumerate(self.variables)}
        self.row_of = {id(constraint): k for k, constraint in enumerate(self.constraints)}

    def constraint_template(self, tables: Mapping[int, Array]) -> Template:
        return self._template([body for _, body, _ in self._bounded], self.rows, tables)

    def objective_template(self, tables: Mapping[int, Array]) -> Template:
        return self._template([self.objective.expr], Axis(1, 0), tables)

    def variable_limits(self, copies: int) -> Limits:
        bounds = [(v.value, v.value) if v.fixed else v.bounds for v in self.variables]
        return self._limits(self.variables, bounds, self.columns, copies)

    def constraint_limits(self, copies: int) -> Limits:
        bounds = [(lower, upper) for lower, _, upper in self._bounded]
        return self._limits(self.constraints, bounds, self.rows, copies)

    def nlp(self, objective: Separable, constraints: Separable, copies: int) -> Nlp:
        scaling = self._scaling()(self.objective) * int(self.objective.sense)
        limits = self.variable_limits(copies), self.constraint_limits(copies)
        return Nlp(objective, constraints, *limits, scaling)

    def whole(self) -> Nlp:
        """The NLP of the model as it stands."""
        templates = self.objective_template({}), self.constraint_template({})
        objective, constraints = (template.repeated(_ONLY_COPY) for template in templates)
        return self.nlp(objective, constraints, copies=1)

    def columns_of(self, variables: Any, copies: int) -> Indices:
        """[copy, variable]."""
        indices = np.array([self.column_of[id(each)] for each in variables], np.intp)
        return self.columns.positions(indices, copies)

    def rows_of(self, constraints: Any, copies: int) -> Indices:
        indices = np.array([self.row_of[id(each)] for each in constraints], np.intp)
        return self.rows.positions(indices, copies)

    def evaluate(self, variables: list[Any], x: Array, copies: int) -> Array:
        """The values at x of any variables, eliminated ones too: [copy, variable]."""
        template = self._template(variables, Axis(0, len(variables)), {})
        return template.repeated(np.arange(copies)).value(x).reshape(copies, len(variables))

    def values(self) -> Array:
        return np.array([variable.value or 0.0 for variable in self.variables], float)

    def load(self, x: Array) -> None:
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for variable in self.eliminated:
            variable.set_value(pyo.value(self.definitions[id(variable)]), skip_validation=True)

    @cached_property
    def _bounded(self) -> list[tuple[Any, Any, Any]]:
        return [each.to_bounded_expression(evaluate_bounds=True) for each in self.constraints]

    def _scaling(self) -> Callable[[Any], float]:
        suffixes = self.model.component_objects(pyo.Suffix)
        if not any(suffix.local_name == "scaling_factor" and len(suffix) for suffix in suffixes):
            return lambda _: 1.0
        return SuffixFinder("scaling_factor", default=1.0, context=self.model).find

    def _template(
        self, expressions: list[Any], rows: Axis, tables: Mapping[int, Array]
    ) -> Template:
        reader = Reader(self.column_of, self.definitions, tables)
        return Template(list(map(reader.read_once, expressions)), reader.atoms, rows, self.columns)

    def _limits(self, components: list[Any], bounds: list[Any], axis: Axis, copies: int) -> Limits:
        lower, upper = np.array(bounds, float).reshape(-1, 2).T
        scaling = np.array(list(map(self._scaling(), components)), float)
        lower, upper = (
            np.where(np.isnan(lower), -np.inf, lower),
            np.where(np.isnan(upper), np.inf, upper),
        )
        return Limits(*(axis.repeat(values, copies) for values in (lower, upper, scaling)))


def _defined_derivative(constraint: Any) -> Any:
    """The variable that this equation of pyomo.dae's defines, if nothing else restricts it."""
    if not constraint.parent_component().local_name.endswith("_disc_eq") or not constraint.equality:
        return None
    variable = constraint.expr.args[0]
    plain = getattr(variable, "is_variable_type", bool)() and not variable.fixed
    return variable if plain and variable.bounds == (None, None) else None


def _shared_first(components: list[Any], block: Any) -> tuple[list[Any], Axis]:
    shared = [each for each in components if block is None or each.parent_block() is not block]
    local = [each for each in components if block is not None and each.parent_block() is block]
    return shared + local, Axis(len(shared), len(local))
