"""This module finds intervals without linearizing, by the profile likelihood or the bootstrap."""

import math
from dataclasses import replace

import numpy as np

from ..discretization.fit import Fit
from ..discretization.stored_problem import observations_of, portable_problem
from ..estimation.confidence import LEVEL, Confidence, coverage_factor, noise_variance
from ..estimation.residuals.series import neighbour_correlation
from ..estimation.search.reference import Reference
from ..estimation.steps.prepare import FINITE_VOLUME, as_stored
from ..problem.data.measurements import Measurements
from ..problem.data.repeats import ASK_FOR_RUN
from ..problem.experiment_sections import about
from ..problem.schema import Problem
from ..support.arrays import Array
from ..support.errors import InputError, SolveError, unknown
from .runner import Run, Runner
from .sweeps import Findings

_PROFILE_IN_ERRORS = 4.0
_PROFILE_IN_SIZE = 0.5


def _best_fit(runner: Runner, fit: Fit) -> tuple[Run, dict[str, float], Problem]:
    """Return the best fit, its estimate, and a problem that starts there on the same mesh."""
    portable = portable_problem(fit)
    (best,) = runner.run([portable], [{}])
    if best.estimate is None:
        raise SolveError(f"the fit that this study starts from failed. {best.message}")
    chosen = best.chosen if fit.measurements else {"discretization.viscosity": best.viscosity}
    overrides = chosen | {"uncertainty.start": best.estimate}
    base = portable.with_overrides(overrides)
    if runner.arguments["method"] == FINITE_VOLUME:  # its last step took the cost from a tangent
        best = best.model_copy(update={"cost": runner.run([base], [{}], False)[0].cost})
    return best, best.estimate or {}, base


def profile(runner: Runner, problem: Problem, name: str, points: int) -> Findings:
    """Fix one parameter at a row of values, and fit the others.

    The deviance assumes independent residuals, so its threshold grows as the fit's interval has.
    """
    fit = Fit.of(problem)
    parameters = fit.parameters
    if name not in parameters.free_names:
        raise InputError(unknown("free parameter", name, parameters.free_names))
    best, estimate, base = _best_fit(runner, fit)
    index, error = parameters.names.index(name), (best.standard_error or {}).get(name)
    factor = (best.interval_factor or {}).get(name) or 1.0
    reach = (
        _PROFILE_IN_ERRORS * error * factor if error else _PROFILE_IN_SIZE * parameters.size[index]
    )
    grid = estimate[name] + reach * np.linspace(-1, 1, points)
    values = np.unique(np.clip(grid, parameters.lower[index], parameters.upper[index])).tolist()
    fixed = {"uncertainty.fixed": [*problem.uncertainty.fixed, name]}
    held = replace(parameters, free=parameters.free & (np.array(parameters.names) != name))
    theta = parameters.vector(estimate, parameters.start)
    starts = (held.region.clipped(parameters.vector({name: value}, theta)) for value in values)
    problems = [
        base.with_overrides(fixed | {"uncertainty.start": parameters.named(start)})
        for start in starts
    ]
    runs = runner.run(problems, [{name: value} for value in values], whole_search=False)

    findings = {"parameter": name, "estimate": estimate, "warnings": best.warnings}
    if not fit.measurements or best.cost is None:
        return runs, findings
    fit = as_stored(Fit.of(base))
    freedom = _count(fit) - len(parameters.free_names)
    squares = 2 * (best.cost - fit.parameters.penalty(theta))
    noise, coverage = noise_variance(fit, squares, freedom), coverage_factor(fit, freedom)
    if any(each.repeats for each in fit.measurements):
        noise, coverage = _scale_for_repeats(fit, theta, name)
    if noise is None or not noise > 0:
        return runs, findings
    deviance = [None if run.cost is None else 2 * (run.cost - best.cost) / noise for run in runs]
    curve = [(value, d) for value, d in zip(values, deviance, strict=True) if d is not None]
    threshold, centre = factor * coverage, estimate[name]
    sides = [p for p in reversed(curve) if p[0] < centre], [p for p in curve if p[0] > centre]
    interval = [_crossing(centre, side, threshold) for side in sides]
    return runs, findings | {"deviance": deviance, "interval": interval, "interval_factor": factor}


def _scale_for_repeats(fit: Fit, theta: Array, name: str) -> tuple[float | None, float]:
    """Return the variance under which the deviance agrees with the fit's error, and Student's t."""
    mesh = fit.meshes[0].settings.reference
    reference = Reference.of(fit, mesh) if mesh else Reference.coarsest(fit, theta, 8)
    if (linear := reference.linearize(fit.parameters, theta)) is None:
        return None, math.nan
    found = Confidence(fit, linear)
    return float(found.by_repeats[fit.parameters.free_names.index(name)]), found.coverage


