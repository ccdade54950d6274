"""This module differentiates a forward solve with respect to θ, by finite differences.

θ reaches a bundle only through its symbols, and the bundles are independent. So a difference in
each symbol, on all bundles at once, serves any number of free parameters.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..discretization.setup import Setup
from ..support.arrays import Array
from .integrator import Integrator

_STEP = 1e-5  # balances the truncation and rounding errors of a central difference
_ROUGH_STEP = 1e-2  # spans the ripples that minmod's switching puts on the cost


@np.errstate(all="ignore")
def tangents(
    integrator: Integrator, theta: Array, solved: Array, sampled: bool, central: bool = True
) -> Array:
    """Return the derivatives [..., free parameter] of `solved`: samples or final states."""
    setup, bundles = integrator.setup, len(integrator.setup.bundles)
    symbols, levels = setup.symbols(theta), integrator.schedule.levels_at(theta)
    centre = solved.reshape(bundles, -1)

    def moved(name: str, step: Any) -> tuple[Array, Array]:
        """Return the solution after `step`, and the step taken, which is zero where it fails."""
        there = centre
        if np.any(step):
            there = integrator.solve(symbols | {name: symbols[name] + step}, levels)[sampled]
        usable = np.isfinite(there := there.reshape(centre.shape))
        return np.where(usable, there, centre), usable * np.atleast_2d(step).sum(1, keepdims=True)

    found = np.zeros((*centre.shape, setup.parameters.free.sum()))
    for name, steps, slopes in _differences(setup, theta):
        up, above = moved(name, steps[0])
        down, below = moved(name, steps[1] * (central or not above.all()))
        # Where neither side has a solution, the slope is NaN, which no linearization accepts.
        is_felt = np.any(slopes, axis=1, keepdims=True)
        quotient = np.where(is_felt, (up - down) / (above - below), 0)
        found += quotient[..., None] * slopes[:, None]
    return found.reshape(*solved.shape, found.shape[-1])


def _differences(setup: Setup, theta: Array) -> Iterator[tuple[str, tuple[Any, Any], Array]]:
    """Yield each symbol, its steps up and down, and its gradient [bundle, free parameter]."""
    parameters, length = (
        setup.parameters,
        _ROUGH_STEP if setup.mesh.settings.limiter == "minmod" else _STEP,
    )
    all_slopes = setup.symbol_slopes(theta) if setup.driving else {}
    for name in setup.driving:
        slopes = all_slopes[name][..., parameters.free]
        step = length * (np.abs(slopes) * parameters.size[parameters.free]).max(axis=-1)
        if name in setup.law.names:
            for node, unit in enumerate(np.eye(setup.bundles.nodes)):
                yield name, (step * unit, -step * unit), slopes[:, node]
        else:  # an unknown, whose differences are one-sided where a bound is in the way
            k, size = parameters.names.index(setup.experiment.unknowns[name]), step.max()
            up = min(size, parameters.upper[k] - theta[k])
            down = max(-size, parameters.lower[k] - theta[k])
            yield name, (up if up > size / 2 or up > -down else 0.0, down), slopes[:, 0]
