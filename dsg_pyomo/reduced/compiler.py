"""Joins the kernels in ``kernels/`` to the code generated for one equation, and compiles them."""

import hashlib
import importlib
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import ModuleType

from ..support.jit.routine import Routine, text_of
from .job import Job

_KERNELS = Path(__file__).parent / "kernels"


@cache
def kernel(scheme: str, gradient: str | None) -> Routine:
    """Return the forward solve of ``kernels/steps.py``, or the way back for a kind of `gradient`.

    Each is compiled at its own first call, so a run that takes no gradient does not wait for one.
    """
    name = gradient or "forward"
    what = f"{gradient} adjoint" if gradient else "forward solve"
    return Routine(
        partial(_function, scheme, name),
        lambda: name + scheme + text_of(_KERNELS.glob("*.py")),
        Job._fields,
        f"Compiling the {what}, once for this equation and degree",
    )


def _function(scheme: str, name: str) -> Callable[..., None]:
    """Import the kernels anew, as a package in which `scheme` is the module of that name."""
    package = ModuleType("dsg_kernels_" + hashlib.sha256(scheme.encode()).hexdigest()[:24])
    package.__path__ = [str(_KERNELS)]
    generated = ModuleType(f"{package.__name__}.scheme")
    sys.modules.update({each.__name__: each for each in (package, generated)})
    exec(compile(scheme, "<scheme>", "exec"), vars(generated))
    return getattr(importlib.import_module(f"{package.__name__}.steps"), name)
