"""This module predicts a model's values at any time and place, in the fitted run or a new one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..discretization.solution import as_numbers, inside
from ..estimation.propagation import Band
from ..estimation.result import Result
from ..problem.loading import ProblemLike, as_problem
from ..support import limits
from ..support.arrays import Array
from ..support.errors import InputError, SolveError, shown, unknown
from ..support.viewable import Plottable, counted
from .distribution import Distribution, first_order_shares
from .refinement import FULL_WORK, Refined, refined
from .scenario import Changes, Scenario
from .sensitivity import mean_slopes, noise_at, repeats_of

COLUMNS = ("t", "x", "mean", "std", "low", "high", "error")
_RAREST = 1e-4  # a probability that the lines still resolve
_NO_SPREAD = 0.1  # of the tolerance: a smaller spread may be the solver's own


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Plottable):
    """A prediction holds the model's values at some points. All arrays have one shape.

    `predict` returns it. Its ``plot()`` returns a Matplotlib figure.

    Attributes:
        std: the spread that the random variables cause.
        low, high: the 95% band of the mean, or of a new measurement; NaN where there is none.
        error: the estimated numerical error of the mean.
        warnings: what you must know of these values. The methods may add to them.
    """

    t: Array
    x: Array
    mean: Array
    std: Array
    low: Array
    high: Array
    error: Array
    warnings: list[str] = field(default_factory=list)
    _refined: Refined | None = None
    _band: tuple[Array, Array] | None = None  # of the mean, without noise
    _labels: Mapping[str, str] = field(default_factory=dict)
    _quantiles: dict[float, Band] = field(default_factory=dict)  # those that were asked for
    _exceedances: dict[float, Band] = field(default_factory=dict)

    def quantile(self, q: float) -> Band:
        """Return the value that the quantity stays below with the probability `q`, and its band."""
        if (q := checked_probability(q)) not in self._quantiles:
            self._quantiles[q] = self._of(lambda each: each.quantile(q), lambda values: values)
        return self._quantiles[q]

    def exceedance(self, limit: float) -> Band:
        """Return the probability that the quantity is above the limit, and its band."""
        if (limit := _one_number(limit, "the limit")) not in self._exceedances:
            self._exceedances[limit] = self._of(
                lambda each: each.exceedance(limit), lambda values: np.heaviside(values - limit, 0)
            )
        return self._exceedances[limit]

    def at(self, /, **values: float) -> Array:
        """Return the quantity for one value of each random variable, as in ``at(xi=2.0)``."""
        if self._refined is None:
            return self.mean
        level = self._refined.level
        scenario, names = level.scenario, level.scenario.parameters.law.names
        for name in values.keys() - {*names}:
            raise InputError(unknown("random variable", name, names))
        for name in sorted({*names} & scenario.experiment.terms.names - values.keys()):
            raise InputError(f"a single line needs a value for {name} too. Give one.")
        given = {name: _one_number(value, name) for name, value in values.items()}
        found = refined(replace(scenario, given=given), level.t, level.x)
        named = ", ".join(f"{name} = {value:g}" for name, value in given.items())
        self._warn([f"For {named}: " * bool(named) + each for each in found.warnings()])
        return found.moments[0].reshape(self.t.shape)

    def sobol(self) -> dict[str, Array]:
        """Return each random variable's first-order share of the variance; NaN if that is zero."""
        if self._refined is None:
            return {}
        least = _NO_SPREAD * self._refined.tolerance[1, 0]
        shares = first_order_shares(self._refined.table, self._refined.level.scenario.theta, least)
        return {name: each.reshape(self.t.shape) for name, each in shares.items()}

    def summary(self) -> dict[str, Any]:
        """Return what ``--json`` prints, with the quantiles and limits that were asked for."""
        bands = {"quantiles": self._quantiles, "exceedance": self._exceedances}
        return {
            **{name: getattr(self, name).tolist() for name in COLUMNS},
            **{
                key: {f"{at:.15g}": each.summary() for at, each in asked.items()}
                for key, asked in bands.items()
            },
            "warnings": self.warnings,
        }

    @cached_property
    def _distribution(self) -> Distribution:
        assert self._refined
        return Distribution(self._refined, np.isfinite(self.low).ravel())

    def _of(
        self,
        if_random: Callable[[Distribution], tuple[Band, list[str]]],
        if_certain: Callable[[Array], Array],
    ) -> Band:
        if not (self._refined and self._refined.table.nodes.names):
            return Band(*map(if_certain, (self.mean, *(self._band or (self.low, self.high)))))
        band, warnings = if_random(self._distribution)
        self._warn(warnings)
        return Band(*(each.reshape(self.t.shape) for each in vars(band).values()))

    def _warn(self, warnings: list[str]) -> None:
        self.warnings.extend(each for each in warnings if each not in self.warnings)

    def _brief(self) -> str:
        warned = f"; {counted(len(self.warnings), 'warning')}" * bool(self.warnings)
        if self.mean.size != 1:
            return f"mean, std, low and high at {counted(self.mean.size, 'point')}{warned}"
        return (
            ", ".join(f"{name} = {getattr(self, name).item():.6g}" for name in COLUMNS[:-1])
            + warned
        )


