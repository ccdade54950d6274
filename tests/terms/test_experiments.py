"""Fits of ordinary experiments that need those terms, against exact solutions and public data."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import erfc, erfcx

import dsg_pyomo as dsg

from ..cases import METHODS, shared, values

SLOW = pytest.mark.slow
ALL_METHODS = ["finite-volume", *(pytest.param(each, marks=SLOW) for each in METHODS)]
PUMP = {"t": [0, 0.3, 0.3, 0.6, 0.9, 0.9, 1.5], "value": [1, 1.4, 0.3, 0.5, 0.5, 1.6, 1.2]}


def step_response(t, x, v, diffusion):
    """Ogata and Banks's solution on a half line."""
    spread = 2 * np.sqrt(diffusion * np.maximum(t, 1e-12))
    ahead, mirrored = (x - v * t) / spread, (x + v * t) / spread
    return (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(mirrored)) / 2


def wetting():
    """Barenblatt's solution for D = a u², whose front has an infinite slope."""
    t, x = (each.ravel() for each in np.meshgrid([0.3, 1], np.linspace(0.01, 0.9, 30)))

    def exact(a):
        width = (0.3**4 + 4 * a * 0.3**2 * t) ** 0.25
        return 0.3 / width * np.sqrt(np.maximum(1 - (x / width) ** 2, 0))

    equation = {"flux": "0", "diffusion": "a * u^2", "initial": "sqrt(max(1 - (x / 0.3)^2, 0))"}
    equation |= {"domain": [0, 1], "end_time": 1, "boundary": "outflow"}
    return {"equation": equation}, {"t": t, "x": x}, exact, {"a": 0.5}, 0.01


def cooling():
    """A half line that takes in h (1 − u), from Carslaw and Jaeger's Conduction of Heat."""
    t, x = (each.ravel() for each in np.meshgrid(np.linspace(0.05, 1, 20), [0, 0.2]))

    def exact(diffusion, h):
        depth = np.sqrt(diffusion * t)
        z = x / 2 / depth
        return erfc(z) - np.exp(-(z**2)) * erfcx(z + h / diffusion * depth)

    equation = {"flux": "0", "diffusion": "D", "initial": "0", "domain": [0, 1.5], "end_time": 1}
    equation["boundary"] = {"left": {"flux": "h * (1 - u)"}, "right": "outflow"}
    return {"equation": equation}, {"t": t, "x": x}, exact, {"D": 0.08, "h": 0.6}, 0.004


def column(**terms):
    equation = {"initial": "0", "domain": [0, 1.6], "end_time": 1.5}
    return equation | {"boundary": {"left": "1", "right": "outflow"}} | terms


def logged_flow():
    """With a dispersion in proportion to the flow, only the pumped volume counts."""
    t, fine = np.linspace(0.1, 1.5, 40), (np.arange(150_000) + 0.5) * 1e-5
    pumped = np.interp(t, fine + 5e-6, np.cumsum(np.interp(fine, *PUMP.values())) * 1e-5)
    sections = {"definitions": {"q": PUMP}, "equation": column(flux="v * q * u", diffusion="a * q")}
    exact = lambda v, a: step_response(pumped, 0.6, v, a)  # noqa: E731
    return sections, {"t": t, "x": 0.6}, exact, {"v": 1, "a": 0.02}, 0.004


def fractions():
    """They are of unequal lengths, and the fourth was spilled."""
    edges = np.array([0, 0.3, 0.45, 0.55, 0.7, 0.8, 0.95, 1.1, 1.3, 1.5])
    nodes, weights = np.polynomial.legendre.leggauss(20)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    spilled = np.where(np.arange(9) == 3, np.nan, 0)

    def exact(v, diffusion):
        return step_response(times, 0.6, v, diffusion) @ weights / 2 + spilled

    sensor = {"t": edges[1:], "x": 0.6, "averaged_over": "previous"}
    sections = {"equation": column(flux="v * u", diffusion="D")}
    return sections, sensor, exact, {"v": 1, "D": 0.02}, 0.004


