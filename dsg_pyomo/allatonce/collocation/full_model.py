"""The whole Pyomo model, with every bundle, initialized."""

import logging
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ...discretization.system import System
from ...support.arrays import Array
from ...support.errors import InputError
from ..model.clock import GridClock
from ..model.formulation import Formulation, bundle_numbers
from ..model.scaling import add_scaling, cost_factor
from ..model.timeline import Timeline
from ..translation.inspection import IN_ORDER
from .forecast import Forecast
from .pattern import collector_paused
from .prototype import Collocation
from .time_elements import choose_prototype, fewest_elements

_log = logging.getLogger(__name__)
_ORIGIN = "_dsg_pyomo_origin"


@dataclass(frozen=True, eq=False)
class Origin:
    system: System
    timeline: Timeline


def initialized_model(system: System) -> Any:
    """Feasible at the start."""
    Forecast.of(system, fewest_elements(system)).require_buildable()
    collocation = choose_prototype(system).whole
    return full_model(collocation, collocation.simulate(system.parameters.start)[0])


@collector_paused()
def full_model(collocation: Collocation, x: Array) -> Any:
    system, prototype = collocation.system, collocation.prototype
    Forecast.of(system, collocation.timeline.elements).require_buildable()
    _log.info("Building the whole Pyomo model")
    numbers = bundle_numbers(system, system.bundles, collocation.target)
    model = Formulation(system, GridClock(collocation.timeline), prototype.misfit, numbers).model
    add_scaling(model, system)
    if (factor := cost_factor(system, prototype.pilot)) != 1:
        model.scaling_factor[model.cost] = factor

    bundles = list(model.bundle.values())
    for blocks, template in (([model], prototype.model), (bundles, prototype.bundle)):
        for name, component in template.component_map(pyo.Var).items():
            for block, row in zip(blocks, collocation.values(component, x), strict=True):
                for entry, value in zip(
                    block.component(name).values(IN_ORDER), row.tolist(), strict=True
                ):
                    entry.set_value(value, skip_validation=True)
    setattr(model, _ORIGIN, Origin(system, collocation.timeline))
    return model


def origin_of(model: Any) -> Origin:
    origin = getattr(model, _ORIGIN, None)
    if not isinstance(origin, Origin):
        raise InputError("this is no model from build_model. Start from build_model(problem).")
    return origin
