"""Runs a solver that follows the AMPL protocol as a child process, on an .nl file."""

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
from ..exchange.ampl import read_sol, read_text
from ..exchange.arrangement import Written
from ..solver_exit import SolverExit, Stop, ran_out_of_memory
from .profiles import Solver

_log = logging.getLogger(__name__)
_ITERATION_ROW = re.compile(r"^ *(\d+)r? +(-?\d\.\d+e[+-]\d+) ", re.MULTILINE)
_FILE_OPTION = re.compile(r"file|path|dir$|lib$")
_WORD = re.compile(r"[^\s\"']+")
_OPTION_FILE = "option_file_name"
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
    names_a_file = any(map(_FILE_OPTION.search, solver.options))
    words = _words(solver, nl.with_suffix(".opt"), in_users_folder=names_a_file)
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


def _words(solver: Solver, own_file: Path, in_users_folder: bool) -> list[str]:
    """Return the options as words of a command line, and write the options file that they name.

    That file keeps a stray ipopt.opt in the user's folder from changing a result.
    """
    options, words = {key: str(value) for key, value in solver.options.items()}, []
    program = Path(str(solver.executable)).stem
    if program == "pounce":  # it reads quotes, and the names of files, only in an options file
        users = options.pop(_OPTION_FILE, "")
        moved = [k for k in options if _FILE_OPTION.search(k) or not _WORD.fullmatch(options[k])]
        lines = "".join(f'{key} "{options.pop(key)}"\n' for key in moved)
        own_file.write_text(lines + (_users_options(users) if users else ""), encoding="utf-8")
        words = ["--options-file", str(own_file)]
    elif program == "ipopt" and in_users_folder and not options.get(_OPTION_FILE):
        own_file.touch()
        options[_OPTION_FILE] = str(own_file)
    return words + [f"{key}={_quoted(text)}" for key, text in options.items()]


def _quoted(text: str) -> str:
    """Return `text` as the AMPL solver library reads it, with any quotes inside doubled."""
    return text if _WORD.fullmatch(text) else '"' + text.replace('"', '""') + '"'


def _users_options(name: str) -> str:
    try:
        return read_text(Path(name))
    except InputError as error:
        raise InputError(f"pounce refused an option, {_OPTION_FILE}: {error}") from None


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
    if complaint := _COMPLAINT.search(log):
        said = " ".join(complaint[0].split())[:400]
        raise InputError(f"{solver.name} refused an option: {said!r}. Correct or remove it.")
