"""Loops over sparse matrices as machine code. They fit any problem, so they are compiled once."""

import pickle
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

from ...support.deadline import clock_stopped
from ...support.files import cache_folder

_Arguments = ParamSpec("_Arguments")
_OPTIONS = {
    "fastmath": {"contract", "reassoc", "nsz"},  # NaN and infinity keep their meaning
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no loop allocates, so none needs reference counts
}
_lock = threading.Lock()


def jit(function: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Numba is imported at the first call, which fixes the types of the arguments."""
    compiled: list[Any] = []

    @wraps(function)
    def call(*arguments: _Arguments.args, **_: _Arguments.kwargs) -> None:
        if not compiled:
            with _lock, clock_stopped():
                compiled[:] = compiled or [_compile(function, arguments)]
        compiled[0](*arguments)

    return call


def _compile(function: Any, arguments: tuple[Any, ...]) -> Any:
    import numba

    signature = tuple(map(numba.typeof, arguments))
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / "sparse")
    try:
        return numba.njit(signature, cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError, EOFError, ValueError, pickle.UnpicklingError):
        # No folder is writable, or the entry is damaged.
        return numba.njit(signature, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual
