"""This module offers the scaled NLP and its derivatives as functions for CasADi's IPOPT."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from ...support.arrays import Array, Indices
from ..translation.assembly import write_by_columns
from ..translation.nlp import Nlp
from ..translation.separable import Matrix

_log = logging.getLogger(__name__)


class Callbacks:
    """These are the functions that IPOPT calls in one solve.

    They record the columns `theta` of each iterate, and stop IPOPT once `must_stop` says so.
    """

    def __init__(self, nlp: Nlp, theta: Indices, must_stop: Callable[[], bool]) -> None:
        self._nlp, self._theta, self._must_stop = nlp, theta, must_stop
        self._sizes = 1 / nlp.variable_limits.scaling
        self.iterates: list[tuple[Array, float, int]] = []  # θ, cost, trials of the line search
        self.out_of_memory = False
        self._trials = 0
        self._alive: list[Any] = []  # the callbacks, to which CasADi keeps no reference

    def ipopt(self, options: Mapping[str, Any]) -> Any:
        """Return CasADi's solver for this NLP, with these options of IPOPT's."""
        nlp, rows, factor = (
            self._nlp,
            self._nlp.constraint_limits.scaling,
            self._nlp.objective_scaling,
        )
        sizes = self._sizes
        curvature = nlp.constraints.hessian_pattern() + nlp.objective.hessian_pattern()
        upper = sparse.triu(curvature, format="csr")
        del curvature
        jacobian_sparsity, jacobian_starts = _by_columns(nlp.constraints.jacobian_pattern())
        hessian_sparsity, hessian_starts = _by_columns(upper)

        def cost(x: Array, out: Array) -> None:
            self._trials += 1
            out[:] = factor * nlp.cost(x * sizes)

        def constraints(x: Array, out: Array) -> None:
            out[:] = rows * nlp.constraints.value(x * sizes)

        def gradient(x: Array, _: Array, out: Array) -> None:
            out[:] = factor * nlp.cost_gradient(x * sizes) * sizes

        def jacobian(x: Array, _: Array, out: Array) -> None:
            write_by_columns(nlp.constraints.jacobian(x * sizes), rows, sizes, jacobian_starts, out)

        def hessian(x: Array, _: Array, weight: Array, multipliers: Array, out: Array) -> None:
            total = nlp.constraints.hessian(x * sizes, rows * multipliers, upper)
            total.data += nlp.objective.hessian(x * sizes, factor * weight, upper).data
            write_by_columns(total, sizes, sizes, hessian_starts, out)

        n, m, wrap = len(sizes), len(rows), self._wrap
        f, g, x = wrap("f", [n], [1], cost), wrap("g", [n], [m], constraints), casadi.MX.sym("x", n)
        settings = {
            "grad_f": wrap("grad_f", [n, 0], [1, n], gradient),
            "jac_g": wrap("jac_g", [n, 0], [m, jacobian_sparsity], jacobian),
            "hess_lag": wrap("hess_lag", [n, 0, 1, m], [hessian_sparsity], hessian),
            "iteration_callback": wrap("watch", [n, 1, m, n, m, 0], [1], self._watch),
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": {"sb": "yes", **options},
        }
        return casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f(x), "g": g(x)}, settings)

    def release(self) -> None:
        """Free the callbacks, whose cycles would hold large matrices until the next collection."""
        self._alive.clear()

    def _watch(self, x: Array, scaled_cost: Array, *rest: Array) -> None:
        theta = x[self._theta] * self._sizes[self._theta]
        cost = float(scaled_cost[0] / self._nlp.objective_scaling)
        _log.debug("IPOPT iteration %d: cost %.6g", len(self.iterates), cost)
        self.iterates.append((theta, cost, self._trials if self.iterates else 0))
        self._trials = 0
        rest[-1][:] = self.out_of_memory or self._must_stop()

    def _wrap(
        self, name: str, inputs: Sequence[int], outputs: Sequence[Any], function: Callable[..., Any]
    ) -> Any:
        def guarded(*arguments: Array) -> None:
            try:
                with np.errstate(all="ignore"):  # IPOPT shortens a step that gives NaN
                    function(*arguments)
            except MemoryError:
                self.out_of_memory = True
                arguments[-1][:] = np.nan

        self._alive.append(_Callback(name, inputs, outputs, guarded))
        return self._alive[-1]


def _by_columns(pattern: Matrix) -> tuple[Any, Indices]:
    """Return the pattern as CasADi's sparsity, and where each column starts in that."""
    pattern = pattern.tocsc()
    return casadi.Sparsity(
        *pattern.shape, pattern.indptr.data, pattern.indices.data
    ), pattern.indptr


class _Callback(casadi.Callback):
    """A NumPy function for CasADi. An input or output is a vector's length, or a sparsity.

    The function fills in the last output. IPOPT does not use the value that precedes a derivative.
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
        if results[-1] is not None and len(results[-1]):
            self._function(*inputs, np.frombuffer(results[-1]))
        return 0
