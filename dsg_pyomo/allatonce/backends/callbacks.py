"""The scaled NLP as functions that CasADi can call."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from ...arrays import Array, Indices
from ..translation.nlp import Nlp
from ..translation.separable import Matrix

_log = logging.getLogger(__name__)


class Callbacks:
    """They record each iterate's columns `theta`, and stop IPOPT once `must_stop` says so."""

    def __init__(self, nlp: Nlp, theta: Indices, must_stop: Callable[[], bool]) -> None:
        self._nlp, self._theta, self._must_stop = nlp, theta, must_stop
        self._columns, self._rows = nlp.variable_limits.scaling, nlp.constraint_limits.scaling
        self.iterates: list[tuple[Array, float, int]] = []  # θ, cost, trials of the line search
        self.out_of_memory = False
        self._trials = 0
        self._alive: list[Any] = []  # CasADi does not keep them

    def ipopt(self, options: Mapping[str, Any]) -> Any:
        nlp, columns, rows, factor = (
            self._nlp,
            self._columns,
            self._rows,
            self._nlp.objective_scaling,
        )
        # CasADi stores matrices by columns: its upper triangle is the lower one by rows.
        curvature = nlp.constraints.hessian_pattern() + nlp.objective.hessian_pattern()
        lower = sparse.tril(curvature, format="csr")
        del curvature

        def cost(x: Array) -> list[Any]:
            self._trials += 1
            return [factor * nlp.cost(x / columns)]

        def gradient(x: Array, _: Array) -> list[Any]:
            return [None, factor * nlp.cost_gradient(x / columns) / columns]

        def jacobian(x: Array, _: Array) -> list[Any]:
            return [
                None,
                _scaled(nlp.constraints.jacobian(x / columns).T.tocsr(), 1 / columns, rows),
            ]

        def hessian(x: Array, _: Array, weight: Array, multipliers: Array) -> list[Any]:
            total = nlp.constraints.hessian(x / columns, rows * multipliers, lower)
            total.data += nlp.objective.hessian(x / columns, factor * weight, lower).data
            return [_scaled(total, 1 / columns, 1 / columns)]

        n, m, wrap = len(columns), len(rows), self._wrap
        f = wrap("f", [n], [1], cost)
        g = wrap("g", [n], [m], lambda x: [rows * nlp.constraints.value(x / columns)])
        x = casadi.MX.sym("x", n)
        by_columns = _transposed(nlp.constraints.jacobian_pattern().T.tocsr())
        settings = {
            "grad_f": wrap("grad_f", [n, 0], [1, n], gradient),
            "jac_g": wrap("jac_g", [n, 0], [m, by_columns], jacobian),
            "hess_lag": wrap("hess_lag", [n, 0, 1, m], [_transposed(lower)], hessian),
            "iteration_callback": wrap("watch", [n, 1, m, n, m, 0], [1], self._watch),
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": {"sb": "yes", **options},
        }
        return casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f(x), "g": g(x)}, settings)

    def release(self) -> None:
        """They refer to themselves, and would hold large matrices until Python collects cycles."""
        self._alive.clear()

    def _watch(self, x: Array, scaled_cost: Array, *_: Array) -> list[Any]:
        theta = x[self._theta] / self._columns[self._theta]
        cost = float(scaled_cost[0] / self._nlp.objective_scaling)
        _log.debug("IPOPT iteration %d: cost %.6g", len(self.iterates), cost)
        self.iterates.append((theta, cost, self._trials if self.iterates else 0))
        self._trials = 0
        return [float(self.out_of_memory or self._must_stop())]

    def _wrap(
        self, name: str, inputs: Sequence[int], outputs: Sequence[Any], function: Callable[..., Any]
    ) -> Any:
        def guarded(*arguments: Array) -> Any:
            try:
                with np.errstate(all="ignore"):  # IPOPT shortens a step that gives NaN
                    return function(*arguments)
            except MemoryError:
                self.out_of_memory = True
                return [np.nan] * len(outputs)

        self._alive.append(_Callback(name, inputs, outputs, guarded))
        return self._alive[-1]


def _transposed(pattern: Matrix) -> Any:
    return casadi.Sparsity(*pattern.shape[::-1], pattern.indptr.data, pattern.indices.data)


def _scaled(matrix: Matrix, rows: Array, columns: Array) -> Array:
    if np.any(rows != 1):
        matrix.data *= np.repeat(rows, np.diff(matrix.indptr))
    if np.any(columns != 1):
        matrix.data *= columns[matrix.indices]
    return matrix.data


class _Callback(casadi.Callback):
    """A NumPy function for CasADi. An input or output is a vector's length, or a sparsity.

    A derivative comes with a value that IPOPT does not use, for which the function gives None.
    """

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
                np.frombuffer(buffer)[:] = np.nan if value is None else value
        return 0
