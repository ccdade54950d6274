"""This module offers the embedded IPOPT to Pyomo as the solver "dsg-ipopt", for any model."""

import logging
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import OptSolver, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Ending

from ...support.errors import InputError
from ..backends.profiles import find_solver
from ..solver_exit import SolverExit, Stop
from .attempts import solve_design
from .program import Program

_log = logging.getLogger(__name__)

NAME = "dsg-ipopt"
# A design starts far from its optimum and has active constraints, unlike a fit. So of the options
# in the embedded solver's profile, these go back to IPOPT's own defaults.
_AS_IN_IPOPT = ("mu_init", "constr_mult_init_max", "nlp_scaling_method")
_DEFAULTS = {"max_iter": 500, "mumps_pivot_order": 5}  # that is nested dissection, by METIS
_ENDINGS = {
    Stop.SOLVED: (SolverStatus.ok, Ending.optimal),
    Stop.ACCEPTABLE: (SolverStatus.warning, Ending.feasible),
    Stop.INFEASIBLE: (SolverStatus.warning, Ending.infeasible),
    Stop.ITERATION_LIMIT: (SolverStatus.warning, Ending.maxIterations),
    Stop.TIME_LIMIT: (SolverStatus.warning, Ending.maxTimeLimit),
    Stop.DIVERGED: (SolverStatus.warning, Ending.unbounded),
    Stop.OVERDETERMINED: (SolverStatus.warning, Ending.invalidProblem),
    Stop.OUT_OF_MEMORY: (SolverStatus.aborted, Ending.resourceInterrupt),
}
_FAILURE = SolverStatus.error, Ending.internalSolverError
# These replace the advice for a fit where it does not suit a user's own model.
_REASONS = {
    Stop.ACCEPTABLE: 'stopped at a merely "acceptable" point, as it could not reach its tolerance. '
    "Look for a kink in an expression, or loosen the option tol.",
    Stop.DIVERGED: "diverged, so the objective may be unbounded. Bound the variables.",
    Stop.INVALID_NUMBER: "met a value that is not a number. An expression has left its domain: "
    "bound its variables, or start them elsewhere.",
    Stop.OUT_OF_MEMORY: "ran out of memory. Use fewer or smaller blocks.",
    Stop.FAILED: "failed. Start the variables closer to a solution, or scale the model.",
}
_WITHOUT_EFFECT = {"keepfiles", "symbolic_solver_labels", "report_timing", "warmstart", "suffixes"}


@pyo.SolverFactory.register(NAME, doc="The IPOPT that comes with dsg-pyomo")
class EmbeddedIpopt:
    """This runs IPOPT in this process. It eliminates each block's states, and checks them."""

    name = type = NAME

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Do nothing, as no process or licence is held."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def version(self) -> tuple[int, ...]:
        return 3, 14

    def set_options(self, text: str) -> None:
        self.options.update(OptSolver._options_string_to_dict(text))

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        logfile: str | None = None,
        load_solutions: bool = True,
        **others: Any,
    ) -> SolverResults:
        """Solve the model and load the solution. Without one, the model is left as it was."""
        for name in sorted(others.keys() - _WITHOUT_EFFECT):
            raise InputError(f"{NAME} takes no argument {name}. Give IPOPT's own in options.")
        began = time.perf_counter()
        given = {**self.options, **OptSolver._options_string_to_dict(options_string)}
        given |= {**(options or {}), **({"max_wall_time": timelimit} if timelimit else {})}
        profile = {k: each for k, each in find_solver().options.items() if k not in _AS_IN_IPOPT}
        checked = find_solver(None, given).options
        settings = profile | _DEFAULTS | {key: checked[key] for key in given}

        program = Program(model)
        answer = program.unsolvable() or solve_design(
            program.nlp, program.starts(), settings, program.border(), program.known, tee
        )
        if logfile:
            Path(logfile).write_text(answer.log, encoding="utf-8")
        results = _results(program, answer)
        if answer.stop is not Stop.SOLVED:
            _log.warning("Warning: %s", results.solver.message)
        if answer.stop in (Stop.SOLVED, Stop.ACCEPTABLE):
            with program.loaded(answer, into=None if load_solutions else results):
                for warning in (each for handle in program.handles for each in handle.warnings()):
                    _log.warning("Warning: %s", warning)
                    results.solver.message += f" {warning}"
        results.solver.time = results.solver.wallclock_time = time.perf_counter() - began
        return results


def _results(program: Program, answer: SolverExit) -> SolverResults:
    results, nlp = SolverResults(), program.nlp
    results.solver.name, results.solver.iterations = NAME, answer.iterations
    results.solver.status, results.solver.termination_condition = _ENDINGS.get(
        answer.stop, _FAILURE
    )
    reason = _REASONS.get(answer.stop, answer.stop.value)
    if answer.stop is Stop.INFEASIBLE:
        reason = f"found the model infeasible. {program.obstacles(answer.x)}"
    results.solver.message = f"{NAME} {reason}"
    results.problem.name = program.model.name
    results.problem.number_of_constraints = len(nlp.constraint_limits.lower)
    results.problem.number_of_variables = int(program.free.sum())
    results.problem.number_of_objectives = 1
    return results
