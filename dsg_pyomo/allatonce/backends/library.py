"""This module finds the IPOPT library that casadi calls: pip's copy, or conda-forge's."""

import ctypes
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import casadi

# A symbol is also sought in the libraries that these load.
_LIBRARIES = "libcasadi_nlpsol_ipopt.so", "libcasadi_nlpsol_ipopt.dylib", "libipopt-3.dll"


def exported(symbol: str) -> Any:
    """Return the library's function `symbol`, or None if this build does not export it."""
    if casadi.has_nlpsol("ipopt"):
        for name in _LIBRARIES:
            for path in Path(casadi.__file__).with_name(name), name:
                with suppress(OSError, AttributeError):
                    return ctypes.CDLL(str(path))[symbol]
    return None


@cache
def library_path() -> Path | None:
    """Return the file from which IPOPT was loaded, on systems that have dladdr."""
    found = (ctypes.c_char_p * 4)()  # a Dl_info, which starts with the file's name
    with suppress(OSError, AttributeError, TypeError):
        if ctypes.CDLL(None).dladdr(exported("IpoptSolve"), found):
            return Path(os.fsdecode(found[0] or b"")).resolve()
    return None
