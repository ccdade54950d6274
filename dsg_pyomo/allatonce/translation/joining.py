"""This module joins NLPs that share variables into one, whose objective is the sum of theirs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...support.arrays import Array, Indices
from .nlp import Limits, Nlp
from .separable import Atoms, Matrix, Separable


class Joining:
    """A joining says where the columns and rows of each part lie in the whole NLP.

    The first part keeps its places. Each later one follows, without its `shared` columns.
    """

    def __init__(self, shapes: Sequence[tuple[int, int]], shared: Sequence[Indices]) -> None:
        self.size, self.columns = shapes[0][1], [np.arange(shapes[0][1])]
        for (_, count), own_shared in zip(shapes[1:], shared[1:], strict=True):
            is_own = np.ones(count, bool)
            is_own[own_shared] = False
            columns = self.size + np.cumsum(is_own) - 1
            columns[own_shared] = shared[0]
            self.columns.append(columns)
            self.size += int(is_own.sum())
        ends = np.cumsum([0, *(rows for rows, _ in shapes)]).tolist()
        self.rows = [slice(*pair) for pair in pairwise(ends)]

    def variables(self, parts: Sequence[Array]) -> Array:
        """Join the parts' vectors into one. The first part gives the shared entries."""
        if len(parts) == 1:
            return parts[0]
        whole = np.empty(self.size, parts[0].dtype)
        for columns, part in reversed(list(zip(self.columns, parts, strict=True))):
            whole[columns] = part
        return whole

    def nlp(self, parts: Sequence[Nlp]) -> Nlp:
        if len(parts) == 1:
            return parts[0]

        def limits(all_limits: list[Limits], join: Callable[[list[Array]], Array]) -> Limits:
            return Limits(
                *(join([vars(each)[key] for each in all_limits]) for key in vars(all_limits[0]))
            )

        return Nlp(
            self._function([each.objective for each in parts], summed=True),
            self._function([each.constraints for each in parts], summed=False),
            limits([each.variable_limits for each in parts], self.variables),
            limits([each.constraint_limits for each in parts], np.concatenate),
            parts[0].objective_scaling,
        )

    def _function(self, parts: list[Separable], summed: bool) -> Separable:
        """Join the parts' functions. Atoms of one shape form one group, to keep the work linear."""
        height = 1 if summed else self.rows[-1].stop
        first_rows = [0 if summed else each.start for each in self.rows]
        by_shape: dict[int, list[tuple[int, Atoms]]] = defaultdict(list)
        for k, part in enumerate(parts):
            for atoms in part.atoms:
                by_shape[id(atoms.function)].append((k, atoms))
        groups = [
            Atoms(
                members[0][1].function,
                _stacked([self._widened(each.arguments, k) for k, each in members]),
                np.concatenate([each.offsets for _, each in members]),
                _side_by_side([(first_rows[k], each.weights) for k, each in members], height),
            )
            for members in by_shape.values()
        ]
        linear = _stacked([self._widened(each.linear, k) for k, each in enumerate(parts)])
        constant = np.concatenate([each.constant for each in parts])
        if summed:
            linear, constant = (
                sparse.csr_array(np.ones((1, len(parts)))) @ linear,
                constant.sum(keepdims=True),
            )
            linear.sort_indices()
        return Separable(linear, constant, groups)

    def _widened(self, matrix: Matrix, part: int) -> Matrix:
        columns = self.columns[part][matrix.indices].astype(np.int32)
        return sparse.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], self.size))


def _stacked(matrices: list[Matrix]) -> Matrix:
    return sparse.vstack(matrices, format="csr").sorted_indices()


def _side_by_side(blocks: list[tuple[int, Matrix]], height: int) -> Matrix:
    """Place the matrices side by side, each starting at the row that is given with it."""
    entries, width = [], 0
    for first, matrix in blocks:
        part = matrix.tocoo()
        entries.append((part.data, part.row + first, part.col + width))
        width += matrix.shape[1]
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), (height, width))
