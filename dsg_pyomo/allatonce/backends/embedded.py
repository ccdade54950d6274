"""IPOPT from the casadi package, in this process."""

import io
import logging
import re
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from ...arrays import Array, Indices
from ...discretization.attempt import Iterate
from ...errors import InputError
from ..stops import SolverExit, Stop, ran_out_of_memory
from ..translation.nlp import Nlp
from .callbacks import Callback, Pattern

_log = logging.getLogger(__name__)
_one_at_a_time = threading.Lock()  # MUMPS and the captured output belong to the process

_STOPS = {
    "Solve_Succeeded": Stop.SOLVED,
    "Feasible_Point_Found": Stop.SOLVED,  # of a square problem, where nothing is left to optimize
    "Solved_To_Acceptable_Level": Stop.ACCEPTABLE,
    "Infeasible_Problem_Detected": Stop.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Stop.ITERATION_LIMIT,
    "Maximum_CpuTime_Exceeded": Stop.TIME_LIMIT,
    "Maximum_WallTime_Exceeded": Stop.TIME_LIMIT,
    "Insufficient_Memory": Stop.OUT_OF_MEMORY,
    "Diverging_Iterates": Stop.DIVERGED,
    "Invalid_Number_Detected": Stop.INVALID_NUMBER,
    "Not_Enough_Degrees_Of_Freedom": Stop.OVERDETERMINED,
}


def solve_embedded(
    nlp: Nlp, start: Array, options: Mapping[str, Any], theta: Indices
) -> SolverExit:
    """The history follows the columns `theta`."""
    run, log = _Run(nlp, theta), io.StringIO()
    variables, constraints = nlp.variable_limits, nlp.constraint_limits
    with _one_at_a_time, run.catching_interrupts(), redirect_stdout(log), redirect_stderr(log):
        try:
            solver = run.solver(options)
            solution = solver(
                x0=start * variables.scaling,
                lbx=variables.lower * variables.scaling,
                ubx=variables.upper * variables.scaling,
                lbg=constraints.lower * constraints.scaling,
                ubg=constraints.upper * constraints.scaling,
            )
        except RuntimeError as error:
            if "bad_alloc" in str(error):
                return SolverExit(Stop.OUT_OF_MEMORY, "std::bad_alloc", start)
            raise _refusal(str(error), log.getvalue()) from None
    statistics = solver.stats()
    status = statistics["return_status"]
    if status == "Invalid_Option":
        raise _refusal(status, log.getvalue())
    stop = _STOPS.get(status, Stop.FAILED)
    if stop is not Stop.SOLVED and (run.out_of_memory or ran_out_of_memory(log.getvalue())):
        stop = Stop.OUT_OF_MEMORY
    table = statistics.get("iterations", {})
    measures = zip(run.iterates, table.get("inf_du", ()), table.get("ls_trials", ()), strict=False)
    return SolverExit(
        stop,
        status,
        x=solution["x"].full().ravel() / variables.scaling,
        multipliers=solution["lam_g"].full().ravel() * constraints.scaling / nlp.objective_scaling,
        iterations=max(statistics["iter_count"], 0),
        history=[Iterate(*iterate, dual, int(trials)) for iterate, dual, trials in measures],
        log=log.getvalue(),
    )


def _refusal(error: str, log: str) -> InputError:
    reason = re.search(r"(No such IPOPT option|Ill-posed problem).*", error)
    said = [line.strip() for line in log.splitlines() if line.strip()][:2]
    detail = reason[0] if reason else " ".join(said) or error.splitlines()[-1]
    return InputError(f"IPOPT cannot start: {detail}. Check the solver options and the bounds.")


class _Run:
    """The scaled NLP as CasADi callbacks."""

    def __init__(self, nlp: Nlp, theta: Indices) -> None:
        self.nlp, self.theta = nlp, theta
        self.columns, self.rows = nlp.variable_limits.scaling, nlp.constraint_limits.scaling
        self.iterates: list[tuple[Array, float]] = []
        self.interrupted = self.out_of_memory = False
        self._callbacks: list[Any] = []  # CasADi does not keep them alive

    def solver(self, options: Mapping[str, Any]) -> Any:
        nlp, columns, rows, factor = self.nlp, self.columns, self.rows, self.nlp.objective_scaling
        jacobian = Pattern(nlp.constraints.jacobian_pattern(), rows, 1 / columns)
        curvature = nlp.constraints.hessian_pattern() + nlp.objective.hessian_pattern()
        hessian = Pattern(sparse.triu(curvature), 1 / columns, 1 / columns)
        del curvature

        def cost(x: Array) -> Any:
            return factor * nlp.cost(x / columns)

        def constraints(x: Array) -> Array:
            return rows * nlp.constraints.value(x / columns)

        def cost_and_gradient(x: Array, _: Array) -> list[Any]:
            return [cost(x), factor * nlp.cost_gradient(x / columns) / columns]

        def constraints_and_jacobian(x: Array, _: Array) -> list[Any]:
            return [constraints(x), jacobian.nonzeros(nlp.constraints.jacobian(x / columns))]

        def lagrangian_hessian(x: Array, _: Array, weight: Array, multipliers: Array) -> list[Any]:
            total = nlp.objective.hessian(x / columns, factor * weight)
            total += nlp.constraints.hessian(x / columns, rows * multipliers)
            return [hessian.nonzeros(sparse.triu(total))]

        n, m, wrap = len(columns), len(rows), self._wrap
        f = wrap("f", [n], [1], lambda x: [cost(x)])
        g = wrap("g", [n], [m], lambda x: [constraints(x)])
        x = casadi.MX.sym("x", n)
        settings = {
            "grad_f": wrap("grad_f", [n, 0], [1, n], cost_and_gradient),
            "jac_g": wrap("jac_g", [n, 0], [m, jacobian.sparsity], constraints_and_jacobian),
            "hess_lag": wrap("hess_lag", [n, 0, 1, m], [hessian.sparsity], lagrangian_hessian),
            "iteration_callback": wrap("watch", [n, 1, m, n, m, 0], [1], self._watch),
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": {"sb": "yes", **options},
        }
        return casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f(x), "g": g(x)}, settings)

    def _watch(self, x: Array, cost: Array, *_: Array) -> list[Any]:
        theta, value = (
            x[self.theta] / self.columns[self.theta],
            cost[0] / self.nlp.objective_scaling,
        )
        _log.debug("IPOPT iteration %d: cost %.6g", len(self.iterates), value)
        self.iterates.append((theta, float(value)))
        return [float(self.interrupted or self.out_of_memory)]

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

        self._callbacks.append(Callback(name, inputs, outputs, guarded))
        return self._callbacks[-1]

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """An exception cannot pass through IPOPT, so Ctrl-C asks it to stop and is raised after."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.interrupted:
            raise KeyboardInterrupt
