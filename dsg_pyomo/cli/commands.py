"""This module defines the commands. They import their code late, which keeps ``--help`` quick."""

import gc
from pathlib import Path
from typing import Any

import click

from ..report.text.blocks import Note, Table
from ..support.errors import InputError, or_warning, unknown
from ..version import __version__
from . import display, flags
from .flags import PATH, read_numbers, read_options, read_point, read_problem, read_sweep
from .progress import progress

Texts = tuple[str, ...]


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def commands() -> None:
    """Fit a transport model to measurements, and get the distribution of a parameter that varies.

    PROBLEM is a TOML file or the name of a bundled model.
    Start with: dsg-pyomo identify tracer-column
    """


@commands.command()
@flags.on_a_problem
@flags.method("all-at-once")
@flags.with_a_solver
@flags.solution
@click.option("--out", type=PATH, metavar="DIR", help="Write the result, plots and a report here.")
@flags.overwrite
def identify(
    source: str, changes: Texts, as_json: bool, method: str, solver: str | None, options: Texts,
    solution: Path | None, out: Path | None, overwrite: bool,
) -> int:  # fmt: skip
    """Fit the model's parameters to the data."""
    from ..estimation.identify import identify
    from ..report.store import require_room, save_result
    from ..report.text import result_summary

    problem = read_problem(source, changes)
    if solution and (method != "all-at-once" or solver or options):
        raise InputError("--solution reads a finished solve. Leave out --method and the solver.")
    if out:
        require_room(out, problem, overwrite)
    with progress():
        if solution:
            from ..estimation.pyomo_route import read_solution

            result = read_solution(problem, solution)
        else:
            result = identify(problem, method, solver=solver, options=read_options(options))
        unsaved: list[str] = []
        if out:
            with or_warning("the result was not saved", unsaved):
                save_result(result, out, overwrite=overwrite)
    if result.converged:
        title = problem.title or "Estimate"
        display.show(as_json, result.summary(), lambda: [title, *result_summary.result(result)])
    else:  # a warning may name the cause
        display.show(as_json, result.summary(), lambda: map(Note, result.warnings))
    if out and not unsaved:
        click.echo(f"Wrote {out / 'report.html'} and result.json.", err=True)
    if not result.converged:
        click.echo(f"No estimate. {result.message}", err=True)
    for reason in unsaved:
        display.say(f"Error: {reason}", err=True)
    return 2 if unsaved else not result.converged


@commands.command()
@flags.on_a_problem
@flags.at("The parameters; by default the truth, else the prior.")
@flags.experiment
@click.option("--probe", metavar="X,X,...", help="Follow these places over time.")
@flags.outs(".npz for coefficients, .csv for mean and std, .png for a picture; may be repeated.")
def simulate(
    source: str, changes: Texts, as_json: bool, at: str | None, probe: str | None,
    experiment: str | None, outs: tuple[Path, ...],
) -> None:  # fmt: skip
    """Solve the equation forward in time."""
    from ..discretization.solution import require_solution_suffix
    from ..prediction.simulate import simulate
    from ..problem.schema import require_inputs_spared
    from ..report.text import summaries
    from ..support.files import require_writable

    problem = read_problem(source, changes)
    for out in outs:
        require_solution_suffix(out)
        require_inputs_spared(problem, [out])
        require_writable(out.parent)
    with progress():
        solution = simulate(
            problem,
            read_point(at),
            probe=read_numbers("--probe", "places", probe),
            experiment=experiment,
        )
    for out in outs:
        solution.save(out)
        click.echo(f"Wrote {out}.", err=True)
    columns = {"x": solution.x, "mean": solution.mean(), "std": solution.std()}
    summary = {"parameters": solution.parameters, "t": solution.t}
    summary |= {name: column.tolist() for name, column in columns.items()}
    summary["warnings"] = solution.warnings
    if solution.curves:
        summary["curves"] = {name: each.tolist() for name, each in vars(solution.curves).items()}
    # The warnings have been logged.
    blocks = [each for each in summaries.solution(solution) if not isinstance(each, Note)]
    display.show(as_json, summary, lambda: blocks)


