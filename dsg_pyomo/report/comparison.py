"""A result's data beside its model, whether they are measurements or coefficients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..discretization.fit import Fit
from ..discretization.solution import Solution
from ..estimation.prediction import Prediction, predict_setup
from ..estimation.result import FitTable, Result
from ..problem.experiment import Experiment
from ..problem.measurements import Measurements
from ..reduced.simulate import simulate
from ..support.arrays import Array
from ..support.errors import InputError, SolveError


@dataclass(frozen=True)
class Comparison:
    """The measurements with their fitted values, and the model at any other point."""

    fit: FitTable
    model: Callable[..., Prediction]  # at t and x
    experiment: Experiment
    labels: Mapping[str, str]


def compared(result: Result) -> list[Comparison]:
    """A comparison for each experiment; none if there is no estimate."""
    try:
        if result.fit is None:
            return [] if result.estimate is None else _of_coefficients(result)
        return [
            Comparison(
                result.fit.of(name := setup.experiment.name),
                partial(predict_setup, result, setup),
                setup.experiment,
                result.experiments[name]["labels"] if name else result.labels,
            )
            for setup in Fit.of(result.problem).setups
        ]
    except (InputError, SolveError):  # a plot is not worth losing the result for
        return []


def _of_coefficients(result: Result) -> list[Comparison]:
    """They are shown by their mean and spread at the cell centres."""
    setup = Fit.of(result.problem).setups[0]
    data = setup.experiment.data
    if isinstance(data, Measurements):
        return []
    problem = result.problem.with_overrides(
        {"discretization.time_steps": None} if result.method != "reduced" else {}
    )
    model = simulate(problem, result.estimate)
    seen = (
        Solution(problem, setup, setup.parameters.start, setup.mesh.random.to_states(data.values))
        if data
        else simulate(problem)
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

    def at_the_end(t: Array, x: Array) -> Prediction:
        t, x = np.broadcast_arrays(t, x)
        no_band = np.full(x.shape, np.nan)
        return Prediction(
            np.full(x.shape, model.t), x, model.mean(x), model.std(x), no_band, no_band
        )

    return [Comparison(fit, at_the_end, setup.experiment, {})]
