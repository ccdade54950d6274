"""Any AMPL-protocol solver as a child process, on an .nl file."""

import logging
import re
import signal
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ..exchange.ampl import read_sol
from ..exchange.arrangement import Written
from ..solver_exit import SolverExit, Stop, ran_out_of_memory
from .profiles import Solver

_log = logging.getLogger(__name__)
_ITERATION_ROW = re.compile(r"^ *(\d+)r? +(-?\d\.\d+e[+-]\d+) ", re.MULTILINE)
_FILE_OPTION = re.compile(r"file|path|dir$|lib$")
_READERS_OF_IPOPT_OPT = ("ipopt", "pounce")
_COMPLAINT = re.compile(
    r"^.*(OPTION_INVALID|failed to \w+ option"
    r"|(unknown|invalid|bad|not a valid) (keyword|option|value|setting)).*(\n.*)?",
    re.IGNORECASE | re.MULTILINE,
)
_LINEAR_SOLVER = re.compile(r"running with linear solver (\w+)")


def solve_executable(
    write: Callable[[Path], Written], start: Array, constraints: int, solver: Solver
) -> SolverExit:
    """Solve the file that `write` makes of an NLP with this `start` and so many `constraints`."""
    x, multipliers = start.copy(), None
    with tempfile.TemporaryDirectory(prefix="dsg-pyomo-") as folder:
        nl = Path(folder, "model.nl")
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
        linear_solver=named[1].lower() if (named := _LINEAR_SOLVER.search(log)) else None,
    )


def _run(solver: Solver, nl: Path) -> tuple[int, str]:
    options, names_a_file = dict(solver.options), any(map(_FILE_OPTION.search, solver.options))
    reads_it = Path(str(solver.executable)).stem in _READERS_OF_IPOPT_OPT
    if names_a_file and reads_it and Path("ipopt.opt").exists():
        nl.with_suffix(".opt").touch()  # a stray options file must not change a result
        options.setdefault("option_file_name", str(nl.with_suffix(".opt")))
    words = [f"{key}={value}" for key, value in options.items()]
    try:
        process = subprocess.Popen(
            [str(solver.executable), str(nl), "-AMPL", *words],
            cwd=None if names_a_file else nl.parent,  # where the user's relative paths start
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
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
            process.wait()
        finally:
            process.kill()  # after Ctrl-C; otherwise it has ended already
    return process.returncode, "".join(lines)


def _without_answer(solver: Solver, code: int, log: str, x: Array) -> SolverExit:
    if ran_out_of_memory(log):
        return SolverExit(Stop.OUT_OF_MEMORY, f"exit status {code}", x, log=log)
    # A wrapper script passes a signal on as 128 + its number, or as its negative modulo 256.
    number = -code if code < 0 else code - 128 if code < 192 else 256 - code
    if number in (signal.SIGTERM, getattr(signal, "SIGKILL", None)):
        return SolverExit(Stop.KILLED, f"signal {number}", x, log=log)
    if code < 0:
        return SolverExit(Stop.CRASHED, f"signal {number}", x, log=log)
    _refuse_bad_options(solver, log)
    last_words = " ".join(" ".join(log.splitlines()[-3:]).split())[:300]
    raise InputError(
        f"{solver.executable} ended with status {code} and no solution: {last_words!r}. "
        f"If its options are right, it is broken. {solver.remedy}"
    )


def _refuse_bad_options(solver: Solver, log: str) -> None:
    if complaint := _COMPLAINT.search(log):
        said = " ".join(complaint[0].split())[:400]
        raise InputError(f"{solver.name} refused an option: {said!r}. Correct or remove it.")
