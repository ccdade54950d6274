"""This module runs the studies that vary the problem or its start: sweeps and multistart."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from ..discretization.fit import Fit
from ..discretization.stored_problem import portable_problem, resolved_problem
from ..estimation.steps.prepare import prepare
from ..laws.catalogue import LAWS, TRUNCATED
from ..laws.named import Uniform
from ..problem.schema import Problem
from ..problem.statement import Statement
from ..support import limits
from ..support.errors import InputError
from ..support.fields import as_lists
from .runner import Run, Runner, mesh_overrides

Findings = tuple[list[Run], dict[str, Any]]

_DEFAULT_SHAPE = (2.0, 2.0)
_RESOLUTIONS = [
    f"discretization.{key}" for key in ("cells", "random_elements", "time_steps", "time_elements")
]
_SAME_MINIMUM = 1e-3  # of a parameter's size


def sweep(runner: Runner, problem: Problem, values: Mapping[str, Sequence[Any]]) -> Findings:
    """Fit the problem for every combination of the values."""
    lists = {key: list(map(as_lists, each)) for key, each in values.items()}
    if not lists or not 0 < math.prod(map(len, lists.values())) <= limits.STUDY_RUNS:
        raise InputError(f"a sweep needs between 1 and {limits.STUDY_RUNS} combinations of values.")
    settings = [dict(zip(lists, each, strict=True)) for each in product(*lists.values())]
    problems = [problem.with_overrides(_for_laws(problem, each) | each) for each in settings]
    runs = runner.run([portable_problem(Fit.of(each)) for each in problems], settings)

    findings: dict[str, Any] = {}
    # AIC compares models of the same data, and a mesh is no model.
    scored = [run.aic for run in runs if run.aic is not None]
    if scored and not any({"observations", "discretization"} & {*key.split(".")} for key in lists):
        findings["delta_aic"] = [None if run.aic is None else run.aic - min(scored) for run in runs]
        findings["best_by_aic"] = settings[findings["delta_aic"].index(0)]
    key, *others = lists
    if key.startswith("discretization.") and not others and all(run.converged for run in runs):
        findings |= _convergence(runs, lists[key] if key in _RESOLUTIONS else None)
    return runs, findings


def _convergence(runs: list[Run], counts: list[int] | None) -> dict[str, Any]:
    """Return the largest change between successive runs, and the order of the last three."""
    estimates = [np.array(list((run.estimate or {}).values())) for run in runs]
    changes = [float(np.abs(after - before).max()) for before, after in pairwise(estimates)]
    findings: dict[str, Any] = {"changes": changes}
    if counts and len(counts) > 2 and all(changes[-2:]):
        coarse, middle, fine = counts[-3:]
        if fine != middle and math.isclose(fine / middle, middle / coarse):
            findings["observed_order"] = math.log(changes[-2] / changes[-1], fine / middle)
    return findings


def _for_laws(problem: Problem, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the overrides for another law, whose prior keeps the start's mean and spread."""
    statement, stated = Statement(problem), problem.uncertainty
    parameters = statement.parameters
    overrides: dict[str, Any] = {}
    start = parameters.law.spelled_out(stated.start)
    for old in parameters.law.variables:
        section = parameters.law.section(old)
        name, former = settings.get(f"{section}.distribution"), problem.random.get(old.name, stated)
        if not isinstance(name, str) or name not in LAWS or name == former.distribution:
            continue
        if stated.prior_weight or {*old.parameters} & {*stated.bounds, *stated.fixed}:
            raise InputError(
                "a prior weight, bounds and fixed values belong to one law's parameters. "
                "Remove them to compare laws."
            )
        shape = settings.get(f"{section}.shape", _DEFAULT_SHAPE) if name == "beta" else None
        mean, std = old.law.moments(values := parameters.start[old.place])
        mean, std = (mean, std) if np.isfinite(std) else old.law.placement(values)
        if name == "formula":  # its parameters are the user's, and so is its prior
            prior = settings.get(f"{section}.prior", former.prior)
        else:
            new = Uniform() if name in ("free", "smooth") else LAWS[name](*(shape or ()))
            if new.is_geometric and mean <= 0:
                raise InputError(
                    f"a {name} law needs a prior under which {old.name} has a positive mean."
                )
            prior = dict(zip(new.parameters, new.from_moments(mean, std).tolist(), strict=True))
        # A truncation says which values can occur, so it holds for each law that can have one.
        is_truncated = old.law.follows and (name in TRUNCATED or LAWS[name].follows)
        start = {key: value for key, value in start.items() if key not in old.parameters}
        overrides |= {
            f"{section}.prior": prior,
            f"{section}.shape": shape,
            f"{section}.bins": None,
            f"{section}.density": None,
            f"{section}.support": former.support if is_truncated else None,
            "uncertainty.start": start,
            "uncertainty.weighted_at": None,
        }
        gone = {*old.parameters} & {*problem.labels} - {"mean", "std"}  # those two label the data
        overrides |= dict.fromkeys(f"labels.{key}" for key in gone)
        for each in statement.experiments:
            overrides |= dict.fromkeys(
                each.key(f"discretization.{k}") for k in ("tuned_at", "correction", "reference")
            )
    return overrides


def multistart(runner: Runner, problem: Problem, count: int, seed: int) -> Findings:
    """Fit from a Latin hypercube of starts, within the bounds or else around the prior."""
    if Statement(problem).parameters.splines.any():  # splines need one fixed support
        problem = prepare(problem, runner.arguments["method"]).fit.problem
    fit = Fit.of(problem)
    parameters, random = fit.parameters, np.random.default_rng(seed)
    bounded = np.isfinite(parameters.upper - parameters.lower)
    centre = np.clip(parameters.prior, parameters.lower, parameters.upper)
    low, high = (
        np.where(bounded, end, parameters.stepped(centre, side * parameters.size[parameters.free]))
        for side, end in ((-1, parameters.lower), (1, parameters.upper))
    )
    strata = np.array([random.permutation(count) for _ in low]).T
    starts = low + (high - low) * (strata + random.random(strata.shape)) / count
    for variable in parameters.law.variables:
        if variable.law.bins > 1:
            starts[:, variable.place].sort()
    starts = np.where(parameters.free, starts, parameters.start)
    starts = np.array(
        [parameters.law.drawn_in(parameters.region.clipped(e), parameters.start) for e in starts]
    )

    # One mesh and one viscosity for all, so that their costs can be compared.
    method = runner.arguments["method"]
    if fit.measurements:
        chosen = mesh_overrides(resolved_problem(prepare(problem, method).fit))
        for each in fit.experiments:
            chosen[each.key("discretization.viscosity")] = each.stated.discretization.viscosity
        problem = problem.with_overrides(chosen)
    usable = [
        start for start in starts if not any(s.ranges(start).check().fault for s in fit.setups)
    ]
    base = resolved_problem(Fit.of(problem, usable))
    settings = [{"start": parameters.named(start)} for start in starts]
    problems = [base.with_overrides({"uncertainty.start": each["start"]}) for each in settings]
    runs = runner.run(problems, settings, whole_search=False)

    minima: list[dict[str, Any]] = []
    for run in sorted((run for run in runs if run.estimate), key=lambda run: run.cost or 0):
        theta = np.array(list((run.estimate or {}).values()))
        for known in minima:
            if np.all(
                np.abs(theta - list(known["estimate"].values())) <= _SAME_MINIMUM * parameters.size
            ):
                known["starts"] += 1
                break
        else:
            minima.append({"estimate": run.estimate, "cost": run.cost, "starts": 1})
    return runs, {"minima": minima}
