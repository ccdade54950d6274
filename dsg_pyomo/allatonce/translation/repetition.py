"""This module turns the sums of one block on one time element into the matrices of all copies."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .elementwise import Compiled, Shape, compiled
from .entries import Copies, Entries, Expansion, Factors, Rows
from .layout import Axis, Repeated
from .nesting import compacted
from .reader import ONE, Reader, Sum
from .separable import Atoms, Separable


class Template:
    """A template is a function of the shared variables and one block's, on one time element.

    A shared row may hold terms with the block's variables: each copy adds its own to that row. A
    row that is not repeated in time reads the element that holds the time it refers to, its
    *moment*.
    """

    def __init__(
        self, reader: Reader, sums: list[Sum], rows: Rows, columns: Axis, repeated: Repeated
    ) -> None:
        self._rows, self._columns = rows, columns
        self._factors = Factors(reader.params, repeated)
        self._entries = self._factors.flattened(sums)
        of_atoms = self._entries[self._entries.term < ONE]
        by_shape: dict[Shape, list[int]] = defaultdict(list)
        used = {k: compacted(reader.atoms[k]) for k in np.unique(-2 - of_atoms.term).tolist()}
        for k, atom in used.items():
            by_shape[atom.shape].append(k)

        self._groups = []
        for shape, members in by_shape.items():
            places = np.full(len(reader.atoms), -1)
            places[members] = np.arange(len(members))
            weights = replace(of_atoms, term=places[-2 - of_atoms.term])
            arguments = [each for member in members for each in used[member].arguments]
            self._groups.append(
                self._group(shape, self._factors.flattened(arguments), weights[weights.term >= 0])
            )

    def repeated(self, copies: Copies) -> Separable:
        expansion = Expansion(copies, *self._factors.values(copies))
        atoms = [
            Atoms(
                group.function,
                *expansion.affine(group.arguments, group.slots, self._columns),
                expansion.matrix(group.weights, self._rows, group.atoms),
            )
            for group in self._groups
        ]
        return Separable(*expansion.affine(self._entries, self._rows, self._columns), atoms)

    def _group(self, shape: Shape, arguments: Entries, weights: Entries) -> "_Group":
        """Lay out the atoms of one shape, repeating only those whose copies differ and are used."""
        function, columns, count = compiled(shape), self._columns, weights.term.max() + 1
        atom, slot = np.divmod(arguments.row, function.arity)
        variable = arguments.term >= 0
        of_block = (arguments.by_block > 0) | variable & columns.in_block[arguments.term]
        of_time = (arguments.by_element > 0) | variable & (columns.step[arguments.term] > 0)
        moments, wanted = np.zeros(count), self._rows.moments[weights.row]
        moments[weights.term] = wanted
        elsewhere = self._rows.axis.in_element[weights.row] | (wanted != moments[weights.term])
        in_block, varies, needed = (
            np.bincount(each, minlength=count) > 0
            for each in (atom[of_block], atom[of_time], weights.term[elsewhere])
        )
        kind = 2 * in_block + (varies & needed)
        order = np.argsort(kind, kind="stable")
        place, axis = np.argsort(order), Axis(kind[order] >= 2, kind[order] % 2 == 1, kind[order])
        return _Group(
            function,
            axis,
            Rows(axis.widened(function.arity), np.repeat(moments[order], function.arity)),
            replace(arguments, row=place[atom] * function.arity + slot),
            replace(weights, term=place[weights.term]),
        )


class _Group(NamedTuple):
    """A group holds the atoms of one shape."""

    function: Compiled
    atoms: Axis
    slots: Rows
    arguments: Entries
    weights: Entries
