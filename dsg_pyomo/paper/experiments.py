"""This module runs the experiments of Schlachter and Totzeck, by their Algorithm 1 as published."""

import logging
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..discretization.fit import Fit
from ..discretization.mesh.probes import Probes
from ..estimation.identify import identify
from ..estimation.result import Result
from ..problem.loading import load
from ..reduced.data_term import DataTerm
from ..reduced.schedule import Schedule
from ..support.arrays import Array

_log = logging.getLogger(__name__)

# The paper's tolerance on the gradient, and its first Armijo step.
_PUBLISHED = {
    "advection-shock": (1e-2, 0.125),
    "advection-sine": (1e-5, 1.0),
    "burgers": (1e-2, 0.5),
}
_MOST_ITERATIONS = 2000

# A first step below one keeps BFGS from its full step, so both algorithms also run from one.
_VARIANTS = [
    (case, algorithm, step, "none")
    for case, (_, published) in _PUBLISHED.items()
    for step in sorted({published, 1.0})
    for algorithm in ("bfgs", "steepest-descent")
] + [(case, "bfgs", _PUBLISHED[case][1], "minmod") for case in ("advection-shock", "burgers")]


class Row(NamedTuple):
    """This is a row of Table 1, with the paper's results where it gives any."""

    subtable: str
    cells: int
    random_elements: int
    degree: int
    random_degree: int
    prior_weight: float
    paper_iterations: int | None = None
    paper_seconds: int | None = None
    paper_right: float | None = None


TABLE_1 = (
    Row("a", 100, 20, 1, 4, 0.01, 18, 25, 0.979),
    Row("a", 300, 20, 1, 4, 0.01, 18, 308, 0.990),
    Row("a", 500, 20, 1, 4, 0.01, 19, 435, 0.994),
    Row("a", 700, 20, 1, 4, 0.01, 20, 990, 0.996),
    Row("b", 300, 1, 1, 4, 0.01),
    Row("b", 300, 20, 1, 4, 0.01, 18, 308, 0.989),
    Row("b", 300, 40, 1, 4, 0.01, 21, 817, 0.995),
    Row("b", 300, 80, 1, 4, 0.01, 21, 6558, 0.997),
    Row("c", 500, 20, 0, 4, 0.01, 18, 82, 0.992),
    Row("c", 500, 20, 1, 4, 0.01, 19, 435, 0.993),
    Row("c", 500, 20, 2, 4, 0.01, 19, 1840, 0.994),
    Row("c", 500, 20, 3, 4, 0.01, 21, 1924, 0.995),
    Row("d", 500, 20, 1, 1, 0.01, 18, 124, 0.992),
    Row("d", 500, 20, 1, 2, 0.01, 21, 215, 0.993),
    Row("d", 500, 20, 1, 4, 0.01, 19, 435, 0.993),
    Row("d", 500, 20, 1, 8, 0.01, 18, 996, 0.994),
    Row("e", 300, 20, 1, 4, 1),
    Row("e", 300, 20, 1, 4, 0.1, 18, 156, 0.903),
    Row("e", 300, 20, 1, 4, 0.01, 18, 308, 0.990),
    Row("e", 300, 20, 1, 4, 0.001, 18, 470, 0.999),
    Row("e", 300, 20, 1, 4, 0, 40, 355, 1.000),
)


class Timed(NamedTuple):
    """This holds a fit of one of the paper's cases, and the time that it took."""

    result: Result
    seconds: float

    def figures(self) -> dict[str, Any]:
        result, estimate = self.result, self.result.estimate or {}
        return {
            "left": estimate.get("left"),
            "right": estimate.get("right"),
            "cost": result.cost,
            "converged": result.converged,
            "iterations": result.iterations,
            "armijo_steps": sum(iteration.trials for iteration in result.history),
            "seconds": round(self.seconds, 2),
        }


class Plane(NamedTuple):
    """This holds Burgers' state and adjoint [line, cell] at the end time, for θ at the prior."""

    x: Array
    xi: Array
    state: Array
    adjoint: Array


@dataclass(frozen=True)
class Reproduction:
    """A reproduction holds the results of all the paper's experiments."""

    table1: list[dict[str, Any]]
    comparisons: list[dict[str, Any]]
    shock: Result
    burgers: Result
    plane: Plane

    @property
    def converged(self) -> bool:
        return all(row["converged"] for row in (*self.table1, *self.comparisons))


def reproduce(method: str = "reduced") -> Reproduction:
    """Run all the experiments. `method` applies only to the fits of Table 1."""
    table, solved = [], {}
    for number, row in enumerate(TABLE_1, 1):
        _log.info("Table 1, row %d of %d", number, len(TABLE_1))
        fields = list(row._asdict().items())
        if row[1:6] not in solved:
            overrides = {f"discretization.{key}": value for key, value in fields[1:5]}
            overrides["uncertainty.prior_weight"] = row.prior_weight
            solved[row[1:6]] = _solve("advection-sine", overrides, method).figures()
        table.append(dict(fields[:6]) | solved[row[1:6]] | dict(fields[6:]))

    runs = {}
    for variant in _VARIANTS:
        _log.info("%s by %s from the step %g, limiter %s", *variant)
        case, algorithm, step, limiter = variant
        optimizer = {"optimizer.algorithm": algorithm, "optimizer.initial_step": step}
        runs[variant] = _solve(case, optimizer | {"discretization.limiter": limiter})
    comparisons = [
        dict(zip(("case", "algorithm", "initial_step", "limiter"), variant, strict=True))
        | run.figures()
        for variant, run in runs.items()
    ]
    shock, burgers = (
        runs[case, "bfgs", _PUBLISHED[case][1], "none"].result
        for case in ("advection-shock", "burgers")
    )
    return Reproduction(table, comparisons, shock, burgers, _burgers_plane())


def _solve(case: str, overrides: dict[str, Any], method: str = "reduced") -> Timed:
    tolerance, step = _PUBLISHED[case]
    published = {
        "gradient": "continuous",
        "tolerance": tolerance,
        "initial_step": step,
        "max_iterations": _MOST_ITERATIONS,
    }
    problem, start = load(case, {"optimizer": published} | overrides), time.perf_counter()
    return Timed(identify(problem, method), time.perf_counter() - start)


def _burgers_plane() -> Plane:
    setup = Fit.of(load("burgers")).setups[0]
    term, prior = DataTerm(Schedule.of(setup)), setup.parameters.prior
    states, _ = term.integrator.forward(prior)
    probes = Probes.at(setup.mesh, setup.mesh.centres)
    state, adjoint = (probes(np.concatenate(list(each))) for each in (states, term.target - states))
    return Plane(
        setup.mesh.centres,
        setup.law.values(prior, setup.bundles.z)["xi"].ravel(),
        state,
        adjoint,
    )
