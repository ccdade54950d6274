"""This module reads the .sol file with which a solver answers an .nl file."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from ...support.arrays import Array
from ...support.errors import InputError
from ...support.files import decode, read_bytes
from ..solver_exit import Stop

_LARGEST_FILE = 2 * 10**9
_LIMITS = {
    "gap limit": Stop.SOLVED,  # a global solver's best point, which is checked like any success
    "time": Stop.TIME_LIMIT,
    "iter": Stop.ITERATION_LIMIT,
    "memory": Stop.OUT_OF_MEMORY,
}
_FAILURES = {
    "memory": Stop.OUT_OF_MEMORY,
    "invalid ?number": Stop.INVALID_NUMBER,
    "degrees ?of ?freedom": Stop.OVERDETERMINED,
}


class Answer(NamedTuple):
    """An answer holds a .sol file's values and multipliers, in the order of its .nl file."""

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
        return _first_match(_LIMITS, status, Stop.OTHER_LIMIT)
    return _first_match(_FAILURES, status, Stop.FAILED)


def _first_match(stops: Mapping[str, Stop], status: str, otherwise: Stop) -> Stop:
    found = (stop for words, stop in stops.items() if re.search(words, status, re.IGNORECASE))
    return next(found, otherwise)
