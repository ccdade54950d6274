"""This module sets the ``scaling_factor`` suffix, which makes a solve independent of units."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...discretization.setup import Setup
from ...problem.equation.terms import STORED
from ...problem.equation.vocabulary import SLOPE
from ...problem.theta.parameters import power_of_ten

_DEFINITIONS = {
    "xi": "law",
    "random": "random_law",
    "unknown": "link",
    "sample": "sampling",
    "total": "total_definition",
    "mean": "mean_definition",
    "variance": "variance_definition",
}


def add_scaling(model: Any, blocks: Sequence[tuple[Any, Setup]]) -> None:
    parameters = blocks[0][1].parameters
    scales = parameters.named(parameters.scale)
    own = (model.theta, getattr(model, "order", {}))
    sizes = [(entry, scales[name]) for each in own for name, entry in each.items()]
    sizes += [pair for block, setup in blocks for pair in sizes_in(block, setup)]
    add_suffix(model, sizes)


def add_suffix(block: Any, sizes: Iterable[tuple[Any, float]]) -> None:
    """Add the suffix, with 1 / size for each entry whose size is not one."""
    block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    block.scaling_factor.update((entry, 1 / size) for entry, size in sizes if size != 1)


def sizes_in(block: Any, setup: Setup) -> list[tuple[Any, float]]:
    """Return the variables and constraints of one experiment, each with its size."""
    parameters, state = setup.parameters, setup.mesh.state_scale
    values = setup.law.values(parameters.start, setup.bundles.z)
    random = {name: power_of_ten(float(np.abs(each).max())) for name, each in values.items()}
    scales = parameters.named(parameters.scale)
    fields = {name: power_of_ten(each) for name, each in setup.mesh.ranges.items()}
    fields[SLOPE] = power_of_ten(setup.mesh.state_range / np.ptp(setup.mesh.domain))
    conserved, channels = fields.get(STORED, state), setup.terms.channels
    sizes: list[tuple[Any, float]] = []
    # The size of each variable, for all its entries or by index. Its definition has the same.
    by_name: dict[str, Any] = {
        **dict.fromkeys(("u", "dudt", "dudt_disc_eq"), state),
        **dict.fromkeys(("m", "dmdt", "dmdt_disc_eq", "storage"), conserved),
        **dict.fromkeys(("initial", "conservation"), conserved),
        **dict.fromkeys(("s", "dsdt", "dsdt_disc_eq", "exchange"), lambda at: fields[at[1]]),
        "immobile_initial": lambda at: fields[at[0]],
        "xi": random.get("xi", 1),
        "random": lambda at: random[at[0]],
        "unknown": lambda symbol: scales[setup.experiment.unknowns[symbol]],
        "sample": lambda at: fields[channels[at[0] * len(channels) // len(block.readings)]],
        "total": setup.mesh.observed_scale,
        "mean": setup.mesh.observed_scale,
        "variance": setup.mesh.observed_scale**2,
    }
    by_name |= {row: by_name[name] for name, row in _DEFINITIONS.items()}
    for component in block.component_objects((pyo.Var, pyo.Constraint)):
        size = by_name.get(component.local_name, 1)
        if callable(size):
            sizes += [(entry, size(index)) for index, entry in component.items()]
        elif size != 1:
            sizes += [(entry, size) for entry in component.values()]
    return sizes


def cost_factor(fit: Fit, pilot: Linearization | None) -> float:
    """Return the cost's scaling. It is larger where θ barely matters, lest IPOPT stop at once."""
    size, parameters = fit.cost_scale, fit.parameters
    if pilot is not None:
        curvatures = np.sum(pilot.jacobian**2, axis=0) + parameters.prior_weight
        weakest = (curvatures * parameters.scale[parameters.free] ** 2).min(initial=size)
        size *= power_of_ten(np.clip(100 * weakest / size, 1e-6, 1))
    return 1 / size
