"""This module writes an .nl file straight from a translated NLP, without the whole Pyomo model.

The format is that of D. M. Gay's "Writing .nl Files". An atom that several constraints share is a
defined variable.
"""

from collections.abc import Iterator
from functools import reduce
from pathlib import Path

import numpy as np
from scipy import sparse

from ...support.arrays import Array
from ..translation.separable import Matrix, Separable
from .arrangement import Arrangement, Written, nonlinear_pattern
from .nl_text import Texts, by_row, chunks, expressions, formatted, sums


def write_nl(arrangement: Arrangement, path: Path, defined_variables: bool = True) -> Written:
    with path.open("w", encoding="ascii", newline="") as file:
        file.writelines(_Writer(arrangement, defined_variables).segments())
    return arrangement.written


class _Writer:
    def __init__(self, arrangement: Arrangement, defined_variables: bool) -> None:
        self._arrangement, self._nlp = arrangement, arrangement.nlp
        constraints = self._nlp.constraints
        self._rows, self._columns = constraints.linear.shape
        self._jacobian, self._gradient = map(_linear_part, (constraints, self._nlp.objective))
        self._is_defined = [
            (np.bincount(atoms.weights.indices) > 1) & defined_variables
            for atoms in constraints.atoms
        ]
        self._defined = sum(int(each.sum()) for each in self._is_defined)
        numbers = range(max(self._rows, self._columns + self._defined))
        self._indices = np.array(list(map(str, numbers)), object)
        self._variables = "v" + self._indices[: self._columns] + "\n"

    def segments(self) -> Iterator[str]:
        nlp, constant = self._nlp, self._nlp.constraints.constant
        variables, limits = nlp.variable_limits, nlp.constraint_limits
        yield self._header()
        of_cost = np.array([abs(nlp.objective_scaling)])
        for kind, factors in enumerate((variables.scaling, limits.scaling, of_cost), start=4):
            if len(stated := np.flatnonzero(factors != 1)):
                yield f"S{kind} {len(stated)} scaling_factor\n"
                yield from self._values(self._indices[stated], factors[stated])
        yield from self._constraints()
        yield f"O0 {int(nlp.objective_scaling < 0)}\n"
        yield from self._objective()
        yield f"x{self._columns}\n"
        yield from self._values(self._indices, self._arrangement.start)
        yield "r\n" + _bounds(limits.lower - constant, limits.upper - constant)
        yield "b\n" + _bounds(variables.lower, variables.upper)
        ends = np.bincount(self._jacobian.indices, minlength=self._columns).cumsum()[:-1]
        yield f"k{len(ends)}\n" + "".join(map("{}\n".format, ends.tolist()))
        yield from self._coefficients("J", self._jacobian)
        yield from self._coefficients("G", self._gradient)

    def _header(self) -> str:
        limits = self._nlp.constraint_limits
        both, in_rows, in_cost = self._arrangement.nonlinear_columns
        equations = limits.lower == limits.upper
        ranges = ~equations & np.isfinite(limits.lower) & np.isfinite(limits.upper)
        lines = {
            "vars, constraints, objectives, ranges, eqns": (
                self._columns, self._rows, 1, ranges.sum(), equations.sum()
            ),
            "nonlinear constrs, objs; ccons: lin, nonlin, nd, nzlb": (
                self._arrangement.nonlinear_rows, int(both + in_cost > 0), 0, 0, 0, 0
            ),
            "network constraints: nonlinear, linear": (0, 0),
            # The second count is where the objective's variables end, so it may include those that
            # are nonlinear only in the constraints.
            "nonlinear vars in constraints, objectives, both": (
                both + in_rows, both + (in_cost and in_rows + in_cost), both
            ),
            "linear network variables; functions; arith, flags": (0, 0, 0, 1),
            "discrete variables: binary, integer, nonlinear (b,c,o)": (0, 0, 0, 0, 0),
            "nonzeros in Jacobian, obj. gradient": (self._jacobian.nnz, self._gradient.nnz),
            "max name lengths: constraints, variables": (0, 0),
            "common exprs: b,c,o,c1,o1": (0, self._defined, 0, 0, 0),
        }  # fmt: skip
        return "g3 1 1 0\t# problem dsg_pyomo\n" + "".join(
            f" {' '.join(map(str, counts))}\t# {meaning}\n" for meaning, counts in lines.items()
        )

    def _constraints(self) -> Iterator[str]:
        constraints, operands, following = self._nlp.constraints, [], self._columns
        for atoms, is_defined in zip(constraints.atoms, self._is_defined, strict=True):
            for chunk in chunks(len(is_defined)):
                texts, defined = expressions(atoms, chunk, self._variables), is_defined[chunk]
                indices = self._indices[following : following + defined.sum()]
                yield "".join("V" + indices + " 0 0\n" + texts[defined])
                texts[defined], following = "v" + indices + "\n", following + len(indices)
                operands.append(texts)
        weights, terms = _weights(constraints), np.concatenate([np.empty(0, object), *operands])
        for chunk in chunks(self._rows):
            bodies = sums(weights[chunk], np.zeros(chunk.stop - chunk.start), terms)
            yield "".join("C" + self._indices[chunk] + "\n" + bodies)

    def _objective(self) -> Texts:
        objective = self._nlp.objective
        operands = [
            expressions(atoms, chunk, self._variables)
            for atoms in objective.atoms
            for chunk in chunks(atoms.weights.shape[1])
        ]
        terms = np.concatenate([np.empty(0, object), *operands])
        return sums(_weights(objective), objective.constant, terms)

    def _coefficients(self, letter: str, matrix: Matrix) -> Iterator[str]:
        for chunk in chunks(matrix.shape[0]):
            rows = matrix[chunk]
            lengths = np.diff(rows.indptr)
            heads = letter + self._indices[chunk] + formatted(" {}\n".format, lengths)
            entries = self._indices[rows.indices], formatted(" {!r}\n".format, rows.data)
            # The ASL refuses a segment without entries.
            yield "".join(by_row(heads, rows.indptr, *entries)[lengths > 0])

    @staticmethod
    def _values(indices: Texts, values: Array) -> Iterator[str]:
        for chunk in chunks(len(values)):
            yield "".join(indices[chunk] + formatted(" {!r}\n".format, values[chunk]))


def _linear_part(function: Separable) -> Matrix:
    """Return the linear coefficients, with explicit zeros for variables that are only in atoms."""
    both = function.linear + 1j * nonlinear_pattern(function)  # a real sum would drop zeros
    both.sort_indices()
    return sparse.csr_array((both.data.real.copy(), both.indices, both.indptr), shape=both.shape)


def _weights(function: Separable) -> Matrix:
    """Return the weights [row, atom] of the atoms of all shapes, side by side."""
    none = sparse.csr_array((len(function.constant), 0))
    return sparse.hstack([none, *(atoms.weights for atoms in function.atoms)], format="csr")


def _bounds(lower: Array, upper: Array) -> str:
    lines = np.full(len(lower), "3\n", object)
    has_lower, has_upper, equal = lower > -np.inf, upper < np.inf, lower == upper
    for code, chosen, ends in (
        (0, has_lower & has_upper & ~equal, (lower, upper)),
        (1, has_upper & ~has_lower, (upper,)),
        (2, has_lower & ~has_upper, (lower,)),
        (4, equal, (lower,)),
    ):
        numbers = (formatted(" {!r}".format, end[chosen]) for end in ends)
        lines[chosen] = reduce(np.add, numbers, np.array(str(code), object)) + "\n"
    return "".join(lines)
