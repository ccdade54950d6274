"""The model's cost, and for measurements the variables that it needs.

bundle.sample[point, line]   u at each measured time and place
model.mean, model.variance   of what is observed: variables, as a squared sum would couple all lines
"""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from ...discretization.misfit import MomentMisfit
from ...discretization.system import System
from .algebra import as_expression, linear
from .clock import Clock
from .nodes import at_node, node_symbols


def add_cost(model: Any, system: System, clock: Clock, misfit: MomentMisfit | None) -> None:
    """J = ½ ‖observed(u) − data‖² + (δ/2) ‖θ − θ_prior‖² + (λ/2) ‖roughness‖²."""
    if misfit:
        _add_samples(model, clock, misfit)
        _add_moments(model, system, misfit)
    squares = _measurement_squares(model, misfit) if misfit else _coefficient_squares(model)
    prior = system.parameters.named(system.parameters.prior)
    distance = sum((model.theta[name] - prior[name]) ** 2 for name in prior)
    total = squares + system.parameters.prior_weight * distance
    if weight := system.parameters.roughness_weight:
        total += weight * sum(as_expression(f, model.theta) ** 2 for f in system.law.roughness)
    model.cost = pyo.Objective(expr=0.5 * total)
    clock.place(model.cost, system.end_time)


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


def _add_samples(model: Any, clock: Clock, misfit: MomentMisfit) -> None:
    probes, in_time = misfit.probes, clock.interpolation(misfit.t)

    def sampling(bundle: Any, point: int, line: int) -> Any:
        weights, cells = probes.weights[point].ravel().tolist(), probes.cells[point].tolist()
        return bundle.sample[point, line] == sum(
            share * linear(weights, [bundle.u[t, line, i, h] for i in cells for h in model.modes])
            for t, share in in_time[point]
        )

    model.points = pyo.Set(initialize=range(len(misfit.t)))
    for bundle in model.bundle.values():
        bundle.sample = pyo.Var(model.points, model.lines)
        bundle.sampling = pyo.Constraint(model.points, model.lines, rule=sampling)
        for (point, _), constraint in bundle.sampling.items():
            clock.place(constraint, misfit.t[point])


def _add_moments(model: Any, system: System, misfit: MomentMisfit) -> None:
    """E[w q] / E[w] is stated as E[w (q − mean)] = 0, which is a sum over the bundles."""
    formulas = system.terms.observed
    nodes = [
        (bundle, node, symbols)
        for bundle in model.bundle.values()
        for node, symbols in enumerate(node_symbols(bundle, system))
    ]

    def definition(moment: Any, point: int, function: Callable[[Any], Any]) -> Any:
        terms, place = [], {"t": float(misfit.t[point]), "x": float(misfit.x[point])}
        for bundle, node, symbols in nodes:
            u = at_node(bundle, node, [bundle.sample[point, line] for line in model.lines])
            seen = {
                key: as_expression(f, {**symbols, **place, "u": u}) for key, f in formulas.items()
            }
            value = function(seen.get("quantity", u))
            if "weighted_by" in seen:
                value = seen["weighted_by"] / system.weight_scale * (value - moment[point])
            terms.append(bundle.probability[node] * value)
        return (0 if "weighted_by" in formulas else moment[point]) == pyo.quicksum(terms)

    def mean(_: Any, point: int) -> Any:
        return definition(model.mean, point, lambda q: q)

    def variance(_: Any, point: int) -> Any:
        return definition(model.variance, point, lambda q: (q - model.mean[point]) ** 2)

    model.spread_points = pyo.Set(initialize=misfit.spread_points.tolist())
    model.mean, model.variance = pyo.Var(model.points), pyo.Var(model.spread_points)
    model.mean_definition = pyo.Constraint(model.points, rule=mean)
    model.variance_definition = pyo.Constraint(model.spread_points, rule=variance)
