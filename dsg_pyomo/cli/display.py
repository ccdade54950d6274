"""Results for a reader at the terminal."""

import json
import sys
from collections.abc import Callable, Container, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..allatonce.diagnostics import Diagnosis
    from ..discretization.solution import Solution
    from ..estimation.result import Result
    from ..paper.experiments import Reproduction
    from ..studies.runner import Run
    from ..studies.study import Study
    from ..validation.records import Validation

_MOST_ROWS = 30
_MOST_WARNINGS = 3


def show(as_json: bool, summary: Mapping[str, Any], for_people: Callable[[], None]) -> None:
    if as_json:
        finite = json.loads(json.dumps(summary), parse_constant=lambda _: None)  # JSON has no NaN
        click.echo(json.dumps(finite, indent=2))
    else:
        for_people()


def say(text: str, err: bool = False) -> None:
    """Users' text may hold control characters, which a terminal would obey."""
    click.echo("".join(c if c.isprintable() else " " for c in text), err=err)


def table(rows: Sequence[Mapping[str, Any]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    headers = [
        key
        for key in dict.fromkeys(k for row in rows for k in row)
        if any(row.get(key) is not None for row in rows)
    ]
    grid = Table(box=None, pad_edge=False)
    for header in headers:
        numeric = all(not isinstance(row.get(header), str) for row in rows)
        grid.add_column(Text(header), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(_cell(row.get(header))) for header in headers))
    Console(width=None if sys.stdout.isatty() else 200).print(grid)
    click.echo()


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_cell(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_cell, value))}]"
    return "-" if value is None else str(value)


def _rough(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.2g}")


def _apart(named: Mapping[str, Any], headers: Container[str]) -> dict[str, Any]:
    """A parameter may have the name of another column."""
    return {name + " (parameter)" * (name in headers): value for name, value in named.items()}


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def result(found: "Result") -> None:
    if found.estimate is None:
        _warn(found.warnings)  # one may name the cause
        return
    say(found.problem.title or "Estimate")
    click.echo()
    table(
        [
            {
                "parameter": name + " (fixed)" * (name in found.problem.uncertainty.fixed),
                "estimate": value,
                "standard error": _rough((found.standard_error or {}).get(name)),
                "95% interval": (found.interval or {}).get(name),
                "mesh error": _rough((found.mesh_error or {}).get(name)),
                "time error": _rough((found.time_error or {}).get(name)),
            }
            for name, value in found.estimate.items()
        ]
    )
    plural = "s" * (found.iterations != 1)
    say(
        f"Cost {found.cost:.6g} after {found.iterations} iteration{plural} ({found.method}). "
        + found.message
    )
    _warn(found.warnings)


def solution(found: "Solution") -> None:
    say(f"At t = {found.t:g}, with {_cell(found.parameters)}:")
    click.echo()
    x = found.x[:: -(-len(found.x) // 10)]
    rows = zip(x.tolist(), found.mean(x).tolist(), found.std(x).tolist(), strict=True)
    table([dict(zip(("x", "mean", "std"), row, strict=True)) for row in rows])


def validation(report: "Validation") -> None:
    estimates = report.estimates.items()
    table([{"estimate": method} | _apart(each or {}, ["estimate"]) for method, each in estimates])
    if report.optimality:
        terms = report.optimality.model_dump(exclude={"active_bounds"})
        table(
            [
                {"optimality condition": key.replace("_", " "), **values}
                for key, values in terms.items()
            ]
        )
        for name in report.optimality.active_bounds:
            say(f"{name} is held by a bound, so its residual does not count.")
        table(
            [
                {
                    "check": check.name,
                    "value": float(f"{check.value:.3g}"),
                    "time error": _rough(check.time_error),
                    "tolerance": _rough(check.tolerance),
                    "passed": check.passed,
                }
                for check in report.checks
            ]
        )
    say(report.message)
    _warn(report.warnings)


def diagnosis(found: "Diagnosis") -> None:
    forecast, least = found.forecast, "at least " * found.lower_bound
    say(
        f"IPOPT gets {least}{forecast['variables']:,} variables on {forecast['time_elements']} "
        f"time element(s), with {found.degrees_of_freedom} degrees of freedom."
    )
    say(
        f"Forecast: {least}about {forecast['memory_bytes'] / 1e9:.2g} GB and "
        f"{_rough(forecast['seconds']):g} s to solve; "
        f"{forecast['whole_model_bytes'] / 1e9:.2g} GB to export."
    )
    examined = "a coarse copy" if found.coarse_copy else "the model"
    say(f"IDAES examined {examined}: {_cell(found.statistics)}.")
    click.echo()
    table(
        [
            {"check": each.name, "status": each.status, "detail": each.detail}
            for each in found.checks
        ]
    )


def study(found: "Study") -> None:
    if len(found.runs) <= _MOST_ROWS:
        rows = [
            {"estimate": _with_errors(run), "cost": run.cost, "AIC": run.aic} for run in found.runs
        ]
        table([_apart(run.settings, row) | row for run, row in zip(found.runs, rows, strict=True)])
    for key, value in found.findings.items():
        if key != "minima":
            say(f"{key.replace('_', ' ')}: {_cell(value)}")
        elif value:
            table([{"minimum": rank, **each} for rank, each in enumerate(value, 1)])
    failures = [run.message for run in found.runs if not run.converged]
    say(f"{found.computed} run(s) computed, {found.reused} reused, {len(failures)} failed.")
    warnings = (each for run in found.runs for each in run.warnings)
    _warn([*dict.fromkeys([*failures, *warnings])][:_MOST_WARNINGS])


def _with_errors(run: "Run") -> str:
    errors = {
        name: f" ({error:.2g})" for name, error in (run.standard_error or {}).items() if error
    }
    values = (run.estimate or {}).items()
    return (
        ", ".join(f"{name} = {value:.6g}{errors.get(name, '')}" for name, value in values)
        or "failed"
    )


def paper(found: "Reproduction") -> None:
    short = {"random_elements": "elements", "random_degree": "xi degree", "prior_weight": "delta"}
    hidden = ("left", "cost", "converged", "armijo_steps", "paper_seconds", "seconds")
    table([{short.get(k, k): v for k, v in row.items() if k not in hidden} for row in found.table1])
    table(found.comparisons)
