"""A law of free shape, and several random variables."""

import numpy as np
import pytest
from scipy import signal, stats

import dsg_pyomo as dsg
from tests.cases import METHODS, measured_sine, shared, small, tubes, values, warned

slow = pytest.mark.slow
both_paths = pytest.mark.parametrize("method", METHODS)
MOSTLY_REDUCED = pytest.mark.parametrize(
    "method", ["reduced", pytest.param("all-at-once", marks=slow)]
)
T, P = np.linspace(0.3, 2, 60), (np.arange(2000) + 0.5) / 2000
FREE = {"distribution": "free", "prior": {"left": 0.8, "right": 2.5}}
MESH = {"cells": 16, "degree": 2, "random_elements": 24, "random_degree": 1}


def two_humps(v):
    return 0.4 * stats.norm(1, 0.12).cdf(v) + 0.6 * stats.norm(1.8, 0.2).cdf(v)


def breakthrough(distribution, seed=0, **sections):
    noise = 0.01 * np.random.default_rng(seed).normal(size=len(T))
    return tubes({"t": T, "mean": 1 - distribution(1 / T) + noise}, FREE, **sections)


def humps(result):
    density = 1 / np.diff(values(result.estimate))
    return len(signal.find_peaks([0, *density, 0], prominence=0.1 * density.max())[0])


@MOSTLY_REDUCED
def test_two_humps_are_found(method):
    found = dsg.identify(breakthrough(two_humps, discretization=MESH), method)
    assert humps(found) == 2
    grid = np.linspace(0, 4, 4001)
    truth = np.interp(P, two_humps(grid), grid)
    ours = np.interp(P, np.linspace(0, 1, 13), values(found.estimate))
    # No named law comes nearer than its least-squares fit to the true quantiles, within a tenth.
    named = [
        (P, truth, lambda q: q),
        (stats.norm.ppf(P), truth, lambda q: q),
        (stats.norm.ppf(P), np.log(truth), np.exp),
    ]
    nearest = min(
        np.abs(back(np.polyval(np.polyfit(z, q, 1), z)) - truth).mean() for z, q, back in named
    )
    assert np.abs(ours - truth).mean() < 0.9 * nearest / 3


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
@pytest.mark.slow
def test_no_hump_is_invented(seed):
    problem = breakthrough(stats.norm(1.5, 0.25).cdf, seed, discretization=MESH)
    assert humps(dsg.identify(problem, "reduced")) == 1


@pytest.mark.slow
def test_the_chosen_smoothness_has_no_units():
    """The factor is a power of two, as the spacing of the reference's lines is."""
    problem = breakthrough(stats.norm(1.5, 0.25).cdf, discretization=MESH | {"cells": 8})
    scaled = problem.with_overrides(
        {
            "equation.flux": "xi * 1024 * u",
            "equation.boundary.left": "50",
            "uncertainty.prior": {"left": 0.8 / 1024, "right": 2.5 / 1024},
            "observations.mean": 50 * np.array(problem.observations.mean),
        }
    )
    one, other = (dsg.identify(each, "reduced") for each in (problem, scaled))
    assert other.problem.uncertainty.smoothness == one.problem.uncertainty.smoothness
    assert 1024 * values(other.estimate) == pytest.approx(values(one.estimate), rel=1e-5)


def test_a_stiff_law_counts_as_two_parameters():
    """The penalty fixes its shape, but not its place or its width."""
    stiff = {
        "uncertainty.distribution": "free",
        "uncertainty.bins": 6,
        "uncertainty.smoothness": 1e5,
    }
    found = dsg.identify(measured_sine(stiff, noise=0.02, stated=True), "reduced")
    squares = found.goodness["rmse"] ** 2 * 48 / 0.02**2
    assert found.aic == pytest.approx(squares + 2 * 2, abs=0.05)


@both_paths
def test_one_bin_is_the_uniform_law(method):
    uniform = measured_sine(noise=0.01)
    free = uniform.with_overrides({"uncertainty.distribution": "free", "uncertainty.bins": 1})
    one, other = dsg.identify(uniform, method), dsg.identify(free, method)
    assert values(other.estimate) == pytest.approx(values(one.estimate), abs=1e-7)
    assert values(other.standard_error) == pytest.approx(values(one.standard_error), rel=1e-5)


@both_paths
def test_the_edges_stay_in_order_and_a_bin_may_shrink_to_a_point(method):
    """The coefficients of edges out of order are best met by merging the two."""
    free = {
        "uncertainty.distribution": "free",
        "uncertainty.bins": 3,
        "uncertainty.prior_weight": 0,
    }
    problem = small(
        "burgers", free | {"observations.truth": {"q0": -1, "q1": 0.2, "q2": -0.2, "q3": 1}}
    )
    edges = values(dsg.identify(problem, method).estimate)
    assert edges[1] == pytest.approx(edges[2], abs=1e-6)
    assert edges == pytest.approx([-0.9, 0, 0, 0.9], abs=2e-3)  # the L² projection


