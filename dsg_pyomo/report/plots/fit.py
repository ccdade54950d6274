"""This module draws a fit beside its data, and its residuals and convergence."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...estimation.result import Result
from ...prediction.predict import Prediction
from ...prediction.refinement import TOLERANCE
from ...problem.data.repeats import Repeats
from ...support.arrays import Array, Mask
from ...support.errors import InputError, SolveError
from ..comparison import Comparison
from ..text.labels import named
from .style import BAND, COLOURS, GUIDE, Panel, caption, plain

_CURVE_POINTS = 300
_LARGEST_GAP = 0.03  # the most that a curve may miss the fitted values by, relative to the data
_LEGEND_ROOM = 70  # in points, beside the plot
_MOST_MARKED = 80
_MOST_SERIES = 6
_MOST_RUNS = 100  # more would hide each other, and take long to draw
_TAIL = 0.05
_MOST_EXPERIMENTS = 24
_FEWEST_IN_A_SERIES = 4  # on average; with fewer, the points are scattered and have no curves


@dataclass(frozen=True, eq=False)
class _Quantity:
    """This holds the measured means or spreads, as series along the coordinate with more values."""

    name: str
    titles: dict[str, str]  # of t, x and the quantity
    along: str
    across: str
    columns: dict[str, Array]
    series: list[float]  # the values of the coordinate `across` that are drawn
    complete: bool  # every measurement is in one of them
    experiment: str
    is_guess: bool

    def rows(self, value: float) -> Mask:
        return self.columns[self.across] == value

    def legend(self, value: float) -> str:
        apart = len({f"{each:.5g}" for each in self.series}) == len(self.series)
        alone = f"fit at {self.titles[self.across]} = " * (len(self.series) == 1)
        return plain(f"{alone}{value:.{5 if apart else 10}g}")

    def label(self, axes: Any, y: str, title: str) -> None:
        """Label the axes, and put the legend of several series beside the plot."""
        caption(axes, self.titles[self.along], y, self.titled(title))
        if len(self.series) > 1 and axes.get_legend():
            beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
            heading = plain(self.titles[self.across], _LEGEND_ROOM)
            axes.legend(title=heading, fontsize=10, handlelength=1, frameon=False, **beside)

    def titled(self, title: str) -> str:
        return f"{self.experiment}: {title[0].lower()}{title[1:]}" if self.experiment else title

    def mark_outliers(self, axes: Any, x: Array, y: Array, among: Mask | bool = True) -> None:
        if (rows := self.columns["outlying"].astype(bool) & among).any():
            ring = {"markersize": 11, "markerfacecolor": "none", "color": COLOURS[1]}
            axes.plot(x[rows], y[rows], "o", label="outlier", **ring)

    def dots(self, count: int) -> dict[str, Any]:
        size = 4 if count <= _MOST_MARKED else 2
        return {"marker": "o", "linestyle": "none", "markersize": size, "markeredgewidth": 0}


def fit_panels(comparisons: Sequence[Comparison]) -> list[Panel]:
    return [panel for each in _shown(comparisons) for panel in _fit_panels(each)]


def _shown(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Return the comparisons to draw. Of too many experiments, those that fit worst are kept."""

    def misfit(each: Comparison) -> Any:
        return np.std(np.subtract(each.fit.observed, each.fit.fitted)) / (
            np.std(each.fit.observed) or 1
        )

    worst = sorted(comparisons, key=misfit)[-_MOST_EXPERIMENTS:]
    return [each for each in comparisons if any(each is other for other in worst)]


def _fit_panels(comparison: Comparison) -> list[Panel]:
    panels: list[Panel] = []
    data = comparison.experiment.measurements
    for each in _quantities(comparison):
        if curves := _predicted(each, comparison):
            if data and data.repeats and "value" in data.repeats.entries and each.name == "mean":
                panels.append(partial(_runs, each, curves, data.repeats))
            panels.append(partial(_curves, each, curves))
            if each.complete:
                continue
        panels.append(partial(_parity, each))
    return panels


