"""The figures of one result."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array, Mask
from ..estimation.result import Fit, Result
from ..problem.joint_law import JointLaw
from .style import COLOURS, label, new_figure

_MOST_MARKED = 80


def plot_fit(fit: Fit) -> Figure:
    """Data against the model: the mean within a band of one standard deviation, and the spread."""
    figure, panels = new_figure(len(set(fit.quantity)))
    observed, fitted, spread = map(np.array, (fit.observed, fit.fitted, fit.spread))
    errors = np.array(fit.error, float)
    for panel, (quantity, axis, along, series) in zip(panels, _panels(fit), strict=True):
        if len(series) > len(COLOURS):
            rows = np.array(fit.quantity) == quantity
            panel.axline((fitted[rows][0],) * 2, slope=1, color="0.6")
            panel.plot(fitted[rows], observed[rows], "o", markersize=3)
            label(panel, f"fitted {quantity}", f"observed {quantity}")
            continue
        for colour, (name, rows) in zip(COLOURS, series.items(), strict=False):
            panel.plot(along[rows], fitted[rows], color=colour, label=name)
            if quantity == "mean":
                band = (fitted - spread)[rows], (fitted + spread)[rows]
                panel.fill_between(along[rows], *band, color=colour, alpha=0.13, linewidth=0)
            dots = {"color": colour if len(series) > 1 else "0.15", "fmt": "o", "elinewidth": 0.8}
            dots["markersize"] = 4 if rows.sum() <= _MOST_MARKED else 2
            panel.errorbar(along[rows], observed[rows], np.nan_to_num(errors[rows]), **dots)
        band_note = ", ± one std (band)" if quantity == "mean" else ""
        label(panel, axis, f"{quantity} of u", f"Data (points), model (line){band_note}")
    return figure


def plot_residuals(fit: Fit) -> Figure:
    figure, panels = new_figure(len(set(fit.quantity)))
    errors = np.array(fit.error, float)
    residuals = (np.array(fit.observed) - fit.fitted) / np.nan_to_num(errors, nan=1.0)
    unit = "" if np.isnan(errors).all() else ", in errors"
    for panel, (quantity, axis, along, series) in zip(panels, _panels(fit), strict=True):
        panel.axhline(0, color="0.4", linewidth=1)
        if len(series) > len(COLOURS):
            series = {"": np.array(fit.quantity) == quantity}
        for name, rows in series.items():
            panel.plot(along[rows], residuals[rows], "o", markersize=3, label=name)
        label(panel, axis, f"data − model{unit}", f"Residuals of the {quantity}")
    return figure


def _panels(fit: Fit) -> Iterator[tuple[str, str, Array, dict[str, Mask]]]:
    """For each quantity: the axis with the most points, and one series per value of the other."""
    coordinates = {"t": np.array(fit.t), "x": np.array(fit.x)}
    for quantity in sorted(set(fit.quantity)):
        rows = np.array(fit.quantity) == quantity
        across, axis = sorted(coordinates, key=lambda name: len(np.unique(coordinates[name][rows])))
        values = np.unique(coordinates[across][rows])[: len(COLOURS) + 1]
        series = {
            f"{across} = {value:.7g}": rows & (coordinates[across] == value) for value in values
        }
        yield quantity, axis, coordinates[axis], series


def plot_density(result: Result) -> Figure:
    figure, (panel,) = new_figure()
    law, uncertainty = JointLaw(result.problem), result.problem.uncertainty
    (variable,) = law.variables
    below = 1 / (1 + np.exp(-np.linspace(-7.5, 7.5, 400)))
    z = variable.law.quantile(below, 1 - below)
    curves: list[tuple[str, Any, dict[str, Any]]] = [
        ("prior", law.prior, {"color": "0.5", "linestyle": "--"}),
        ("identified", result.estimate, {"color": COLOURS[0], "linewidth": 2}),
    ]
    for name, values, look in curves:
        xi = law.values(np.array(list(values.values())), law.features(z[:, None]))[variable.name]
        steps = np.abs(np.diff(xi))
        if not steps.any():  # a point mass
            panel.axvline(xi[0], label=name, **look)
            continue
        at = [xi[0], *((xi[1:] + xi[:-1]) / 2)[steps > 0], xi[-1]]
        density = [0, *(np.diff(below)[steps > 0] / steps[steps > 0]), 0]
        panel.plot(at, density, label=name, **look)
        if name == "identified":
            panel.fill_between(at, density, color=COLOURS[0], alpha=0.13)
    panel.set_ylim(bottom=0)
    label(panel, "ξ", "probability density", f"The {uncertainty.distribution} law of ξ")
    return figure


def plot_convergence(result: Result) -> Figure:
    figure, panels = new_figure(2)
    for panel, quantity in zip(panels, ("cost", "optimality"), strict=True):
        panel.semilogy([getattr(each, quantity) for each in result.history], "o-", markersize=4)
    measure = "norm of the gradient" if result.method == "reduced" else "dual infeasibility"
    label(panels[0], "iteration", "J", "Cost")
    label(panels[1], "iteration", measure, "Optimality, scaled")
    return figure
