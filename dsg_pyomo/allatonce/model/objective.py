"""This module adds the model's cost, and the variables that a fit to measurements needs.

bundle.sample[reading, line] u at each measured time and place, and all else that the sensor needs
bundle.total[point, node]    for a cumulative sensor, the quantity's integral up to that point,
                             or its mean over that point's fraction
model.mean, model.variance   of what is observed: variables, as a squared sum would couple all lines
model.drift[name]            how far θ is from where the mesh was corrected; see `Correction`
"""

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo

from ...discretization.observing.misfit import MomentMisfit
from ...discretization.observing.readings import Readings, TimeIntegral
from ...discretization.setup import Setup
from ...formulas.formula import Formula
from ...problem.data.correction import Correction
from ...problem.theta.parameters import Parameters
from .algebra import as_expression, linear
from .clock import Clock
from .nodes import at_node, node_symbols
from .states import Field


def set_cost(model: Any, squares: Any, parameters: Parameters | None) -> None:
    """Set J = ½ squares, plus with `parameters` (δ/2) ‖θ − θ_prior‖² + (λ/2) ‖roughness‖²."""
    if parameters:
        prior = parameters.named(parameters.prior)
        distance = sum((model.theta[name] - prior[name]) ** 2 for name in prior)
        squares += parameters.prior_weight * distance
        if weight := parameters.roughness_weight:
            roughness = (as_expression(each, model.theta) for each in parameters.law.roughness)
            squares += weight * sum(each**2 for each in roughness)
    model.cost = pyo.Objective(expr=0.5 * squares)


def add_misfit(block: Any, setup: Setup, clock: Clock, misfit: MomentMisfit | None) -> Any:
    """Add what an experiment observes, and return ‖observed(u) − data‖²."""
    if misfit is None:
        return _coefficient_squares(block)
    block.points = pyo.Set(initialize=range(len(misfit.t)))
    _add_samples(block, setup, clock, misfit.readings)
    if misfit.readings.integral:
        _add_totals(block, setup, misfit.readings, misfit.readings.integral)
    _add_moments(block, setup, misfit)
    if correction := misfit.data.correction:
        _add_drift(block, setup.parameters, correction)
    rows = zip(
        misfit.data.weight.tolist(), observed(block, misfit), misfit.target.tolist(), strict=True
    )
    return pyo.quicksum((weight * (value - target)) ** 2 for weight, value, target in rows)


def observed(block: Any, misfit: MomentMisfit) -> list[Any]:
    """Return the expression that is compared with each measurement."""
    values = [
        misfit.spread(block.variance[point]) if is_std else block.mean[point]
        for point, is_std in zip(misfit.point.tolist(), misfit.data.is_std, strict=True)
    ]
    if (correction := misfit.data.correction) is None:
        return values
    drift, slopes = list(block.drift.values()), correction.slopes * correction.reach
    kept = zip(values, correction.used, misfit.target.tolist(), strict=True)
    values = [value if used else target for value, used, target in kept]
    rows = zip(values, correction.offset.tolist(), slopes.tolist(), strict=True)
    return [value + offset + linear(row, drift) for value, offset, row in rows]


def _add_drift(block: Any, parameters: Parameters, correction: Correction) -> None:
    theta, names = block.model().theta, [parameters.names[k] for k in correction.parameters]
    block.drift, block.drift_definition = pyo.Var(names), pyo.Constraint(names)
    for name, centre, reach in zip(names, correction.centre, correction.reach, strict=True):
        distance = (theta[name] - float(centre)) / float(reach)
        block.drift_definition[name] = block.drift[name] == pyo.tanh(distance)


def _coefficient_squares(block: Any) -> Any:
    """Return the coefficients' squared misfit, as a weighted sum of squares over the lines."""
    end = block.t.last()
    return pyo.quicksum(
        bundle.weight[line]
        * pyo.quicksum(
            (bundle.u[end, line, i, h] - bundle.data[line, i, h]) ** 2
            for i, h in block.cells * block.modes
        )
        for bundle in block.bundle.values()
        for line in block.lines
    )


