"""Each step of `identify` on its own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.estimation.rough.budget import Budget, OutOfWorkError
from dsg_pyomo.estimation.steps.assess import assess
from dsg_pyomo.estimation.steps.mesh import mesh
from dsg_pyomo.estimation.steps.solve import path_named, solve
from dsg_pyomo.estimation.steps.start import start
from dsg_pyomo.estimation.steps.weights import as_stored, weights
from dsg_pyomo.support.errors import SolveError
from tests.cases import tubes, values

T = np.linspace(0.3, 2, 20)


def arrived(t, mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(-mu)).cdf(t)


DATA = arrived(T, 0.1, 0.3) + 0.005 * np.random.default_rng(2).normal(size=len(T))
EXACT, COVARIANCE = curve_fit(arrived, T, DATA, [0.1, 0.3])
ERRORS = np.sqrt(np.diag(COVARIANCE))
FAR = tubes({"t": T, "mean": DATA}).with_overrides({"uncertainty.prior": {"mu": 2, "sigma": 0.1}})


@pytest.fixture(scope="module")
def started():
    return start(as_stored(Fit.of(FAR)))


@pytest.fixture(scope="module")
def meshed(started):
    return mesh(started)


def test_start_comes_near_from_a_guess_that_shows_no_front(started):
    assert started.start == pytest.approx(EXACT, abs=0.05)
    assert 0 < started.budget.spent < started.budget.limit


def test_mesh_makes_its_error_small_beside_the_noise(meshed):
    fitted = DATA + meshed.rough.linearization.deviations
    assert fitted == pytest.approx(arrived(T, *meshed.start), abs=0.002)


def test_weights_follow_the_fitted_values_under_a_relative_error():
    problem = tubes({"t": T[4:], "mean": DATA[4:], "relative_error": 0.02, "mean_error": 0.005})
    weighted = weights(mesh(start(as_stored(Fit.of(problem)))), "reduced")
    errors = np.hypot(0.005, 0.02 * arrived(T[4:], *EXACT))
    assert 1 / weighted.fit.weight == pytest.approx(errors, rel=0.03)
    again = as_stored(Fit.of(weighted.fit.problem))
    assert again.problem.uncertainty.weighted_at == pytest.approx(
        dict(zip(("mu", "sigma"), weighted.start, strict=True))
    )


def test_solve_returns_a_breakdown_as_a_failure(meshed):
    def broken(fit, theta):
        raise SolveError("the state overflows.")

    outcome = solve(meshed, broken)
    assert not outcome.converged
    assert "the state overflows" in outcome.message
    assert assess(outcome, "reduced", meshed).estimate is None


def test_solve_does_not_call_the_path_in_vain(meshed):
    hopeless = replace(meshed, rough=None, hopeless=True, obstacle="the waves are too fast.")
    assert solve(hopeless, None).message == "No solve was tried: the waves are too fast."


def test_assess_gives_the_errors_of_least_squares(meshed):
    prepared = weights(meshed, "reduced")
    outcome = solve(prepared, path_named("reduced", None, None))
    found = assess(outcome, "reduced", prepared)
    assert np.all(np.abs(values(found.estimate) - EXACT) < 0.5 * ERRORS)
    assert values(found.standard_error) == pytest.approx(ERRORS, rel=0.1)


def test_a_part_of_a_budget_spends_from_the_whole():
    whole = Budget(10)
    part = whole.part(0.5, most_per_solve=2)
    part.charge(2, solves=2)
    assert (part.left, whole.left) == (1, 6)
    for account, seconds in ((part, 1.5), (whole.part(1, 2), 3), (whole, float("nan"))):
        with pytest.raises(OutOfWorkError):
            account.charge(seconds)
    assert whole.left == 6
