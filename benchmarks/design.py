"""What it costs to build and solve a design, beside the all-at-once fit of the same problem."""

import gc
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

import dsg_pyomo as dsg

from .measure import report

_TRACER = {
    "discretization": None,
    "constants.feed": 1,
    "equation.boundary.left": "feed * recovery * (1 - exp(-(t / 3)^2))",
}
_PUMPED = _TRACER | {"constants.q": 1, "equation.flux": "q * xi * u"}
_PULSE = {"unknowns.pulse": None, "constants.pulse": 3}
# The model and its changes, the control with its bounds, and the limit at one time and place.
_DESIGNS: tuple[Any, ...] = (
    ("tracer-column", _TRACER, "feed", (0, 5), 0.5, 12, 20),
    ("tracer-column", _PUMPED, "q", (0.5, 2), 0.5, 10, 20),
    ("sorbing-column", {}, "v", (2, 8), 0.4, 6, 10),
    ("dispersion-column", _PULSE, "pulse", (1, 8), 0.15, 18, 20),
)


def against_the_fit() -> None:
    for name, changes, control, *rest in _DESIGNS:
        fit = partial(dsg.identify, dsg.load(name, changes), "all-at-once")
        of_fit, of_design = _processor_seconds(fit, partial(_largest, fit(), control, *rest))
        what = f"Building and solving a design over the fit, {name}, the largest `{control}`"
        report(what, of_design / of_fit, "×", f"{of_design:.2f} s; {of_fit:.2f} s", most=2)


def _largest(
    result: dsg.Result, control: str, bounds: tuple[float, float], limit: float, t: float, x: float
) -> None:
    model = pyo.ConcreteModel()
    model.column = column = dsg.block(result, t, x, {control: bounds})
    model.safe = pyo.Constraint(expr=column.mean[0] + 1.645 * column.std[0] <= limit)
    model.most = pyo.Objective(expr=column.control[control], sense=pyo.maximize)
    pyo.assert_optimal_termination(pyo.SolverFactory("dsg-ipopt").solve(model))


def _processor_seconds(*calls: Callable[[], object]) -> list[float]:
    """Return the best of three for each, taken in turns so that all meet the same outside load."""

    def taken(call: Callable[[], object]) -> float:
        gc.collect()
        start = time.process_time()
        call()
        return time.process_time() - start

    return list(map(min, zip(*([taken(each) for each in calls] for _ in range(3)), strict=True)))
