"""What a fitted model says about any time and place."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.fit import Fit
from ..discretization.sensor import Moments
from ..discretization.setup import Setup, remeshed
from ..discretization.solution import as_numbers, inside
from ..problem.experiment import Experiment, position_of
from ..problem.terms import Terms
from ..reduced.integrator import Integrator, breakdown
from ..reduced.schedule import Schedule
from ..reduced.tangents import tangents
from ..support import limits
from ..support.arrays import Array
from ..support.errors import InputError, SolveError
from ..support.viewable import Viewable, counted
from .propagation import Propagation
from .result import Result
from .rough.mesh_request import covering
from .rough.reference import fine_setups

_MOST_TANGENTS = 2 * 10**7  # numbers held at once; more points take several solves


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Viewable):
    """The fitted model's mean and spread of the observed quantity. All arrays have one shape.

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


def predict(
    result: Result, t: ArrayLike, x: ArrayLike, *, experiment: str | None = None
) -> Prediction:
    """Compute what the fitted model gives at other times and places.

    Args:
        result: from `identify` or `load_result`.
        t: the times. They may lie past the end time, if the boundary data reach that far.
        x: the places, which are broadcast against `t`.
        experiment: the name of the experiment, if the problem has several.

    Returns:
        The mean and the spread of the observed quantity, and the 95% band of that mean.

    Raises:
        InputError: if the result has no estimate, or a point lies outside the problem.

    Examples:
        >>> result = dsg.identify("tracer-column", "reduced")
        >>> dsg.predict(result, t=[5, 10, 15], x=20).mean.shape
        (3,)
    """
    if not isinstance(result, Result):
        raise InputError(
            f"a {type(result).__name__} is no result. Give one from identify or load_result."
        )
    if result.estimate is None:
        raise InputError(f"this result has no estimate to predict from. {result.message}")
    fit = Fit.of(result.problem)
    return predict_setup(result, fit.setups[position_of(experiment, fit.experiments)], t, x)


def predict_setup(result: Result, setup: Setup, t: ArrayLike, x: ArrayLike) -> Prediction:
    """As `predict`, for one of the setups of the result's problem."""
    t, x = _points(t, x, setup.experiment.domain)
    errors = Propagation(result, setup.parameters)
    shares = _schedules(setup, errors.theta, float(t.max(initial=0)), result.method)

    found = np.empty((4, t.size))
    lines = len(shares[0][1].setup.mesh.random.probabilities)
    batch = max(_MOST_TANGENTS // (lines * (4 + len(errors.covariance))), 1)
    for first in range(0, t.size, batch):
        part = slice(first, first + batch)
        values = np.sum(
            [share * _moments(each, errors, t.flat[part], x.flat[part]) for share, each in shares],
            axis=0,
        )
        found[:, part] = values[0], np.abs(values[1]), *errors.band(np.transpose(values[2:]))
    mean, std, below, above = found.reshape(4, *t.shape)
    return Prediction(t, x, mean, std, mean - below, mean + above)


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


def _schedules(
    setup: Setup, theta: Array, last: float, method: str
) -> list[tuple[float, Schedule]]:
    """The meshes that gave the fitted values, each with its factor, continued to time `last`."""
    experiment, settings, end_time = setup.experiment, setup.mesh.settings, setup.end_time
    try:
        if last > end_time:
            experiment = _continued(setup, last)
        setup = replace(setup, experiment=experiment)
        shares = fine_setups(setup)
        if not shares:
            steps = settings.time_steps if method == "reduced" and last <= end_time else None
            shares = [(1.0, remeshed(setup, time_steps=steps))]
        if last > end_time:
            shares = [(share, covering(each, theta)) for share, each in shares]
        return [(share, Schedule.of(each)) for share, each in shares]
    except InputError as error:
        if last <= end_time:
            raise
        raise InputError(
            f"cannot predict at t = {last:g}, past the end time {end_time:g}: {error}"
        ) from None


def _continued(setup: Setup, end_time: float) -> Experiment:
    experiment = setup.experiment
    equation = experiment.stated.equation.model_copy(update={"end_time": end_time})
    stated = experiment.stated.model_copy(update={"equation": equation})
    terms = Terms.of(stated, setup.law.names).smoothed(experiment.variables(setup.parameters))
    return replace(experiment, stated=stated, terms=terms)


@np.errstate(all="ignore")
def _moments(schedule: Schedule, errors: Propagation, t: Array, x: Array) -> Array:
    """The mean, the spread, and then the mean's derivative in each free parameter."""
    setup, theta = schedule.setup, errors.theta
    integrator = Integrator(schedule, t, x)
    samples = integrator.forward(theta)[1]
    if not np.isfinite(samples).all():
        raise SolveError(f"the prediction broke down. {breakdown(setup, theta)}")
    moments, slopes = (
        Moments(setup, theta, t, x, samples),
        np.zeros((len(t), len(errors.covariance))),
    )
    if errors.has_errors:
        slopes = moments.jacobians(tangents(integrator, theta, samples, True, central=False))[0]
    return np.vstack([moments.mean, np.sqrt(np.abs(moments.variance)), slopes.T])
