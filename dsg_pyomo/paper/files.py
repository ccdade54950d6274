"""This module writes the paper's table and its eight figures to files."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..estimation.result import Result
from ..report.plots.style import as_png, label, new_figure
from ..report.spreadsheets import write_csv
from ..support.arrays import Array
from ..support.files import staged
from .experiments import Plane, Reproduction

_SHOCK, _BURGERS = "Advection of a box", "Burgers' equation"


def save_paper(paper: Reproduction, folder: Path) -> None:
    cost, penalty = _costs(paper.shock)
    figures = {
        "figure1-shock-parameters": _parameters(paper.shock, _SHOCK),
        "figure2-shock-cost": _history(cost, "$J$", f"{_SHOCK}: cost"),
        "figure3-shock-penalty": _history(
            penalty, r"$\frac{\delta}{2}\,\|\xi^I - \xi^I_p\|^2$", f"{_SHOCK}: penalty", "linear"
        ),
        "figure4-shock-misfit": _history(
            np.sqrt(2 * np.abs(cost - penalty)), r"$\|u(T) - u_D\|_2$", f"{_SHOCK}: misfit"
        ),
        "figure5-burgers-parameters": _parameters(paper.burgers, _BURGERS),
        "figure6-burgers-cost": _history(_costs(paper.burgers)[0], "$J$", f"{_BURGERS}: cost"),
        "figure7-burgers-state": _plane(paper.plane, paper.plane.state, "state", "u"),
        "figure8-burgers-adjoint": _plane(paper.plane, paper.plane.adjoint, "adjoint", "p"),
    }
    with staged(folder) as scratch:
        write_csv(scratch / "table1.csv", paper.table1)
        write_csv(scratch / "comparisons.csv", paper.comparisons)
        for name, figure in figures.items():
            (scratch / f"{name}.png").write_bytes(as_png(figure))


def _costs(result: Result) -> tuple[Array, Array]:
    """Return the cost and its penalty term at each iteration."""
    uncertainty = result.problem.uncertainty
    distances = [
        sum((each.parameters[name] - prior) ** 2 for name, prior in uncertainty.prior.items())
        for each in result.history
    ]
    return np.array(
        [each.cost for each in result.history]
    ), uncertainty.prior_weight / 2 * np.array(distances)


def _parameters(result: Result, case: str) -> Figure:
    figure, (panel,) = new_figure()
    for name, symbol in (("right", r"$\xi^R$"), ("left", r"$\xi^L$")):
        panel.plot(
            [each.parameters[name] for each in result.history], "o-", markersize=4, label=symbol
        )
    for end, name in ((-1, "truth"), (1, "")):
        panel.axhline(end, color="0.3", linestyle="--", linewidth=1, label=name)
    label(panel, "iteration", "end of the interval", f"{case}: parameters")
    return figure


def _history(values: Array, symbol: str, title: str, scale: str = "log") -> Figure:
    figure, (panel,) = new_figure()
    panel.plot(values, "o-", markersize=4)
    panel.set_yscale(scale)
    label(panel, "iteration", symbol, title)
    return figure


def _plane(plane: Plane, values: Array, name: str, symbol: str) -> Figure:
    figure, (panel,) = new_figure()
    reach = np.abs(values).max()
    filled = panel.contourf(plane.x, plane.xi, values, 24, cmap="RdBu_r", vmin=-reach, vmax=reach)
    figure.colorbar(filled).set_label(rf"${symbol}(T, x, \xi)$", fontsize=13)
    panel.grid(visible=False)
    label(panel, "$x$", r"$\xi$", f"{_BURGERS}: {name} at $T = 0.05$, at the prior")
    return figure