@commands.command()
@click.argument("source", metavar="RESULT_OR_PROBLEM")
@click.option(
    "--t", required=True, metavar="0:30:61", help="The times, as A,B,... or FROM:TO:COUNT."
)
@click.option("--x", required=True, metavar="10,20", help="The places; each gets all the times.")
@flags.changes("Change a key of the problem, for a new scenario.")
@flags.at("The parameters of a problem; by default the truth, else the prior.")
@flags.experiment
@click.option("--quantity", metavar="FORMULA", help="Predict this, and not what was observed.")
@click.option("--noise", is_flag=True, help="Let the band hold a new measurement.")
@click.option("--quantile", metavar="0.05,0.95", help="Add these quantiles of the quantity.")
@click.option("--exceed", metavar="LIMIT,...", help="Add the chance of exceeding these limits.")
@flags.outs(".csv for a table, .png for a picture; may be repeated.")
@flags.as_json
def predict(
    source: str, t: str, x: str, changes: Texts, at: str | None, quantile: str | None,
    exceed: str | None, outs: tuple[Path, ...], as_json: bool, **rest: Any,
) -> None:  # fmt: skip
    """Predict from a result's folder, or from a problem."""
    from ..prediction.predict import checked_probability, predict
    from ..report.prediction_files import save_prediction
    from ..report.text import summaries

    fitted = flags.read_result_or_problem(source, outs)
    times, places = read_numbers("--t", "times", t) or [], read_numbers("--x", "places", x)
    quantiles = [
        checked_probability(q) for q in read_numbers("--quantile", "probabilities", quantile) or ()
    ]
    limits = read_numbers("--exceed", "limits", exceed) or ()
    rest |= {"changes": flags.assignments(changes, "constants.v=10"), "at": read_point(at)}
    with progress():
        found = predict(fitted, [[each] for each in times], places or [], **rest)
        for q in quantiles:
            found.quantile(q)
        for limit in limits:
            found.exceedance(limit)
    for out in outs:
        save_prediction(found, out)
        click.echo(f"Wrote {out}.", err=True)
    display.show(as_json, found.summary(), lambda: summaries.prediction(found))


@commands.command()
@click.argument("sources", nargs=-1, required=True, metavar="RESULT_OR_PROBLEM...")
@flags.method("finite-volume")
@flags.outs(".csv for the table, .png for a picture; may be repeated.")
@flags.as_json
def compare(sources: Texts, method: str, outs: tuple[Path, ...], as_json: bool) -> int:
    """Fit rival models to the same data, and rank them."""
    from ..prediction.compare import compare, names_of
    from ..report.prediction_files import save_ranking
    from ..report.text import summaries

    rivals = [flags.read_result_or_problem(each, outs) for each in sources]
    with progress():
        found = compare(dict(zip(names_of(sources), rivals, strict=True)), method)
        for out in outs:
            save_ranking(found, out)
    for out in outs:
        click.echo(f"Wrote {out}.", err=True)
    display.show(as_json, found.summary(), lambda: summaries.ranking(found))
    return not all(each.converged for each in found.results.values())


@commands.command()
@flags.on_a_problem
@flags.at("Test the optimality condition at this point.")
@flags.with_a_solver
@flags.solution
def validate(
    source: str, changes: Texts, as_json: bool, at: str | None, solver: str | None, options: Texts,
    solution: Path | None,
) -> int:  # fmt: skip
    """Fit by both methods, and check that they agree on a minimum."""
    from ..report.text import summaries
    from ..validation.validate import validate

    problem, chosen = read_problem(source, changes), read_options(options)
    with progress():
        report = validate(problem, read_point(at), solver=solver, options=chosen, solution=solution)
    display.show(as_json, report.summary(), lambda: summaries.validation(report))
    return not report.passed


@commands.command()
@flags.on_a_problem
@click.argument("file", type=PATH)
@click.option(
    "--no-defined-variables", is_flag=True, help="Write an .nl file that more solvers can read."
)
def export(
    source: str, changes: Texts, as_json: bool, file: Path, no_defined_variables: bool
) -> None:
    """Write the fit for another solver, as AMPL .nl or GAMS .gms."""
    from ..allatonce.collocation.pattern import collector_paused
    from ..estimation.pyomo_route import export

    problem = read_problem(source, changes)
    with progress(), collector_paused():
        written = export(problem, file, defined_variables=not no_defined_variables)
        gc.freeze()  # the process ends here, so taking the model apart would only waste seconds
    files = [str(path) for path in written]
    display.show(as_json, {"files": files}, lambda: [f"Wrote {', '.join(files)}."])


