"""This module summarizes a result in words and tables."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

from ...estimation.marginals import STATISTICS, described
from ...estimation.propagation import Propagation
from ...estimation.result import Result
from ...problem.experiment_sections import sections_of
from ...problem.sections import variables_of
from ...problem.settings import Discretization
from ...problem.statement import Statement
from ...support.viewable import counted, few
from .blocks import Block, Note, Pairs, Table, inline
from .digits import estimate, interval, rough, standard_error, with_error
from .labels import named, of_parameters, titled

_STATISTICS = {"q25": "lower quartile", "q75": "upper quartile"}
_WIDENED = (
    "The intervals are widened by these factors, as neighbouring residuals may be correlated. "
    "The standard errors assume that they are not."
)
_NOT_SHARED = (
    " They scatter as if each came from a specimen of its own, and the errors assume so. If some "
    "share one, name the column that says which as run."
)


def result(found: Result) -> list[Block]:
    solved = found.estimate is not None
    outcome: list[Block] = [*estimates(found), *quality(found)] if solved else [failure(found)]
    return [*outcome, *map(Note, found.warnings)]


def failure(found: Result) -> Note:
    return Note(f"The solve failed, so there is no estimate. {found.message}", "failure")


def estimates(found: Result) -> list[Block]:
    """Return the estimates. Free and smooth laws lead with statistics, not their parameters."""
    laws = variables_of(found.problem)
    families = {name: law.distribution for name, law in laws.items()}
    labels, blocks = found.problem.labels, list[Block]()
    for name, table in law_tables(found).items():
        blocks += [table] * (families[name] in ("free", "smooth"))
        blocks += _shape(named(labels, name), found.law[name]) if found.law else []
    table = _parameters(found)
    widened = any(row["widened by"] for row in table.rows)
    moments = [
        _moments(named(labels, name), law)
        for name, law in (found.law or {}).items()
        if families[name] == "lognormal" or (laws[name].is_tilted and families[name] != "smooth")
    ]
    return [
        *blocks,
        *[table] * bool(table.rows),
        *[_WIDENED] * (widened and not found.repeats),
        *moments,
        *_derived(found),
    ]


def _derived(found: Result) -> list[Block]:
    rows = [
        {
            "derived": titled(of_parameters(found.problem.labels), name),
            "estimate": estimate(each["value"], each["standard_error"]),
            "standard error": standard_error(each["standard_error"]),
            "95% interval": interval(each["interval"]),
            "formula": found.problem.derived[name],
        }
        for name, each in found.derived.items()
    ]
    return [Table(rows)] if rows else []


def _moments(name: str, law: Mapping[str, Any]) -> str:
    """State the variable's mean and spread, which many laws' parameters do not show."""
    if law["std"] is None:
        median = with_error(law["median"], law["median_error"])
        return f"The distribution of {name} has the median {median}, and no finite variance."
    mean, std = (with_error(law[key], law[f"{key}_error"]) for key in ("mean", "std"))
    return f"The distribution of {name} has the mean {mean} and the standard deviation {std}."


def _shape(name: str, law: Mapping[str, Any]) -> list[Block]:
    if "peaks" not in law:
        return []
    places = " and ".join(f"{each:.3g}" for each in law["peaks"])
    peaks = counted(len(law["peaks"]), "peak") + (f", at {places}" if places else "")
    seen = "The data do not show its shape anywhere."
    if law["seen"]:
        seen = "The data show its shape between {:.3g} and {:.3g}".format(*law["seen"])
        seen += f", and {law['unseen_probability']:.1%} of its probability lies outside that range."
    return [f"The density of {name} has {peaks}. {seen}"]


def shown_names(found: Result) -> list[str]:
    """Return the parameters that are worth a row: all but a smooth law's coefficients."""
    parameters = Statement(found.problem).parameters
    hidden = set(compress(parameters.names, parameters.splines))
    return [name for name in found.estimate or {} if name not in hidden]


def _widened(found: Result) -> dict[str, float]:
    """Return the factors of the intervals that are visibly wider than their errors imply."""
    factors = (found.interval_factor or {}).items()
    return {name: round(each, 2) for name, each in factors if each and round(each, 2) > 1}


def _parameters(found: Result) -> Table:
    shown, errors = shown_names(found), found.standard_error or {}
    labels, fixed = of_parameters(found.problem.labels), found.problem.uncertainty.fixed
    return Table(
        [
            {
                "parameter": titled(labels, name) + " (fixed)" * (name in fixed),
                "estimate": estimate(value, errors.get(name)),
                "standard error": standard_error(errors.get(name)),
                "95% interval": interval((found.interval or {}).get(name)),
                "widened by": _widened(found).get(name),
                "mesh error": rough((found.mesh_error or {}).get(name)),
                "time error": rough((found.time_error or {}).get(name) or None),
            }
            for name, value in (found.estimate or {}).items()
            if name in shown
        ]
    )