def rival_panels(rivals: Mapping[str, Sequence[Comparison]]) -> list[Panel]:
    """Lay the best rivals' curves over the data, in a panel for each series of the best one."""
    found: dict[tuple[Any, ...], list[tuple[str, _Quantity, Prediction | None]]] = {}
    for name, comparisons in list(rivals.items())[: len(COLOURS)]:
        for comparison in comparisons[:_MOST_EXPERIMENTS]:
            for each in _quantities(comparison):
                key = each.name, each.columns["observed"].round(9).tobytes()
                found.setdefault(key, []).append((name, each, _predicted(each, comparison)))
    colours = dict(zip(rivals, COLOURS, strict=False))
    return [partial(_rivals, fits, colours) for fits in found.values()]


def residual_panels(comparisons: Sequence[Comparison]) -> list[Panel]:
    fitted = [each for each in _shown(comparisons) if not each.is_guess]
    return [partial(_residuals, each) for some in fitted for each in _quantities(some)]


def convergence_panels(result: Result) -> list[Panel]:
    def history(axes: Any, quantity: str, symbol: str, title: str) -> None:
        values = np.array([getattr(each, quantity) for each in result.history])
        axes.plot(values, "o-", markersize=4)
        positive = values[(values > 0) & np.isfinite(values)]
        if len(positive) and positive.max() > 10 * positive.min():
            axes.set_yscale("log")
        else:
            axes.ticklabel_format(axis="y", useOffset=False)
        axes.locator_params(axis="x", integer=True)
        caption(axes, "iteration", symbol, title)

    measures = {"reduced": "norm of the gradient", "finite-volume": "mesh error over its tolerance"}
    measure = measures.get(result.method, "dual infeasibility")
    kinds = [
        ("cost", "cost", "The cost that is minimized"),
        ("optimality", f"{measure}, scaled", "Optimality: zero at a minimum"),
    ]
    return [partial(history, quantity=q, symbol=s, title=t) for q, s, t in kinds if result.history]


def _quantities(comparison: Comparison) -> Iterator[_Quantity]:
    fit, labels, experiment = comparison.fit, comparison.labels, comparison.experiment
    observations = experiment.stated.observations
    observed = labels.get("value") or (observations.quantity if observations else "u")
    for name in sorted(set(fit.quantity)):
        rows = np.array(fit.quantity) == name
        keys = ("t", "x", "observed", "error", "fitted")
        columns = {key: np.array(getattr(fit, key), float)[rows] for key in keys}
        far = {(o["t"], o["x"], o["value"]) for o in comparison.outliers if o["quantity"] == name}
        points = zip(*(columns[key].tolist() for key in keys[:3]), strict=True)
        columns["outlying"] = np.array([each in far for each in points], float)
        distinct = {key: np.unique(columns[key]) for key in "xt"}
        across, along = sorted(distinct, key=lambda key: len(distinct[key]))
        values = distinct[across]
        if not (complete := len(values) <= _MOST_SERIES):
            chosen = np.linspace(0, len(values) - 1, _MOST_SERIES).round().astype(int)
            values = values[chosen if rows.sum() >= _FEWEST_IN_A_SERIES * len(values) else []]
        spread = f"standard deviation of {named(labels, 'mean', observed)}"
        defaults = {"t": "t", "x": "x", name: spread if name == "std" else f"mean of {observed}"}
        titles = {key: named(labels, key, default) for key, default in defaults.items()}
        yield _Quantity(
            name,
            titles,
            along,
            across,
            columns,
            values.tolist(),
            complete,
            experiment.name,
            comparison.is_guess,
        )