@commands.command()
@flags.on_a_problem
def diagnose(source: str, changes: Texts, as_json: bool) -> int:
    """Forecast a fit's time and memory, and check its Pyomo model."""
    from ..estimation.pyomo_route import diagnose
    from ..report.text import summaries

    with progress():
        diagnosis = diagnose(read_problem(source, changes))
    display.show(as_json, diagnosis.summary(), lambda: summaries.diagnosis(diagnosis))
    return not diagnosis.passed


@commands.command()
@flags.on_a_problem
@click.option(
    "--sweep", multiple=True, metavar="KEY=A,B,...", help="Fit for each value of a problem key."
)
@click.option("--multistart", type=int, metavar="N", help="Fit from N starts.")
@click.option("--profile", metavar="NAME", help="Trace a parameter's profile likelihood.")
@click.option("--bootstrap", type=int, metavar="N", help="Refit N resamples of the residuals.")
@click.option("--points", type=int, default=11, show_default=True, help="Values in a profile.")
@click.option("--seed", type=int, default=0, show_default=True, help="Fix the random choices.")
@flags.method(None)
@flags.with_a_solver
@click.option("--out", type=PATH, metavar="DIR", help="Keep the runs here, with a report.")
@click.option("--workers", type=int, metavar="N", help="Local processes; by default one per core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
def study(
    source: str, changes: Texts, as_json: bool, sweep: Texts, options: Texts, **rest: Any
) -> int:
    """Run a sweep, a multistart, a profile or a bootstrap."""
    from ..report.study_files import save_study
    from ..report.text import summaries
    from ..studies.study import study

    problem = read_problem(source, changes)
    with progress("dsg_pyomo.studies"):
        found = study(problem, sweep=read_sweep(sweep), options=read_options(options), **rest)
    if rest["out"]:
        click.echo(
            f"Wrote {save_study(found, rest['out'])} and its .csv, .png and .html.", err=True
        )
    display.show(as_json, found.summary(), lambda: summaries.study(found))
    return not found.converged


@commands.command()
@click.option("--out", type=PATH, metavar="DIR", help="Write the tables and the figures here.")
@flags.method("reduced")
@flags.as_json
def paper(out: Path | None, method: str, as_json: bool) -> int:
    """Reproduce the paper's table and figures. --method applies to the table."""
    from ..paper.experiments import reproduce
    from ..paper.files import save_paper
    from ..support.files import require_writable

    if out:
        require_writable(out)
    with progress("dsg_pyomo.paper.experiments"):
        found = reproduce(method)
        if out:
            save_paper(found, out)
    summary = {
        "converged": found.converged,
        "table1": found.table1,
        "comparisons": found.comparisons,
    }
    display.show(as_json, summary, lambda: display.paper(found))
    return not found.converged


@commands.command()
@click.argument("name", required=False)
@flags.as_json
def models(name: str | None, as_json: bool) -> None:
    """List the bundled models, or print one as a starting file."""
    from ..problem.loading import bundled_models, read_toml

    paths = bundled_models()
    if name is None:
        rows = [{"name": each, "title": read_toml(path)["title"]} for each, path in paths.items()]
        display.show(as_json, {"models": rows}, lambda: [Table(rows)])
    elif name in paths:
        text = paths[name].read_text(encoding="utf-8")
        if as_json:
            display.show(as_json, {"name": name, "text": text}, list)
        else:
            click.echo(text, nl=False)
    else:
        raise InputError(unknown("model", name, paths))


@commands.command()
@click.argument("names", nargs=-1)
@flags.as_json
def solvers(names: Texts, as_json: bool) -> int:
    """Try the known solvers, or the named ones, on a tiny problem."""
    from ..allatonce.backends.profiles import bundled_profiles
    from ..allatonce.selftest import self_test

    with progress("dsg_pyomo.allatonce.selftest"):
        rows = [self_test(name)._asdict() for name in names or bundled_profiles()]
    display.show(as_json, {"solvers": rows}, lambda: [Table(rows)])
    return not (all if names else any)(row["works"] for row in rows)
