"""This module summarizes simulations, studies and the other public objects in words and tables."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ...support.viewable import counted
from .blocks import Block, Note, Numerals, Table, apart, inline
from .digits import estimate, interval, rough, standard_error, with_error
from .labels import Labels, named, of_parameters, of_solution, titled

if TYPE_CHECKING:
    from ...allatonce.diagnostics import Diagnosis
    from ...discretization.solution import Curves, Solution
    from ...estimation.density import Density
    from ...estimation.reduced_cost import ReducedCost
    from ...prediction.compare import Ranking
    from ...prediction.likelihood import Likelihood
    from ...prediction.next_samples import Samples
    from ...prediction.predict import Prediction
    from ...studies.runner import Run
    from ...studies.study import Study
    from ...validation.records import Validation
    from ...validation.taylor import TaylorTest

_SAMPLE = 10  # rows, of a long table
_MOST_RUNS = 30
_MOST_WARNINGS = 3
_BY_RUN = {"delta_aic": "delta AIC", "deviance": "deviance"}


def solution(found: "Solution") -> list[Block]:
    labels, notes = found.problem.labels, map(Note, found.warnings)
    values = _labelled(found.parameters, of_parameters(labels))
    given = f", with {inline(values)}" * bool(values)
    if found.curves:
        return [f"Over time{given}:", *curves(found.curves, labels), *notes]
    x, of_u = found.x[:: -(-len(found.x) // _SAMPLE)], of_solution(found)
    columns = {"x": x, "mean": found.mean(x), "std": found.std(x)}
    table = _table({titled(of_u, name): each for name, each in columns.items()})
    return [f"At {named(labels, 't')} = {found.t:g}{given}:", table, *notes]


def curves(found: "Curves", labels: Labels | None = None) -> list[Block]:
    some, labels = slice(None, None, max(len(found.t) // _SAMPLE, 1)), labels or {}
    moments = {"mean": found.mean} | ({"std": found.std} if found.std.any() else {})
    blocks: list[Block] = []
    for name, rows in moments.items():
        if labels.keys() & {name, "x"}:
            blocks.append(f"The columns give {named(labels, name)} by {named(labels, 'x')}.")
        columns = {f"{name} at {x:.8g}": row[some] for x, row in zip(found.x, rows, strict=True)}
        blocks.append(_table({titled(labels, "t"): found.t[some]} | columns))
    return blocks


def prediction_columns(found: "Prediction") -> dict[str, Any]:
    """Return the columns of a prediction's table, with the quantiles and limits asked for."""
    columns = {
        key: each for key, each in vars(found).items() if isinstance(each, np.ndarray | float)
    }
    for kind, asked in (("quantile", found._quantiles), ("exceedance", found._exceedances)):
        for at, band in asked.items():
            name = f"{kind}_{at:.15g}"
            columns |= {name: band.value, f"{name}_low": band.low, f"{name}_high": band.high}
    return columns


def prediction(found: "Prediction") -> list[Block]:
    """Show some times, each with some places, and leave out the columns that say nothing."""
    some = np.ones(found.t.shape, bool)
    for each, count in ((found.x, 3), (found.t, _SAMPLE + 1)) if found.t.size > _SAMPLE else ():
        values = np.unique(each[some])
        some &= np.isin(each, np.quantile(values, np.linspace(0, 1, count), method="nearest"))
    rows = np.flatnonzero(some)
    rows = rows[np.lexsort((found.t.flat[rows], found.x.flat[rows]))][: 3 * (_SAMPLE + 1)]
    columns = {name: np.ravel(each)[rows] for name, each in prediction_columns(found).items()}
    columns = {name: each for name, each in columns.items() if not np.isnan(each).all()}
    for name in columns.keys() - {"t", "x"}:  # further digits would be the solver's error
        size = np.nanmax(np.abs(columns["mean" if name == "error" else name])) or 1
        columns[name] = np.round(columns[name], 3 - int(np.floor(np.log10(size)))) + 0.0
    if not found.std.any():
        columns.pop("std", None)
    notes = ["The columns low and high bound the 95% band."] * ("low" in columns)
    columns = {name.replace("_", " "): each for name, each in columns.items()}
    # A wide table is split, and each part repeats only its first column.
    across = "x" if len(np.unique(found.t)) > 1 else "t"
    places, blocks = columns.pop(across, np.empty(0)), list[Block]()
    for place in np.unique(places):
        table = _table({name: each[places == place] for name, each in columns.items()})
        blocks += [f"At {named(found._labels, across)} = {place:g}:", table]
    if len(rows) < found.t.size:
        notes.append(f"This shows {len(rows)} of {counted(found.t.size, 'point')}.")
    return [*blocks, *[" ".join(notes)] * bool(notes), *map(Note, found.warnings)]


