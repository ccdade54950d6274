"""What a prediction and a likelihood cost beside the fit behind them, with warm kernels."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import dsg_pyomo as dsg
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.estimation.search.reference import Reference

from .measure import SHARED, report, seconds_of

_BUNDLED = ("tracer-column", "dispersion-column", "speed-and-feed")
_SHARED = ("langmuir", "sand", "virus")


def _problems() -> dict[str, dsg.Problem]:
    files = (SHARED / f"cases/fits/{name}.toml" for name in _SHARED)
    found = {path.stem: dsg.load(path) for path in files if path.exists()}
    return {name: dsg.load(name) for name in _BUNDLED} | found


def _processor_seconds(call: Callable[[], object]) -> float:
    """Return the best of three."""
    taken = []
    for _ in range(3):
        start = time.process_time()
        call()
        taken.append(time.process_time() - start)
    return min(taken)


def on_a_grid() -> None:
    for name, problem in _problems().items():
        fit, equation = partial(dsg.identify, problem, "finite-volume"), problem.equation
        t, x = np.linspace(0, equation.end_time, 200)[:, None], np.linspace(*equation.domain, 50)
        predict = partial(dsg.predict, fit(), t, x)
        of_fit, of_grid = _processor_seconds(fit), _processor_seconds(predict)
        what = f"A prediction at 200 times and 50 places over the fit, {name}"
        report(what, of_grid / of_fit, "×", f"{of_grid:.2f} s; {of_fit:.2f} s", most=1)


def likelihood() -> None:
    for name, problem in _problems().items():
        _one_likelihood(name, dsg.identify(problem, "finite-volume"))


def _one_likelihood(name: str, result: dsg.Result) -> None:
    """Each call is at a new point, so that no solve is left from the last one."""
    found, fit = dsg.Likelihood(result), Fit.of(result.problem)
    theta = fit.parameters.vector(result.estimate or {}, fit.parameters.start)
    mesh, random = result.problem.discretization.reference, np.random.default_rng(0)
    assert mesh

    def near() -> np.ndarray:
        return theta * (1 + 1e-4 * random.normal(size=len(theta)))

    own, solve = seconds_of(
        lambda: found.log_likelihood(near()[fit.parameters.free]),
        lambda: Reference.of(fit, mesh).deviations([near()]),
    )
    detail = f"{1000 * own:.1f} ms; {1000 * solve:.1f} ms"
    report(
        f"A likelihood over one solve on the fit's mesh, {name}", own / solve, "×", detail, most=1
    )