def quality(found: Result) -> list[Block]:
    """Say how well the model fits, and that the solve has converged."""
    # Another solver's answer, read from its file, comes without a count.
    iterations = f" in {counted(found.iterations, 'iteration')}" * bool(found.iterations)
    solve = f"The {found.method} method converged{iterations}."
    if not (goodness := found.goodness):
        return [f"{solve} The final cost is {inline(found.cost)}."]
    forms = {
        "rmse": "RMSE {:.3g}",
        "r_squared": "R² {:.5g}",
        "reduced_chi_squared": "reduced χ² {:.3g}",
    }
    if found.experiments:  # their units may differ, so each has its own RMSE in the table
        del forms["rmse"]
    parts = [
        form.format(goodness[key]) for key, form in forms.items() if goodness.get(key) is not None
    ]
    parts += [] if found.aic is None else [f"AIC {found.aic:.1f}"]
    overall = f"Fit to {counted(int(goodness['count'] or 0), 'value')}: {', '.join(parts)}."
    return [
        *_experiments(found),
        overall,
        *map(_repeats, found.repeats),
        solve,
        *_correction(found),
    ]


def _repeats(found: Mapping[str, Any]) -> str:
    """Say what the errors of one table of repeats rest on."""
    subject = f"Experiment {found['experiment']} has" if "experiment" in found else "The table has"
    stated = found["shared"] == "stated"
    runs = counted(found["runs"], "run") if stated else f"up to {found['runs']} values at a point"
    noise = f"an instrument's noise of about {found['noise']:.2g}" if found["noise"] else "no noise"
    return f"{subject} {runs}, with {noise}." + _NOT_SHARED * (found["shared"] == "none")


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


def corrector(mesh: Discretization) -> str:
    """Name the solves that corrected a mesh: finite volumes, or in the first release finer DG."""
    if mesh.reference or not mesh.correction:
        return f"finite volumes on {mesh.reference and mesh.reference.cells} cells"
    extrapolated = bool(mesh.correction.extrapolation or mesh.correction.slope_extrapolation)
    fine = mesh.correction.meshes[-1 - extrapolated :]
    return f"solves on {' and '.join(str(each.cells) for each in fine)} cells"


def _correction(found: Result) -> list[Block]:
    """Say whether each automatically chosen mesh was corrected, or only checked."""
    said: dict[str, list[str]] = {}
    for name, sections in sections_of(found.problem).items():
        if (mesh := sections.discretization).correction:
            text = f"fitted on {mesh.cells} cells, and corrected by {corrector(mesh)}"
            said.setdefault(text, []).append(name)
        elif mesh.reference and mesh.tuned_at:
            text = f"fitted on {mesh.cells} cells with no correction, and checked by finite volumes"
            said.setdefault(text, []).append(name)
    return [
        f"The data{f' of {few(names)}' * any(names)} were {text}." for text, names in said.items()
    ]


def meshes(found: Result) -> list[Block]:
    blocks: list[Block] = []
    for name, sections in sections_of(found.problem).items():
        settings = sections.discretization.as_used(found.method == "finite-volume")
        settings.pop("correction", None)
        blocks += [*[f"Experiment {name}:"] * bool(name), Pairs(settings)]
    return blocks


def law_tables(found: Result) -> dict[str, Table]:
    law = found.law
    if law is None and found.estimate:  # an older result was stored without its law
        law = described(Propagation(found, Statement(found.problem).parameters))
    return {
        name: Table(
            [
                {
                    f"distribution of {named(found.problem.labels, name)}": _STATISTICS.get(
                        key, key
                    ),
                    "estimate": estimate(values[key], values[f"{key}_error"]),
                    "standard error": standard_error(values[f"{key}_error"]),
                }
                for key in STATISTICS
            ]
        )
        for name, values in (law or {}).items()
    }


def correlation(found: Result) -> list[Block]:
    names = [name for name in shown_names(found) if name in (found.correlation or {})]
    matrix = {a: {b: (found.correlation or {})[a][b] for b in names} for a in names}
    rows = [
        {"": titled(of_parameters(found.problem.labels), name)}
        | {k: estimate(row[k], 0.1) for k in row}
        for name, row in matrix.items()
    ]
    return [Table(rows, matrix=True)] if rows else []
