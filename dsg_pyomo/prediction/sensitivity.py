"""This module gives the slopes of the mean in θ and a new measurement's noise, for the bands."""

from typing import Any

import numpy as np

from ..estimation.result import Result
from ..problem.experiment_sections import sections_of
from ..support.arrays import Array
from ..support.errors import InputError
from .refinement import Refined
from .scenario import Scenario
from .table import Table

_DIFFERENCE = 1e-7  # of a parameter's size, as in a fit


@np.errstate(all="ignore")
def mean_slopes(found: Refined) -> Array:
    """Return the derivatives of the mean, [point, free parameter]."""
    scenario, table = found.level.scenario, found.table
    parameters, theta, nodes = scenario.parameters, scenario.theta, table.nodes
    # `size` follows the first guess, which may be far off or zero, so the errors are preferred.
    assert scenario.errors
    errors = np.zeros(len(theta))
    errors[parameters.free] = np.sqrt(np.diag(scenario.errors.covariance))
    lengths = _DIFFERENCE * np.where(errors > 0, np.abs(theta) + 10 * errors, parameters.size)
    steps = np.diag(np.where(theta + lengths > parameters.upper, -lengths, lengths))
    changes, free = np.zeros((len(theta), len(table.mean))), np.flatnonzero(parameters.free)

    of_law = free[free < len(parameters.law.parameters)]
    weights = nodes.weights(theta, steps[of_law])
    changes[of_law] = (weights[1:] - weights[0]) @ table.weighted(table.values - table.mean)
    if moved := [
        k for k in free if scenario.unknowns(theta + steps[k]) != scenario.unknowns(theta)
    ]:
        lines = found.coarser().solve(nodes.values(), [theta, *(theta + steps[moved])])
        means = np.array([Table.of(nodes, table.weights, each).mean for each in lines])
        changes[moved] = means[1:] - means[0]
    return (changes[free] / np.diag(steps)[free, None]).T


def repeats_of(result: Result, experiment: str) -> dict[str, Any] | None:
    """Return what a fit has found of that experiment's repeats, if it has any."""
    return next((each for each in result.repeats if each.get("experiment", "") == experiment), None)


def noise_at(result: Result, scenario: Scenario, means: Array) -> Array:
    """Return the standard deviation of a new measurement of these means.

    For repeats, it is the instrument's alone, to which a new specimen adds its own spread.
    """
    name = scenario.experiment.name
    fitted, asked = sections_of(result.problem)[name].observations, scenario.experiment.stated
    table = result.fit.of(name) if result.fit else None
    if not (table and fitted and asked.observations and "mean" in table.quantity):
        raise InputError("the noise is only known from a fit to measured means. Leave it out.")
    if (fitted.quantity, fitted.cumulative) != (
        asked.observations.quantity,
        asked.observations.cumulative,
    ):
        raise InputError(
            "the noise is only known for the quantity that was measured. Leave out one of the two."
        )
    if repeats := repeats_of(result, name):
        return np.hypot(repeats["noise"], fitted.relative_error * means)
    rows = np.array(table.quantity) == "mean"
    values, errors = np.array([table.fitted, table.error], float)[:, rows]
    if not np.isnan(errors).any():  # stated errors are interpolated by the size of the value
        order, relative = np.argsort(values), fitted.relative_error
        absolute = np.sqrt(np.maximum(errors**2 - (relative * values) ** 2, 0))
        return np.hypot(np.interp(means, values[order], absolute[order]), relative * means)
    if name:
        return np.full(means.shape, result.experiments[name]["noise"], float)
    far = {(each["t"], each["x"], each["value"]) for each in result.outliers if fitted.robust}
    kept = [each not in far for each in zip(table.t, table.x, table.observed, strict=True)]
    residuals = np.subtract(table.observed, table.fitted)[kept]
    freedom = len(residuals) - np.sum(scenario.parameters.free & ~scenario.parameters.splines)
    return np.full(means.shape, np.sqrt(residuals @ residuals / max(freedom, 1)))
