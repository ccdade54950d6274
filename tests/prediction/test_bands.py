import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from dsg_pyomo.estimation.marginals import described
from dsg_pyomo.estimation.propagation import Propagation
from dsg_pyomo.problem.statement import Statement
from tests.cases import sine_moments, values
from tests.results import changed, fitted_sine, with_law

T, X = np.array([[0.0], [0.031], [0.2]]), np.array([0.11, 0.52, 0.9, 1.0])


def exact_slopes(t, x, theta):
    """[..., parameter]."""
    ends = [[sine_moments(t, x, *(theta + s))[0] for s in (h, -h)] for h in 1e-6 * np.eye(2)]
    return np.stack([(up - down) / 2e-6 for up, down in ends], axis=-1)


def covariance(result):
    errors = values(result.standard_error)
    return np.outer(errors, errors) * [values(row) for row in result.correlation.values()]


@pytest.mark.parametrize("t", [T, T + 0.15], ids=["within", "past the end"])
def test_mean_spread_and_band_are_those_of_the_exact_solution(t):
    result = fitted_sine()
    found, theta = dsg.predict(result, t, X), values(result.estimate)
    mean, std = sine_moments(t, X, *theta)
    assert found.mean == pytest.approx(mean, abs=1e-3)
    assert found.std == pytest.approx(std, abs=2e-3)

    slopes = exact_slopes(t, X, theta)
    reach = stats.t.ppf(0.975, 48 - 2) * np.sqrt(np.sum(slopes @ covariance(result) * slopes, -1))
    assert found.high - found.mean == pytest.approx(reach, rel=0.01, abs=2e-5)
    assert found.mean - found.low == pytest.approx(reach, rel=0.01, abs=2e-5)


def test_a_stored_result_predicts_in_any_batches_and_shapes(monkeypatch):
    monkeypatch.setattr("dsg_pyomo.prediction.table._MOST_AT_ONCE", 500)
    result = dsg.Result.model_validate_json(fitted_sine().model_dump_json())
    found = dsg.predict(result, result.fit.t, result.fit.x)
    exact = sine_moments(found.t, found.x, *values(result.estimate))
    assert np.array([found.mean, found.std]) == pytest.approx(np.array(exact), abs=1e-3)
    assert dsg.predict(result, 0.1, 0.5).high.shape == ()
    assert dsg.predict(result, [], 0.5).high.shape == (0,)


def test_it_is_of_the_observed_quantity():
    result = changed({"observations.quantity": "u^2", "observations.weighted_by": "xi"})
    left, right = result.estimate.values()
    xi = left + (right - left) * (np.arange(2000) + 0.5) / 2000
    exact = np.sin(2 * np.pi * (X[:, None] - xi * 0.1)) ** 2 @ xi / xi.sum()
    assert dsg.predict(result, 0.1, X).mean == pytest.approx(exact, abs=2e-3)


def test_parameters_without_a_standard_error():
    result = fitted_sine()
    without = {
        "standard_error": result.standard_error | {"right": None},
        "interval": result.interval | {"right": None},
        "correlation": {"left": {"left": 1.0}},
    }
    unidentified = dsg.predict(changed(**without), T, X)
    assert np.isnan(unidentified.low[1:]).all()
    assert unidentified.low[0] == pytest.approx(unidentified.mean[0])  # the initial data are known

    bounded = {"uncertainty.bounds": {"right": [0, result.estimate["right"]]}}
    held = dsg.predict(changed(bounded, **without), T, X)
    slope = np.abs(exact_slopes(T, X, values(result.estimate))[..., 0])
    reach = slope * np.ptp(result.interval["left"]) / 2
    assert held.high - held.mean == pytest.approx(reach, rel=0.01, abs=2e-5)

    none = dsg.predict(changed(**dict.fromkeys(without)), T, X)
    assert np.isnan(none.high).all()
    assert none.mean == pytest.approx(held.mean)


ENDING = {"left": {"t": [0, 0.1, 0.2], "value": [0, 1, 0]}, "right": "outflow"}


@pytest.mark.parametrize(
    ("overrides", "t", "x", "message"),
    [
        ({}, -1, 0, "negative"),
        ({}, 0, 1.1, "domain"),
        ({}, np.nan, 0, "finite numbers"),
        ({}, np.datetime64("2024-05-01"), 0, "finite numbers"),
        ({}, [0, 0.1], [0, 0.1, 0.2], "broadcast"),
        ({}, 1e9, 0, "past the end time"),
        ({"equation.boundary": ENDING}, 0.3, 0, "past the end time 0.2.*must cover"),
    ],
)
def test_refusals(overrides, t, x, message):
    with pytest.raises(dsg.InputError, match=message):
        dsg.predict(changed(overrides), t, x)


def test_a_failed_solve_predicts_nothing():
    with pytest.raises(dsg.InputError, match="no estimate"):
        dsg.predict(changed(estimate=None, converged=False), 0.1, 0.5)


def test_the_statistics_of_a_uniform_law():
    result = fitted_sine()
    weights = {"mean": [0.5, 0.5], "std": [-(12**-0.5), 12**-0.5], "q25": [0.75, 0.25]}
    for name, w in weights.items():
        assert result.law["xi"][name] == pytest.approx(values(result.estimate) @ w)
        error = np.sqrt(w @ covariance(result) @ w)
        assert result.law["xi"][f"{name}_error"] == pytest.approx(error)


def law_of(result):
    return described(Propagation(result, Statement(result.problem).parameters))


def test_a_correlation_or_a_mirror_changes_no_variables_own_law():
    estimate = {"v_mu": 0.2, "v_sigma": 0.5, "k_mean": 3, "k_std": -2, "correlation": 0.6}
    law = law_of(with_law("two", estimate))
    for name, exact in (("v", stats.lognorm(0.5, scale=np.exp(0.2))), ("k", stats.norm(3, 2))):
        expected = [exact.mean(), exact.std(), *exact.ppf([0.25, 0.5, 0.75])]
        assert values(law[name])[:5] == pytest.approx(expected)
    assert law["v"]["median_error"] == pytest.approx(0.01 * np.exp(0.2))


def test_a_bin_may_be_a_point():
    law = law_of(with_law("free", {"q0": 0, "q1": 1, "q2": 1, "q3": 2, "q4": 4}))["xi"]
    mean, squares = (0.5 + 1 + 1.5 + 3) / 4, (1 / 3 + 1 + 7 / 3 + 28 / 3) / 4
    assert values(law)[:5] == pytest.approx([mean, np.sqrt(squares - mean**2), 1, 1, 2])
    assert law["mean_error"] == pytest.approx(0.01 * np.sqrt(2 / 8**2 + 3 / 4**2))