def _count(fit: Fit) -> int:
    """Return the number of measurements that have weight."""
    return sum(int(each.kept.sum()) for each in fit.measurements)


def _crossing(centre: float, outward: list[tuple[float, float]], threshold: float) -> float | None:
    """Return where the nearly linear root of the deviance reaches `threshold`, or None."""
    inner, below = centre, 0.0
    for value, deviance in outward:
        root = math.sqrt(max(deviance, 0))
        if root >= threshold:
            return inner + (value - inner) * (threshold - below) / (root - below)
        inner, below = value, root
    return None


def bootstrap(runner: Runner, problem: Problem, count: int, seed: int) -> Findings:
    """Refit the fitted values plus resampled residuals: in blocks, if they are correlated.

    Of repeats, whole runs are drawn instead.
    """
    fit = Fit.of(problem)
    names = fit.parameters.free_names
    if not fit.measurements or len(fit.weight) <= len(names):
        raise InputError("a bootstrap needs a table with more measurements than free parameters.")
    best, estimate, base = _best_fit(runner, fit)
    fit = as_stored(Fit.of(base))  # with the weights of that fit
    for experiment, data in zip(fit.experiments, fit.measurements, strict=True):
        with about(experiment.name):
            _require_specimens(data)
    fitted = [np.array(best.fitted)[rows] for rows in fit.rows]
    inflation = np.sqrt(_count(fit) / (_count(fit) - len(names)))
    residuals = [
        (d.value - f) * d.weight * inflation for d, f in zip(fit.measurements, fitted, strict=True)
    ]
    lengths = list(map(_block_length, fit.measurements, residuals))

    problems = []
    for replicate in range(count):
        random, overrides = np.random.default_rng([seed, replicate]), {}
        for k, (experiment, data) in enumerate(zip(fit.experiments, fit.measurements, strict=True)):
            if data.repeats:
                drawn = replace(data, repeats=data.repeats.resampled(random))
                section = observations_of(replace(experiment, data=drawn))
                overrides[experiment.key("observations")] = section
                continue
            noise = np.zeros_like(fitted[k])
            for rows in (data.is_std & data.kept, ~data.is_std & data.kept):
                noise[rows] = _resampled(residuals[k][rows], lengths[k], random)
            values = np.where(data.kept, fitted[k] + noise / data.weight, data.value)
            section = observations_of(experiment, np.where(data.is_std, np.abs(values), values))
            overrides[experiment.key("observations")] = section
        problems.append(base.with_overrides(overrides))
    runs = runner.run(
        problems, [{"replicate": replicate} for replicate in range(count)], whole_search=False
    )

    draws = np.array([[run.estimate[name] for name in names] for run in runs if run.estimate])
    findings = {"estimate": estimate, "block_length": max(lengths), "warnings": best.warnings}
    if len(draws) < 2:
        return runs, findings
    ends = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0).T.tolist()
    errors = fit.parameters.named_free(draws.std(axis=0, ddof=1))
    return runs, findings | {
        "standard_error": errors,
        "interval": dict(zip(names, ends, strict=True)),
    }


def _require_specimens(data: Measurements) -> None:
    """Refuse repeats whose specimens cannot be drawn one by one."""
    if not (scatter := data.scatter):
        return
    if "value" not in scatter.repeats.entries:
        raise InputError(
            "a bootstrap of repeats draws whole runs, which a table of their means and spreads "
            "does not hold. Give the single values, or use the fit's own intervals."
        )
    if scatter.may_share:
        raise InputError(
            "a bootstrap of repeats draws whole runs, but the table does not say which rows come "
            f"from one specimen. {ASK_FOR_RUN}"
        )


def _block_length(data: Measurements, residuals: Array) -> int:
    """Return Carlstein's block length for correlated residuals, and otherwise 1."""
    if data.repeats:
        return 1
    correlation, pairs = neighbour_correlation(data, residuals)
    if correlation <= 2 / math.sqrt(max(pairs, 1)):
        return 1
    ideal = (len(residuals) * (2 * correlation / (1 - correlation**2)) ** 2) ** (1 / 3)
    return math.ceil(min(ideal, len(residuals) / 4))


def _resampled(residuals: Array, length: int, random: np.random.Generator) -> Array:
    """Return a circular block bootstrap sample of the centred residuals."""
    count = len(residuals)
    if not count:
        return residuals
    starts = random.integers(count, size=-(-count // length))
    return (residuals - residuals.mean())[
        np.add.outer(starts, np.arange(length)).ravel()[:count] % count
    ]
