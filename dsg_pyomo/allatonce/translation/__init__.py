"""This package translates any Pyomo model into sparse functions, and repeats a block's copies."""

import sys
from importlib import import_module


def _import_scipy_alone() -> None:
    """Import SciPy without Pyomo's import hook, which loads the slow scipy.stats.

    That import costs a fifth of a small solve. Pyomo still makes it if it uses SciPy itself.
    """
    import_module("pyomo.common.dependencies")
    hooks = [each for each in sys.meta_path if type(each).__module__.startswith("pyomo.")]
    for hook in hooks:
        sys.meta_path.remove(hook)
    try:
        import_module("scipy")
    finally:
        sys.meta_path[:0] = hooks


_import_scipy_alone()