def predict(
    result: Result | ProblemLike,
    t: ArrayLike,
    x: ArrayLike,
    *,
    experiment: str | None = None,
    changes: Changes | None = None,
    quantity: str | None = None,
    noise: bool = False,
    at: Mapping[str, float] | None = None,
) -> Prediction:
    """Compute what a model gives at any times and places, with a mesh that is refined for them.

    Args:
        result: from `identify` or `load_result`; or a problem, which needs no data.
        t: the times. They may lie past the end time, if the boundary data reach that far.
        x: the places, which are broadcast against `t`.
        experiment: the name of the experiment, if the problem has several.
        changes: new values by dotted key, as for `load`. They make a new scenario under the
            fitted parameters.
        quantity: a formula to predict in place of ``observations.quantity``.
        noise: whether the band is to hold a new measurement, and not only the mean. After a
            fit to repeats, that is a single value from a new specimen.
        at: values for the parameters of a problem. The others are its truth, or else its prior.

    Returns:
        The mean and the spread with the 95% band of that mean, and the whole distribution.

    Raises:
        InputError: if the result has no estimate, if a point lies outside the problem, or if the
            scenario changes or removes a fitted parameter.
        SolveError: if the equation has no solution there.

    Examples:
        >>> result = dsg.identify("tracer-column", "finite-volume")
        >>> found = dsg.predict(result, t=[20, 30], x=50, changes={"equation.domain": [0, 50]})
        >>> found.exceedance(0.5).value.round(1)
        array([0.1, 0.7])
    """
    source = result if isinstance(result, Result) else as_problem(result)
    if quantity is not None and isinstance(changes or {}, Mapping):
        changes = {**(changes or {}), "observations.quantity": quantity}
    scenario, noise_of = Scenario.of(source, experiment, changes, at), None
    if noise:
        if not isinstance(source, Result):
            raise InputError("the noise is only known from a fit. Predict from a result.")
        noise_at(source, scenario, np.zeros(0))  # raises any error before the long solve
        noise_of = source
    found = predicted(scenario, t, x, noise_of=noise_of)
    if isinstance(source, Result) and source.warnings:
        found.warnings.append(
            f"The fit behind this prediction has {counted(len(source.warnings), 'warning')}, "
            f"starting with: {source.warnings[0]}"
        )
    return replace(found, _labels=_labels(source, scenario, changes or {}))


def predicted(
    scenario: Scenario,
    t: ArrayLike,
    x: ArrayLike,
    most_work: float = FULL_WORK,
    spread: bool = True,
    noise_of: Result | None = None,
) -> Prediction:
    """Return a scenario's prediction. Without `spread`, only the mean is refined."""
    t, x = points_in(scenario, t, x)
    if not t.size:
        return Prediction(t, x, t, t, t, t, t)
    end = scenario.experiment.end_time
    try:
        found = refined(scenario.until(t.max()), t.ravel(), x.ravel(), most_work, spread)
    except SolveError as failure:
        if t.max() <= end:
            raise
        raise InputError(f"cannot predict so far past the end time {end:g}: {failure}") from None
    (mean, std), error = found.moments.reshape(2, *t.shape), found.errors.reshape(2, *t.shape)[0]
    errors, reach = scenario.errors, np.full((2, *t.shape), np.nan)
    if errors and errors.has_errors:
        reach = np.hypot(np.reshape(errors.band(mean_slopes(found)), reach.shape), error)
    reach[0] = np.minimum(reach[0], np.maximum(mean - found.floor, 0))
    band = mean - reach[0], mean + reach[1]
    prediction = Prediction(t, x, mean, std, *band, error, found.warnings(), found, band)
    if not (errors and noise_of):
        return prediction
    reach = np.hypot(reach, errors.coverage * noise_at(noise_of, scenario, np.asarray(mean)))
    if repeats_of(noise_of, scenario.experiment.name):  # a new value is from a new specimen
        # Quantiles further out, as with Student's t, allow for the error of the law's spread.
        tail = max(NormalDist().cdf(-np.nan_to_num(errors.coverage, nan=2)), _RAREST)
        reach = np.hypot(reach, [prediction.quantile(q).value - mean for q in (tail, 1 - tail)])
    return replace(prediction, low=mean - reach[0], high=mean + reach[1], _quantiles={})


def points_in(scenario: Scenario, t: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
    """Return the user's times and places in one shape. Refuse those outside the scenario."""
    times, places = as_numbers(t, "t"), inside(x, scenario.experiment.domain, "x")
    if np.any(times < 0):
        raise InputError("t must not be negative, as the equation starts at t = 0.")
    try:
        times, places = np.broadcast_arrays(times, places)
    except ValueError:
        raise InputError(
            f"t of shape {times.shape} and x of shape {places.shape} do not broadcast. "
            "For every time at every place, give t[:, None] and x."
        ) from None
    if times.size > limits.PREDICTED_POINTS:
        raise InputError(
            f"that is {times.size:,} points; the limit is {limits.PREDICTED_POINTS:,}. Ask for "
            "fewer, or for them in parts."
        )
    return times.copy(), places.copy()


def checked_probability(q: float) -> float:
    if not 0 < (q := _one_number(q, "q")) < 1:
        raise InputError(f"a quantile needs a probability between 0 and 1, as 0.95 is, not {q:g}.")
    return q


def _one_number(value: float, name: str) -> float:
    if (number := as_numbers(value, name)).size != 1:
        raise InputError(f"{name} must be one number, not {shown(value)}. Ask for each in turn.")
    return float(number.item())


def _labels(source: Any, scenario: Scenario, changes: Changes) -> dict[str, str]:
    """Return the labels of t, x and the mean. A changed quantity gets a label of its own."""
    name, sensor = scenario.experiment.name, scenario.experiment.stated.observations
    if isinstance(source, Result):
        labels = {**(source.experiments[name]["labels"] if name else source.labels)}
        labels |= source.problem.labels
    else:
        labels = dict(source.labels)
    assert sensor
    if "mean" not in labels or any(str(k).endswith(("quantity", "cumulative")) for k in changes):
        labels["mean"] = f"integral of {sensor.quantity}" if sensor.cumulative else sensor.quantity
    return labels
