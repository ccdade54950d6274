"""Fit a transport model to measurements, and get the distribution of a parameter that varies.

The names in ``__all__`` are the public interface. The modules behind them are private, and each
is imported on first use, so that ``import dsg_pyomo`` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .support import viewable
from .version import __version__ as __version__

viewable.provide(lambda: import_module(".report.views", __name__))

_HOMES = {
    "InputError": "support.errors",
    "Likelihood": "prediction.likelihood",
    "Problem": "problem.schema",
    "ReducedCost": "estimation.reduced_cost",
    "Result": "estimation.result",
    "Solution": "discretization.solution",
    "SolveError": "support.errors",
    "block": "design.block",
    "build_model": "estimation.pyomo_route",
    "check_block": "design.check",
    "compare": "prediction.compare",
    "diagnose": "estimation.pyomo_route",
    "experiments": "estimation.pyomo_route",
    "export": "estimation.pyomo_route",
    "identify": "estimation.identify",
    "load": "problem.loading",
    "load_result": "report.store",
    "next_samples": "prediction.next_samples",
    "predict": "prediction.predict",
    "read_solution": "estimation.pyomo_route",
    "save_result": "report.store",
    "simulate": "prediction.simulate",
    "solve_model": "estimation.pyomo_route",
    "study": "report.study_files",
    "taylor_test": "validation.taylor",
    "validate": "validation.validate",
}

__all__ = [
    "InputError",
    "Likelihood",
    "Problem",
    "ReducedCost",
    "Result",
    "Solution",
    "SolveError",
    "block",
    "build_model",
    "check_block",
    "compare",
    "diagnose",
    "experiments",
    "export",
    "identify",
    "load",
    "load_result",
    "next_samples",
    "predict",
    "read_solution",
    "save_result",
    "simulate",
    "solve_model",
    "study",
    "taylor_test",
    "validate",
]

if TYPE_CHECKING:
    from .design.block import block
    from .design.check import check_block
    from .discretization.solution import Solution
    from .estimation.identify import identify
    from .estimation.pyomo_route import (
        build_model,
        diagnose,
        experiments,
        export,
        read_solution,
        solve_model,
    )
    from .estimation.reduced_cost import ReducedCost
    from .estimation.result import Result
    from .prediction.compare import compare
    from .prediction.likelihood import Likelihood
    from .prediction.next_samples import next_samples
    from .prediction.predict import predict
    from .prediction.simulate import simulate
    from .problem.loading import load
    from .problem.schema import Problem
    from .report.store import load_result, save_result
    from .report.study_files import study
    from .support.errors import InputError, SolveError
    from .validation.taylor import taylor_test
    from .validation.validate import validate
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