def _predicted(quantity: _Quantity, comparison: Comparison) -> Prediction | None:
    """Return the curves [series, point], a little past the measurements, if there are any."""
    experiment = comparison.experiment
    limits = (0.0, experiment.end_time) if quantity.along == "t" else experiment.domain
    measured = quantity.columns[quantity.along]
    margin = 0.05 * np.ptp(measured) or np.inf
    low, high = np.clip([measured.min() - margin, measured.max() + margin], *limits)
    along, across = np.linspace(low, high, _CURVE_POINTS), np.array(quantity.series)[:, None]
    points = {quantity.along: along, quantity.across: across}
    with suppress(InputError, SolveError):  # a curve is not worth losing the result for
        found = comparison.model(**points, spread=quantity.name == "std" or bool(comparison.noise))
        if comparison.noise:  # the measured spreads include the instrument's noise
            found = replace(found, std=np.hypot(found.std, comparison.noise(found.mean)))
        return found if quantity.series and _meets_fitted_values(quantity, found) else None
    return None


def _meets_fitted_values(quantity: _Quantity, model: Prediction) -> bool:
    """Tell whether the curves meet the fitted values. After edits to a Pyomo model they may not."""
    columns, gaps = quantity.columns, []
    for k, value in enumerate(quantity.series):
        rows, curve = quantity.rows(value), getattr(model, quantity.name)[k]
        there = np.interp(columns[quantity.along][rows], getattr(model, quantity.along)[k], curve)
        gaps.append(np.abs(there - columns["fitted"][rows]))
    size = np.abs([columns["fitted"], columns["observed"]]).max()
    return not np.mean(np.concatenate(gaps)) > _LARGEST_GAP * size


def _curves(quantity: _Quantity, model: Prediction, axes: Any) -> None:
    columns, alone = quantity.columns, len(quantity.series) == 1
    banded = quantity.name == "mean" and np.isfinite(model.low).any()
    for k, (value, colour) in enumerate(zip(quantity.series, COLOURS, strict=False)):
        at, rows = getattr(model, quantity.along)[k], quantity.rows(value)
        name = quantity.legend(value)
        axes.plot(at, getattr(model, quantity.name)[k], color=colour, linewidth=1.3, label=name)
        if banded:
            axes.fill_between(at, model.low[k], model.high[k], color=colour, **BAND)
        errors = np.nan_to_num(columns["error"][rows])
        axes.errorbar(
            columns[quantity.along][rows],
            columns["observed"][rows],
            errors if errors.any() else None,
            color="0.15" if alone else colour,
            label="data" if alone else "",
            elinewidth=0.8,
            zorder=1.9,  # dense data must not hide the curve
            **quantity.dots(rows.sum()),
        )
    title = "Data and fit" + ", with its 95% band" * bool(banded)
    if quantity.is_guess:
        solved = np.isfinite(model.mean).any()
        title = (
            "Data, and the model at the first guess"
            if solved
            else "Data; no solve at the first guess"
        )
    if found := model._refined:
        row = int(quantity.name == "std")
        if count := np.sum(found.errors[row] > found.tolerance[row]):
            most = TOLERANCE * found.excess[row]
            title += f"; {count} of {model.t.size} points of the fit may be up to {most:.1%} off"
    drawn = np.isin(columns[quantity.across], quantity.series)
    quantity.mark_outliers(axes, columns[quantity.along], columns["observed"], drawn)
    quantity.label(axes, quantity.titles[quantity.name], title)


