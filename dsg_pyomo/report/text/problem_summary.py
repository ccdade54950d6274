"""This module states a problem in words: its equation, ends, sensor and unknowns."""

import numpy as np

from ...laws.free import Free
from ...problem.experiment_sections import sections_of
from ...problem.keys.equation import Ends, Equation, PrescribedFlux
from ...problem.keys.observations import Observations
from ...problem.keys.parameters import RandomVariable
from ...problem.schema import Problem
from ...problem.sections import Sections, variables_of
from ...support.viewable import counted, few
from ...tables.source import Table as DataTable
from .blocks import Block, Pairs, inline

_OUTFLOW = "waves leave freely, and nothing diffuses across"


def problem(stated: Problem) -> list[Block]:
    """State what all experiments have in common, and then what each has of its own."""
    clauses, sections = models(stated), sections_of(stated)
    entries = {name: clauses[name] | _settings(each) for name, each in sections.items()}
    shared, own = split(entries)
    blocks: list[Block] = [Pairs(shared)]
    if stated.experiments:
        count = counted(len(entries), "experiment")
        blocks.insert(0, f"The problem has {count}. The following holds for each of them.")
    for name, each in own.items():
        blocks += [f"Experiment {name} has these settings of its own:", Pairs(each)] * bool(each)
    return blocks


def split(entries: dict[str, dict[str, str]]) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Return the entries on which all experiments agree, and the other entries of each."""
    first = next(iter(entries.values()))
    shared = {k: v for k, v in first.items() if all(each.get(k) == v for each in entries.values())}
    return shared, {
        name: {key: value for key, value in each.items() if key not in shared}
        for name, each in entries.items()
    }


def models(stated: Problem) -> dict[str, dict[str, str]]:
    """Return the clauses that describe the model of each experiment."""
    found = {name: _model(each) for name, each in sections_of(stated).items()}
    for name, section in stated.experiments.items():
        for key in section.unknowns:
            found[name][f"parameter for {key}"] = f"{key} is estimated as {name}_{key}"
    return found


def _model(stated: Sections) -> dict[str, str]:
    """Return a clause for each part of the model. Each can stand in a table or in a sentence."""
    equation = stated.equation
    low, high = equation.domain
    clauses = {"equation": _balance(equation)}
    for name, state in equation.immobile.items():
        clauses[f"immobile state {name}"] = (
            f"{name} stays in place and obeys ∂{name}/∂t = rate, with rate = {state.rate} "
            f"and {name} = {state.initial} at t = 0"
        )
    clauses |= {f"definition of {k}": _given(k, text) for k, text in stated.definitions.items()}
    clauses |= {f"constant {k}": f"{k} = {value:.10g}" for k, value in stated.constants.items()}
    clauses["domain"] = f"{low:.10g} ≤ x ≤ {high:.10g}"
    clauses["time span"] = f"0 ≤ t ≤ {equation.end_time:.10g}"
    clauses["initial state"] = f"at t = 0, {_given('u', equation.initial)}"
    if isinstance(equation.boundary, Ends):
        for (side, end), x in zip(equation.boundary, equation.domain, strict=True):
            clauses[f"{side} end"] = f"at x = {x:.10g}, {_end(end)}"
    elif equation.boundary == "periodic":
        clauses["ends"] = "the ends are periodic, so what leaves at one enters at the other"
    else:
        clauses["ends"] = f"at both ends, {_OUTFLOW}"
    if stated.observations:
        clauses["sensor"] = _sensor(stated.observations, list(variables_of(stated)))
    return clauses


def _balance(equation: Equation) -> str:
    stored = "u" if equation.storage == "u" else f"({equation.storage})"
    right = [f"∂({_factor(equation.diffusion)} ∂u/∂x)/∂x"] if equation.diffusion else []
    if source := equation.source:
        right.append(f"({source})" if right and source.lstrip().startswith(("-", "+")) else source)
    return f"∂{stored}/∂t + ∂({equation.flux})/∂x = {' + '.join(right) or 0}"


def _factor(formula: str) -> str:
    return formula if formula.replace(".", "").replace("_", "").isalnum() else f"({formula})"


def _given(name: str, signal: str | DataTable) -> str:
    return f"{name} = {signal}" if isinstance(signal, str) else f"{name} is read from a table"


def _end(end: str | DataTable | PrescribedFlux) -> str:
    if isinstance(end, PrescribedFlux):
        return f"the total {_given('flux', end.flux)}, counted towards larger x"
    return _OUTFLOW if end == "outflow" else _given("u", end)


def _sensor(observations: Observations, variables: list[str]) -> str:
    if not (observations.is_table or observations.has_no_source):
        return "the data are the polynomial coefficients of u at the end time"
    seen = observations.quantity
    seen += ", integrated over time from 0" * observations.cumulative
    if (span := observations.averaged_over) == "previous":
        seen += ", as its mean since the sensor's previous time"
    elif span:
        seen += f", as its mean over the time {span:g} before each t"
    if variables:
        seen += f", averaged over {' and '.join(variables)}"
        seen += f" with the weight {observations.weighted_by}" * (observations.weighted_by != "1")
    return f"the sensor sees {seen}"


def _settings(stated: Sections) -> dict[str, str]:
    entries = _data(stated.observations) | _unknown(stated)
    entries |= {f"label of {name}": text for name, text in stated.labels.items()}
    return {key: value for key, value in entries.items() if value}


def _data(observations: Observations | None) -> dict[str, str]:
    if observations is None:
        return {}
    stated = np.array([] if observations.x is None else observations.x, float)
    places = np.unique(stated[np.isfinite(stated)]).tolist()
    return {
        "sensor's place": f"x = {few([inline(x) for x in places])}" * bool(places),
        "relative error": f"{observations.relative_error:g}" * bool(observations.relative_error),
        "outliers": "they lose their weight in the fit" * observations.robust,
        "data file": str(observations.file or ""),
        "true values": inline(observations.truth or {}),
    }


def _unknown(stated: Sections) -> dict[str, str]:
    """Describe what is estimated. The `prior` is called a first guess unless it has a weight."""
    uncertainty, entries = stated.uncertainty, {}
    guess = "prior" if uncertainty.prior_weight else "first guess"
    for name, law in variables_of(stated).items():
        entries[f"distribution of {name}"] = _family(law)
        entries[f"{guess} for {name}"] = inline(law.prior)
    if pair := uncertainty.correlation:
        entries["correlation"] = f"between {' and '.join(pair.between)}; {guess} {pair.prior:g}"
    for name, each in stated.unknowns.items():
        entries[f"unknown {name}"] = f"{guess} {each.prior:g}"
        entries[f"unknown {name}"] += f", within {inline(each.bounds)}" * bool(each.bounds)
    return entries | {
        "bounds": inline(uncertainty.bounds),
        "fixed": ", ".join(uncertainty.fixed),
        "prior weight": inline(uncertainty.prior_weight or ""),
        "smoothness": "" if uncertainty.smoothness is None else inline(uncertainty.smoothness),
    }


def _family(law: RandomVariable) -> str:
    detail = f", {counted(law.bins or Free.bins, 'bin')}" * (law.distribution == "free")
    detail += f", proportional to {law.density}" * bool(law.density)
    detail += f", on {inline(law.support)}" * bool(law.support)
    return law.distribution + detail + f", shape {inline(law.shape)}" * bool(law.shape)
