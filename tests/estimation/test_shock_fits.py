"""Fits with shocks and no mesh stated, against the fits of exact solutions."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import dsg_pyomo as dsg
from tests.cases import ALL_METHODS, shared, values, warned

slow = pytest.mark.slow
X, NOISE = np.linspace(0.3, 0.9, 25), 0.01


def behind_the_shock(x, left, right, t=0.5):
    """The shock from 1 to 0 starts at a uniform place, and moves at the speed ½."""
    return np.clip((right + t / 2 - x) / (right - left), 0, 1)


DATA = behind_the_shock(X, 0.21, 0.49) + NOISE * np.random.default_rng(1).normal(size=len(X))
EXACT, COVARIANCE = curve_fit(behind_the_shock, X, DATA, [0.21, 0.49], [NOISE] * len(X), True)
ERRORS = np.sqrt(np.diag(COVARIANCE))
JUMP = dsg.Problem(
    equation={
        "flux": "u^2/2",
        "initial": "where(x < xi, 1, 0)",
        "domain": [0, 1],
        "end_time": 0.5,
        "boundary": {"left": "1", "right": "outflow"},
    },
    uncertainty={"prior": {"left": 0.1, "right": 0.6}},
    observations={"t": np.full(len(X), 0.5), "x": X, "mean": DATA, "mean_error": NOISE},
)


def errors_off(estimate, exact=EXACT, errors=ERRORS):
    return np.max(np.abs(values(estimate) - exact) / errors)


@pytest.fixture(scope="module", params=["reduced", pytest.param("all-at-once", marks=slow)])
def result(request):
    return dsg.identify(JUMP, request.param)


def test_a_shock_at_an_uncertain_place(result):
    assert errors_off(result.estimate) < 0.5
    assert values(result.standard_error) == pytest.approx(ERRORS, rel=0.25)
    assert np.all(values(result.mesh_error) < 0.5 * ERRORS)
    assert result.warnings == []


def test_the_result_names_the_meshes_that_correct_it(result):
    mesh = result.problem.discretization
    finest = mesh.correction.meshes[-1]
    assert finest.cells >= 4 * mesh.cells
    assert f"{finest.cells} cells" in result._repr_html_()


def test_the_working_mesh_alone_is_far_worse(result):
    alone = result.problem.with_overrides({"discretization.correction": None})
    assert errors_off(dsg.identify(alone, "reduced").estimate) > 2 * errors_off(result.estimate)


def test_a_stored_result_is_corrected_in_the_same_way(result):
    stored = dsg.Result.model_validate_json(result.model_dump_json())
    again = dsg.identify(stored.problem, result.method)
    assert again.problem.discretization == result.problem.discretization
    assert errors_off(again.estimate, values(result.estimate)) < 0.01
    assert again.cost == pytest.approx(result.cost, rel=1e-4)


def test_predictions_are_corrected(result):
    x = np.linspace(0.35, 0.6, 6)
    predicted = dsg.predict(result, t=0.3, x=x)
    exact = behind_the_shock(x, *result.estimate.values(), t=0.3)
    assert predicted.mean == pytest.approx(exact, abs=NOISE)


@slow
def test_the_other_commands_solve_the_corrected_problem(tmp_path):
    found = dsg.identify(JUMP)
    estimate = values(found.estimate)
    model = dsg.build_model(JUMP)
    assert errors_off(dsg.solve_model(model).estimate, estimate) < 0.02
    assert dsg.diagnose(JUMP).forecast["variables"] == found.solver["variables"]
    assert errors_off(dsg.identify(JUMP, solver="pounce").estimate, estimate) < 0.02

    report = dsg.validate(JUMP)
    assert report.passed, report.message
    profile = dsg.study(JUMP, profile="left", points=3, workers=1, out=tmp_path, method="reduced")
    assert profile.findings["deviance"] == pytest.approx([16, 0, 16], rel=0.3, abs=1e-3)


@pytest.mark.slow
def test_waves_too_fast_for_explicit_steps_are_refused_with_the_other_methods():
    absurd = JUMP.with_overrides({"equation.end_time": 5e6, "observations.t": [5e6] * len(X)})
    with pytest.raises(dsg.InputError, match=r"cannot afford.*finite-volume and all-at-once"):
        dsg.identify(absurd, "reduced")


def drainage(t, mu, sigma):
    """The outflow in mm/h of kinematic waves, 300 mm below 10 mm/h of rain that ends at 64410 s.

    Each line's shock brings the full rate, and the fan from the rain's end takes it away.
    """
    rain, t = 10 / 3600, np.maximum(t, 1e-9)
    arrived = stats.norm(mu, sigma).sf(np.log((300 / t) ** 3 / rain**2))
    xi = stats.lognorm(sigma, scale=np.exp(mu)).ppf((np.arange(2000) + 0.5) / 2000)
    fan = (100 / np.maximum(t[:, None] - 64410, 1e-9)) ** 1.5 / np.sqrt(xi)
    return 3600 * arrived * np.minimum(rain, fan).mean(axis=1)


@slow
@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_long_record_of_drainage(method, figures):
    t, flow = np.loadtxt(shared("data/soil-column/drainage.csv"), delimiter=",", skiprows=1).T
    exact, covariance = curve_fit(drainage, t, flow, [7, 0.4])
    rain = {"flux": "where(t < 64410, 10 / 3600, 0)"}
    problem = dsg.Problem(
        equation={
            "flux": "xi * u^3",
            "initial": 0,
            "domain": [0, 300],
            "end_time": t[-1],
            "boundary": {"left": rain, "right": "outflow"},
        },
        uncertainty={"distribution": "lognormal", "prior": {"mu": 7, "sigma": 0.4}},
        observations={"t": t, "x": 300, "mean": flow, "quantity": "3600 * flux"},
    )
    found, errors = dsg.identify(problem, method), np.sqrt(np.diag(covariance))
    figures(off=errors_off(found.estimate, exact, errors), mesh_error=found.mesh_error)
    assert errors_off(found.estimate, exact, errors) < 1
    assert values(found.standard_error) == pytest.approx(errors, rel=0.25)
    assert not warned(found, "mesh")
