"""Smooth laws of any shape, against the laws from which exact data were made."""

import csv

import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from tests.cases import METHODS, measured_sine, small, warned

NORMAL = stats.norm
LAWS = {
    "one peak": [(1, NORMAL(1.3, 0.25))],
    "skew": [(1, stats.gamma(2.5, 0.6, 0.3))],
    "two peaks": [(0.65, NORMAL(0.95, 0.14)), (0.35, NORMAL(2.2, 0.25))],
    "fast hump": [(0.9, NORMAL(1, 0.15)), (0.1, NORMAL(2.8, 0.3))],
}
XI = np.linspace(0.05, 8, 4000)
T = np.arange(2, 20.1, 0.5)


def true_density(name, at=XI):
    return sum(share * law.pdf(at) for share, law in LAWS[name])


def breakthrough(name, t, q=1):
    arrived = 1 - np.exp(-((np.maximum(t[:, None] - 10 / (q * XI), 0) / 1.5) ** 2))
    return arrived @ true_density(name) / true_density(name).sum()


def seeded(name, seed, t=T):
    mean = breakthrough(name, t) + 0.01 * np.random.default_rng(seed).normal(size=len(t))
    return dsg.load("smooth-law", {"observations": {"x": 10, "t": t, "mean": mean}})


def l1_error(result, name):
    return np.trapezoid(np.abs(result.density(XI).value - true_density(name)), XI)


def coverage(result, name):
    """The share of the true law's central 99.6% on which the band holds its density."""
    below = np.cumsum(true_density(name)) / true_density(name).sum()
    at = XI[(below > 0.002) & (below < 0.998)]
    found, truth = result.density(at), true_density(name, at)
    return np.mean((found.low <= truth) & (truth <= found.high))


@pytest.fixture(
    scope="module", params=["reduced", pytest.param("all-at-once", marks=pytest.mark.slow)]
)
def result(request):
    return dsg.identify("smooth-law", request.param)


def test_two_pathways(result, figures):
    figures(peaks=result.law["xi"]["peaks"], l1_error=l1_error(result, "two peaks"))
    assert result.law["xi"]["peaks"] == pytest.approx([0.95, 2.2], abs=0.1)
    assert l1_error(result, "two peaks") <= 0.15
    assert coverage(result, "two peaks") >= 0.85
    found = result.density(XI)
    assert np.trapezoid(found.value, XI) == pytest.approx(1, abs=1e-3)
    assert found.high.max() < 2 * true_density("two peaks").max()
    assert result.law["xi"]["mean"] == pytest.approx(0.65 * 0.95 + 0.35 * 2.2, abs=0.03)
    assert result.warnings == []


def test_it_is_stored_and_described_without_its_splines(result, tmp_path):
    dsg.save_result(result, tmp_path)
    stored = dsg.load_result(tmp_path)
    rows = list(csv.DictReader((tmp_path / "density.csv").read_text().splitlines()))
    at, high = ([float(row[key]) for row in rows] for key in ("value", "high"))
    assert stored.density(at).high == pytest.approx(high)
    assert "2 peaks" in result._repr_html_()
    assert "spline" not in repr(result) + result._repr_html_()
    again = dsg.identify(stored.problem, "reduced")
    assert again.density(at).value == pytest.approx(stored.density(at).value, abs=0.02)


@pytest.mark.slow
def test_a_short_record_does_not_see_the_slow_tubes():
    found = dsg.identify(seeded("two peaks", 0, T[T <= 9]), "reduced")
    # Tubes slower than 10 / 9 have not arrived, and those are 57% of all.
    assert found.law["xi"]["seen"][0] == pytest.approx(10 / 9, rel=0.25)
    assert found.law["xi"]["unseen_probability"] == pytest.approx(0.6, abs=0.1)
    assert warned(found, "cannot tell values of xi apart")


