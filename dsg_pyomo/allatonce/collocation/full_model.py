"""The whole Pyomo model, with every bundle, initialized."""

import logging
from collections.abc import Sequence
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
from .forecast import Forecast
from .joint import Transcription
from .pattern import collector_paused
from .prototype import Collocation
from .time_elements import fewest_elements, transcribe

_log = logging.getLogger(__name__)
_ORIGIN = "_dsg_pyomo_origin"


@dataclass(frozen=True, eq=False)
class Origin:
    """What a whole model was built from."""

    fit: Fit
    timelines: Sequence[Timeline]

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self  # it is frozen, and Pyomo's clone would copy all its tables


def initialized_model(fit: Fit) -> Any:
    """The whole model of a fit, feasible at the start."""
    Forecast.of(fit, fewest_elements(fit)).require_buildable()
    return full_model(transcribe(fit))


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
        add_experiment(block, part, start) for block, part in zip(blocks, parts, strict=True)
    ]
    set_cost(model, pyo.quicksum(squares), fit.parameters)
    add_scaling(model, list(zip(blocks, fit.setups, strict=True)))
    if (factor := cost_factor(fit, transcription.pilot)) != 1:
        model.scaling_factor[model.cost] = factor
    setattr(model, _ORIGIN, Origin(fit, transcription.timelines))
    return model


def blocks_of(model: Any, fit: Fit) -> list[Any]:
    """The block of each experiment. One without a name has its components on the model itself."""
    return [model.experiment[each.name] if each.name else model for each in fit.experiments]


def add_experiment(block: Any, part: Collocation, theta: Array) -> Any:
    """Add an experiment with all its bundles, feasible at θ. Returns its squared residuals' sum."""
    setup, pattern, x = part.setup, part.prototype, part.simulate(theta)[0]
    numbers = bundle_numbers(setup, setup.bundles, part.target)
    squares = Formulation(block, setup, GridClock(part.timeline), pattern.misfit, numbers).squares
    for copies, template in (
        ([block], pattern.model),
        (list(block.bundle.values()), pattern.bundle),
    ):
        for name, component in template.component_map(pyo.Var).items():
            if component is pattern.model.theta:
                continue
            for copy, row in zip(copies, part.values(component, x), strict=True):
                entries = copy.component(name).values(IN_ORDER)
                for entry, value in zip(entries, row.tolist(), strict=True):
                    entry.set_value(value, skip_validation=True)
    return squares


def origin_of(model: Any) -> Origin:
    origin = getattr(model, _ORIGIN, None)
    if not isinstance(origin, Origin):
        raise InputError("this is no model from build_model. Start from build_model(problem).")
    return origin
