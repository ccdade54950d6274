"""Identify the probability law of an uncertain quantity in a scalar conservation law.

The names in ``__all__`` are the public interface. The modules behind them are private, and each
is imported on first use, so that ``import dsg_pyomo`` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "Problem": "problem.schema",
    "ReducedCost": "reduced.cost",
    "Result": "analysis.result",
    "Solution": "discretization.solution",
    "SolveError": "errors",
    "build_model": "allatonce.whole",
    "diagnose": "allatonce.diagnostics",
    "export": "allatonce.export",
    "identify": "analysis.identify",
    "load": "problem.loading",
    "load_result": "report.store",
    "read_solution": "analysis.identify",
    "save_result": "report.store",
    "simulate": "reduced.simulate",
    "solve_model": "analysis.identify",
    "study": "analysis.studies",
    "taylor_test": "analysis.taylor",
    "validate": "analysis.validation",
}

__all__ = [
    "InputError",
    "Problem",
    "ReducedCost",
    "Result",
    "Solution",
    "SolveError",
    "build_model",
    "diagnose",
    "export",
    "identify",
    "load",
    "load_result",
    "read_solution",
    "save_result",
    "simulate",
    "solve_model",
    "study",
    "taylor_test",
    "validate",
]

if TYPE_CHECKING:
    from .allatonce.diagnostics import diagnose
    from .allatonce.export import export
    from .allatonce.whole import build_model
    from .analysis.identify import identify, read_solution, solve_model
    from .analysis.result import Result
    from .analysis.studies import study
    from .analysis.taylor import taylor_test
    from .analysis.validation import validate
    from .discretization.solution import Solution
    from .errors import InputError, SolveError
    from .problem.loading import load
    from .problem.schema import Problem
    from .reduced.cost import ReducedCost
    from .reduced.simulate import simulate
    from .report.store import load_result, save_result
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
