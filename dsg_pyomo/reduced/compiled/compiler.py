"""This module compiles the kernels in ``kernels/`` with the code generated for one equation."""

import hashlib
import importlib
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import ModuleType

from ...support.jit.routine import Routine, text_of
from .job import Job

_KERNELS = Path(__file__).parents[1] / "kernels"


@cache
def kernel(gradient: str | None, scheme: str, needed: str) -> Routine:
    """Return the forward kernel of ``kernels/steps.py``, or the adjoint for a kind of `gradient`.

    Each is compiled at its own first call, so a run that takes no gradient does not wait for one.
    Both come from the same `scheme`, so what they share is translated once. `needed` is that source
    without what this routine ignores, and identifies it in the cache.
    """
    name = gradient or "forward"
    what = f"{gradient} adjoint" if gradient else "forward solve"
    return Routine(
        partial(_function, scheme, name),
        lambda: name + needed + text_of(_KERNELS.glob("*.py")),
        Job._fields,
        f"Compiling the {what}, once for this equation and degree",
    )


def _function(scheme: str, name: str) -> Callable[..., None]:
    """Import a fresh copy of the kernels with the source `scheme`, and return the one named."""
    package = "dsg_kernels_" + hashlib.sha256(scheme.encode()).hexdigest()[:24]
    if package not in sys.modules:
        parent, generated = ModuleType(package), ModuleType(f"{package}.scheme")
        parent.__path__ = [str(_KERNELS)]
        exec(compile(scheme, "<scheme>", "exec"), vars(generated))
        sys.modules.update({each.__name__: each for each in (parent, generated)})
    return getattr(importlib.import_module(f"{package}.steps"), name)
