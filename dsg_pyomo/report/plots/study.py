"""This module draws a study: a profile, a bootstrap, a multistart or a sweep."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...studies.runner import Run
from ...studies.study import Study
from ...support.arrays import Array
from ..text.blocks import cell
from ..text.labels import Labels, named, of_parameters, of_variable
from ..text.summaries import is_spline
from .style import BAND, COLOURS, GUIDE, Panel, caption, plain

_MOST_NAMED = 12  # values on an axis
_AIC = "AIC above the best"
_TITLES = {_AIC: "The data favour the lowest AIC", "cost": "The cost of each fit"}
_NORMAL_95 = 1.96
_WIDE = 30  # values with this ratio get a logarithmic axis

Measure = Callable[[Run], tuple[float | None, float | None]]  # a value and its error


def study_panels(study: Study) -> list[Panel]:
    if study.kind == "profile":
        return [partial(_profile, study)]
    if study.kind == "multistart" or not any(run.estimate for run in study.runs):
        return [partial(_waterfall, study)]
    if study.kind == "bootstrap":
        names = study.findings.get("standard_error", study.findings["estimate"])
        shown = [name for name in names if not is_spline(name)] or names
        return [partial(_histogram, study, name) for name in shown]
    if any(key.endswith(".distribution") for key in study.runs[0].settings):
        return _law_panels(study)
    return _sweep_panels(study)


def _called(study: Study, parameter: str) -> str:
    return named(of_parameters(study.labels), parameter)


def _profile(study: Study, axes: Any) -> None:
    findings, name = study.findings, study.findings["parameter"]
    values = [run.settings[name] for run in study.runs]
    heights = np.array(findings.get("deviance") or [run.cost for run in study.runs], float)
    axes.plot(values, heights, "o" if "deviance" in findings else "o-", markersize=4)
    if "deviance" in findings:
        _deviance(findings, np.array(values, float), heights, axes)
    axes.axvline(findings["estimate"][name], linestyle="--", label="estimate", **GUIDE)
    if interval := findings.get("interval"):
        ends = [values[k] if interval[k] is None else interval[k] for k in (0, -1)]
        text = "95% interval" + ", not closed" * (None in interval)
        axes.axvspan(*ends, color=COLOURS[0], label=text, **BAND | {"alpha": 0.15})
    height = "deviance (rise in χ²)" if "deviance" in findings else "cost"
    caption(axes, _called(study, name), height, "Profile likelihood" + _failures(study))
    axes.legend(loc="upper center", fontsize=10, edgecolor="0.85", framealpha=0.95)


def _deviance(findings: dict[str, Any], values: Array, heights: Array, axes: Any) -> None:
    """Draw the curve from which the interval was read, and the threshold that it crosses there.

    That curve is linear in the root of the deviance. If it crosses nowhere, the threshold is known
    only to be at least that for known errors.
    """
    centre = findings["estimate"][findings["parameter"]]
    known = np.isfinite(heights) & (values != centre)
    at, roots = np.append(values[known], centre), np.sqrt(np.append(heights[known], 0).clip(0))
    order = np.argsort(at)
    curve = partial(np.interp, xp=at[order], fp=roots[order])
    dense = np.union1d(np.linspace(at.min(), at.max(), 200), at)
    axes.plot(dense, curve(dense) ** 2, color=COLOURS[0])
    ends = [end for end in findings.get("interval") or () if end is not None]
    root = curve(ends[0]) if ends else _NORMAL_95 * findings.get("interval_factor", 1)
    text = f"95% threshold, {'at least ' * (not ends)}{root**2:.3g}"
    axes.axhline(root**2, color=COLOURS[1], linewidth=1.3, label=text)


def _histogram(study: Study, name: str, axes: Any) -> None:
    draws = np.array([run.estimate[name] for run in study.runs if run.estimate])
    margin = 1e-6 * (np.abs(draws).max() or 1)  # draws may differ by rounding alone
    bins = int(np.clip(1.5 * np.sqrt(len(draws)), 5, 40))
    edges = np.linspace(draws.min() - margin, draws.max() + margin, bins + 1)
    axes.hist(draws, edges, alpha=0.7, rwidth=0.94)
    axes.axvline(study.findings["estimate"][name], color=COLOURS[1], label="estimate")
    for k, end in enumerate(study.findings.get("interval", {}).get(name, ())):
        axes.axvline(end, linestyle="--", label="" if k else "95% interval", **GUIDE)
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.locator_params(axis="x", nbins=4)
    axes.set_ylim(top=1.3 * axes.get_ylim()[1])  # room for the legend
    caption(axes, _called(study, name), "resamples", "Bootstrap" + _failures(study))


def _waterfall(study: Study, axes: Any) -> None:
    costs = sorted(run.cost for run in study.runs if run.cost is not None)
    axes.plot(range(1, len(costs) + 1), costs, "o-", drawstyle="steps-mid", markersize=5)
    if costs and costs[0] > 0:
        axes.set_yscale("log")
        axes.set_ylim(costs[0] / 4, costs[-1] * 4)  # so that rounding does not look like a step
    axes.set_xlim(0.5, len(study.runs) + 0.5)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    caption(axes, "runs, best first", "cost", "Where each run ended" + _failures(study))


def _failures(study: Study) -> str:
    failed = sum(not run.converged for run in study.runs)
    return f"; {failed} of {len(study.runs)} failed" * bool(failed)


def _law_panels(study: Study) -> list[Panel]:
    """Return the panels of a sweep over laws: the densities, the fits, and which is best."""
    runs = [run for run in study.runs if run.table][: len(COLOURS)]
    if not runs or not runs[0].table:
        return _sweep_panels(study)
    labels = study.labels
    panels: list[Panel] = [partial(_densities, runs, labels, name) for name in runs[0].densities]
    names = list(dict.fromkeys(runs[0].table.experiment)) or [""]
    panels += [partial(_fits, runs, labels, name) for name in names[:_MOST_NAMED]]
    return panels + _sweep_panels(study)[:1]


def _legend(run: Run) -> str:
    return plain(", ".join(map(cell, run.settings.values())))


def _densities(runs: list[Run], labels: Labels, name: str, axes: Any) -> None:
    for run in runs:
        axes.plot(*run.densities.get(name, ([], [])), label=_legend(run))
    caption(axes, of_variable(labels, name), "probability density", "The fitted distributions")


def _fits(runs: list[Run], labels: Labels, experiment: str, axes: Any) -> None:
    for k, run in enumerate(runs):
        assert run.table
        table = run.table.of(experiment)
        along, across = ("t", "x") if len(set(table.t)) >= len(set(table.x)) else ("x", "t")
        means = np.array(table.quantity) == table.quantity[0]
        columns = (getattr(table, key) for key in (along, across, "observed", "fitted"))
        at, series, observed, fitted = (np.array(each)[means] for each in columns)
        order = np.lexsort((at, series))
        gaps = np.flatnonzero(np.diff(series[order])) + 1  # between two sensors
        if not k:
            axes.plot(at, observed, "o", color="0.15", markersize=3, zorder=3, label="data")
        curve = (np.insert(each[order], gaps, np.nan) for each in (at, fitted))
        axes.plot(*curve, color=COLOURS[k], linewidth=1.3, label=_legend(run))
    title = f"{experiment}: data and fits" if experiment else "Data and fits"
    caption(axes, named(labels, along), named(labels, table.quantity[0]), title)


def _sweep_panels(study: Study) -> list[Panel]:
    """Return a panel for the fit's quality, and one for each parameter that the runs share."""

    def parameter(name: str) -> Measure:
        return lambda run: ((run.estimate or {}).get(name), (run.standard_error or {}).get(name))

    solved = [run for run in study.runs if run.estimate]
    counts = Counter(name for run in solved for name in run.estimate or {})
    measures = [
        (_called(study, name), parameter(name))
        for name, count in counts.items()
        if count >= min(2, len(solved)) and not is_spline(name)
    ]
    if "delta_aic" in study.findings:
        best = min(run.aic for run in solved if run.aic is not None)
        quality: Measure = lambda run: (None if run.aic is None else run.aic - best, None)  # noqa: E731
        measures.insert(0, (_AIC, quality))
    else:
        measures.append(("cost", lambda run: (run.cost, None)))
    return [partial(_sweep, study, *each) for each in measures]


