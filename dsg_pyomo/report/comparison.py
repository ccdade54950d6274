"""This module pairs a result's data with its model, for measurements and for coefficients."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..discretization.fit import Fit
from ..discretization.setup import Setup
from ..discretization.solution import Solution
from ..estimation.propagation import Propagation
from ..estimation.result import FitTable, Result
from ..prediction.predict import Prediction, predicted
from ..prediction.refinement import FULL_WORK, LITTLE_WORK
from ..prediction.scenario import Scenario
from ..prediction.sensitivity import noise_at, repeats_of
from ..prediction.simulate import on_its_mesh
from ..problem.data.measurements import Measurements
from ..problem.experiment import Experiment
from ..support.arrays import Array
from ..support.errors import InputError, SolveError

_WORK = FULL_WORK / 2  # for the curves of all experiments, as nobody waits long for a picture


@dataclass(frozen=True)
class Comparison:
    """This holds the measurements with their fitted values, and gives the model at other points."""

    fit: FitTable
    model: Callable[..., Prediction]  # takes t, x and whether the `spread` must be accurate too
    experiment: Experiment
    labels: Mapping[str, str]
    outliers: Sequence[Mapping[str, Any]] = ()
    is_guess: bool = False  # there is no estimate, so the model is at the first guess
    noise: Callable[[Array], Array] | None = None  # the instrument's, given the repeats' means


def compared(result: Result) -> list[Comparison]:
    """Return a comparison for each experiment, at the estimate or else at the first guess."""
    try:
        if result.estimate is None:
            setups = Fit.of(result.problem).setups
            return [_at_the_guess(result, each) for each in setups if each.measurements]
        if result.fit is None:
            return _of_coefficients(result)
        return [
            _comparison(
                result,
                each,
                result.fit.of(each.experiment.name),
                _model(result, each),
            )
            for each in Fit.of(result.problem).setups
        ]
    except (InputError, SolveError):  # a plot is not worth losing the result for
        return []


def _model(result: Result, setup: Setup) -> Callable[..., Prediction]:
    """Return the model at the estimate, or else at the first guess."""
    errors = Propagation(result, setup.parameters) if result.estimate else None
    theta = errors.theta if errors else setup.parameters.start
    stated = replace(setup.experiment, terms=setup.terms.sharp or setup.terms)
    work = max(_WORK / max(len(result.experiments), 1), LITTLE_WORK) if errors else LITTLE_WORK
    return partial(predicted, Scenario(setup.parameters, theta, stated, errors), most_work=work)


def _comparison(
    result: Result, setup: Setup, fit: FitTable, model: Callable[..., Prediction]
) -> Comparison:
    name = setup.experiment.name
    labels = result.experiments[name]["labels"] if name else result.labels
    labels = {**labels, **result.problem.labels}
    outliers = [each for each in result.outliers if each.get("experiment", "") == name]
    scenario = Scenario(setup.parameters, setup.parameters.start, setup.experiment)
    noise = partial(noise_at, result, scenario) if repeats_of(result, name) else None
    is_guess = result.estimate is None
    return Comparison(fit, model, setup.experiment, labels, outliers, is_guess, noise)


def _at_the_guess(result: Result, setup: Setup) -> Comparison:
    """Compare the data with the model at the first guess, which is NaN if it has no solution."""
    data = setup.measurements
    assert data

    def model(t: Array, x: Array, spread: bool) -> Prediction:
        with suppress(InputError, SolveError):
            return _model(result, setup)(t, x, spread=spread)
        t, x = np.broadcast_arrays(t, x)
        return Prediction(t, x, *np.full((5, *t.shape), np.nan))

    there = model(data.t, data.x, bool(data.is_std.any()))
    fit = FitTable(
        t=data.t.tolist(),
        x=data.x.tolist(),
        quantity=np.where(data.is_std, "std", "mean").tolist(),
        observed=data.shown(data.value).tolist(),
        error=(data.error * (np.nan if data.repeats else 1)).tolist(),
        fitted=np.where(data.is_std, there.std, there.mean).tolist(),
        spread=there.std.tolist(),
    )
    return _comparison(result, setup, fit, model)


def _of_coefficients(result: Result) -> list[Comparison]:
    """Compare observed coefficients with the model by their mean and spread at the cell centres."""
    setup = Fit.of(result.problem).setups[0]
    data = setup.experiment.data
    if isinstance(data, Measurements):
        return []
    problem = result.problem.with_overrides(
        {"discretization.time_steps": None} if result.method != "reduced" else {}
    )
    model = on_its_mesh(problem, result.estimate)
    seen = (
        Solution(problem, setup, setup.parameters.start, setup.mesh.random.to_states(data.values))
        if data
        else on_its_mesh(problem)
    )
    count = len(model.x)
    fit = FitTable(
        t=[model.t] * 2 * count,
        x=np.tile(model.x, 2).tolist(),
        quantity=["mean"] * count + ["std"] * count,
        observed=[*seen.mean(), *seen.std()],
        error=[None] * 2 * count,
        fitted=[*model.mean(), *model.std()],
        spread=np.tile(model.std(), 2).tolist(),
    )

    def at_the_end(t: Array, x: Array, spread: bool) -> Prediction:
        t, x = np.broadcast_arrays(t, x)
        no_band = np.full(x.shape, np.nan)
        return Prediction(
            np.full(x.shape, model.t), x, model.mean(x), model.std(x), no_band, no_band, no_band
        )

    return [Comparison(fit, at_the_end, setup.experiment, problem.labels)]