def test_a_simulation_weighs_its_lines_by_the_law():
    changes = {"equation.initial": "xi", "equation.flux": "0 * u", "uncertainty.support": [0.5, 3]}
    solution = dsg.simulate(
        dsg.load(
            "smooth-law",
            changes | {"uncertainty.prior.right": 1.3, "discretization.random_elements": 24},
        )
    )
    assert solution.mean([5]) == pytest.approx(1, abs=1e-3)
    assert solution.std([5]) == pytest.approx(0.6 / 12**0.5, rel=0.03)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ({"distribution": "uniform"}, lambda e: stats.uniform(e["left"], e["right"] - e["left"])),
        (
            {"distribution": "beta", "shape": [2, 3]},
            lambda e: stats.beta(2, 3, e["left"], e["right"] - e["left"]),
        ),
        (
            {"distribution": "normal", "prior": {"mean": 1, "std": 0.3}},
            lambda e: NORMAL(e["mean"], e["std"]),
        ),
        (
            {"distribution": "lognormal", "prior": {"mu": 0, "sigma": 0.3}},
            lambda e: stats.lognorm(e["sigma"], scale=np.exp(e["mu"])),
        ),
    ],
)
def test_every_law_has_a_density(law, exact):
    changes = {f"uncertainty.{key}": value for key, value in law.items()}
    found, at = dsg.identify(measured_sine(changes, 0.01), "reduced"), np.linspace(-0.5, 2, 23)
    density = found.density(at)
    assert density.value == pytest.approx(exact(found.estimate).pdf(at))
    assert density.low[13] < density.value[13] < density.high[13]
    with pytest.raises(dsg.InputError, match="unknown random variable 'v'"):
        found.density(at, "v")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({}, "which coefficients do not show"),
        ({"uncertainty.prior": {"left": 1, "right": 1}}, "left below right"),
        ({"uncertainty.distribution": "uniform", "uncertainty.support": [0, 1]}, "has no support"),
    ],
)
def test_refusals(overrides, words):
    smooth = {
        "uncertainty.distribution": "smooth",
        "uncertainty.prior": {"left": 0, "right": 1},
        "uncertainty.start": None,
    }
    with pytest.raises(dsg.InputError, match=words):
        small("burgers", smooth | overrides)


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_the_band_holds_seeded_laws(name, figures):
    results = [dsg.identify(seeded(name, seed), "reduced") for seed in range(5)]
    shares, errors = ([measure(each, name) for each in results] for measure in (coverage, l1_error))
    figures(covered=np.mean(shares), l1_error=np.mean(errors))
    assert np.mean(shares) >= 0.85
    assert np.mean(errors) < 0.15
    assert all(len(each.law["xi"]["peaks"]) == len(LAWS[name]) for each in results)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_beside_an_unknown_and_in_two_experiments(method):
    random, changes = np.random.default_rng(0), {"observations": {"x": 10}}
    for name, q in (("slow", 1), ("fast", 1.5)):
        mean = 0.9 * breakthrough("two peaks", T, q) + 0.01 * random.normal(size=len(T))
        changes[f"experiments.{name}"] = {
            "constants": {"q": q},
            "observations": {"t": T, "mean": mean},
        }
    changes |= {
        "equation.flux": "q * xi * u",
        "observations.quantity": "gain * u",
        "unknowns.gain.prior": 1,
    }
    found = dsg.identify(dsg.load("smooth-law", changes), method)
    assert abs(found.estimate["gain"] - 0.9) < 3 * found.standard_error["gain"]
    assert l1_error(found, "two peaks") < 0.15


@pytest.mark.slow
def test_beside_another_variable():
    """The feed of each tube is random too, and only the spread shows how much."""
    mean = breakthrough("one peak", T)
    squares = (1 - np.exp(-((np.maximum(T[:, None] - 10 / XI, 0) / 1.5) ** 2))) ** 2
    std = np.sqrt(
        1.04 * squares @ true_density("one peak") / true_density("one peak").sum() - mean**2
    )
    ends = {"left": "feed * (1 - exp(-(t / 1.5)^2))", "right": "outflow"}
    problem = dsg.Problem(
        equation={
            "flux": "v * u",
            "initial": 0,
            "domain": [0, 10],
            "end_time": 20,
            "boundary": ends,
        },
        random={
            # A chosen support would cut off 0.3% of slow tubes, whose spread the feed would take.
            "v": {
                "distribution": "smooth",
                "prior": {"left": 0.7, "right": 2.5},
                "support": [0.3, 2.8],
            },
            "feed": {"distribution": "normal", "prior": {"mean": 1.1, "std": 0.1}},
        },
        observations={
            "x": 10,
            "t": T,
            "mean": mean,
            "std": std,
            "mean_error": 0.01,
            "std_error": 0.01,
        },
    )
    found = dsg.identify(problem, "reduced")
    assert [found.estimate["feed_mean"], found.estimate["feed_std"]] == pytest.approx(
        [1, 0.2], abs=0.005
    )
    assert np.trapezoid(np.abs(found.density(XI, "v").value - true_density("one peak")), XI) < 0.1


@pytest.mark.slow
def test_validate_export_and_a_sweep_over_laws(tmp_path):
    assert dsg.validate("smooth-law").passed
    assert len(dsg.export("smooth-law", tmp_path / "model.nl")) == 3
    laws = {"uncertainty.distribution": ["lognormal", "smooth"]}
    found = dsg.study("smooth-law", sweep=laws, workers=1, out=tmp_path)
    assert found.findings["best_by_aic"] == {"uncertainty.distribution": "smooth"}
    densities, fits, _ = found.plot().axes
    assert (len(densities.lines), len(fits.lines)) == (2, 3)
