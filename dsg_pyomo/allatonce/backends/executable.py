"""This module runs a solver of the AMPL protocol as a child process, on an .nl file."""

import logging
import re
import signal
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ...support.files import scratch_folder
from ..exchange.ampl import read_sol
from ..exchange.arrangement import Written
from ..solver_exit import (
    SolverExit,
    Stop,
    linear_solver_in,
    ran_out_of_memory,
    require_linear_solver,
)
from .invocation import invocation
from .profiles import Solver

_log = logging.getLogger(__name__)
_ITERATION_ROW = re.compile(r"^ *(\d+)r? +(-?\d\.\d+e[+-]\d+) ", re.MULTILINE)
_COMPLAINT = re.compile(
    r"^.*(OPTION_INVALID|failed to \w+ option"
    r"|(unknown|invalid|bad|not a valid) (keyword|option|value|setting)).*(\n.*)?",
    re.IGNORECASE | re.MULTILINE,
)
_IPOPTS_COMPLAINT = re.compile(r"Setting: .*|(?<=Exception message: )(?:Read )?Option.*")
# SCIP goes on after these, perhaps for ever if the option was to limit it.
_SCIPS_COMPLAINT = re.compile(
    r"unknown parameter <.*|invalid (parameter )?value <.*", re.IGNORECASE
)


def solve_executable(
    write: Callable[[Path], Written], start: Array, constraints: int, solver: Solver
) -> SolverExit:
    """Solve the .nl file that `write` makes, given the NLP's start and count of constraints."""
    x, multipliers = start.copy(), None
    with scratch_folder() as folder:
        nl = folder / "model.nl"
        _log.info("Writing the model for %s", solver.name)
        columns, rows, objective_factor = write(nl)
        code, log = _run(solver, nl)
        if not nl.with_suffix(".sol").exists() or code < 0:
            return _without_answer(solver, code, log, x)
        answer = read_sol(nl.with_suffix(".sol"))
    if answer.stop is Stop.FAILED and not _ITERATION_ROW.search(log):
        _refuse_bad_options(solver, f"{log}\n{answer.status}")

    if len(answer.values) == len(columns.positions):
        columns.fill(x, answer.values / columns.factors)
    if answer.multipliers is not None and len(answer.multipliers) == len(rows.positions):
        multipliers = np.zeros(constraints)
        rows.fill(multipliers, answer.multipliers * rows.factors / objective_factor)
    out_of_memory = answer.stop is not Stop.SOLVED and ran_out_of_memory(log)
    iterations = _ITERATION_ROW.findall(log)
    return SolverExit(
        Stop.OUT_OF_MEMORY if out_of_memory else answer.stop,
        answer.status,
        x,
        multipliers,
        iterations=int(iterations[-1][0]) if iterations else 0,
        log=log,
        linear_solver=linear_solver_in(log),
    )


def _run(solver: Solver, nl: Path) -> tuple[int, str]:
    command, environment, folder = invocation(solver, nl)
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        raise InputError(
            f"{solver.executable} does not run: {error.strerror}. {solver.remedy}"
        ) from None
    lines = []
    with process:
        try:
            for line in process.stdout or ():
                lines.append(line)
                if row := _ITERATION_ROW.match(line):
                    _log.debug("%s iteration %s: scaled cost %s", solver.name, *row.groups())
                elif complaint := _SCIPS_COMPLAINT.search(line):
                    raise _refusal(solver, complaint[0])
            process.wait()
        finally:
            process.kill()  # after an interruption; otherwise it has ended already
    return process.returncode, "".join(lines)


def _without_answer(solver: Solver, code: int, log: str, x: Array) -> SolverExit:
    if ran_out_of_memory(log):
        return SolverExit(Stop.OUT_OF_MEMORY, f"exit status {code}", x, log=log)
    # A wrapper script passes a signal on as 128 + its number, or as its negative modulo 256.
    number = -code if code < 0 else code - 128 if code < 192 else 256 - code
    if number in (signal.SIGTERM, getattr(signal, "SIGKILL", None)):
        return SolverExit(Stop.KILLED, f"signal {number}", x, log=log)
    if code >= 0 or not _ITERATION_ROW.search(log):  # IPOPT aborts on a value that it refuses
        _refuse_bad_options(solver, log)
    if code < 0:
        return SolverExit(Stop.CRASHED, f"signal {number}", x, log=log)
    last_words = " ".join(" ".join(log.splitlines()[-3:]).split())[:300]
    raise InputError(
        f"{solver.executable} ended with status {code} and no solution: {last_words!r}. "
        f"If its options are right, it is broken. {solver.remedy}"
    )


def _refuse_bad_options(solver: Solver, log: str) -> None:
    require_linear_solver(solver.name, log)
    if complaint := _IPOPTS_COMPLAINT.search(log) or _COMPLAINT.search(log):
        raise _refusal(solver, complaint[0])


def _refusal(solver: Solver, complaint: str) -> InputError:
    said = " ".join(complaint.split())[:400]
    return InputError(f"{solver.name} refused an option: {said!r}. Correct or remove it.")