def _sweep(study: Study, name: str, measure: Measure, axes: Any) -> None:
    """Draw a measure over the first swept key, with a series for each combination of the others."""
    key, *others = study.runs[0].settings
    swept = [run.settings[key] for run in study.runs]
    numeric = all(type(value) in (int, float) for value in swept)
    names = list(dict.fromkeys(map(cell, swept)))
    places = swept if numeric else [names.index(cell(value)) for value in swept]
    series = defaultdict(list)
    for place, run in zip(places, study.runs, strict=True):
        text = ", ".join(f"{k.rpartition('.')[2]} = {cell(run.settings[k])}" for k in others)
        series[text].append((place, *measure(run)))

    barred = False
    for text, points in series.items():
        at, values, errors = np.array(sorted(points, key=lambda point: point[0]), float).T
        errors, legend = np.nan_to_num(errors), plain(text) * (len(series) <= len(COLOURS))
        bars = errors if errors.any() else None
        axes.errorbar(at, values, bars, fmt="o-" if numeric else "o", capsize=3, label=legend)
        barred |= bars is not None
    if not numeric:
        every = -(-len(names) // _MOST_NAMED)
        slant = {"rotation": 25, "ha": "right"} if len("".join(names)) > 36 else {}
        texts = [plain(each.replace("\n", ", "), 120, 11) for each in names[::every]]
        axes.set_xticks(range(0, len(names), every), texts, **slant)
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif min(places) > 0 and max(places) >= _WIDE * min(places):
        axes.set_xscale("log")
    elif len(names) <= _MOST_NAMED / 2:
        axes.set_xticks(sorted(set(places)))
    title = "Estimate ± one standard error" if barred else _TITLES.get(name, "Sweep")
    caption(axes, key, name, title + _failures(study))
