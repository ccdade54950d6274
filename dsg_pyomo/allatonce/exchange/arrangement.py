"""This module orders an NLP for an .nl file: no fixed variables, and the nonlinear parts first."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Array, Indices, Mask
from ..translation.nlp import Limits, Nlp
from ..translation.separable import Atoms, Matrix, Separable


class Order(NamedTuple):
    """This maps a file's variables or constraints to an NLP's, by their positions and scales."""

    positions: Indices  # in the NLP, or −1 for one that it lacks
    factors: Array  # the file's value over the NLP's

    def fill(self, target: Array, values: Array) -> None:
        target[self.positions[self.positions >= 0]] = values[self.positions >= 0]


class Written(NamedTuple):
    """This records how a written file relates to its NLP, for reading the solver's answer."""

    columns: Order
    rows: Order
    objective_factor: float


@dataclass(frozen=True, eq=False)
class Arrangement:
    """This holds an NLP and its start in an .nl file's order, and the counts for the header."""

    nlp: Nlp
    start: Array
    written: Written
    nonlinear_rows: int
    nonlinear_columns: tuple[int, ...]  # in both, only in the constraints, only in the objective

    @classmethod
    def of(cls, nlp: Nlp, start: Array, scaled: bool) -> "Arrangement":
        """Arrange `nlp`. Unless `scaled`, it stays in the user's units and keeps its factors."""
        variables, limits = nlp.variable_limits, nlp.constraint_limits
        free = variables.lower != variables.upper
        held = np.where(free, 0.0, variables.lower)
        constraints, objective = (
            _with_fixed_values(f, free, held) for f in (nlp.constraints, nlp.objective)
        )

        curved = nonlinear_pattern(constraints)
        in_rows, in_cost = (
            np.bincount(pattern.indices, minlength=len(free)) > 0
            for pattern in (curved, nonlinear_pattern(objective))
        )
        kinds = [in_rows & in_cost, in_rows & ~in_cost, ~in_rows & in_cost]
        columns = _order([*kinds, free & ~in_rows & ~in_cost], variables, scaled)

        nonlinear, constant = np.diff(curved.indptr) > 0, constraints.constant
        violated = (constant < limits.lower) | (constant > limits.upper)
        linear = ~nonlinear & ((np.diff(constraints.linear.indptr) > 0) | violated)
        rows = _order([nonlinear, linear], limits, scaled)

        factor = abs(nlp.objective_scaling) if scaled else 1.0
        arranged = Nlp(
            _ordered(objective, Order(np.zeros(1, np.intp), np.array([factor])), columns),
            _ordered(constraints, rows, columns),
            _ordered_limits(variables, columns),
            _ordered_limits(limits, rows),
            nlp.objective_scaling / factor,
        )
        counts = tuple(int(kind.sum()) for kind in kinds)
        start = start[columns.positions] * columns.factors
        return cls(arranged, start, Written(columns, rows, factor), int(nonlinear.sum()), counts)


def nonlinear_pattern(function: Separable) -> Matrix:
    """Return a matrix [row, variable] that is positive where a row's atoms use a variable."""
    parts = (abs(each.weights).sign() @ _variables_of(each) for each in function.atoms)
    return sum(parts, sparse.csr_array(function.linear.shape))


def _variables_of(atoms: Atoms) -> Matrix:
    """Return the pattern [atom, variable] of the variables in each atom, with duplicates."""
    arguments, shape = atoms.arguments, (atoms.weights.shape[1], atoms.arguments.shape[1])
    starts = arguments.indptr[:: atoms.function.arity].copy()
    return sparse.csr_array((np.ones(arguments.nnz), arguments.indices, starts), shape=shape)


def _with_fixed_values(function: Separable, free: Mask, held: Array) -> Separable:
    """Return the function with the values `held` in place of the variables that are not `free`."""
    only_free = sparse.diags_array(free.astype(float), format="csr")
    constant, groups = function.constant + function.linear @ held, []
    for atoms in function.atoms:
        arguments, offsets = atoms.arguments @ only_free, atoms.offsets + atoms.arguments @ held
        varies = np.diff(arguments.indptr[:: atoms.function.arity]) > 0
        if not varies.all():
            inputs = offsets.reshape(len(varies), -1)[~varies]
            constant += atoms.weights[:, ~varies] @ atoms.function.value(inputs).ravel()
        weights = atoms.weights @ sparse.diags_array(varies.astype(float), format="csr")
        groups.append(Atoms(atoms.function, arguments, offsets, weights))
    return Separable(function.linear @ only_free, constant, groups)


def _order(kinds: list[Mask], limits: Limits, scaled: bool) -> Order:
    positions = np.concatenate([np.flatnonzero(kind) for kind in kinds])
    return Order(positions, limits.scaling[positions] if scaled else np.ones(len(positions)))


def _ordered(function: Separable, rows: Order, columns: Order) -> Separable:
    to_rows = _selection(rows.positions, rows.factors, function.linear.shape[0])
    to_columns = _selection(
        columns.positions, 1 / columns.factors, function.linear.shape[1]
    ).T.tocsr()
    groups = []
    for atoms in function.atoms:
        weights, arity = to_rows @ atoms.weights, atoms.function.arity
        if len(used := np.flatnonzero(np.bincount(weights.indices))):
            slots = (arity * used[:, None] + np.arange(arity)).ravel()
            arguments = atoms.arguments[slots] @ to_columns
            groups.append(Atoms(atoms.function, arguments, atoms.offsets[slots], weights[:, used]))
    return Separable(to_rows @ function.linear @ to_columns, to_rows @ function.constant, groups)


def _selection(positions: Indices, factors: Array, size: int) -> Matrix:
    starts = np.arange(len(positions) + 1, dtype=np.int32)
    return sparse.csr_array((factors, positions.astype(np.int32), starts), (len(positions), size))


def _ordered_limits(limits: Limits, order: Order) -> Limits:
    lower, upper, scaling = (each[order.positions] for each in vars(limits).values())
    return Limits(lower * order.factors, upper * order.factors, scaling / order.factors)