def desorption():
    """A pulse travels while the capacity drops at once, which speeds it up and concentrates it."""
    t = np.linspace(0.05, 1.5, 30)

    def exact(v, k):
        travelled = v * (np.minimum(t, 0.62) / (1 + k) + np.maximum(t - 0.62, 0))
        return (1 + k * (t > 0.62)) * np.exp(-(((0.7 - travelled) / 0.15) ** 2))

    equation = column(storage="u * where(t < 0.62, 1 + K, 1)", flux="v * u")
    equation |= {
        "initial": "exp(-((x - 0.5) / 0.15)^2)",
        "boundary": {"left": "0", "right": "outflow"},
    }
    return {"equation": equation}, {"t": t, "x": 1.2}, exact, {"v": 1, "K": 0.5}, 0.01


def with_exact_fit(experiment, seed):
    """Return a problem with noisy data, and the exact solution's estimate and errors."""
    sections, sensor, exact, truth, noise = experiment()
    clean = exact(*truth.values())
    data, used = clean + np.random.default_rng(seed).normal(0, noise, len(clean)), clean == clean
    best = least_squares(lambda at: (exact(*at) - data)[used] / noise, values(truth), x_scale="jac")
    problem = dsg.Problem(
        **sections,
        unknowns={
            name: {"prior": 1.4 * each, "bounds": [0, np.inf]} for name, each in truth.items()
        },
        observations=sensor | {"mean": data, "mean_error": noise},
    )
    return problem, best.x, np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))


def require_near(result, estimate, errors, figures):
    distances = np.abs(values(result.estimate) - estimate) / errors
    ratios = values(result.standard_error) / errors
    figures(standard_errors_off=distances.round(2).tolist(), error_ratios=ratios.round(2).tolist())
    assert result.converged
    assert distances.max() < 1
    assert ratios == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("experiment", [wetting, cooling, logged_flow, fractions, desorption])
def test_a_fit_is_that_of_the_exact_solution(experiment, method, figures):
    problem, estimate, errors = with_exact_fit(experiment, seed=0)
    require_near(dsg.identify(problem, method), estimate, errors, figures)


def test_a_stored_problem_keeps_the_time_of_a_spilled_fraction():
    result = dsg.identify(with_exact_fit(fractions, seed=0)[0], "finite-volume")
    again = dsg.identify(result.problem, "finite-volume")
    assert again.estimate == pytest.approx(result.estimate, rel=1e-4)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_deuterium_permeates_steel(method, figures):
    result = dsg.identify(dsg.load(shared("data/steel-permeation/fit.toml")), method)
    require_near(result, [2.05e-10, 3.51e-31], [0.10e-10, 0.39e-31], figures)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_the_bundled_infiltration_gives_back_what_made_its_data(method):
    result = dsg.identify("infiltration", method)
    distances = np.abs(values(result.estimate) - [0.5, 0.4, 15]) / values(result.standard_error)
    assert distances.max() < 2
    assert result.warnings == []


AUTHORS_LAW = {
    "definitions.Se": "(u - 0.019852) / 0.680148",
    "equation.diffusion": "Dwt * Se^0.004569 / (Se^0.004569 + 12930 * (1 - Se)^1.505)",
    "unknowns": {"Dwt": {"prior": 300}},
}


@SLOW
@pytest.mark.parametrize(
    ("law", "estimate", "errors"),
    [({}, [0.0326, 1.5034], [0.0010, 0.0063]), (AUTHORS_LAW, [467.2], [0.6])],
    ids=["a power", "the authors' law"],
)
def test_paper_draws_in_water_as_philips_solution_does(law, estimate, errors, figures):
    problem = dsg.load(shared("data/paper-imbibition/fit.toml"), law)
    require_near(dsg.identify(problem, "finite-volume"), estimate, errors, figures)
