"""Fits to measurements with no mesh stated, against fits of the exact solution."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import dsg_pyomo as dsg
from tests.cases import ALL_METHODS, ROOT, matches, shared, tubes, values, warned
from tests.estimation.exact import seeded_problem

slow = pytest.mark.slow
T = np.linspace(0.15, 2, 20)
CHANNEL = ROOT / "tests" / "tables" / "files" / "channel.toml"


def pulse(t, mu, sigma):
    arrived = stats.lognorm(sigma, scale=np.exp(-mu)).cdf
    return arrived(t) - arrived(t - 0.1)


DATA = pulse(T, 0.3, 0.6) + 0.003 * np.random.default_rng(0).normal(size=len(T))
PULSE = tubes({"t": T, "mean": DATA}).with_overrides(
    {"equation.boundary.left": "where(t < 0.1, 1, 0)"}
)
EXACT, COVARIANCE = curve_fit(pulse, T, DATA, [0.3, 0.6])
ERRORS = np.sqrt(np.diag(COVARIANCE))


def agrees(result, estimate, errors):
    matches(result, estimate, errors)
    assert not warned(result, "mesh")
    assert not warned(result, "Poor fit")


@pytest.fixture(scope="module", params=[pytest.param("all-at-once", marks=slow), *ALL_METHODS[1:]])
def result(request):
    far = {"uncertainty.prior": {"mu": 0.3 + np.log(3), "sigma": 0.2}}
    return dsg.identify(PULSE.with_overrides(far), request.param)


def test_a_narrow_pulse_under_a_wide_law_from_a_poor_guess(result):
    agrees(result, EXACT, ERRORS)
    assert np.all(values(result.mesh_error) < 0.6 * ERRORS)  # 0.3 each, by cells and lines
    reach = np.ptp(list(result.interval.values()), axis=1) / 2 - values(result.mesh_error)
    errors = values(result.standard_error) * values(result.interval_factor)
    assert reach == pytest.approx(stats.t(18).ppf(0.975) * errors)
    assert "finite-volume fit" in result.started_from
    residuals = DATA - pulse(T, *EXACT)
    assert result.goodness == pytest.approx(
        {
            "count": 20,
            "rmse": np.sqrt(np.mean(residuals**2)),
            "r_squared": 1 - np.mean(residuals**2) / DATA.var(),
        },
        rel=0.05,
    )


def test_a_stored_result_reruns_on_its_mesh(result):
    stored = dsg.Result.model_validate_json(result.model_dump_json())
    again = dsg.identify(stored.problem, result.method)
    assert again.discretization == result.discretization
    assert again.estimate == pytest.approx(result.estimate, abs=1e-6)


@pytest.mark.slow
def test_the_other_commands_use_the_mesh_that_identify_would(tmp_path):
    problem = tubes({"t": T, "mean": stats.lognorm(0.4).cdf(T), "mean_error": 0.05})
    found = dsg.identify(problem)
    chosen, model = found.problem.discretization, dsg.build_model(problem)
    lines = chosen.random_elements * (chosen.random_degree + 1)
    assert (len(model.cells), len(model.bundle), model.t.last()) == (
        chosen.cells,
        lines,
        chosen.time_elements,
    )
    assert dsg.diagnose(problem).forecast["variables"] == found.solver["variables"]
    profile = dsg.study(problem, profile="mu", points=3, workers=1, out=tmp_path, method="reduced")
    assert profile.findings["deviance"] == pytest.approx([16, 0, 16], rel=0.2, abs=1e-6)


@pytest.mark.slow
def test_a_stated_mesh_that_ripples_is_warned_of_and_fails_validation():
    mesh = {"cells": 8, "degree": 2, "random_elements": 2, "random_degree": 1, "time_elements": 16}
    problem = PULSE.with_overrides({"discretization": mesh})
    report = dsg.validate(problem)
    assert warned(report, "discretization.random_elements above 2")
    assert not warned(report, "No good fit was found from the first guess")
    assert np.all(np.abs(values(report.estimates["finite-volume"]) - EXACT) < 0.5 * ERRORS)
    assert not report.passed
    assert "The mesh decides the answer" in report.message


def test_the_error_of_a_stated_mesh_is_its_distance_from_the_exact_fit():
    step = tubes({"t": T, "mean": stats.lognorm(0.15).cdf(T), "mean_error": 0.002})
    mesh = {"cells": 6, "degree": 2, "random_elements": 8, "random_degree": 1}
    coarse = dsg.identify(step.with_overrides({"discretization": mesh}), "reduced")
    assert coarse.mesh_error["sigma"] == pytest.approx(0.15 - coarse.estimate["sigma"], rel=0.2)
    assert warned(coarse, "Raise discretization.cells above 6")


def test_stated_keys_stay_and_the_others_are_chosen():
    found = dsg.identify(PULSE.with_overrides({"discretization.cells": 10}), "reduced")
    assert found.problem.discretization.cells == 10
    agrees(found, EXACT, ERRORS)


@pytest.mark.parametrize(
    "guess",
    [{"prior.mean": 0.15}, {"start.mean": 0}, {"prior": {"mean": 0.1, "std": 0.02}}],
    ids=str,
)
def test_a_poor_guess_on_a_stated_mesh(guess):
    overrides = {f"uncertainty.{key}": value for key, value in guess.items()}
    found = dsg.identify(dsg.load(CHANNEL, overrides), "reduced")
    assert found.estimate == pytest.approx({"mean": 0.5017, "std": 0.0808}, abs=1e-4)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("data", "words"),
    [(0.5 + 0.3 * np.cos(3 * T), "no better than a constant"), (0.3 + T / 5, "Poor fit")],
)
def test_a_poor_fit_says_so_first(data, words):
    mesh = {"cells": 8, "degree": 2, "random_elements": 8, "random_degree": 1}
    bounds = {"uncertainty.bounds": {"mu": [-1, 1], "sigma": [0.1, 0.5]}}
    problem = tubes({"t": T, "mean": data}, discretization=mesh).with_overrides(bounds)
    assert words in dsg.identify(problem, "reduced").warnings[0]


@slow
def test_pure_noise_is_not_chased():
    noise = np.random.default_rng(0).normal(0.5, 0.2, 24)
    found = dsg.identify(dsg.load("tracer-column", {"observations.mean": noise}))
    assert "no better than a constant" in found.warnings[0]


@slow
@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize(
    ("speed", "spread"), [(1, 1), (3, 1), (1 / 3, 1), (1, 3), (1, 1 / 3), (3, 3)]
)
@pytest.mark.parametrize(
    ("case", "estimate", "errors"),  # least squares of the closed form
    [
        ("field-bromide", [3.0975, 0.8026], [0.063, 0.059]),
        ("soil-probe", [0.7603, 0.8743], [0.0067, 0.0057]),
        ("sand", [0.9155, 0.0773], [0.0015, 0.0022]),
    ],
)
def test_public_data(case, estimate, errors, speed, spread, method, figures):
    prior = {"mu": estimate[0] + np.log(speed), "sigma": estimate[1] * spread}
    problem = dsg.load(shared(f"cases/fits/{case}.toml"), {"uncertainty.prior": prior})
    found = dsg.identify(problem, method)
    figures(estimate=found.estimate, errors=found.standard_error)
    agrees(found, estimate, errors)


@slow
@pytest.mark.headline
def test_intervals_hold_the_truth_of_48_exact_solutions(figures):
    covered = []
    for seed in range(1200, 1248):  # nothing was tuned on these
        problem, truth, squares = seeded_problem(seed)
        found = dsg.identify(problem, "finite-volume")
        for name, value in truth.items():
            covered.append(found.interval[name][0] < value < found.interval[name][1])
            far = abs(found.estimate[name] - value) > 4 * found.standard_error[name]
            # Under a law with edges, the noise alone can put the exact fit that far from the truth.
            assert not far or squares(found.estimate) < squares(truth), seed
    figures(covered=sum(covered), of=len(covered))
    assert np.mean(covered) >= 0.9
