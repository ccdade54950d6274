"""A scan along the direction that the data determine least.

Where shocks pass a sensor, the cost is a staircase in that direction: a descent stays on the step
where it began, and a coarse mesh may have led it to the wrong one.
"""

import logging
from contextlib import suppress

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError, SolveError
from .budget import Budget
from .reweighing import settled
from .rough_fit import RoughFit
from .scan import badness
from .simulator import Simulator

_log = logging.getLogger(__name__)

# These were tuned on seeded motorway data.
_POINTS, _STEPS = 24, 4
_ERRORS = 3.0  # how far the scan reaches, in standard errors
_WIDEST = 2.0  # and at most, in the parameters' sizes
_NARROW = 0.03  # of the parameters' sizes: a standard error below it leaves no room for steps
_SHARE = 0.35  # of the work that is left


def is_worth_a_scan(rough: RoughFit, seconds: float, budget: Budget) -> bool:
    """Whether there is a valley, and work left to scan it if a linearization takes `seconds`."""
    work = _POINTS * seconds / (1 + rough.solved.slopes.shape[1])
    return _principal_axes(rough)[0] > _NARROW and work <= _SHARE * budget.left


def along_the_valley(rough: RoughFit, simulator: Simulator) -> RoughFit:
    """The fit itself, or a better one if the scan on this simulator's mesh leads to one."""
    linear, parameters = rough.linearization.for_errors(), rough.fit.parameters
    size, (error, directions) = parameters.size_at(rough.theta), _principal_axes(rough)
    # The other directions are refitted in the linear model, as the valley need not be straight.
    across = size[:, None] * directions[:, :-1]
    refit = np.linalg.pinv(linear.jacobian @ across)
    best, lowest, trials = rough.theta, np.inf, simulator.on(simulator.requests)
    along = min(_ERRORS * error, _WIDEST) * size * directions[:, -1]
    for distance in np.linspace(-_room(rough, -along), _room(rough, along), _POINTS):
        theta = parameters.stepped(rough.theta, distance * along)
        with suppress(InputError, SolveError):
            residuals = rough.fit.weight * trials.deviations(theta)
            step = -refit @ residuals
            if (cost := np.sum((residuals + linear.jacobian @ across @ step) ** 2)) < lowest:
                best, lowest = parameters.stepped(theta, across @ step), cost
            _log.debug("Scan of the valley: the lowest cost so far is %.6g", lowest / 2)
    with suppress(InputError, SolveError):
        other = settled(RoughFit.at(rough.fit, rough.response, best), _STEPS, smoothness=False)
        return other if badness(other) < badness(rough) else rough
    return rough


def _room(rough: RoughFit, step: Array) -> float:
    """The share of a step that stays within the bounds."""
    parameters = rough.fit.parameters
    moved = (parameters.stepped(rough.theta, step) - rough.theta)[parameters.free]
    return float(np.min(moved[step != 0] / step[step != 0], initial=1))


def _principal_axes(rough: RoughFit) -> tuple[float, Array]:
    """The largest standard error relative to the sizes, and all axes, with that one's last."""
    size = rough.fit.parameters.size_at(rough.theta)
    covariance = rough.linearization.for_errors().damped_inverse(1e-12)
    variances, directions = np.linalg.eigh(covariance / np.outer(size, size))
    return float(rough.noise * np.sqrt(variances.max(initial=0))), directions
