"""This module writes a vector function as sparse matrices around small nonlinear *atoms* φ:

    g(x) = linear x + constant + Σ_shapes weights φ(arguments x + offsets)

Every derivative is then a product of sparse matrices, at a cost linear in the model's size.
Its pattern is the same at every x.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...support.arrays import Array, Indices
from .assembly import Block, add_product, padded, pattern_of, product_pattern, with_entries
from .elementwise import Compiled, Derivatives, derivatives

Matrix = Any  # scipy.sparse.csr_array


@dataclass(frozen=True, eq=False)
class Atoms:
    """This holds a function's atoms of one shape, with their arguments and weights."""

    function: Compiled
    arguments: Matrix  # [atom × argument, variable]
    offsets: Array  # [atom × argument]
    weights: Matrix  # [row, atom]
    known: Derivatives | None = None  # reused if these atoms are a subset of others

    @cached_property
    def derivatives(self) -> Derivatives:
        return self.known or derivatives(self.function, _ties(self.arguments, self.function.arity))

    def inputs(self, x: Array) -> Array:
        inputs = self.arguments @ x
        inputs += self.offsets
        return inputs.reshape(-1, self.function.arity)

    def add_jacobian(self, total: Matrix, x: Array) -> None:
        gradients = self.derivatives.gradient(self.inputs(x))
        add_product(total, self.weights, self._gradient_block, gradients, self.arguments)

    def add_hessian(self, total: Matrix, x: Array, multipliers: Array) -> None:
        if (factors := multipliers @ self.weights).any():
            hessians = self.derivatives.hessian(self.inputs(x))
            hessians *= factors[:, None]
            add_product(
                total, self.arguments.T.tocsr(), self._hessian_block, hessians, self.arguments
            )

    def gradient_pattern(self) -> Matrix:
        return product_pattern(self._gradient_block, self.arguments)

    def hessian_pattern(self) -> Matrix:
        transposed = pattern_of(self.arguments).T.tocsr()
        return transposed @ product_pattern(self._hessian_block, self.arguments)

    def rows(self, chosen: Indices) -> "Atoms":
        """Return the atoms that the `chosen` rows use, without work on the other rows."""
        weights, arity = self.weights[chosen], self.function.arity
        ordered = np.sort(weights.indices)
        used = ordered[np.diff(ordered, prepend=-1) > 0]
        places = np.empty(self.weights.shape[1], np.int32)
        places[used] = np.arange(len(used))
        parts = weights.data, places[weights.indices], weights.indptr
        arguments = (used[:, None] * arity + np.arange(arity)).ravel()
        return Atoms(
            self.function,
            self.arguments[arguments],
            self.offsets[arguments],
            sparse.csr_array(parts, (len(chosen), len(used))),
            self.derivatives,
        )

    @cached_property
    def _gradient_block(self) -> Block:
        gradient = self.derivatives.gradient
        return Block.of(gradient.rows, gradient.columns, (1, self.function.arity))

    @cached_property
    def _hessian_block(self) -> Block:
        hessian, arity = self.derivatives.hessian, self.function.arity
        return Block.of(hessian.columns, hessian.rows, (arity, arity))


@dataclass(frozen=True, eq=False)
class Separable:
    """This is a vector function g(x) of the module's form, with a sparse Jacobian and Hessian."""

    linear: Matrix  # [row, variable]
    constant: Array  # [row]
    atoms: list[Atoms]

    def value(self, x: Array) -> Array:
        value = self.linear @ x + self.constant
        for atoms in self.atoms:
            value += atoms.weights @ atoms.function.value(atoms.inputs(x)).ravel()
        return value

    def jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian. All Jacobians share their index arrays, so do not change those."""
        total = padded(self.linear, self._pattern)
        for atoms in self.atoms:
            atoms.add_jacobian(total, x)
        return total

    def hessian(self, x: Array, multipliers: Array, pattern: Matrix | None = None) -> Matrix:
        """Return the Hessian of multipliers · g, or only its entries within a `pattern`."""
        pattern = self.hessian_pattern() if pattern is None else pattern
        total = with_entries(pattern, np.zeros(pattern.nnz))
        for atoms in self.atoms:
            atoms.add_hessian(total, x, multipliers)
        return total

    def jacobian_pattern(self) -> Matrix:
        return self._pattern

    def hessian_pattern(self) -> Matrix:
        nothing = sparse.csr_array((self.linear.shape[1],) * 2, dtype=bool)
        return sum((atoms.hessian_pattern() for atoms in self.atoms), nothing).sorted_indices()

    def rows(self, chosen: Indices) -> "Separable":
        parts = [atoms.rows(chosen) for atoms in self.atoms]
        used = [part for part in parts if part.offsets.size]
        return _Part(self.linear[chosen], self.constant[chosen], used, self._pattern[chosen])

    def composed(self, matrix: Matrix, shift: Array) -> "Separable":
        """Return the function y ↦ g(`matrix` y + `shift`)."""

        def affine(factors: Matrix, offsets: Array) -> tuple[Matrix, Array]:
            return (factors @ matrix).sorted_indices(), offsets + factors @ shift

        atoms = [Atoms(e.function, *affine(e.arguments, e.offsets), e.weights) for e in self.atoms]
        return Separable(*affine(self.linear, self.constant), atoms)

    def above(self, other: "Separable") -> "Separable":
        """Return the function that has these rows, and then those of the other."""
        own, count = len(self.constant), len(self.constant) + len(other.constant)
        rows = sparse.eye_array(count, format="csr")
        atoms = [
            replace(each, weights=(places @ each.weights).sorted_indices())
            for places, function in ((rows[:, :own], self), (rows[:, own:], other))
            for each in function.atoms
        ]
        linear = sparse.vstack([self.linear, other.linear], format="csr")
        return Separable(linear, np.append(self.constant, other.constant), atoms)

    @cached_property
    def _pattern(self) -> Matrix:
        left = [sparse.eye_array(len(self.constant), dtype=bool, format="csr")]
        left += [pattern_of(atoms.weights) for atoms in self.atoms]
        right = [pattern_of(self.linear), *(atoms.gradient_pattern() for atoms in self.atoms)]
        pattern = sparse.hstack(left, format="csr") @ sparse.vstack(right, format="csr")
        pattern.sort_indices()
        return pattern


@dataclass(frozen=True, eq=False)
class _Part(Separable):
    """This holds some rows of a `Separable`, and reuses their pattern from the whole."""

    known: Matrix

    @cached_property
    def _pattern(self) -> Matrix:
        return self.known


def _ties(arguments: Matrix, arity: int) -> tuple[tuple[int, float], ...]:
    """Return for each argument the first one that it is a multiple of, and the factor.

    One random move of the variables decides this, as an exact match cannot arise by chance.
    """
    move = np.random.default_rng(0).uniform(1, 2, arguments.shape[1])
    moves = (arguments @ move).reshape(-1, arity).T

    def tie(k: int) -> tuple[int, float]:
        if not moves[k].any():
            return k, 0.0
        atom = np.argmax(moves[k] != 0)
        for leader in np.flatnonzero(moves[:k, atom]).tolist():
            factor = float(moves[k, atom] / moves[leader, atom])
            # A power of two multiplies exactly, so that a single atom cannot match by rounding.
            if abs(math.frexp(factor)[0]) == 0.5 and np.array_equal(
                moves[k], factor * moves[leader]
            ):
                return leader, factor
        return k, 1.0

    return tuple(map(tie, range(arity)))