def _runs(quantity: _Quantity, model: Prediction, repeats: Repeats, axes: Any) -> None:
    """Draw the single values under the model's quantiles. The values of one run are joined."""
    entries, alone = repeats.entries, len(quantity.series) == 1
    quantiles = []
    with suppress(InputError, SolveError):
        quantiles = [model.quantile(q).value for q in (_TAIL, 0.5, 1 - _TAIL)]
    for k, (value, colour) in enumerate(zip(quantity.series, COLOURS, strict=False)):
        rows = entries[quantity.across] == value
        run = (np.zeros(len(rows)) if repeats.run is None else repeats.run)[rows]
        at, values = entries[quantity.along][rows], entries["value"][rows]
        order = np.lexsort((at, run))
        joined = 0 < np.count_nonzero(np.diff(run[order])) < len(run) - 1
        order = order[run[order] < _MOST_RUNS] if joined else order
        gaps = np.flatnonzero(np.diff(run[order])) + 1
        axes.plot(
            *(np.insert(each[order], gaps, np.nan) for each in (at, values)),
            color="0.45" if alone else colour,
            alpha=0.6 if alone else 0.35,
            label=("runs" if joined else "values") if alone else "",
            **quantity.dots(len(at)) | {"linestyle": "-" if joined else "none", "linewidth": 0.6},
        )
        names = [f"{_TAIL:.0%} and {1 - _TAIL:.0%}", "median", ""]
        names = names if alone else ["", quantity.legend(value), ""]
        for curves, name, line in zip(quantiles, names, ("--", "-", "--"), strict=False):
            style = {"color": colour, "linewidth": 1.5, "label": name}
            axes.plot(getattr(model, quantity.along)[k], curves[k], line, **style)
    title = f"The runs, and the model's {_TAIL:.0%}, 50% and {1 - _TAIL:.0%} quantiles"
    title += " at the first guess" * quantity.is_guess
    quantity.label(axes, quantity.titles[quantity.name].removeprefix("mean of "), title)


def _rivals(
    fits: list[tuple[str, _Quantity, Prediction | None]], colours: Mapping[str, str], axes: Any
) -> None:
    """Draw the data and each rival's curves, or its fitted values if it has no curves."""
    first = fits[0][1]
    drawn = np.isin(first.columns[first.across], first.series) | (not first.series)
    at, observed = first.columns[first.along][drawn], first.columns["observed"][drawn]
    axes.plot(at, observed, color="0.15", label="data", **first.dots(len(at)))
    for rank, (name, quantity, model) in enumerate(fits):
        style = {"color": colours[name], "linewidth": 1.3, "zorder": 3 - rank / len(fits)}
        if model:
            curves = getattr(model, quantity.along).T, getattr(model, quantity.name).T
            lines = axes.plot(*curves, linestyle="--" if rank else "-", **style)
        else:
            lines = axes.plot(at, quantity.columns["fitted"][drawn], "x", **style)
        lines[0].set_label(plain(name))
    title = first.titled("The rival fits, best first")
    caption(axes, first.titles[first.along], first.titles[first.name], title)


def _parity(quantity: _Quantity, axes: Any) -> None:
    fitted, name = quantity.columns["fitted"], quantity.titles[quantity.name]
    axes.axline((quantity.columns["observed"][0],) * 2, slope=1, **GUIDE)
    axes.plot(fitted, quantity.columns["observed"], **quantity.dots(len(fitted)))
    quantity.mark_outliers(axes, fitted, quantity.columns["observed"])
    caption(
        axes,
        "model" + " at the first guess" * quantity.is_guess,
        name,
        quantity.titled("All data against the model"),
    )


def _residuals(quantity: _Quantity, axes: Any) -> None:
    columns = quantity.columns
    residuals = (columns["observed"] - columns["fitted"]) / np.nan_to_num(columns["error"], nan=1)
    series = {"": np.full(len(residuals), True)}
    if quantity.complete and len(quantity.series) > 1:
        series = {quantity.legend(value): quantity.rows(value) for value in quantity.series}
    axes.axhline(0, **GUIDE)
    for name, rows in series.items():
        at = columns[quantity.along][rows]
        axes.plot(at, residuals[rows], label=name, **quantity.dots(len(at)))
    quantity.mark_outliers(axes, columns[quantity.along], residuals)
    unit = "" if np.isnan(columns["error"]).all() else ", divided by the error"
    title = f"Residuals of {quantity.titles[quantity.name]}"
    quantity.label(axes, f"data − model{unit}", title)
