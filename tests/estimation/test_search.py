"""Each part of the search on its own, against the least-squares fits of exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import dsg_pyomo as dsg
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.discretization.linearization import Linearization
from dsg_pyomo.estimation.search import levels, reference
from dsg_pyomo.estimation.search.change import Change
from dsg_pyomo.estimation.search.levels import Stop, search
from dsg_pyomo.estimation.search.local import LocalFit, descended
from dsg_pyomo.estimation.search.reference import Reference
from dsg_pyomo.estimation.search.shocks import marked
from dsg_pyomo.estimation.search.sizes import resized, with_first_sizes
from dsg_pyomo.estimation.search.starts import best_start
from dsg_pyomo.estimation.search.tolerances import TOLERANCES
from dsg_pyomo.estimation.steps.assess import assess
from dsg_pyomo.estimation.steps.prepare import as_stored, prepare
from dsg_pyomo.estimation.steps.solve import solve
from dsg_pyomo.support.errors import SolveError
from tests.cases import tubes, values, warned

T = np.linspace(0.3, 2, 20)


def arrived(t, mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(-mu)).cdf(t)


DATA = arrived(T, 0.1, 0.3) + 0.005 * np.random.default_rng(2).normal(size=len(T))
EXACT, COVARIANCE = curve_fit(arrived, T, DATA, [0.1, 0.3])
ERRORS = np.sqrt(np.diag(COVARIANCE))
NEAR = tubes({"t": T, "mean": DATA})
FAR = NEAR.with_overrides({"uncertainty.prior": {"mu": 4, "sigma": 0.1}})


def fit_of(problem):
    return as_stored(Fit.of(problem))


class ClosedForm:
    """A model that needs no solver. It has no value for a sigma above `widest`."""

    def __init__(self, widest=np.inf):
        self.widest, self.calls = widest, 0

    def linearize(self, parameters, theta):
        self.calls += 1
        if not 0 < theta[1] <= self.widest:
            return None
        centre = arrived(T, *theta)
        slopes = np.transpose([(arrived(T, *theta + h) - centre) / 1e-7 for h in 1e-7 * np.eye(2)])
        return Linearization(parameters, theta, centre - DATA, slopes, 1 + 0 * T, 0 * T, T < 0)


@pytest.mark.parametrize("widest", [np.inf, 0.4])
def test_a_descent_reaches_the_minimum_past_points_without_a_solution(widest):
    model = ClosedForm(widest)
    found = descended(LocalFit.at(fit_of(NEAR), model, np.array([0.6, 0.2])), model)
    assert np.all(np.abs(found.theta - EXACT) < TOLERANCES.close * ERRORS)
    assert found.noise * found.sensitivity == pytest.approx(ERRORS, rel=1e-2)
    calls = model.calls
    assert descended(found, model) is found
    assert model.calls == calls <= TOLERANCES.steps


def test_a_descent_leaves_one_bound_and_stops_at_another():
    bounded = NEAR.with_overrides({"uncertainty.bounds": {"mu": [0.15, 1], "sigma": [0.1, 1]}})
    found = descended(LocalFit.at(fit_of(bounded), ClosedForm(), np.array([1, 0.1])), ClosedForm())
    (sigma,), _ = curve_fit(lambda t, sigma: arrived(t, 0.15, sigma), T, DATA, [0.3])
    assert found.advanced().theta == pytest.approx([0.15, sigma], abs=3e-4)


def test_a_scan_finds_the_basin_from_a_guess_that_shows_no_front():
    fit = fit_of(FAR)
    guess = fit.parameters.start
    alone, scanned = (
        best_start(fit, Reference.coarsest(fit, guess), guess, k) for k in (False, True)
    )
    assert alone.local.r_squared < 0
    assert scanned.local.theta == pytest.approx(EXACT, abs=0.01)


def decay(unit, guess):
    """u = exp(−k t), with k = 0.5 / `unit`."""
    return dsg.Problem(
        equation={
            "flux": "0",
            "source": "-k * u",
            "initial": "1",
            "domain": [0, 1],
            "end_time": 2 * unit,
        },
        unknowns={"k": {"prior": guess, "bounds": [0, np.inf]}},
        observations={"t": T * unit, "x": 0.5, "mean": np.exp(-0.5 * T), "mean_error": 1e-3},
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_size_follows_from_the_effect_on_the_data_in_any_unit(unit):
    fit, zero = fit_of(decay(unit, 0)), np.zeros(1)
    model = Reference.coarsest(fit, zero)
    fit = with_first_sizes(fit, model, zero)
    assert 1e-3 < fit.parameters.size[0] * unit < 0.5
    sized = resized(LocalFit.at(fit, model, np.array([0.5 / unit])), first=np.array([np.inf]))
    effect = np.linalg.norm(T * np.exp(-0.5 * T))
    variation = np.std(np.exp(-0.5 * T)) * np.sqrt(len(T))
    assert sized.fit.parameters.size[0] * unit == pytest.approx(variation / effect, rel=1e-3)


@pytest.mark.parametrize(
    "method", ["finite-volume", pytest.param("reduced", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("guess", [0, 1e-15, 1e-3])
def test_a_slow_decay_in_seconds_is_neither_on_its_bound_nor_unidentifiable(guess, method):
    found = dsg.identify(decay(1e6, guess), method)
    assert found.estimate["k"] == pytest.approx(5e-7, rel=5e-4)
    assert found.warnings == []


def test_a_change_is_measured_in_standard_errors_and_its_rest_by_its_rate():
    first = LocalFit.at(fit_of(NEAR), ClosedForm(), EXACT)
    offset = first.solved.slopes @ [3 * ERRORS[0], 0]
    second = LocalFit(first.fit, replace(first.solved, deviations=first.solved.deviations + offset))
    change = Change.between(first, second)
    assert change.shift == pytest.approx([3 * ERRORS[0], 0], abs=1e-6)
    assert change.excess == pytest.approx(3 / TOLERANCES.shift, rel=0.02)
    for order, share in ((1, 1), (2, 1 / 3)):
        earlier = replace(change, excess=2**order * change.excess)
        assert change.left_after(earlier).shift == pytest.approx(share * change.shift)


def test_a_reading_on_a_shock_is_marked_and_one_in_a_fan_is_not():
    x = np.array([0.05, 0.1, 0.15, 0.6])  # the fan ends at 0.25, and the shock is at 0.6
    problem = dsg.Problem(
        equation={
            "flux": "v * u^2 / 2",
            "initial": "where(x < 0.475, 1, 0)",
            "domain": [0, 1],
            "end_time": 0.25,
            "boundary": {"left": "0", "right": "outflow"},
        },
        unknowns={"v": {"prior": 1}},
        observations={"x": x, "mean": [0.2, 0.4, 0.6, 0.5], "mean_error": 0.01},
    )
    fit, theta = fit_of(problem), np.ones(1)
    fits = (LocalFit.at(fit, Reference.coarsest(fit, theta, k), theta) for k in (4, 8))
    _, fine = marked(*fits)
    assert fine.solved.on_shocks.tolist() == [False, False, False, True]
    assert fine.sensitivity == pytest.approx(0.01 / np.linalg.norm(x[:3] / 0.25), rel=0.05)


def test_the_levels_settle_and_tell_what_they_leave():
    fit = fit_of(FAR)
    found = search(fit, fit.parameters.start)
    assert found.stop is Stop.SETTLED
    off, left = np.abs(found.local.advanced().theta - EXACT), sum(e.shift for e in found.left)
    assert np.all(off < left + 0.1 * ERRORS)
    assert np.all(left < 2 * TOLERANCES.shift * ERRORS)


def test_out_of_work_a_fit_gives_its_best_estimate_and_says_how_far_off_it_may_be(monkeypatch):
    for module in (levels, reference):
        monkeypatch.setattr(module, "TOLERANCES", replace(TOLERANCES, work=2e7))
    t = np.linspace(0.9, 1.1, 30)
    narrow = tubes({"t": t, "mean": arrived(t, 0, 0.02), "mean_error": 1e-3})
    guess = {"uncertainty.prior": {"mu": 0.01, "sigma": 0.03}}
    found = dsg.identify(narrow.with_overrides(guess), "finite-volume")
    assert found.solver["status"] == "out_of_work"
    assert warned(found, "has reached its bound on work")
    low, high = found.interval["sigma"]
    assert low < 0.02 < high
    assert abs(found.estimate["sigma"] - 0.02) > 3 * found.standard_error["sigma"]


def test_weights_follow_the_fitted_values_under_a_relative_error():
    problem = tubes({"t": T[4:], "mean": DATA[4:], "relative_error": 0.02, "mean_error": 0.005})
    prepared = prepare(problem, "finite-volume")
    errors = np.hypot(0.005, 0.02 * arrived(T[4:], *EXACT))
    assert 1 / prepared.fit.weight == pytest.approx(errors, rel=0.03)
    assert values(prepared.fit.problem.uncertainty.weighted_at) == pytest.approx(prepared.start)


def test_a_breakdown_of_a_path_is_returned_as_a_failure():
    def broken(fit, theta):
        raise SolveError("the state overflows.")

    prepared = prepare(NEAR, "reduced")
    outcome = solve(prepared, "reduced", broken)
    assert "the state overflows" in outcome.message
    assert assess(outcome, "reduced", prepared).estimate is None
