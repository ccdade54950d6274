"""The model's cost, and for measurements the variables that it needs.

bundle.sample[point, line]   u at each measured time and place
model.mean, model.variance   its moments: variables, because a squared sum would couple all lines
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...discretization.misfit import MomentMisfit
from ...discretization.system import System
from .algebra import linear
from .timeline import Timeline


def add_cost(model: Any, system: System, timeline: Timeline, misfit: MomentMisfit | None) -> None:
    """J = ½ ‖observed(u) − data‖² + (δ/2) ‖θ − θ_prior‖²."""
    if misfit:
        _add_samples(model, timeline, misfit)
        _add_moments(model, system.random.elements, misfit)
    squares = _measurement_squares(model, misfit) if misfit else _coefficient_squares(model)
    prior = system.parameters.named(system.parameters.prior)
    distance = sum((model.theta[name] - prior[name]) ** 2 for name in prior)
    model.cost = pyo.Objective(expr=0.5 * (squares + system.parameters.prior_weight * distance))


def _coefficient_squares(model: Any) -> Any:
    """The squares of all coefficients are the weighted squares of the lines' values."""
    end = model.t.last()
    return pyo.quicksum(
        bundle.weight[line]
        * pyo.quicksum(
            (bundle.u[end, line, i, h] - bundle.data[line, i, h]) ** 2
            for i, h in model.cells * model.modes
        )
        for bundle in model.bundle.values()
        for line in model.lines
    )


def _measurement_squares(model: Any, misfit: MomentMisfit) -> Any:
    observed = [
        misfit.spread(model.variance[point]) if is_std else model.mean[point]
        for point, is_std in zip(misfit.point.tolist(), misfit.data.is_std, strict=True)
    ]
    rows = zip(misfit.weight.tolist(), observed, misfit.target.tolist(), strict=True)
    return pyo.quicksum((weight * (value - target)) ** 2 for weight, value, target in rows)


def _add_samples(model: Any, timeline: Timeline, misfit: MomentMisfit) -> None:
    times, probes = list(model.t), misfit.probes
    used, in_time = timeline.interpolation(misfit.t)

    def sampling(bundle: Any, point: int, line: int) -> Any:
        weights = np.multiply.outer(in_time[point], probes.weights[point]).ravel().tolist()
        states = [
            bundle.u[times[k], line, i, h]
            for k in used[point]
            for i in probes.cells[point].tolist()
            for h in model.modes
        ]
        return bundle.sample[point, line] == linear(weights, states)

    model.points = pyo.Set(initialize=range(len(misfit.t)))
    for bundle in model.bundle.values():
        bundle.sample = pyo.Var(model.points, model.lines)
        bundle.sampling = pyo.Constraint(model.points, model.lines, rule=sampling)


def _add_moments(model: Any, random_elements: int, misfit: MomentMisfit) -> None:
    def expectation(point: int, function: Callable[[Any], Any]) -> Any:
        return pyo.quicksum(
            bundle.weight[line] / random_elements * function(bundle.sample[point, line])
            for bundle in model.bundle.values()
            for line in model.lines
        )

    def mean(_: Any, point: int) -> Any:
        return model.mean[point] == expectation(point, lambda u: u)

    def variance(_: Any, point: int) -> Any:
        return model.variance[point] == expectation(point, lambda u: (u - model.mean[point]) ** 2)

    model.spread_points = pyo.Set(initialize=misfit.spread_points.tolist())
    model.mean, model.variance = pyo.Var(model.points), pyo.Var(model.spread_points)
    model.mean_definition = pyo.Constraint(model.points, rule=mean)
    model.variance_definition = pyo.Constraint(model.spread_points, rule=variance)
