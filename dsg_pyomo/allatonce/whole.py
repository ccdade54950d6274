"""The whole Pyomo model, with every bundle, initialized."""

import logging
from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..discretization.system import System
from ..errors import InputError
from ..problem.schema import Problem
from .collocation import Collocation, collector_paused
from .forecast import Forecast
from .model import Formulation, bundle_numbers
from .scaling import add_scaling
from .time_elements import choose_prototype, fewest_elements
from .timeline import Timeline

_log = logging.getLogger(__name__)
_ORIGIN = "_dsg_pyomo_origin"


@dataclass(frozen=True, eq=False)
class Origin:
    system: System
    timeline: Timeline


def build_model(problem: Problem) -> Any:
    """An ordinary ``ConcreteModel``, discretized and feasible at the start.

    ``model.theta[name]`` are the parameters, and ``model.cost`` is the objective.
    """
    system = System.for_fit(problem)
    Forecast.of(system, fewest_elements(system)).require_buildable()
    collocation = choose_prototype(system).whole
    return whole_model(collocation, collocation.simulate(system.parameters.start)[0])


@collector_paused()
def whole_model(collocation: Collocation, x: Array) -> Any:
    system, prototype = collocation.system, collocation.prototype
    Forecast.of(system, collocation.timeline.elements).require_buildable()
    _log.info("Building the whole Pyomo model")
    numbers = bundle_numbers(system.bundles, collocation.target)
    model = Formulation(system, collocation.timeline, prototype.misfit, numbers).model
    add_scaling(model, system)

    # Each component of the prototype tells where the values of its namesakes are.
    derivatives = collocation.translation.derivatives(x, collocation.copies)
    for blocks, template in (
        ([model], prototype.model),
        ([*model.bundle.values()], prototype.bundle),
    ):
        for name, columns in collocation.layout(template).items():
            values = derivatives if columns is None else x[columns]
            for block, row in zip(blocks, values, strict=False):
                for variable, value in zip(
                    block.component(name).values(), row.tolist(), strict=True
                ):
                    variable.set_value(value, skip_validation=True)
    setattr(model, _ORIGIN, Origin(system, collocation.timeline))
    return model


def origin_of(model: Any) -> Origin:
    origin = getattr(model, _ORIGIN, None)
    if not isinstance(origin, Origin):
        raise InputError("this is no model from build_model. Start from build_model(problem).")
    return origin
