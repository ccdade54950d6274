"""A study: its profile, histograms, waterfall or sweep."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...studies.runner import Run
from ...studies.study import Study
from ..blocks import cell
from .law import symbol_of
from .style import BAND, COLOURS, GUIDE, Panel, label, plain

_MOST_NAMED = 12  # values on an axis
_WIDE = 30  # values with this ratio get a logarithmic axis

Measure = Callable[[Run], tuple[float | None, float | None]]  # a value and its error


def study_panels(study: Study) -> list[Panel]:
    if study.kind == "profile":
        return [partial(_profile, study)]
    if study.kind == "multistart" or not any(run.estimate for run in study.runs):
        return [partial(_waterfall, study)]
    if study.kind == "bootstrap":
        names = study.findings.get("standard_error", study.findings["estimate"])
        return [partial(_histogram, study, name) for name in names]
    if any(key.endswith(".distribution") for key in study.runs[0].settings):
        return _law_panels(study)
    return _sweep_panels(study)


def _profile(study: Study, axes: Any) -> None:
    findings, name = study.findings, study.findings["parameter"]
    values = [run.settings[name] for run in study.runs]
    heights = np.array(findings.get("deviance") or [run.cost for run in study.runs], float)
    axes.plot(values, heights, "o-", markersize=4)
    axes.axvline(findings["estimate"][name], linestyle="--", label="estimate", **GUIDE)
    if interval := findings.get("interval"):
        ends = [values[k] if interval[k] is None else interval[k] for k in (0, -1)]
        text = "95% interval" + ", not closed" * (None in interval)
        axes.axvspan(*ends, color=COLOURS[0], label=text, **BAND | {"alpha": 0.15})
    height = "deviance" if "deviance" in findings else "cost"
    label(axes, name, height, "Profile likelihood" + _failures(study))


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
    label(axes, name, "resamples", "Bootstrap" + _failures(study))


def _waterfall(study: Study, axes: Any) -> None:
    costs = sorted(run.cost for run in study.runs if run.cost is not None)
    axes.plot(range(1, len(costs) + 1), costs, "o-", drawstyle="steps-mid", markersize=5)
    if costs and costs[0] > 0:
        axes.set_yscale("log")
        axes.set_ylim(costs[0] / 4, costs[-1] * 4)  # so that rounding does not look like a step
    axes.set_xlim(0.5, len(study.runs) + 0.5)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    label(axes, "runs, best first", "cost", "Where each run ended" + _failures(study))


def _failures(study: Study) -> str:
    failed = sum(not run.converged for run in study.runs)
    return f"; {failed} of {len(study.runs)} failed" * bool(failed)


def _law_panels(study: Study) -> list[Panel]:
    """The densities of a sweep over laws and their fits, each together, and which fits best."""
    runs = [run for run in study.runs if run.table][: len(COLOURS)]
    if not runs or not runs[0].table:
        return _sweep_panels(study)
    panels: list[Panel] = [partial(_densities, runs, name) for name in runs[0].densities]
    names = list(dict.fromkeys(runs[0].table.experiment)) or [""]
    panels += [partial(_fits, runs, name) for name in names[:_MOST_NAMED]]
    return panels + _sweep_panels(study)[:1]


def _legend(run: Run) -> str:
    return plain(", ".join(map(cell, run.settings.values())))


def _densities(runs: list[Run], name: str, axes: Any) -> None:
    for run in runs:
        axes.plot(*run.densities.get(name, ([], [])), label=_legend(run))
    label(axes, symbol_of(name), "probability density", "The identified laws")


def _fits(runs: list[Run], experiment: str, axes: Any) -> None:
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
    label(axes, along, table.quantity[0], f"{plain(experiment)} Their fits".strip())


def _sweep_panels(study: Study) -> list[Panel]:
    """The quality of the fit, and each parameter that is worth comparing between the runs."""

    def parameter(name: str) -> Measure:
        return lambda run: ((run.estimate or {}).get(name), (run.standard_error or {}).get(name))

    solved = [run for run in study.runs if run.estimate]
    counts = Counter(name for run in solved for name in run.estimate or {})
    measures = [(name, parameter(name)) for name, n in counts.items() if n >= min(2, len(solved))]
    if "delta_aic" in study.findings:
        best = min(run.aic for run in solved if run.aic is not None)
        quality: Measure = lambda run: (None if run.aic is None else run.aic - best, None)  # noqa: E731
        measures.insert(0, ("AIC above the best", quality))
    else:
        measures.append(("cost", lambda run: (run.cost, None)))
    return [partial(_sweep, study, *each) for each in measures]


def _sweep(study: Study, name: str, measure: Measure, axes: Any) -> None:
    """Over the first key, with a series for each combination of the others."""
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
        texts = [plain(each.replace("\n", ", "), 20) for each in names[::every]]
        axes.set_xticks(range(0, len(names), every), texts, **slant)
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif min(places) > 0 and max(places) >= _WIDE * min(places):
        axes.set_xscale("log")
    elif len(names) <= _MOST_NAMED / 2:
        axes.set_xticks(sorted(set(places)))
    title = "Estimate ± one standard error" if barred else "Sweep"
    label(axes, plain(key), name, title + _failures(study))
