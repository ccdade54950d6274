"""This module derives the nonlinear program (NLP) that IPOPT solves from a Pyomo model."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...support.arrays import Array, Indices, Mask
from .entries import Copies, Rows
from .inspection import (
    IN_ORDER,
    all_variables,
    defined_derivative,
    only_objective,
    require_only_equations,
    scaling_of,
)
from .known import KnownRows
from .layout import NOTHING, Axis, Repeated
from .reader import Reader
from .repetition import Template
from .separable import Separable


@dataclass(frozen=True, eq=False)
class Limits:
    """This holds the bounds of variables or of constraints, and their scaling factors."""

    lower: Array
    upper: Array
    scaling: Array  # the factors that make the values of order one

    def repeated(self, axis: Axis, copies: int) -> "Limits":
        return Limits(*(axis.repeat(each, copies) for each in vars(self).values()))

    def yielding(self, values: Array, push: Array) -> float:
        """Return the largest scaled move that `push` causes, where a bound may stop each move."""
        room = self.scaling * np.where(push > 0, self.upper - values, values - self.lower)
        return float(np.minimum(np.abs(push), room).max(initial=0))

    def violation(self, values: Array) -> float:
        return float(
            (self.scaling * np.maximum(self.lower - values, values - self.upper)).max(initial=0)
        )


@dataclass(frozen=True, eq=False)
class Nlp:
    """An NLP minimizes the objective f, with the constraints g within their limits.

    Its Lagrangian is f + multipliers · g.
    """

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
        """Return the scaled error in the first-order conditions, relative to large multipliers."""
        variables, constraints = self.variable_limits, self.constraint_limits
        gradient = self.lagrangian_gradient(x, multipliers) / variables.scaling
        forces = multipliers / constraints.scaling
        factor = self.objective_scaling / np.abs(self.objective_scaling * forces).max(initial=1)
        moves = (
            variables.yielding(x, -factor * gradient),
            constraints.yielding(self.constraints.value(x), factor * forces),
        )
        return float(np.max(moves))

    def fixing(self, columns: Indices, values: Array) -> "Nlp":
        lower, upper = self.variable_limits.lower.copy(), self.variable_limits.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(
            self, variable_limits=replace(self.variable_limits, lower=lower, upper=upper)
        )

    def without(self, rows: Mask) -> "Nlp":
        """Return this NLP with no limits on these rows."""
        limits = self.constraint_limits
        lower, upper = np.where(rows, -np.inf, limits.lower), np.where(rows, np.inf, limits.upper)
        return replace(self, constraint_limits=replace(limits, lower=lower, upper=upper))


class Translation:
    """A translation reads a Pyomo model's variables into columns, and its constraints into rows.

    A derivative variable is replaced by its collocation formula, unless the user has changed it.
    The parts that are `repeated` can be copied for any number of blocks and of time elements.

    A model is read `as_it_stands` as by any Pyomo solver: its fixed variables are numbers, it may
    lack an objective, and it may be a part of a larger model whose variables it uses. Rows that are
    `known` and unchanged are not read again. They come last, and only the `whole` NLP has them.
    """

    def __init__(
        self,
        model: Any,
        repeated: Repeated = NOTHING,
        keep_derivatives: bool = False,
        as_it_stands: bool = False,
        known: Sequence[KnownRows] = (),
    ) -> None:
        require_only_equations(model)
        self.model, self.repeated = model, repeated
        self.definitions: dict[int, Any] = {}
        self.eliminated: list[Any] = []
        constraints = []
        for constraint in model.component_data_objects(pyo.Constraint, active=True, sort=IN_ORDER):
            if keep_derivatives or (defined := defined_derivative(constraint)) is None:
                constraints.append(constraint)
            else:
                self.definitions[id(defined)] = constraint.expr.args[1]
                self.eliminated.append(defined)
        variables = all_variables((model.model() or model) if as_it_stands else model)
        if as_it_stands:
            self.definitions |= {id(each): float(each.value) for each in variables if each.fixed}
        variables = [each for each in variables if id(each) not in self.definitions]
        self.objective = only_objective(model, may_lack=as_it_stands)
        self.variables, self.columns = repeated.arranged(variables)
        self.column_of = {id(variable): k for k, variable in enumerate(self.variables)}
        present = set(map(id, constraints)), set(map(id, self.eliminated)), self.column_of
        self.known = list(filter(None, (each.placed(*present) for each in known)))
        spared = [row for each in self.known for row in each.constraints]
        skipped = set(map(id, spared))
        read, self.rows = repeated.arranged([e for e in constraints if id(e) not in skipped])
        self.constraints = read + spared
        self.row_of = {id(constraint): k for k, constraint in enumerate(self.constraints)}

        bounded = list(map(self._bounded, read))
        bounds = [(v.value, v.value) if v.fixed else v.bounds for v in self.variables]
        scaling = scaling_of(model)
        self._constraints = self._template(read, [each[1] for each in bounded], self.rows)
        self._objective = self._template([self.objective], [self.objective.expr], Axis.single())
        self._variable_limits = _limits(bounds, list(map(scaling, self.variables)))
        sides = [each[::2] for each in bounded]
        sides += [(value, value) for each in self.known for value in each.equations.values]
        self._constraint_limits = _limits(sides, list(map(scaling, self.constraints)))
        self._objective_scaling = scaling(self.objective) * int(self.objective.sense)

    def over(self, elements: int) -> "Translation":
        """Return the same translation, with rows and columns for `elements` time elements."""
        other = copy.copy(self)
        other.columns, other.rows = self.columns.over(elements), self.rows.over(elements)
        return other

    def constraint_function(self, copies: Copies) -> Separable:
        return self._constraints.repeated(copies)

    def objective_function(self, copies: Copies) -> Separable:
        return self._objective.repeated(copies)

    def variable_limits(self, copies: int) -> Limits:
        return self._variable_limits.repeated(self.columns, copies)

    def constraint_limits(self, copies: int) -> Limits:
        return self._constraint_limits.repeated(self.rows, copies)

    def nlp(self, objective: Separable, constraints: Separable, copies: int) -> Nlp:
        limits = self.variable_limits(copies), self.constraint_limits(copies)
        return Nlp(objective, constraints, *limits, self._objective_scaling)

    def whole(self) -> Nlp:
        """Return the NLP of the model as it stands, with nothing repeated."""
        constraints = self.constraint_function(Copies())
        for each in self.known:
            constraints = constraints.above(each.function(len(self.variables)))
        limits = self._variable_limits, self._constraint_limits
        return Nlp(self.objective_function(Copies()), constraints, *limits, self._objective_scaling)

    def columns_of(self, variables: Any, copies: int) -> Indices:
        """Return the columns [copy, variable] of these Pyomo variables."""
        indices = np.array([self.column_of[id(each)] for each in variables], np.intp)
        return self.columns.positions(indices, copies)

    def rows_of(self, constraints: Any, copies: int) -> Indices:
        indices = np.array([self.row_of[id(each)] for each in constraints], np.intp)
        return self.rows.positions(indices, copies)

    def evaluate(self, component: Any, x: Array, copies: Copies) -> Array:
        """Return the values [copy, entry] at x of any ``Var``, even of an eliminated one."""
        entries, axis = self.repeated.arranged(list(component.values(IN_ORDER)))
        values = self._template(entries, entries, axis).repeated(copies).value(x)
        return values.reshape(
            copies.blocks if component.parent_block() is self.repeated.block else 1, -1
        )

    def values(self) -> Array:
        return np.array([variable.value or 0.0 for variable in self.variables], float)

    def load(self, x: Array, skipped: Iterable[int] = ()) -> None:
        values = x.tolist()
        for column in set(range(len(values))).difference(skipped):
            self.variables[column].set_value(values[column], skip_validation=True)
        for variable in self.eliminated:
            variable.set_value(pyo.value(self.definitions[id(variable)]), skip_validation=True)

    def _bounded(self, constraint: Any) -> tuple[Any, Any, Any]:
        """Return (lower, body, upper). A bound that differs between copies moves into the body."""
        if self.repeated is not NOTHING:
            lower, body, upper = constraint.to_bounded_expression()
            if lower is None or upper is None or constraint.equality:
                side = lower if upper is None else upper
                if not pyo.is_constant(side):
                    return None if lower is None else 0, body - side, None if upper is None else 0
        return constraint.to_bounded_expression(evaluate_bounds=True)

    def _template(self, owners: list[Any], expressions: list[Any], axis: Axis) -> Template:
        reader = Reader(self.column_of, self.definitions, symbolic=self.repeated is not NOTHING)
        moments = np.array([self.repeated.moments.get(id(each), 0.0) for each in owners])
        sums = list(map(reader.read_once, expressions))
        return Template(reader, sums, Rows(axis, moments), self.columns, self.repeated)


def _limits(bounds: list[Any], scaling: list[float]) -> Limits:
    lower, upper = np.array(bounds, float).reshape(-1, 2).T
    return Limits(
        np.where(np.isnan(lower), -np.inf, lower),
        np.where(np.isnan(upper), np.inf, upper),
        np.array(scaling, float),
    )
