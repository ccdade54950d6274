"""This module gives IPOPT our elimination as its linear solver.

IPOPT 3.14 accepts four functions in place of those of the library MA27. They are global to the
process and hide a real MA27, so they are set only for the time of one solve.
"""

import ctypes
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from ...support.arrays import Indices
from ..elimination.kkt import EliminationError, Kkt
from ..translation.nlp import Limits
from .library import exported

OPTIONS = {
    "linear_solver": "ma27",
    "linear_system_scaling": "none",
    "ma27_pivtol": 1e-4,  # the largest: factorizing again would gain no accuracy
    "min_refinement_steps": 0,  # IPOPT still refines a solution whose residual is not tiny
}
# The arguments of MA27's routines, all pointers, as IpMa27TSolverInterface.hpp declares them.
# Of the outputs, IPOPT reads only NSTEPS, MAXFRT, INFO and RHS.
_ARGUMENTS = {
    "analyse": "N NZ IRN ICN IW LIW IKEEP IW1 NSTEPS IFLAG ICNTL CNTL INFO OPS",
    "factorize": "N NZ IRN ICN A LA IW LIW IKEEP NSTEPS MAXFRT IW1 ICNTL CNTL INFO",
    "solve": "N A LA IW LIW W MAXFRT RHS IW1 NSTEPS ICNTL CNTL",
    "set_defaults": "ICNTL CNTL",
}
# Ipopt::Ma27TSolverInterface::SetFunctions, for 32-bit indices and double precision. The last
# argument of the third routine, which we do not use, points to reals in casadi 3.7's IPOPT and to
# integers in casadi 3.8's.
_SET_FUNCTIONS = [
    "_ZN5Ipopt20Ma27TSolverInterface12SetFunctionsEPFvPiS1_PKiS3_S1_S1_S1_S1_S1_S1_S1_PdS1_S4_EPFv"
    f"S1_S1_S3_S3_S4_S1_S1_S1_S1_S1_S1_S1_S1_S4_S1_EPFvS1_S4_S1_S1_S1_S4_S1_S4_S1_S1_S1_{last}_EPFv"
    "S1_S4_E"
    for last in ("S1", "S4")
]
_FLAG, _NEGATIVE_EIGENVALUES, _INFO_SIZE = 0, 14, 20  # in MA27's array INFO
_SINGULAR, _FATAL = -5, -1
_FEW_INEQUALITIES = 300

_log = logging.getLogger(__name__)
_this_thread = threading.local()

Addresses = dict[str, int]  # of a routine's arguments, by their names


@cache
def set_functions() -> Any:
    """Return IPOPT's function that replaces MA27's routines, or None if it is not exported."""
    return next(filter(None, map(exported, _SET_FUNCTIONS)), None)


class Hook:
    """A hook answers IPOPT's calls of MA27 during one solve, and keeps the first `error`.

    IPOPT's matrix has rows for the free variables, the slacks, the equations and the inequalities.
    """

    def __init__(
        self, variables: Limits, constraints: Limits, theta: Indices, kept: Indices
    ) -> None:
        free, equal = variables.lower != variables.upper, constraints.lower == constraints.upper
        slacks = int(np.sum(~equal))
        self._kept = (np.cumsum(equal) - 1)[kept[equal[kept]]]
        self._variables = int(free.sum()) + slacks
        self._size = self._variables + len(constraints.lower)
        self._theta = (np.cumsum(free) - 1)[theta[free[theta]]]
        # Eliminating the slack of an active inequality costs digits, so only many are eliminated.
        self._slacks = slacks if slacks <= _FEW_INEQUALITIES else 0
        self._kkt: Kkt | None = None
        self.error: BaseException | None = None

    @contextmanager
    def installed(self) -> Iterator[None]:
        _this_thread.hook = self
        set_functions()(*_routines())
        try:
            yield
        finally:
            set_functions()(None, None, None, None)
            _this_thread.hook = self._kkt = None

    def analyse(self, at: Addresses) -> None:
        self._kkt = None
        if _integers(at["N"], 1)[0] != self._size:
            raise EliminationError("IPOPT has kept fixed variables or dropped constraints")
        rows, columns = (_integers(at[k], _integers(at["NZ"], 1)[0]) - 1 for k in ("IRN", "ICN"))
        border = self._theta, self._slacks, self._kept
        self._kkt = Kkt(self._size, rows, columns, self._variables, *border)

    def factorize(self, at: Addresses) -> None:
        assert self._kkt
        negative = self._kkt.factorize(_numbers(at["A"], _integers(at["NZ"], 1)[0]))
        info = _integers(at["INFO"], _INFO_SIZE)
        if negative is None:
            info[_FLAG] = _SINGULAR
        else:
            info[_NEGATIVE_EIGENVALUES] = negative

    def solve(self, at: Addresses) -> None:
        assert self._kkt
        right = _numbers(at["RHS"], self._size)
        right[:] = self._kkt.solve(right)

    def set_defaults(self, at: Addresses) -> None:
        """Do nothing: only MA27 itself would read these settings."""


@cache
def _routines() -> list[Any]:
    """Return the four C functions. They are never freed: another thread's IPOPT may keep them."""
    return [
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(names.split()))(partial(_answer, routine))
        for routine, names in _ARGUMENTS.items()
    ]


def _answer(routine: str, *addresses: int) -> None:
    """Pass a call to the hook. An exception cannot cross IPOPT, so it fails all later calls."""
    at = dict(zip(_ARGUMENTS[routine].split(), addresses, strict=True))
    # IPOPT allocates work arrays of these lengths for each solve, and never initializes them.
    for length in at.keys() & {"NSTEPS", "MAXFRT"}:
        _integers(at[length], 1)[0] = 1
    info = _integers(at["INFO"], _INFO_SIZE) if "INFO" in at else np.zeros(1)
    info[:] = 0
    hook: Hook | None = getattr(_this_thread, "hook", None)
    if hook is None and routine == "analyse":
        _log.warning(
            "Warning: another thread asked IPOPT for MA27 while dsg-pyomo was standing in for it, "
            "and that solve fails. Run it in another process, or with another linear solver."
        )
    if hook and hook.error is None:
        try:
            with np.errstate(all="ignore"):
                getattr(hook, routine)(at)
        except BaseException as error:
            hook.error = error
    if hook is None or hook.error is not None:
        info[_FLAG] = _FATAL


def _integers(address: int, count: int) -> Any:
    return _array(address, count, ctypes.c_int32)


def _numbers(address: int, count: int) -> Any:
    return _array(address, count, ctypes.c_double)


def _array(address: int, count: int, kind: Any) -> Any:
    return np.ctypeslib.as_array((kind * int(count)).from_address(address))
