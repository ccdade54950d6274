"""This module hands options and a number of threads to a solver's executable, in its own form."""

import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from ...support.errors import InputError
from ...support.threads import thread_count
from ..exchange.ampl import read_text
from .profiles import Solver

_FILE_OPTION = re.compile(r"file|path|dir$|lib$")
_WORD = re.compile(r"[^\s\"']+")
_OPTION_FILE = "option_file_name"
_AMPL_ONLY = {"halt_on_ampl_error", "maxit", "outlev", "wantsol"}  # no options file may hold these
_THREAD_COUNTS = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "RAYON")]


class Invocation(NamedTuple):
    """This holds the command line of one run, with its environment and its working folder."""

    command: list[str]
    environment: dict[str, str]
    folder: Path | None


def invocation(solver: Solver, nl: Path) -> Invocation:
    """Return how to solve `nl`, and write the options file that this needs beside it."""
    options = {key: str(value) for key, value in solver.options.items()}
    # Relative paths start in the user's folder.
    folder = None if any(map(_FILE_OPTION.search, options)) else nl.parent
    environment, words = _environment(solver), []
    if solver.program == "scip":  # it ignores its command line
        truths = {"yes": "TRUE", "no": "FALSE"}
        pairs = (f"{key} {truths.get(text, text)}" for key, text in options.items())
        environment["scip_options"], options = " ".join(pairs), {}
    elif solver.program in ("ipopt", "pounce"):
        # Naming a file also keeps a stray ipopt.opt in the user's folder from changing a result.
        own = nl.with_suffix(".opt")
        options.pop(_OPTION_FILE, None)
        filed = [key for key in options if _belongs_in_a_file(solver, key, options[key])]
        lines = "".join(f"{key} {_quoted(options.pop(key))}\n" for key in filed)
        own.write_text(f"{_users_options(solver)}\n{lines}", encoding="utf-8")
        if solver.program == "pounce":
            words = ["--options-file", str(own)]
        else:
            options[_OPTION_FILE] = str(own)
    words += [f"{key}={_quoted(text)}" for key, text in options.items()]
    return Invocation([str(solver.executable), str(nl), "-AMPL", *words], environment, folder)


def linear_solver_of(solver: Solver) -> str | None:
    """Return the linear solver that an IPOPT executable will use, if it can be told."""
    if solver.program != "ipopt":
        return None
    if named := _named_linear_solver(solver):
        return named
    try:
        command = [str(solver.executable), "--print-options"]
        listed = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):  # the solve will say what is wrong
        return None
    default = re.search(rb'^linear_solver +\("(\w+)"\)', listed.stdout, re.MULTILINE)
    return default[1].decode("ascii") if default else None


def _named_linear_solver(solver: Solver) -> str:
    """Return the linear solver that the options name. An options file overrules the others."""
    filed = re.search(r'^\s*linear_solver\s+"?(\w+)', _users_options(solver), re.MULTILINE)
    return str(filed[1] if filed else solver.options.get("linear_solver", "")).lower()


def _belongs_in_a_file(solver: Solver, key: str, text: str) -> bool:
    if solver.program == "pounce":  # it reads quotes, and the names of files, only there
        return bool(_FILE_OPTION.search(key)) or not _WORD.fullmatch(text)
    # IPOPT explains a bad value in a file, but aborts on one in its command line.
    return key not in _AMPL_ONLY and '"' not in text


def _environment(solver: Solver) -> dict[str, str]:
    """Return the environment, by default with one thread, as idle threads spin in MUMPS."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    threads = min(max(int(asked), 1), thread_count()) if asked.isdecimal() else 1
    environment = os.environ | dict.fromkeys(_THREAD_COUNTS, str(threads))
    # SPRAL needs these. With other solvers, they would only pin parallel runs to the same core.
    if _named_linear_solver(solver) == "spral":
        return {"OMP_CANCELLATION": "TRUE", "OMP_PROC_BIND": "TRUE"} | environment
    return environment


def _quoted(text: str) -> str:
    """Return `text` as the AMPL solver library reads it, with any quotes inside doubled."""
    return text if _WORD.fullmatch(text) else '"' + text.replace('"', '""') + '"'


def _users_options(solver: Solver) -> str:
    name = str(solver.options.get(_OPTION_FILE, ""))
    try:
        return read_text(Path(name)) if name else ""
    except InputError as error:
        raise InputError(f"{solver.name} refused an option, {_OPTION_FILE}: {error}") from None
