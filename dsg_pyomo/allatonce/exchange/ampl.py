"""Reads the .sol file with which a solver answers an .nl file."""

import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from ...support.arrays import Array
from ...support.errors import InputError
from ...support.files import decode, read_bytes
from ..solver_exit import Stop

_LARGEST_FILE = 2 * 10**9


class Answer(NamedTuple):
    """The contents of a .sol file. Values and multipliers are in the order of its .nl file."""

    stop: Stop
    status: str
    values: Array
    multipliers: Array | None


def read_sol(path: Path) -> Answer:
    text = read_text(path)
    try:
        data = parse_asl_sol_file(io.StringIO(text))
    except Exception:  # the parser asserts and converts as it goes
        raise InputError(
            f"{path} is not a whole AMPL .sol file in text form. Solve again."
        ) from None
    status = " ".join(data.message.replace("\b", "").split())[:300]
    # AMPL's duals are ∂(optimal cost)/∂(right-hand side): the negatives of our multipliers.
    multipliers = -np.array(data.duals) if data.duals else None
    return Answer(_stop(data.solve_code, status), status, np.array(data.primals), multipliers)


def read_text(path: Path) -> str:
    return decode(read_bytes(path, _LARGEST_FILE))


def _stop(code: int, status: str) -> Stop:
    """Return why the solver stopped. IPOPT reports "acceptable" with a code that means solved."""
    if code < 200:
        return Stop.ACCEPTABLE if code >= 100 or "acceptable" in status.lower() else Stop.SOLVED
    if code < 400:
        return Stop.INFEASIBLE if code < 300 else Stop.DIVERGED
    if code < 500:
        return Stop.TIME_LIMIT if "time" in status.lower() else Stop.ITERATION_LIMIT
    for pattern, stop in (
        ("memory", Stop.OUT_OF_MEMORY),
        ("invalid ?number", Stop.INVALID_NUMBER),
        ("degrees ?of ?freedom", Stop.OVERDETERMINED),
    ):
        if re.search(pattern, status, re.IGNORECASE):
            return stop
    return Stop.FAILED
