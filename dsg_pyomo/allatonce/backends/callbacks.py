"""NumPy functions and SciPy matrices, as CasADi needs them."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np

from ...arrays import Array
from ..translation.separable import Matrix


class Pattern:
    """A fixed sparsity pattern. SciPy drops entries that happen to be zero, and IPOPT must not."""

    def __init__(self, pattern: Matrix, row_factors: Array, column_factors: Array) -> None:
        pattern = _by_columns(pattern)
        self.sparsity = casadi.Sparsity(
            *pattern.shape, pattern.indptr.tolist(), pattern.indices.tolist()
        )
        self._keys = _keys(pattern)
        self._row_factors, self._column_factors = row_factors, column_factors

    def nonzeros(self, matrix: Matrix) -> Array:
        matrix = _by_columns(matrix)
        values = matrix.data * self._row_factors[matrix.indices]
        values *= np.repeat(self._column_factors, np.diff(matrix.indptr))
        if len(values) == len(self._keys):
            return values
        padded = np.zeros(len(self._keys))
        padded[np.searchsorted(self._keys, _keys(matrix))] = values
        return padded


def _by_columns(matrix: Matrix) -> Matrix:
    matrix = matrix.tocsc()
    matrix.sum_duplicates()
    return matrix


def _keys(matrix: Matrix) -> Any:
    starts = np.arange(matrix.shape[1], dtype=np.int64) * matrix.shape[0]
    return np.repeat(starts, np.diff(matrix.indptr)) + matrix.indices


class Callback(casadi.Callback):
    """A NumPy function for CasADi. An input or output is a vector's length, or a sparsity."""

    def __init__(
        self, name: str, inputs: Sequence[int], outputs: Sequence[Any], function: Callable[..., Any]
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._function = inputs, outputs, function
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        size = self._inputs[index]
        return casadi.Sparsity.dense(size, 1 if size else 0)

    def get_sparsity_out(self, index: int) -> Any:
        output = self._outputs[index]
        return casadi.Sparsity.dense(output) if isinstance(output, int) else output

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        inputs = [
            np.zeros(size) if buffer is None or not size else np.frombuffer(buffer)
            for buffer, size in zip(arguments, self._inputs, strict=True)
        ]
        for buffer, value in zip(results, self._function(*inputs), strict=True):
            if buffer is not None and len(buffer):
                np.frombuffer(buffer)[:] = value
        return 0
