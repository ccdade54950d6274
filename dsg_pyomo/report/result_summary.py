"""A result and its problem, in words and tables."""

from collections.abc import Mapping
from typing import Any

from ..estimation.marginals import STATISTICS, described
from ..estimation.propagation import Propagation
from ..estimation.result import Result
from ..problem.experiment_sections import sections_of
from ..problem.schema import Problem
from ..problem.sections import Ends, PrescribedFlux, Sections, variables_of
from ..problem.statement import Statement
from ..support.viewable import counted, few
from ..tables.source import Table as DataTable
from .blocks import Block, Note, Pairs, Table, inline, interval, rough

_STATISTICS = {"q25": "lower quartile", "q75": "upper quartile"}
_WIDENED = (
    "The intervals are widened by these factors, as neighbouring residuals may be correlated. "
    "The standard errors assume that they are not."
)


def result(found: Result) -> list[Block]:
    solved = found.estimate is not None
    outcome: list[Block] = [*estimates(found), *quality(found)] if solved else [failure(found)]
    return [*outcome, *map(Note, found.warnings)]


def failure(found: Result) -> Note:
    return Note(f"The solve failed, so there is no estimate. {found.message}", "failure")


def estimates(found: Result) -> list[Block]:
    """The edges of a free law say little, and splines nothing, so such a law's statistics lead."""
    families = {name: law.distribution for name, law in variables_of(found.problem).items()}
    blocks: list[Block] = []
    for name, table in law_tables(found).items():
        blocks += [table] * (families[name] in ("free", "smooth"))
        blocks += _shape(name, found.law[name]) if found.law else []
    table = _parameters(found)
    widened = any(row["widened by"] for row in table.rows)
    return [*blocks, *[table] * bool(table.rows), *[_WIDENED] * widened]


def _shape(name: str, law: Mapping[str, Any]) -> list[Block]:
    if "peaks" not in law:
        return []
    places = " and ".join(f"{each:.3g}" for each in law["peaks"])
    peaks = counted(len(law["peaks"]), "peak") + (f", at {places}" if places else "")
    seen = "from {:.3g} to {:.3g}".format(*law["seen"]) if law["seen"] else "nowhere"
    return [
        f"The density of {name} has {peaks}. The data tell its values apart {seen}; "
        f"outside lies {law['unseen_probability']:.1%} of the probability."
    ]


def shown_names(found: Result) -> list[str]:
    """The parameters that are worth a row: all but a smooth law's coefficients."""
    parameters = Statement(found.problem).parameters
    return [n for n, hidden in zip(parameters.names, parameters.splines, strict=True) if not hidden]


def _widened(found: Result) -> dict[str, float]:
    """The factors of the intervals that are visibly wider than their standard errors imply."""
    factors = (found.interval_factor or {}).items()
    return {name: round(each, 2) for name, each in factors if each and round(each, 2) > 1}


def _parameters(found: Result) -> Table:
    shown = shown_names(found)
    return Table(
        [
            {
                "parameter": name + " (fixed)" * (name in found.problem.uncertainty.fixed),
                "estimate": value,
                "standard error": rough((found.standard_error or {}).get(name)),
                "95% interval": interval((found.interval or {}).get(name)),
                "widened by": _widened(found).get(name),
                "mesh error": rough((found.mesh_error or {}).get(name)),
                "time error": rough((found.time_error or {}).get(name)),
            }
            for name, value in (found.estimate or {}).items()
            if name in shown
        ]
    )


def quality(found: Result) -> list[Block]:
    """The goodness of fit, and how the solve went."""
    iterations = counted(found.iterations, "iteration")
    solve = (
        f"Cost {inline(found.cost)} after {iterations} ({found.method}), "
        f"started from {found.started_from}. {found.message}"
    )
    if not (goodness := found.goodness):
        return [solve]
    forms = {
        "rmse": "RMSE {:.3g}",
        "r_squared": "R² {:.5g}",
        "reduced_chi_squared": "reduced χ² {:.3g}",
    }
    parts = [
        form.format(goodness[key]) for key, form in forms.items() if goodness.get(key) is not None
    ]
    parts += [] if found.aic is None else [f"AIC {found.aic:.1f}"]
    overall = f"Fit to {counted(int(goodness['count'] or 0), 'value')}: {', '.join(parts)}."
    return [*_experiments(found), overall, solve, *_correction(found)]


def _experiments(found: Result) -> list[Block]:
    rows = [
        {
            "experiment": name,
            "values": each["goodness"]["count"],
            "RMSE": rough(each["goodness"]["rmse"], 3),
            "R²": rough(each["goodness"]["r_squared"], 5),
            "reduced χ²": rough(each["goodness"].get("reduced_chi_squared"), 3),
            "noise": rough(each["noise"]),
        }
        for name, each in found.experiments.items()
    ]
    return [Table(rows)] if rows else []


