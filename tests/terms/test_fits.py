"""Fits with no mesh stated, against exact solutions and the references of public data sets."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import dsg_pyomo as dsg
from benchmarks.sorption import PUBLIC

from ..cases import ALL_METHODS, METHODS, matches, shared, values
from .test_solutions import waterflood, welge

pytestmark = pytest.mark.slow


@pytest.mark.headline
@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("name", PUBLIC)
def test_public_data(name, method, figures):
    shared("data")
    problem, estimate, errors = PUBLIC[name]
    found = dsg.identify(problem(), method)
    figures(estimate=found.estimate, errors=found.standard_error)
    matches(found, estimate, errors)


@pytest.mark.parametrize("name", ["Tritium", "Uvas Creek", "PFOS"])
def test_public_data_validate(name):
    shared("data")
    report = dsg.validate(PUBLIC[name][0]())
    assert report.passed, report.message


def fitted_to(exact, t, truth, noise):
    """Made-up data, and the estimate and the errors of the exact solution's fit to them."""
    data = exact(t, *truth) + noise * np.random.default_rng(1).standard_normal(len(t))
    estimate, covariance = curve_fit(exact, t, data, truth, epsfcn=1e-8)
    return {"t": t, "x": 1, "mean": data}, estimate, np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("method", METHODS)
def test_a_random_langmuir_capacity(method):
    def exact(t, mu, sigma):
        """Each line's shock arrives at t = 1 + xi / 2."""
        return stats.norm.cdf(np.log(2 * (t - 1)), mu, sigma)

    data, estimate, errors = fitted_to(exact, np.linspace(1.1, 5, 40), [1, 0.3], 0.01)
    problem = dsg.Problem(
        equation={
            "storage": "u + xi * u / (1 + u)",
            "flux": "u",
            "initial": 0,
            "domain": [0, 1],
            "end_time": 5,
            "boundary": {"left": "1", "right": "outflow"},
        },
        uncertainty={"distribution": "lognormal", "prior": {"mu": 0.3, "sigma": 0.6}},
        observations=data,
    )
    matches(dsg.identify(problem, method), estimate, errors)


@pytest.mark.parametrize("method", METHODS)
def test_a_viscosity_ratio_from_the_cumulative_outflow(method):
    data, estimate, errors = fitted_to(welge, np.linspace(0.1, 3, 30), [0.5], 0.005)
    matches(dsg.identify(waterflood(data), method), estimate, errors)


BUNDLED = {"sorbing-column": [0.4, 0.7, 0.6], "stream-storage": [0.5, 0.2, 0.02, 20]}


@pytest.mark.parametrize("model", BUNDLED)
def test_the_bundled_models_validate_and_give_back_what_made_their_data(model):
    assert dsg.validate(model).passed
    result = dsg.identify(model, "reduced")
    errors = values(result.standard_error)
    assert np.all(np.abs(values(result.estimate) - BUNDLED[model]) < 2 * errors)
    assert np.all(errors < 0.05 * np.array(BUNDLED[model]))
