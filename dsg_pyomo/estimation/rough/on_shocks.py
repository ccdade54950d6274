"""Which measurements lie on a shock whose place is not random.

There the exact solution jumps with θ, and has a modest slope on either side. A mesh gives it one
steep slope instead, which doubles with the cells. The estimate may use that slope to find the
right side, but standard errors that rest on it would shrink without end.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...discretization.setup import Setup
from ...support.arrays import Array, Mask
from .rough_fit import RoughFit
from .simulator import Simulator

# Both were tuned on seeded motorway data, against a Godunov scheme on a very fine mesh.
_UNSETTLED = 0.5  # the share by which a slope changes from one cell to the next
_INFLUENTIAL = 0.2  # the share that it would add to what all settled slopes tell


@lru_cache(maxsize=4)
def _marked(simulator: Simulator, theta_bytes: bytes) -> Mask | None:
    theta = np.frombuffer(theta_bytes)
    fit, here = simulator.fit_at(theta), simulator.linearize(theta)
    size = fit.parameters.size_at(theta)
    beside = Simulator(fit.mapped(_one_cell_aside), simulator.requests, simulator.budget)
    slopes = beside.linearize(theta).slopes.reshape(len(here.slopes), 2, -1)
    change = np.linalg.norm((slopes - here.slopes[:, None]) * size, axis=-1).max(axis=1)
    unsettled = change > _UNSETTLED * np.linalg.norm(here.slopes * size, axis=-1)
    rest = RoughFit(fit, simulator, replace(here, on_shocks=unsettled))
    if np.any(rest.noise * rest.sensitivity > size):
        return None
    inverse = rest.linearization.for_errors().damped_inverse(1e-12)
    return unsettled & (np.sum(here.jacobian @ inverse * here.jacobian, axis=1) > _INFLUENTIAL)


def on_shocks(simulator: Simulator, theta: Array) -> Mask | None:
    """The measurements whose slopes matter, and are very different one cell further on.

    There are none if the others alone do not determine the parameters.
    """
    return (
        _marked(simulator, theta.tobytes()) if has_sharp_shocks(simulator.fit_at(theta)) else None
    )


def has_sharp_shocks(fit: Fit) -> bool:
    """Whether there are shocks, and no random variable spreads them."""
    return not fit.parameters.law.variables and any(mesh.captures_shocks for mesh in fit.meshes)


def _one_cell_aside(setup: Setup) -> Setup:
    """Each measurement twice: one cell to its left, and one to its right."""
    assert setup.measurements
    data, mesh = setup.measurements, setup.mesh
    twice = data.at(np.repeat(np.arange(len(data.x)), 2))
    x = np.clip(twice.x + np.tile([-mesh.width, mesh.width], len(data.x)), *mesh.domain)
    return replace(setup, experiment=replace(setup.experiment, data=replace(twice, x=x)))


def misleading(fit: Fit, fine: Linearization, working: Linearization) -> Mask:
    """The measurements that the working mesh puts on a shock, or far from where the fine one does.

    Its curvature there could turn the fine mesh's minimum into a saddle of the corrected problem.
    """
    if not has_sharp_shocks(fit):
        return np.zeros(len(fine.deviations), bool)
    fine = replace(fine, parameters=fit.parameters, weight=working.weight)
    wrong = fine.jacobian - working.jacobian
    return np.sum(wrong @ fine.for_errors().damped_inverse(1e-12) * wrong, axis=1) > _INFLUENTIAL