def _correction(found: Result) -> list[Block]:
    """Which meshes have corrected the data, if any have."""
    said: dict[str, list[str]] = {}
    for name, sections in sections_of(found.problem).items():
        if recipe := (mesh := sections.discretization).correction:
            fine = " and ".join(
                str(each.cells) for each in recipe.meshes[-1 - bool(recipe.extrapolation) :]
            )
            text = f"fitted on {mesh.cells} cells, and corrected by solves on {fine} cells"
            said.setdefault(text, []).append(name)
    return [
        f"The data{f' of {few(names)}' * any(names)} were {text}." for text, names in said.items()
    ]


def meshes(found: Result) -> list[Block]:
    blocks: list[Block] = []
    for name, sections in sections_of(found.problem).items():
        settings = sections.discretization.model_dump(exclude={"correction"}, exclude_none=True)
        blocks += [*[f"Experiment {name}:"] * bool(name), Pairs(settings)]
    return blocks


def law_tables(found: Result) -> dict[str, Table]:
    law = found.law
    if law is None and found.estimate:  # it was stored without
        law = described(Propagation(found, Statement(found.problem).parameters))
    return {
        name: Table(
            [
                {
                    f"law of {name}": _STATISTICS.get(key, key),
                    "estimate": values[key],
                    "standard error": rough(values[f"{key}_error"]),
                }
                for key in STATISTICS
            ]
        )
        for name, values in (law or {}).items()
    }


def correlation(found: Result) -> list[Block]:
    names = [name for name in shown_names(found) if name in (found.correlation or {})]
    matrix = {a: {b: (found.correlation or {})[a][b] for b in names} for a in names}
    rows = [{"": name} | {k: round(row[k], 2) + 0.0 for k in row} for name, row in matrix.items()]
    return [Table(rows, matrix=True)] if rows else []


def problem(stated: Problem) -> list[Block]:
    """What all experiments have in common, and then what each has of its own."""
    entries = {name: _entries(each) for name, each in sections_of(stated).items()}
    first = next(iter(entries.values()))
    shared = {k: v for k, v in first.items() if all(each.get(k) == v for each in entries.values())}
    blocks: list[Block] = [Pairs(shared)]
    for name, each in entries.items():
        if own := {key: value for key, value in each.items() if key not in shared}:
            blocks += [f"Experiment {name}:", Pairs(own)]
    return blocks


def _entries(stated: Sections) -> dict[str, Any]:
    equation, uncertainty, observations = stated.equation, stated.uncertainty, stated.observations
    entries: dict[str, Any] = {
        "storage": None if equation.storage == "u" else equation.storage,
        **{key: getattr(equation, key) for key in ("flux", "diffusion", "source")},
    }
    for name, state in equation.immobile.items():
        entries[f"immobile {name}"] = f"rate = {state.rate}, initially {state.initial}"
    entries |= {f"definition of {name}": text for name, text in stated.definitions.items()}
    entries["initial data"] = _signal(equation.initial)
    if isinstance(equation.boundary, Ends):
        entries |= {f"{side} end": _signal(end) for side, end in equation.boundary}
    else:
        entries["ends"] = equation.boundary
    entries |= {
        "domain": equation.domain,
        "end time": equation.end_time,
        "constants": stated.constants,
    }
    if observations:
        entries["observed quantity"] = observations.quantity
        entries["cumulative"] = "integrated over time from 0" if observations.cumulative else None
        entries["weighted by"] = (
            None if observations.weighted_by == "1" else observations.weighted_by
        )
        entries["relative error"] = observations.relative_error or None
        entries["robust"] = observations.robust or None
        entries |= {"data file": observations.file, "truth": observations.truth}
    for name, law in variables_of(stated).items():
        detail = f", {counted(law.law.bins, 'bin')}" * (law.distribution == "free")
        detail += f", on {inline(law.support)}" * bool(law.support)
        detail += f", shape {inline(law.shape)}" * bool(law.shape)
        entries |= {f"law of {name}": law.distribution + detail, f"prior of {name}": law.prior}
    if pair := uncertainty.correlation:
        entries["correlation"] = f"between {' and '.join(pair.between)}, prior {pair.prior:g}"
    own_bounds = {name: each.bounds for name, each in stated.unknowns.items() if each.bounds}
    entries |= {
        "unknowns' priors": {name: each.prior for name, each in stated.unknowns.items()},
        "bounds": own_bounds | uncertainty.bounds,
        "fixed": ", ".join(uncertainty.fixed) or None,
        "prior weight": uncertainty.prior_weight,
        "smoothness": uncertainty.smoothness,
    }
    return {key: value for key, value in entries.items() if value not in (None, {})}


def _signal(signal: str | DataTable | PrescribedFlux) -> str:
    if isinstance(signal, PrescribedFlux):
        return f"flux = {_signal(signal.flux)}"
    return signal if isinstance(signal, str) else "a table"
