"""Elimination as IPOPT's linear solver.

IPOPT 3.14 accepts four functions in place of those of the library MA27. They are global to the
process and hide a real MA27, so they are set only for the time of one solve.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from ...support.arrays import Indices
from ..elimination.kkt import EliminationError, Kkt
from ..translation.nlp import Limits

OPTIONS = {
    "linear_solver": "ma27",
    "linear_system_scaling": "none",
    "ma27_pivtol": 1e-4,  # the largest: factorizing again would gain no accuracy
    "min_refinement_steps": 0,  # IPOPT still refines a solution whose residual is not tiny
}
# Ipopt::Ma27TSolverInterface::SetFunctions, for 32-bit indices and double precision.
_SET_FUNCTIONS = (
    "_ZN5Ipopt20Ma27TSolverInterface12SetFunctionsEPFvPiS1_PKiS3_S1_S1_S1_S1_S1_S1_S1_PdS1_S4_EPFv"
    "S1_S1_S3_S3_S4_S1_S1_S1_S1_S1_S1_S1_S1_S4_S1_EPFvS1_S4_S1_S1_S1_S4_S1_S4_S1_S1_S1_S1_EPFvS1_S4_E"
)
_LIBRARIES = "libcasadi_nlpsol_ipopt.so", "libcasadi_nlpsol_ipopt.dylib", "libipopt-3.dll"
_FLAG, _NEGATIVE_EIGENVALUES, _INFO_SIZE = 0, 14, 20  # in MA27's array INFO
_SINGULAR, _FATAL = -5, -1
_FEW_INEQUALITIES = 300


@cache
def set_functions() -> Any:
    """IPOPT's function that takes the four, or None if this build has none that can be reached."""
    if casadi.has_nlpsol("ipopt"):
        for name in _LIBRARIES:
            for path in Path(casadi.__file__).with_name(name), name:
                with suppress(OSError, AttributeError):
                    return ctypes.CDLL(str(path))[_SET_FUNCTIONS]
    return None


class Hook:
    """IPOPT's matrix has rows for the free variables, the slacks, and then the constraints."""

    def __init__(self, variables: Limits, constraints: Limits, theta: Indices) -> None:
        free = variables.lower != variables.upper
        slacks = int(np.sum(constraints.lower != constraints.upper))
        self._variables = int(free.sum()) + slacks
        self._size = self._variables + len(constraints.lower)
        self._theta = (np.cumsum(free) - 1)[theta[free[theta]]]
        # Eliminating the slack of an active inequality costs digits, so only many are eliminated.
        self._slacks = slacks if slacks <= _FEW_INEQUALITIES else 0
        self._kkt: Kkt | None = None
        self.error: BaseException | None = None

    @contextmanager
    def installed(self) -> Iterator[None]:
        functions = [
            self._for_c(self._analyse, 14, info=12),
            self._for_c(self._factorize, 15, info=14),
            self._for_c(self._solve, 12),
            self._for_c(lambda *_: None, 2),
        ]
        set_functions()(*functions)
        try:
            yield
        finally:
            set_functions()(None, None, None, None)
            self._kkt = None

    def _analyse(self, size: int, count: int, rows: int, columns: int, *_: int) -> None:
        self._kkt = None
        if _integers(size, 1)[0] != self._size:
            raise EliminationError("IPOPT has kept fixed variables or dropped constraints")
        where = (_integers(each, _integers(count, 1)[0]) - 1 for each in (rows, columns))
        self._kkt = Kkt(
            self._size, next(where), next(where), self._variables, self._theta, self._slacks
        )

    def _factorize(self, _: int, count: int, __: int, ___: int, values: int, *rest: int) -> None:
        assert self._kkt
        negative = self._kkt.factorize(_numbers(values, _integers(count, 1)[0]))
        info = _integers(rest[-1], _INFO_SIZE)
        if negative is None:
            info[_FLAG] = _SINGULAR
        else:
            info[_NEGATIVE_EIGENVALUES] = negative

    def _solve(self, *addresses: int) -> None:
        assert self._kkt
        right = _numbers(addresses[7], self._size)
        right[:] = self._kkt.solve(right)

    def _for_c(self, function: Callable[..., None], count: int, info: int | None = None) -> Any:
        """An exception cannot pass through IPOPT. It is kept, and all later calls fail."""

        def guarded(*addresses: int) -> None:
            flags = np.zeros(1) if info is None else _integers(addresses[info], _INFO_SIZE)
            flags[:] = 0
            if self.error is None:
                try:
                    with np.errstate(all="ignore"):
                        function(*addresses)
                except BaseException as error:
                    self.error = error
            if self.error is not None:
                flags[_FLAG] = _FATAL

        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(guarded)


def _integers(address: int, count: int) -> Any:
    return _array(address, count, ctypes.c_int32)


def _numbers(address: int, count: int) -> Any:
    return _array(address, count, ctypes.c_double)


def _array(address: int, count: int, kind: Any) -> Any:
    return np.ctypeslib.as_array((kind * int(count)).from_address(address))
