"""This module holds a sparse matrix's entries for one block and time element, and repeats them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Array, Indices, Mask
from .layout import Axis, Repeated
from .reader import ONE, Sum
from .separable import Matrix
from .weights import Monomial, terms_of


@dataclass(frozen=True, eq=False)
class Copies:
    """This says how often the block and the time element are repeated, and with what Params."""

    blocks: int = 1
    elements: int = 1
    # By a Param's ``id``: its values in each element if time is its first index, else by block.
    numbers: Mapping[int, Array] = field(default_factory=dict)
    element_at: Callable[[Array], Indices] = lambda times: np.zeros(len(times), np.intp)


class Rows(NamedTuple):
    """This holds the layout of a function's rows, and the time that each unrepeated row reads."""

    axis: Axis
    moments: Array


@dataclass(frozen=True, eq=False)
class Entries:
    """This holds the terms of many sums, as arrays with one item for each term.

    A term's weight is `number` times two products of Params, which `Factors` has numbered. The
    product number 0 is empty, and so equals one.
    """

    row: Indices
    term: Indices
    number: Array
    by_block: Indices
    by_element: Indices

    def __getitem__(self, chosen: Mask) -> "Entries":
        return Entries(*(array[chosen] for array in vars(self).values()))


class Factors:
    """This numbers the products of Params, separately for Params with and without a time index."""

    def __init__(self, params: Mapping[int, Any], repeated: Repeated) -> None:
        self._params = params
        self._timed = {k for k, each in params.items() if repeated.in_time(each.parent_component())}
        self._by_block: dict[Monomial, int] = {(): 0}
        self._by_element: dict[Monomial, int] = {(): 0}

    def flattened(self, sums: list[Sum]) -> Entries:
        row = np.repeat(np.arange(len(sums)), np.array(list(map(len, sums)), np.intp))
        term = np.fromiter(chain.from_iterable(sums), np.intp, len(row))
        weights = list(chain.from_iterable(terms.values() for terms in sums))
        if not self._params:
            return Entries(row, term, np.array(weights, float), 0 * row, 0 * row)
        polynomials = list(map(terms_of, weights))
        lengths = np.array(list(map(len, polynomials)), np.intp)
        numbers = np.fromiter(chain.from_iterable(map(dict.values, polynomials)), float)
        known: dict[Monomial, int] = {}
        which = [known.setdefault(m, len(known)) for m in chain.from_iterable(polynomials)]
        factors = np.array(list(map(self._split, known)), np.intp).reshape(-1, 2)[which]
        return Entries(np.repeat(row, lengths), np.repeat(term, lengths), numbers, *factors.T)

    def values(self, copies: Copies) -> tuple[Array, Array]:
        """Return the values of the products, as [block, product] and as [element, product]."""
        tables = np.ones((len(self._by_block), copies.blocks))
        timed = np.ones((len(self._by_element), copies.elements))
        for products, table in ((self._by_block, tables), (self._by_element, timed)):
            for monomial, row in zip(products, table, strict=True):
                for key, exponent in monomial:
                    value = copies.numbers[key] if key in copies.numbers else self._params[key]()
                    row *= value if exponent == 1 else 1 / value
        return tables.T, timed.T

    def _split(self, monomial: Monomial) -> tuple[int, int]:
        timeless = tuple(each for each in monomial if each[0] not in self._timed)
        timed = tuple(each for each in monomial if each[0] in self._timed)
        return (
            self._by_block.setdefault(timeless, len(self._by_block)),
            self._by_element.setdefault(timed, len(self._by_element)),
        )


class Expansion(NamedTuple):
    """This builds the matrices of all copies from `Entries` and the values of their `Factors`."""

    copies: Copies
    by_block: Array
    by_element: Array

    def affine(self, entries: Entries, rows: Rows, columns: Axis) -> tuple[Matrix, Array]:
        ones = entries[entries.term == ONE]
        constant = self.matrix(replace(ones, term=0 * ones.term), rows, Axis.single())
        return self.matrix(entries[entries.term >= 0], rows, columns), constant.toarray().ravel()

    def matrix(self, entries: Entries, rows: Rows, columns: Axis) -> Matrix:
        blocks, elements = self.copies.blocks, self.copies.elements
        axis, columns = rows.axis.over(elements), columns.over(elements)
        timed = axis.in_element[entries.row]
        parts = []
        for part, element in (
            (entries[timed], np.arange(elements)[:, None]),
            (entries[~timed], self.copies.element_at(rows.moments)[None, entries.row[~timed]]),
        ):
            in_blocks = part.number * self.by_block[:, part.by_block]
            shared = ~axis.in_block[part.row] & ~columns.in_block[part.term]
            in_blocks[1:, shared & (part.by_block == 0)] = 0
            values = in_blocks[:, None] * self.by_element[element, part.by_element]
            own_element = element * axis.in_element[part.row]
            where = axis.at(part.row, own_element, blocks), columns.at(part.term, element, blocks)
            parts.append([each.ravel() for each in (values, *where)])
        values, *positions = map(np.concatenate, zip(*parts, strict=True))
        shape = axis.size(blocks), columns.size(blocks)
        matrix = sparse.csr_array((values, tuple(positions)), shape=shape)
        matrix.eliminate_zeros()
        return matrix