def test_a_free_law_validates():
    free = {
        "uncertainty.distribution": "free",
        "uncertainty.bins": 4,
        "discretization.random_degree": 1,
    }
    report = dsg.validate(measured_sine(free | {"discretization.cells": 10}, noise=0.02))
    assert report.passed, report.checks


@slow
def test_a_free_law_beats_the_named_ones_on_the_soil_column(figures):
    laws = {"uncertainty.distribution": ["uniform", "normal", "free"]}
    found = dsg.study(shared("data/soil-column/uniform.toml"), sweep=laws, workers=1)
    figures(rmse=[run.goodness["rmse"] for run in found.runs])
    assert found.findings["best_by_aic"] == {"uncertainty.distribution": "free"}
    assert found.runs[2].goodness["rmse"] < 0.0086


def two_variable_burgers(**observations):
    return dsg.Problem(
        equation={
            "flux": "u**2 / 2",
            "initial": "a * sin(2*pi*x) + xi/2",
            "domain": [0, 1],
            "end_time": 0.05,
        },
        random={
            "xi": {"prior": {"left": -0.8, "right": 0.8}},
            "a": {"prior": {"left": 0.7, "right": 1.4}},
        },
        observations=observations,
        discretization={"cells": 12, "degree": 2},
    )


@both_paths
def test_all_four_ends_from_a_coefficient_file(method, tmp_path):
    truth = {"xi_left": -1, "xi_right": 1, "a_left": 0.8, "a_right": 1.2}
    mesh = {
        "discretization.random_elements": [3, 2],
        "discretization.random_degree": {"a": 1, "xi": 2},
    }
    solution = dsg.simulate(two_variable_burgers().with_overrides(mesh), truth)
    assert solution.coefficients.shape == (12, 6, 3, 6)
    solution.save(tmp_path / "c.npz")
    found = dsg.identify(two_variable_burgers(file=tmp_path / "c.npz"), method)
    assert found.estimate == pytest.approx(truth, abs=1e-4)


def speed_and_feed(correlation, spread=True):
    """ln v is normal (0, 0.3), and the feed normal (1, 0.2)."""
    t, z = T[::3], stats.norm.ppf(P)
    arrived = 1 - np.exp(-((np.maximum(t[:, None] - np.exp(-0.3 * z), 0) / 0.3) ** 2))
    feed = 1 + 0.2 * correlation * z
    mean = (arrived * feed).mean(axis=1)
    squares = (arrived**2 * (feed**2 + 0.04 * (1 - correlation**2))).mean(axis=1)
    data = {"t": t, "mean": mean, "mean_error": 0.003}
    data |= {"std": np.sqrt(squares - mean**2), "std_error": 0.003} if spread else {}
    return tubes(data).with_overrides(
        {
            "equation.flux": "v * u",
            "equation.boundary.left": "feed * (1 - exp(-(t / 0.3)^2))",
            "random.v": {"distribution": "lognormal", "prior": {"mu": 0.3, "sigma": 0.2}},
            "random.feed": {"distribution": "normal", "prior": {"mean": 1.2, "std": -0.1}},
            "uncertainty": {"correlation": {"between": ["v", "feed"]}} if correlation else {},
        }
    )


@MOSTLY_REDUCED
def test_a_speed_a_feed_and_their_correlation(method):
    found = dsg.identify(speed_and_feed(0.5), method)
    assert np.all(
        np.abs(values(found.estimate) - [0, 0.3, 1, 0.2, 0.5]) < 0.5 * values(found.standard_error)
    )
    speeds, feeds = found.problem.discretization.random_elements
    assert speeds > feeds == 1  # u is linear in the feed


@pytest.mark.slow
def test_means_do_not_tell_the_spread_of_the_feed():
    found = dsg.identify(speed_and_feed(0, spread=False), "reduced")
    assert warned(found, "Not identifiable from these data: feed_std.")
    assert found.estimate["v_sigma"] == pytest.approx(0.3, abs=3e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"discretization.random_elements": [1, 2, 3]}, "one for each of xi, a"),
        ({"discretization.random_elements": 1000}, "9,000,000 nodes"),
        ({"uncertainty.prior": {"left": 0, "right": 1}}, "cannot stand beside"),
        ({"uncertainty.correlation.between": ["xi", "a"]}, "each normal or lognormal"),
        ({"uncertainty.correlation.between": ["xi", "b"]}, "unknown random variable 'b'"),
        ({"random.a.prior": {"left": 1}}, "random.a.prior lacks right"),
        ({"random.u.prior": {"left": 0, "right": 1}}, "'u' is taken"),
        ({"random.b": {}, "random.c": {}}, "at most 3"),
        ({"random.a.bins": 3}, "a uniform law has no bins"),
        ({"random.a.distribution": "free", "uncertainty.start.a_q3": 9}, "a_q3 starts above a_q4"),
    ],
)
def test_bad_laws_are_refused(overrides, message):
    with pytest.raises(dsg.InputError, match=message):
        dsg.simulate(two_variable_burgers().with_overrides(overrides))