def _add_samples(block: Any, setup: Setup, clock: Clock, readings: Readings) -> None:
    probes, times = readings.probes, readings.times
    in_time = clock.interpolation(times)

    def sampling(bundle: Any, reading: int, line: int) -> Any:
        weights, cells = probes.weights[reading].ravel().tolist(), probes.cells[reading].tolist()
        field = Field(bundle, setup.terms.fields[probes.fields[reading]])
        return bundle.sample[reading, line] == sum(
            share * linear(weights, [field[t, line, i, h] for i in cells for h in block.modes])
            for t, share in in_time[reading]
        )

    block.readings = pyo.Set(initialize=range(len(readings)))
    for bundle in block.bundle.values():
        bundle.sample = pyo.Var(block.readings, block.lines)
        bundle.sampling = pyo.Constraint(block.readings, block.lines, rule=sampling)
        for (reading, _), constraint in bundle.sampling.items():
            clock.place(constraint, times[reading])


def seen_at(
    bundle: Any,
    node: int,
    symbols: Mapping[str, Any],
    formulas: Mapping[str, Formula],
    readings: Readings,
    instant: int,
) -> dict[str, Any]:
    """Return the quantity, and any weight, at one node in ξ and one of the readings' instants."""
    at = {**symbols, "t": float(readings.t[instant]), "x": float(readings.x[instant])}
    for k, name in enumerate(readings.channels):
        reading = k * len(readings.t) + instant
        lines = bundle.parent_block().lines
        at[name] = at_node(bundle, node, [bundle.sample[reading, line] for line in lines])
    return {"quantity": at["u"]} | {key: as_expression(f, at) for key, f in formulas.items()}


def _add_totals(block: Any, setup: Setup, readings: Readings, integral: TimeIntegral) -> None:
    """Add the integrals over time. Each continues the one before it, to keep its row short."""
    formulas, count = setup.terms.observed, len(block.points)
    for bundle in block.bundle.values():
        bundle.total = pyo.Var(block.points, block.nodes)
        bundle.total_definition = pyo.Constraint(block.points, block.nodes)
        for node, symbols in enumerate(node_symbols(bundle, setup)):
            reached: dict[float, tuple[int, Any]] = {}
            for point in block.points:  # in the order of time
                first, before = reached.get(readings.x[point], (integral.start[point], 0))
                parts = (
                    float(integral.factors[point] * integral.weights[k])
                    * seen_at(bundle, node, symbols, formulas, readings, count + k)["quantity"]
                    for k in range(first, integral.stop[point])
                )
                total = bundle.total[point, node]
                bundle.total_definition[point, node] = total == before + pyo.quicksum(parts)
                if not setup.terms.averaging:
                    reached[readings.x[point]] = int(integral.stop[point]), total


def _add_moments(block: Any, setup: Setup, misfit: MomentMisfit) -> None:
    """Add the means and variances. E[w q] / E[w] is stated as the sum E[w (q − mean)] = 0."""
    formulas = setup.terms.observed
    nodes = [
        (bundle, node, symbols)
        for bundle in block.bundle.values()
        for node, symbols in enumerate(node_symbols(bundle, setup))
    ]

    def definition(moment: Any, point: int, function: Callable[[Any], Any]) -> Any:
        terms = []
        for bundle, node, symbols in nodes:
            seen = seen_at(bundle, node, symbols, formulas, misfit.readings, point)
            value = function(
                bundle.total[point, node] if setup.terms.cumulative else seen["quantity"]
            )
            if "weighted_by" in seen:
                value = seen["weighted_by"] / setup.weight_scale * (value - moment[point])
            terms.append(bundle.probability[node] * value)
        return (0 if "weighted_by" in formulas else moment[point]) == pyo.quicksum(terms)

    def mean(_: Any, point: int) -> Any:
        return definition(block.mean, point, lambda q: q)

    def variance(_: Any, point: int) -> Any:
        return definition(block.variance, point, lambda q: (q - block.mean[point]) ** 2)

    block.spread_points = pyo.Set(initialize=misfit.spread_points.tolist())
    block.mean, block.variance = pyo.Var(block.points), pyo.Var(block.spread_points)
    block.mean_definition = pyo.Constraint(block.points, rule=mean)
    block.variance_definition = pyo.Constraint(block.spread_points, rule=variance)