def ranking(found: "Ranking") -> list[Block]:
    rows = [
        {
            "model": row["name"],
            "delta AIC": row["delta_aic"] and round(row["delta_aic"], 2),
            "weight": row["weight"] and round(row["weight"], 3),
            "RMSE": rough(row["rmse"], 3),
        }
        for row in found.rows
    ]
    return [Table(rows), *map(Note, found.warnings)]


def samples(found: "Samples") -> list[Block]:
    errors = {name: standard_error(each) for name, each in found.standard_error.items()}
    expected = f"The standard errors would then be: {inline(errors)}."
    return [_table({"t": found.t, "x": found.x}), expected, *map(Note, found.warnings)]


def likelihood(found: "Likelihood") -> list[Block]:
    return [f"The likelihood of the measurements, as a function of {', '.join(found.names)}."]


def density(found: "Density") -> list[Block]:
    some = slice(None, None, max(found.value.size // _SAMPLE, 1))
    return [_table({name: each.ravel()[some] for name, each in vars(found).items()})]


def reduced_cost(found: "ReducedCost") -> list[Block]:
    return [f"The reduced cost, as a function of {', '.join(found.names)}."]


def taylor_test(found: "TaylorTest") -> list[Block]:
    table = _table({"step": found.steps, "remainder": found.remainders})
    return [table, f"The remainder falls with order {found.order:.3g}; a right gradient gives 2."]


def _table(columns: dict[str, Any]) -> Table:
    rows = np.array(list(columns.values()), float).T.tolist()
    return Table([dict(zip(columns, row, strict=True)) for row in rows], matrix=True)


def validation(report: "Validation") -> list[Block]:
    estimates = {method: each or {} for method, each in report.estimates.items()}
    labels = of_parameters(report.labels)
    blocks: list[Block] = [_by_parameter("estimate", estimates, labels)]
    if report.optimality:
        terms = report.optimality.model_dump(exclude={"active_bounds"})
        checks = [
            {
                "check": check.name,
                "value": rough(check.value, 3),
                "time error": rough(check.time_error),
                "tolerance": rough(check.tolerance),
                "passed": check.passed,
            }
            for check in report.checks
        ]
        blocks += [
            _by_parameter("optimality", terms, labels),
            *(
                f"{name} is held by a bound, so its residual does not count."
                for name in report.optimality.active_bounds
            ),
            Table(checks),
        ]
    return [*blocks, report.message, *map(Note, report.warnings)]


def _by_parameter(header: str, columns: dict[str, dict[str, Any]], labels: Labels) -> Table:
    """Return a table with a row for each parameter, as there may be many."""
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = [
        {header: titled(labels, name)}
        | {key.replace("_", " "): column.get(name) for key, column in columns.items()}
        for name in names
    ]
    return Table(rows)


def diagnosis(found: "Diagnosis") -> list[Block]:
    forecast, least = found.forecast, "at least " * found.lower_bound
    examined = "a coarse copy" if found.coarse_copy else "the model"
    elements = counted(int(forecast["time_elements"]), "time element")
    return [
        f"IPOPT gets {least}{forecast['variables']:,} variables on {elements}, "
        f"with {found.degrees_of_freedom} degrees of freedom.",
        f"Forecast: {least}about {forecast['memory_bytes'] / 1e9:.2g} GB and "
        f"{rough(forecast['seconds']):g} s to solve; "
        f"{forecast['export_bytes'] / 1e9:.2g} GB to export.",
        f"IDAES examined {examined}: {inline(found.statistics)}.",
        Table([{"check": c.name, "status": c.status, "detail": c.detail} for c in found.checks]),
    ]


def study(found: "Study") -> list[Block]:
    return [*findings(found), *runs(found), *study_outcome(found)]


def findings(found: "Study") -> list[Block]:
    rest = {key: value for key, value in found.findings.items() if key not in _BY_RUN}
    rest.pop("warnings", None)  # they follow the runs
    labels, blocks = of_parameters(found.labels), list[Block]()
    if found.kind == "bootstrap":
        errors, ends = rest.pop("standard_error", {}), rest.pop("interval", {})
        rows = [
            {
                "parameter": titled(labels, name),
                "estimate": estimate(value, errors.get(name)),
                "standard error": standard_error(errors.get(name)),
                "95% interval": interval(ends.get(name)),
            }
            for name, value in rest.pop("estimate").items()
        ]
        blocks.append(Table(rows))
    elif found.kind == "profile":
        name, ends = rest.pop("parameter"), rest.pop("interval", None)
        # A 95% interval is about four standard errors wide.
        error = (ends[1] - ends[0]) / 4 if ends and None not in ends else None
        value = estimate(rest.pop("estimate")[name], error)
        row = {"parameter": titled(labels, name), "estimate": value}
        blocks.append(Table([row | {"95% interval": interval(ends)}]))
        if (factor := rest.pop("interval_factor", 1)) > 1:
            blocks.append(
                f"The interval is widened by {factor:.2f}, as residuals may be correlated."
            )
        blocks += ["The interval reaches past the values that were tried."] * (None in (ends or ()))
    elif minima := rest.pop("minima", None):
        rows = []
        for rank, each in enumerate(minima, 1):
            run = next(run for run in found.runs if run.estimate == each["estimate"])
            values = _labelled(_with_errors(run, labels), labels)
            rows.append({"minimum": rank} | each | {"estimate": values})
        blocks.append(Table(rows))
    return blocks + [f"{key.replace('_', ' ')}: {inline(value)}" for key, value in rest.items()]


def _labelled(values: dict[str, Any], labels: Labels) -> dict[str, Any]:
    """Return the values by their labels. If two labels are equal, the names are added."""
    found = {named(labels, name): value for name, value in values.items()}
    return found if len(found) == len(values) else {titled(labels, k): values[k] for k in values}


def runs(found: "Study") -> list[Block]:
    if len(found.runs) > _MOST_RUNS:
        return []
    scores = {title: found.findings[key] for key, title in _BY_RUN.items() if key in found.findings}
    scores = scores or {"AIC": [run.aic for run in found.runs]}
    labels, rows = of_parameters(found.labels), []
    for k, run in enumerate(found.runs):
        row = {
            "estimate": _labelled(_with_errors(run, labels), labels) or "failed",
            "cost": run.cost,
        }
        row |= {title: each[k] and round(each[k], 2) for title, each in scores.items()}
        rows.append(apart(_labelled(_shortened(run.settings), labels), row) | row)
    return [Table(rows)]


def study_outcome(found: "Study") -> list[Block]:
    failed, warnings = sum(not run.converged for run in found.runs), _warnings(found)
    more = len(warnings) - _MOST_WARNINGS
    return [
        f"{counted(found.computed, 'run')} computed, {found.reused} reused, {failed} failed.",
        *map(Note, warnings[:_MOST_WARNINGS]),
        *[f"The runs hold {counted(more, 'more warning')}; the JSON lists all."] * (more > 0),
    ]


def _warnings(found: "Study") -> list[str]:
    """Return why runs have failed, and then the warnings, each once."""
    failures = [run.message for run in found.runs if not run.converged]
    if "warnings" in found.findings:
        # These runs fit changed data or wrong values on purpose, so their own warnings mislead.
        return list(dict.fromkeys([*failures, *found.findings["warnings"]]))
    said: dict[str, list[Run]] = {text: [] for text in failures}
    for run in found.runs:
        for text in [run.message] * (not run.converged) + run.warnings:
            said.setdefault(text, []).append(run)
    return [
        f"With {inline(_shortened(some[0].settings))}: "
        * (len(some) == 1 and found.kind == "sweep")
        + text
        for text, some in said.items()
    ]


def _shortened(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings without their sections' names, unless two keys would then be equal."""
    short = {key.partition(".")[2] or key: value for key, value in settings.items()}
    return short if len(short) == len(settings) else settings


def _with_errors(run: "Run", labels: Labels) -> dict[str, Numerals]:
    """Return a run's estimates with errors. A smooth law is shown by its mean and spread."""
    smooth = {name: law for name, law in (run.law or {}).items() if "peaks" in law}
    moments = {
        f"{key} of {named(labels, name)}": with_error(law[key], law.get(f"{key}_error"))
        for name, law in smooth.items()
        for key in ("mean", "std")
    }
    return moments | {
        name: with_error(value, (run.standard_error or {}).get(name))
        for name, value in (run.estimate or {}).items()
        if not (smooth and is_spline(name))
    }


def is_spline(name: str) -> bool:
    """Tell whether a parameter is named like a coefficient of a smooth law."""
    return bool(re.search(r"spline\d+$", name))
