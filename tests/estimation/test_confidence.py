import numpy as np
import pytest
from scipy.optimize import curve_fit

import dsg_pyomo as dsg
from tests.cases import METHODS, measured_sine, sine_moments, small, values, warned

both_paths = pytest.mark.parametrize("method", METHODS)


@both_paths
@pytest.mark.parametrize("stated", [False, True])
def test_errors_match_a_fit_of_the_closed_form(method, stated):
    problem = measured_sine(noise=0.02, stated=stated)
    t, x, mean, std = (
        np.array(getattr(problem.observations, key)) for key in ("t", "x", "mean", "std")
    )
    estimate, covariance = curve_fit(
        lambda _, *ends: np.concatenate(sine_moments(t, x, *ends)),
        None,
        np.concatenate([mean, std]),
        p0=[0.3, 1.7],
        sigma=np.full(2 * len(t), 0.02),
        absolute_sigma=stated,
    )
    result, errors = dsg.identify(problem, method), np.sqrt(np.diag(covariance))
    assert values(result.estimate) == pytest.approx(estimate, abs=1e-3)
    assert values(result.standard_error) == pytest.approx(errors, rel=0.02)
    assert result.correlation["left"]["right"] == pytest.approx(
        covariance[0, 1] / errors.prod(), abs=0.01
    )
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("stated", [False, True])
def test_95_percent_intervals_cover_the_truth_that_often(stated, figures):
    covered = []
    for seed in range(200):
        interval = dsg.identify(
            measured_sine(noise=0.015, seed=seed, stated=stated), "reduced"
        ).interval
        covered += [
            low < truth < high
            for (low, high), truth in zip(interval.values(), (0.5, 1.5), strict=True)
        ]
    figures(covered=np.mean(covered))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)  # about three binomial deviations


@both_paths
def test_only_the_sum_shows_in_the_initial_mean(method):
    x = np.linspace(0.05, 0.95, 10)
    observations = {"t": 0, "x": x, "mean": np.sin(2 * np.pi * x) + 0.1}
    result = dsg.identify(small("burgers", {"observations": observations}), method)
    assert values(result.estimate).sum() == pytest.approx(0.4, abs=0.01)
    assert warned(result, "Not identifiable from these data: left, right")
    assert result.standard_error is None


@both_paths
def test_a_parameter_on_a_bound_has_no_error(method):
    result = dsg.identify(measured_sine({"uncertainty.bounds.left": [0, 0.4]}, noise=0.01), method)
    assert warned(result, "left sits on a bound")
    assert result.standard_error["left"] is None
    assert result.standard_error["right"] > 0


def test_the_priors_pull_is_measured():
    free, pulled = (
        dsg.identify(measured_sine({"uncertainty.prior_weight": w}, noise=0.01), "reduced")
        for w in (0, 0.3)
    )
    (said,) = (warning for warning in pulled.warnings if "pulls left" in warning)
    assert float(said.split()[6]) == pytest.approx(
        pulled.estimate["left"] - free.estimate["left"], rel=0.15
    )


def test_errors_that_are_stated_too_small():
    overrides = {"observations.mean_error": 0.002, "observations.std_error": 0.002}
    assert warned(
        dsg.identify(measured_sine(overrides, noise=0.02), "reduced"), "times their stated errors"
    )


def test_correlated_residuals():
    t = np.linspace(0.01, 0.2, 60)
    mean, std = sine_moments(t, 0.3, 0.5, 1.5)
    observations = {"t": t, "x": 0.3, "mean": mean + 0.02 * np.sin(100 * t), "std": std}
    assert warned(
        dsg.identify(measured_sine({"observations": observations}), "reduced"), "correlated"
    )
