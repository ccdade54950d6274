"""Draws the README's picture. In the root of a clone, run: python -m docs.overview"""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import dsg_pyomo as dsg

_BLUE, _RED = "#0072b2", "#d55e00"
_LONGER = {"equation.domain": [0, 40], "equation.end_time": 40}
_FED = _LONGER | {"constants.feed": 1, "equation.boundary.left": "feed * tanh(t / 3)"}
_DEADLINE, _LIMIT = 15, 0.5


def _fit(axes: Axes, result: dsg.Result) -> None:
    assert result.fit
    t, speeds = np.linspace(0, 24, 200), np.linspace(0.8, 4, 200)
    axes.plot(t, dsg.predict(result, t, 20).mean, color=_BLUE)
    axes.plot(result.fit.t, result.fit.observed, "o", color="0.15", markersize=4)
    axes.set(title="1. Fit a test at 20 cm", ylabel="concentration C/C₀")
    inset, density = axes.inset_axes((0.04, 0.62, 0.4, 0.34)), result.density(speeds)
    inset.fill_between(speeds, density.value, color=_BLUE, alpha=0.5, linewidth=0)
    inset.set(yticks=[], ylim=(0, None), xlabel="velocity (cm/h)")


def _spread(axes: Axes, result: dsg.Result, changes: dict[str, object], end: float) -> None:
    t = np.linspace(0, end, 160)
    found = dsg.predict(result, t, 40, changes=changes)
    low, high = (found.quantile(q).value for q in (0.05, 0.95))
    axes.fill_between(t, low, high, color=_BLUE, alpha=0.2, linewidth=0, label="90% of\nthe pores")
    axes.plot(t, found.mean, color=_BLUE, label="mean")


def _largest_feed(result: dsg.Result) -> float:
    model = pyo.ConcreteModel()
    model.column = dsg.block(result, _DEADLINE, 40, {"feed": (0, 5)}, changes=_FED)
    model.safe = pyo.Constraint(expr=model.column.exceedance(0, _LIMIT) <= 0.05)
    model.most = pyo.Objective(expr=model.column.control["feed"], sense=pyo.maximize)
    pyo.assert_optimal_termination(pyo.SolverFactory("dsg-ipopt").solve(model))
    return model.column.control["feed"].value


def draw() -> None:
    result, figure = dsg.identify("tracer-column"), Figure((11, 3.2), layout="constrained")
    fit, prediction, design = figure.subplots(1, 3)
    _fit(fit, result)
    _spread(prediction, result, _LONGER, 40)
    prediction.set_title("2. Predict at 40 cm")
    prediction.legend(loc="upper left", frameon=False, handlelength=1, borderpad=0)
    feed = _largest_feed(result)
    _spread(design, result, _FED | {"constants.feed": feed}, 26)
    design.plot([0, _DEADLINE], [_LIMIT, _LIMIT], color=_RED, marker="o", markevery=[1])
    design.text(0, _LIMIT * 1.06, "limit for 95%\nof the pores", color=_RED)
    design.set_title(f"3. Design the largest feed: {feed:.2f}")
    for axes in (fit, prediction, design):
        axes.set_xlabel("time (h)")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)


if __name__ == "__main__":
    draw()
