"""This module builds and initializes the whole Pyomo model, with every bundle."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ...discretization.fit import Fit
from ...support.arrays import Array
from ...support.errors import InputError
from ..model.clock import GridClock
from ..model.formulation import Formulation, bundle_numbers, new_model
from ..model.objective import set_cost
from ..model.scaling import add_scaling, cost_factor
from ..model.timeline import Timeline
from ..translation.inspection import IN_ORDER
from ..translation.known import Equations, KnownRows
from .forecast import Forecast
from .joint import Transcription
from .pattern import Pattern, collector_paused
from .prototype import Collocation
from .time_elements import fewest_elements, transcribe

_log = logging.getLogger(__name__)
_ORIGIN, _COST = "_dsg_pyomo_origin", "_dsg_pyomo_cost"


@dataclass(frozen=True, eq=False)
class Origin:
    """This holds the fit and the time grids from which a whole model was built."""

    fit: Fit
    timelines: Sequence[Timeline]

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self  # it is frozen, and Pyomo's clone would copy all its tables


def initialized_model(fit: Fit, every_variance: bool = False) -> Any:
    """Return a fit's whole model, feasible at the start. For `every_variance`, see `Pattern`."""
    Forecast.of(fit, fewest_elements(fit)).require_buildable()
    transcription = transcribe(fit)
    if not (every_variance and fit.measurements):
        return full_model(transcription)
    if fit.parameters.law.variables:
        patterns = [Pattern(each, not k, True) for k, each in enumerate(fit.setups)]
        return full_model(Transcription(fit, transcription.timelines, patterns))
    model = full_model(transcription)
    for block in blocks_of(model, fit):  # where nothing is random, a variance needs no equation
        for point in sorted({*block.points} - {*block.spread_points}):
            block.spread_points.add(point)
            block.variance[point].fix(0)
    return model


@collector_paused()
def full_model(transcription: Transcription) -> Any:
    fit, parts = transcription.fit, transcription.whole.parts
    transcription.forecast.require_buildable()
    _log.info("Building the whole Pyomo model")
    model, names = new_model(fit.parameters), [each.name for each in fit.experiments]
    if any(names):
        model.experiment = pyo.Block(names)
    blocks, start = blocks_of(model, fit), fit.parameters.start
    squares = [
        add_experiment(block, model.theta, part, start)
        for block, part in zip(blocks, parts, strict=True)
    ]
    set_cost(model, pyo.quicksum(squares), fit.parameters)
    add_scaling(model, list(zip(blocks, fit.setups, strict=True)))
    if (factor := cost_factor(fit, transcription.pilot)) != 1:
        model.scaling_factor[model.cost] = factor
    setattr(model, _ORIGIN, Origin(fit, transcription.timelines))
    setattr(model, _COST, [model.cost.expr])  # which a clone replaces by its own
    return model


def blocks_of(model: Any, fit: Fit) -> list[Any]:
    """Return each experiment's block. An experiment without a name uses the model itself."""
    return [model.experiment[each.name] if each.name else model for each in fit.experiments]


def add_experiment(block: Any, theta: Mapping[str, Any], part: Collocation, at: Array) -> Any:
    """Add an experiment with all its bundles, feasible `at` one θ. Return its sum of squares."""
    setup, pattern, x = part.setup, part.prototype, part.simulate(at)[0]
    numbers = bundle_numbers(setup, setup.bundles, part.target)
    clock = GridClock(part.timeline)
    squares = Formulation(block, theta, setup, clock, pattern.misfit, numbers).squares
    for component, copies in _counterparts(block, part, pyo.Var):
        for entries, row in zip(copies, part.values(component, x), strict=True):
            for entry, value in zip(entries, row.tolist(), strict=True):
                entry.set_value(value, skip_validation=True)
    return squares


def known_rows(block: Any, theta: Mapping[str, Any], part: Collocation) -> KnownRows:
    """Return the equations that `add_experiment` has put into a block, with their function."""
    read, rows = part.translation, dict[int, Any]()
    columns = dict(zip(part.theta_columns.tolist(), theta.values(), strict=True))
    for found, kind, has_place, places_of in (
        (columns, pyo.Var, read.column_of, read.columns_of),
        (rows, pyo.Constraint, read.row_of, read.rows_of),
    ):
        for component, copies in _counterparts(block, part, kind):
            own = list(component.values(IN_ORDER))
            if own and id(own[0]) in has_place:  # a derivative and its definition have none
                for entries, places in zip(copies, places_of(own, len(copies)), strict=True):
                    found.update(zip(places.tolist(), entries, strict=True))
    constraints, variables = ([each[k] for k in range(len(each))] for each in (rows, columns))
    values = read.constraint_limits(part.copies).lower
    solving = part.theta_columns, part.marching.solve, "u" in part.setup.terms.speed.names
    return KnownRows(block, constraints, variables, Equations(part.constraints, values, *solving))


def _counterparts(block: Any, part: Collocation, kind: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Yield each component of the pattern but θ, and the entries of each copy of it in a block."""
    pattern = part.prototype
    for owners, template in (([block], pattern.model), ([*block.bundle.values()], pattern.bundle)):
        for name, component in template.component_map(kind).items():
            if component is not pattern.model.theta:
                yield component, [each.component(name).values(IN_ORDER) for each in owners]


def is_still_a_fit(model: Any, objective: Any) -> bool:
    """Tell whether the objective is the cost that was built, or contains that cost."""
    if hasattr(model, "component_scaling_factor_map"):  # all expressions were made anew
        return objective.local_name.removeprefix("scaled_") == "cost"
    (cost,), nodes = getattr(model, _COST), [objective.expr]
    while nodes and nodes[-1] is not cost:
        nodes += getattr(nodes.pop(), "args", ())
    return bool(nodes)


def origin_of(model: Any) -> Origin:
    origin = getattr(model, _ORIGIN, None)
    if not isinstance(origin, Origin):
        raise InputError(
            "this is no model from build_model. Start from build_model(problem), or solve a model "
            'of your own with SolverFactory("dsg-ipopt").'
        )
    return origin
