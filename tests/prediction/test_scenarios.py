"""New scenarios, other quantities and the noise, in Python and by the command."""

import csv

import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from tests.results import HOSTILE

from .columns import (
    NOISE,
    NORMAL,
    TIMES,
    dispersing,
    fitted_flows,
    fitted_front,
    fitted_tubes,
    front,
    half_width,
    measured_tubes,
    tube,
    tubes,
    tubes_mean,
)
from .test_distribution import speed_for

FARTHER = {"constants.q": 2, "equation.domain": [0, 5]}
LATER = np.array([2, 2.8, 3.6])


def test_a_new_scenario_has_the_exact_mean_and_band():
    result = fitted_tubes()
    found = dsg.predict(result, LATER, 5, changes=FARTHER)

    def exact(mu, sigma, feed):
        return feed * tubes_mean(LATER, 5, mu, sigma, q=2)

    assert found.mean == pytest.approx(exact(*result.estimate.values()), abs=0.002)
    assert found.high - found.mean == pytest.approx(half_width(result, exact), rel=0.05)


def test_a_change_reaches_an_experiment_with_its_own_constant_and_unknown():
    result, t = fitted_flows(), np.array([[4.0], [6.0]])
    mu, sigma, recovery = result.estimate.values()
    delayed = np.maximum(t - 10 / (2 * np.exp(mu + sigma * NORMAL)), 0)
    exact = recovery * np.mean(1 - np.exp(-(delayed**2)), axis=1)
    for key in ("constants.q", "experiments.slow.constants.q"):
        found = dsg.predict(result, t[:, 0], 10, experiment="slow", changes={key: 2})
        assert found.mean == pytest.approx(exact, abs=0.002)


def test_another_quantity_and_a_sensor_without_data():
    stored = {"equation.immobile.s": {"rate": "u", "initial": "0"}}
    found = dsg.predict(tubes(), 2, 1, changes=stored, quantity="s")
    t = np.linspace(0, 2, 201)
    assert found.mean == pytest.approx(np.trapezoid(tubes_mean(t, 1, 0.1, 0.25), t), abs=0.002)
    stated = tubes(observations={"quantity": "s"}, equation=tubes().with_overrides(stored).equation)
    assert dsg.predict(stated, 2, 1).mean == pytest.approx(found.mean)
    for method in ("all-at-once", "reduced", "finite-volume"):
        with pytest.raises(dsg.InputError, match="give exactly one of"):
            dsg.identify(stated, method)


@pytest.mark.parametrize(
    "errors", [{}, {"mean_error": 0.02}, {"mean_error": 0.01, "relative_error": 0.05}], ids=str
)
def test_the_noise_widens_the_band_by_a_measurements_error(errors):
    result = dsg.identify(dispersing(TIMES, **errors), "finite-volume")
    found = dsg.predict(result, 3, 0.2, noise=True)  # the front has passed, so u = 1 for certain
    residuals = np.subtract(result.fit.fitted, result.fit.observed)
    reach = stats.t.ppf(0.975, 27) * np.sqrt(residuals @ residuals / 27)
    stated = 1.96 * np.hypot(errors.get("mean_error", 0), errors.get("relative_error", 0))
    assert found.high - found.mean == pytest.approx(stated or reach, rel=0.1)


