"""The model's ``scaling_factor`` suffix, which makes the solve independent of the user's units."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...discretization.misfit import Linearization, cost_scale
from ...discretization.system import System
from ...problem.parameters import power_of_ten
from .formulation import AFTER_STATES, BEFORE_STATES


def add_scaling(model: Any, system: System) -> None:
    """Factors of one are left out, so a problem of order one has an empty suffix."""
    parameters, state = system.parameters, system.state_scale
    xi = power_of_ten(float(np.abs(system.xi(parameters.start, system.bundles.z)).max()))
    scales = parameters.named(parameters.scale)
    sizes = [(model.theta[name], scale) for name, scale in scales.items()]
    # The size of each variable, for all its entries or by index. Its definition has the same.
    by_name: dict[str, Any] = {
        **dict.fromkeys(("u", "dudt", "dudt_disc_eq", "initial", "conservation"), state),
        "xi": xi,
        "unknown": scales,
        "sample": state,
        "mean": state,
        "variance": state**2,
    }
    by_name |= {row: by_name[name] for name, row in (BEFORE_STATES | AFTER_STATES).items()}
    for component in model.component_objects((pyo.Var, pyo.Constraint)):
        size = by_name.get(component.local_name, 1)
        if isinstance(size, dict):
            sizes += [(entry, size[index]) for index, entry in component.items()]
        elif size != 1:
            sizes += [(entry, size) for entry in component.values()]

    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update((entry, 1 / size) for entry, size in sizes if size != 1)


def cost_factor(system: System, pilot: Linearization | None) -> float:
    """Where the data barely feel θ, the gradient is magnified, or IPOPT would stop at once."""
    size, parameters = cost_scale(system), system.parameters
    if pilot is not None:
        curvatures = np.sum(pilot.jacobian**2, axis=0) + parameters.prior_weight
        weakest = (curvatures * parameters.scale[parameters.free] ** 2).min(initial=size)
        size *= power_of_ten(np.clip(100 * weakest / size, 1e-6, 1))
    return 1 / size
