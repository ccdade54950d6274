"""This module adds to a block the variables that its user reads, in the user's order of points."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ..allatonce.model.nodes import node_symbols
from ..allatonce.model.objective import seen_at
from ..support.arrays import Indices
from .ladder import Choice


@dataclass(frozen=True, eq=False)
class Outputs:
    """This holds a block's output variables directly, as ``core.scale_model`` renames them.

    Attributes:
        values, weights: of the quantity and of ``weighted_by``, [sorted point][line].
        totals: the sum of the samples' weights at each sorted point, if there are weights.
    """

    mean: list[Any]
    variance: list[Any]
    values: list[list[Any]]
    weights: list[list[Any]]
    totals: list[Any]
    rows: list[Any]  # the constraints that define all these


def add_outputs(
    block: Any, choice: Choice, point: Indices
) -> tuple[Outputs, list[tuple[Any, float]]]:
    """Add the outputs with their definitions and values. Return them, and each entry's size."""
    transport, setup, misfit = block.transport, choice.part.setup, choice.part.prototype.misfit
    assert misfit
    scale, sizes, rows = setup.mesh.observed_scale, list[tuple[Any, float]](), list[Any]()

    def define(owner: Any, name: str, expressions: dict[Any, Any], size: float) -> list[Any]:
        variable = pyo.Var(list(expressions))
        definition = pyo.Constraint(list(expressions))
        owner.add_component(name, variable)
        owner.add_component(f"{name}_definition", definition)
        for index, expression in expressions.items():
            variable[index].value = pyo.value(expression)
            definition[index] = variable[index] == expression
        rows.extend(definition.values())
        sizes.extend((entry, size) for each in (variable, definition) for entry in each.values())
        return list(variable.values())

    def by_point(name: str, on_lines: list[list[Any]], size: float) -> list[list[Any]]:
        indexed = {(k, n): e for k, row in enumerate(on_lines) for n, e in enumerate(row)}
        flat = iter(define(transport, name, indexed, size))
        return [[next(flat) for _ in row] for row in on_lines]

    lines = [(each, node_symbols(each, setup)[0]) for each in transport.bundle.values()]
    seen = [
        [
            seen_at(bundle, 0, symbols, setup.terms.observed, misfit.readings, k)
            | ({"quantity": bundle.total[k, 0]} if setup.terms.cumulative else {})
            for bundle, symbols in lines
        ]
        for k in transport.points
    ]
    values = by_point("quantity", [[each["quantity"] for each in row] for row in seen], scale)
    weights, totals = [list[Any]() for _ in values], []
    if "weighted_by" in setup.terms.observed:
        scaled = [[each["weighted_by"] / setup.weight_scale for each in row] for row in seen]
        weights = by_point("weight", scaled, 1)
        sums = dict(enumerate(map(choice.samples.total, weights)))
        totals = define(transport, "total_weight", sums, 1)

    points = dict(enumerate(point.tolist()))
    mean = define(block, "mean", {k: transport.mean[p] for k, p in points.items()}, scale)
    factors = (choice.widening**2).tolist()
    widened = {k: factors[p] * transport.variance[p] for k, p in points.items()}
    variance = define(block, "variance", widened, scale**2)
    spread = misfit.spread if choice.samples.names else lambda _: 0.0
    block.std = pyo.Expression(list(points), rule=lambda _, k: spread(variance[k]))
    return Outputs(mean, variance, values, weights, totals, rows), sizes