def test_each_experiment_has_its_own_noise():
    found = dsg.predict(fitted_flows(), 0.1, 10, experiment="fast", noise=True)
    assert found.high == pytest.approx(2 * 0.04 * 250, rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"changes": {"unknowns.feed": None}}, "what was fitted"),
        ({"changes": {"constants.feed": 2}}, "what was fitted"),
        ({"changes": {"definitions": {"feed": "2"}}}, "what was fitted"),
        ({"changes": {"uncertainty.distribution": "normal"}}, "what was fitted"),
        ({"changes": {"equation.flux": "2 * u"}}, "removes xi"),
        ({"changes": {"constants.qq": 2}}, "no formula uses.*Did you mean 'q'"),
        ({"changes": {"discretization.cells": 5}}, "no effect"),
        ({"changes": {"equation.flux": "w * u"}}, "unknown symbol"),
        ({"changes": "constants.q=2"}, "must be a dict"),
        ({"at": {"mu": 1}}, "mu was fitted"),
        ({"quantity": "2 * u", "noise": True}, "only known for the quantity"),
        ({"x": np.linspace(0, 1, 501), "t": np.ones((500, 1))}, "the limit is 250,000"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(dsg.InputError, match=message):
        dsg.predict(fitted_tubes(), **{"t": 1, "x": 1} | arguments)


def test_a_new_feed_may_do_without_the_parameter_of_the_old_one():
    result = fitted_tubes()
    found = dsg.predict(result, 3, 0.1, changes={"equation.boundary.left": "5"})
    assert found.mean == pytest.approx(5)
    with pytest.raises(dsg.InputError, match="only known from a fit"):
        dsg.predict(result.problem, 1, 1, noise=True)


def test_the_command(cli, tmp_path):
    problem = measured_tubes().with_overrides({"labels.mean": HOSTILE})
    dsg.save_result(fitted_tubes().model_copy(update={"problem": problem}), "fit")
    flags = ["--t", "2:3.6:3", "--x", "4,5", "--quantile", "0.05,0.95", "--exceed", "0.4"]
    flags += ["--set", "constants.q=2", "--set", "equation.domain=[0,5]"]
    found = cli("predict", "fit", *flags, "--out", "p.csv", "--out", "p.png", "--json").json
    keys = "t x mean std low high error quantiles exceedance warnings"
    assert list(found) == keys.split()
    mu, sigma, feed = fitted_tubes().estimate.values()
    exact = stats.norm.sf(np.log(speed_for(LATER, 5, 0.4 / feed) / 2), mu, sigma)
    assert np.array(found["exceedance"]["0.4"]["value"])[:, 1] == pytest.approx(exact, abs=0.003)
    with (tmp_path / "p.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["exceedance_0.4"]) for row in rows[1::2]] == pytest.approx(exact, abs=0.003)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")

    bare = ["tracer-column", "--t", "0", "--x", "20"]
    assert "mean" in (out := cli("predict", *bare, "--at", "mu=1").out)
    assert "band" not in out
    for arguments, message in (
        (["fit", *flags, "--out", "fit/fit.csv"], "would be overwritten"),
        ([*bare, "--out", "p.txt"], "end the name"),
        ([*bare, "--t", "0:1"], "FROM:TO:COUNT"),
        ([*bare, "--t", "0:1:9999999999"], "the limit"),
        ([*bare, "--quantile", "95"], "between 0 and 1"),
        ([".", *bare[1:]], "cannot read"),
    ):
        refused = cli("predict", *arguments)
        assert (refused.status, message in refused.err) == (2, True)


def test_the_picture_has_curves_with_quantiles_or_maps():
    t, x = np.linspace(0, 2, 15)[:, None], np.linspace(0.1, 1, 8)
    found = dsg.predict(tubes(), t, 1)
    (axes,) = found.plot().axes
    mean, low, high = (line.get_ydata() for line in axes.lines[:3])
    assert mean == pytest.approx(tubes_mean(t[:, 0], 1, 0.1, 0.25), abs=0.003)
    for line, score in ((low, -1.645), (high, 1.645)):
        assert line == pytest.approx(tube(t[:, 0], 1, np.exp(0.1 + 0.25 * score)), abs=0.003)
    assert not found.summary()["quantiles"]
    shown = dsg.predict(fitted_front(), t + 0.1, x).plot().axes[0].collections[0].get_array()
    assert np.array(shown) == pytest.approx(front(t + 0.1, x, 1, 0.02).T, abs=0.03)


@pytest.mark.slow
def test_the_bands_of_a_new_scenario_hold_the_truth(figures):
    t, held = np.array([2.4, 2.8, 3.2]), []
    mean = 0.9 * tubes_mean(t, 5, q=2)
    exact = mean, 0.9 * tube(t, 5, 2 * np.exp(0.3 * stats.norm.ppf(0.6)))
    exact += (stats.norm.sf(np.log(speed_for(t, 5, 0.4 / 0.9) / 2), 0, 0.3),)
    for seed in range(1000, 1100):
        result = dsg.identify(measured_tubes(seed), "finite-volume")
        found, noisy = (dsg.predict(result, t, 5, changes=FARTHER, noise=e) for e in (False, True))
        far = dsg.predict(
            dsg.identify(dispersing(TIMES, seed), "finite-volume"),
            t + 1.2,
            4,
            changes={"equation.domain": [0, 5]},
        )
        measured = mean + NOISE * np.random.default_rng([seed, 1]).normal(size=3)
        bands = found, found.quantile(0.6), found.exceedance(0.4), noisy, far
        truths = *exact, measured, front(t + 1.2, 4, 1, 0.02)
        held.append([(b.low <= v) & (v <= b.high) for b, v in zip(bands, truths, strict=True)])
    shares = np.mean(held, axis=(0, 2))
    figures(mean_quantile_exceedance_noise_front=shares)
    assert np.all((shares >= 0.9) & (shares <= 0.995))
