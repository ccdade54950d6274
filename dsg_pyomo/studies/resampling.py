"""Intervals that do not rest on a linearization: the profile likelihood and the bootstrap."""

import math
from dataclasses import replace

import numpy as np

from ..discretization.stored_problem import portable_problem
from ..discretization.system import System
from ..estimation.confidence import LEVEL, coverage_factor, noise_variance
from ..estimation.goodness import neighbour_correlation
from ..problem.measurements import Measurements
from ..problem.schema import Problem
from ..support.arrays import Array
from ..support.errors import InputError, SolveError, unknown
from .runner import Run, Runner
from .sweeps import Findings

_PROFILE_IN_ERRORS = 4.0
_PROFILE_IN_SIZE = 0.5


def _best_fit(runner: Runner, system: System) -> tuple[Run, dict[str, float], Problem]:
    """The fit, its estimate, and the problem that starts from there on the same mesh."""
    portable = portable_problem(system)
    (best,) = runner.run([portable], [{}])
    if best.estimate is None:
        raise SolveError(f"the fit that this study starts from failed. {best.message}")
    overrides = {"uncertainty.start": best.estimate, "discretization.viscosity": best.viscosity}
    overrides |= best.chosen if system.statement.measurements else {}
    return best, best.estimate, portable.with_overrides(overrides)


def profile(runner: Runner, problem: Problem, name: str, points: int) -> Findings:
    """Fix one parameter at a row of values, and fit the others."""
    system = System.for_fit(problem)
    parameters, data = system.parameters, system.statement.data
    if name not in parameters.free_names:
        raise InputError(unknown("free parameter", name, parameters.free_names))
    best, estimate, base = _best_fit(runner, system)
    index, error = parameters.names.index(name), (best.standard_error or {}).get(name)
    reach = _PROFILE_IN_ERRORS * error if error else _PROFILE_IN_SIZE * parameters.size[index]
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
    runs = runner.run(problems, [{name: value} for value in values], alone=False)

    findings = {"parameter": name, "estimate": estimate}
    if not isinstance(data, Measurements) or best.cost is None:
        return runs, findings
    freedom = len(data.value) - len(parameters.free_names)
    squares = 2 * (best.cost - System.for_fit(base).parameters.penalty(theta))
    noise = noise_variance(data, squares, freedom)
    if noise is None or not noise > 0:
        return runs, findings
    deviance = [None if run.cost is None else 2 * (run.cost - best.cost) / noise for run in runs]
    curve = [(value, d) for value, d in zip(values, deviance, strict=True) if d is not None]
    threshold, centre = coverage_factor(data, freedom), estimate[name]
    sides = [p for p in reversed(curve) if p[0] < centre], [p for p in curve if p[0] > centre]
    interval = [_crossing(centre, side, threshold) for side in sides]
    return runs, findings | {"deviance": deviance, "interval": interval}


def _crossing(centre: float, outward: list[tuple[float, float]], threshold: float) -> float | None:
    """Where the root of the deviance, which is nearly linear, reaches the threshold, if it does."""
    inner, below = centre, 0.0
    for value, deviance in outward:
        root = math.sqrt(max(deviance, 0))
        if root >= threshold:
            return inner + (value - inner) * (threshold - below) / (root - below)
        inner, below = value, root
    return None


def bootstrap(runner: Runner, problem: Problem, count: int, seed: int) -> Findings:
    """Refit the fitted values plus resampled residuals: in blocks, if they are correlated."""
    system = System.for_fit(problem)
    data, names = system.statement.data, system.parameters.free_names
    if not isinstance(data, Measurements) or len(data.value) <= len(names):
        raise InputError("a bootstrap needs a table with more measurements than free parameters.")
    best, estimate, base = _best_fit(runner, system)
    fitted = np.array(best.fitted)
    residuals = (
        (data.value - fitted) * data.weight * np.sqrt(len(fitted) / (len(fitted) - len(names)))
    )
    correlation, pairs = neighbour_correlation(data, residuals)
    length = 1
    if correlation > 2 / math.sqrt(max(pairs, 1)):  # Carlstein's length for an AR(1) series
        ideal = (len(fitted) * (2 * correlation / (1 - correlation**2)) ** 2) ** (1 / 3)
        length = math.ceil(min(ideal, len(fitted) / 4))

    problems = []
    for replicate in range(count):
        random, noise = np.random.default_rng([seed, replicate]), np.empty_like(fitted)
        for rows in (data.is_std, ~data.is_std):
            noise[rows] = _resampled(residuals[rows], length, random)
        values = fitted + noise / data.weight
        section = data.as_section(np.where(data.is_std, np.abs(values), values))
        problems.append(base.with_overrides({"observations": section | system.statement.sensor}))
    runs = runner.run(
        problems, [{"replicate": replicate} for replicate in range(count)], alone=False
    )

    draws = np.array([[run.estimate[name] for name in names] for run in runs if run.estimate])
    findings = {"estimate": estimate, "block_length": length}
    if len(draws) < 2:
        return runs, findings
    ends = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0).T.tolist()
    errors = system.parameters.named_free(draws.std(axis=0, ddof=1))
    return runs, findings | {
        "standard_error": errors,
        "interval": dict(zip(names, ends, strict=True)),
    }


def _resampled(residuals: Array, length: int, random: np.random.Generator) -> Array:
    """The circular block bootstrap of the centred residuals."""
    count = len(residuals)
    if not count:
        return residuals
    starts = random.integers(count, size=-(-count // length))
    return (residuals - residuals.mean())[
        np.add.outer(starts, np.arange(length)).ravel()[:count] % count
    ]
