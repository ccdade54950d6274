"""What a fitted model says about any time and place."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.sensor import Moments
from ..discretization.solution import as_numbers, inside
from ..discretization.system import System
from ..reduced.functional import breakdown
from ..reduced.integrator import Integrator
from ..reduced.schedule import Schedule
from ..reduced.tangents import tangents
from ..support import limits
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from ..support.viewable import Viewable, counted
from .propagation import Propagation
from .result import Result

_MOST_TANGENTS = 2 * 10**7  # numbers held at once; more points take several solves


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Viewable):
    """Of the observed quantity. All arrays have one shape.

    Attributes:
        std: the spread that the random variables cause.
        low, high: the 95% confidence band of the mean; NaN where the result has no errors for it.
    """

    t: Array
    x: Array
    mean: Array
    std: Array
    low: Array
    high: Array

    def _brief(self) -> str:
        if self.mean.size != 1:
            return f"mean, std, low and high at {counted(self.mean.size, 'point')}"
        return ", ".join(f"{name} = {each.item():.6g}" for name, each in vars(self).items())


def predict(result: Result, t: ArrayLike, x: ArrayLike) -> Prediction:
    """The fitted model at the times `t` and the places `x`, which broadcast against each other.

    Times may lie past the problem's end time, if its boundary data reach that far.
    """
    if not isinstance(result, Result):
        raise InputError(
            f"a {type(result).__name__} is no result. Give one from identify or load_result."
        )
    if result.estimate is None:
        raise InputError(f"this result has no estimate to predict from. {result.message}")
    t, x = _points(t, x, result.problem.equation.domain)
    system = _system(result, float(t.max(initial=0)))
    errors, schedule = Propagation(result, system.parameters), Schedule.of(system)

    found = np.empty((3, t.size))
    per_point = len(system.random.probabilities) * (4 + len(errors.covariance))
    batch = max(_MOST_TANGENTS // per_point, 1)
    for first in range(0, t.size, batch):
        part = slice(first, first + batch)
        found[:, part] = _moments(schedule, errors, t.flat[part], x.flat[part])
    mean, std, reach = found.reshape(3, *t.shape)
    return Prediction(t, x, mean, std, mean - reach, mean + reach)


def _points(t: ArrayLike, x: ArrayLike, domain: tuple[float, float]) -> tuple[Array, Array]:
    times, places = as_numbers(t, "t"), inside(x, domain, "x")
    if np.any(times < 0):
        raise InputError("t must not be negative, as the equation starts at t = 0.")
    try:
        times, places = np.broadcast_arrays(times, places)
    except ValueError:
        raise InputError(
            f"t of shape {times.shape} and x of shape {places.shape} do not broadcast. "
            "For every time at every place, give t[:, None] and x."
        ) from None
    if times.size > limits.TABLE_ROWS:
        raise InputError(f"that is over {limits.TABLE_ROWS:,} points. Ask for them in parts.")
    return times.copy(), places.copy()


def _system(result: Result, last: float) -> System:
    """That of the fit, continued to the time `last`."""
    problem, end_time = result.problem, result.problem.equation.end_time
    if result.method != "reduced" or last > end_time:
        problem = problem.with_overrides({"discretization.time_steps": None})
    if last <= end_time:
        return System.for_fit(problem)
    try:
        system = System.for_fit(problem.with_overrides({"equation.end_time": last}))
        theta = system.parameters.vector(result.estimate or {}, system.parameters.start)
        system = system.with_viscosity(system.viscosity * max(system.outrunning(theta), 1))
        Schedule.of(system)
    except InputError as error:
        raise InputError(
            f"cannot predict at t = {last:g}, past the end time {end_time:g}: {error}"
        ) from None
    return system


@np.errstate(all="ignore")
def _moments(schedule: Schedule, errors: Propagation, t: Array, x: Array) -> Array:
    """The mean, the spread, and the half width of the band."""
    system, theta = schedule.system, errors.theta
    integrator = Integrator(schedule, t, x, system.problem.optimizer.gradient)
    if errors.has_errors:
        samples, slopes = tangents(integrator, theta, sampled=True, central=False)
    else:
        samples = integrator.forward(theta)[1]
    if not np.isfinite(samples).all():
        raise SolveError(f"the prediction broke down. {breakdown(system, theta)}")
    moments, reach = Moments(system, theta, t, x, samples), np.full(len(t), np.nan)
    if errors.has_errors:
        reach = errors.coverage * errors.standard_error(moments.jacobians(slopes)[0])
    return np.array([moments.mean, np.sqrt(np.abs(moments.variance)), reach])
