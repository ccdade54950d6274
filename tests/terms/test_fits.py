"""Fits with no mesh stated, against exact solutions and the references of public data sets."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import dsg_pyomo as dsg

from ..cases import METHODS, shared, values
from .test_solutions import waterflood, welge

pytestmark = pytest.mark.slow


def unknowns(guess, **bounds):
    return {
        name: {"prior": value, "bounds": bounds.get(name, [0, np.inf])}
        for name, value in guess.items()
    }


def tritium(**guess):
    """CXTFIT's two-region model. Time is in pore volumes, x in column lengths, and D in cm²/d."""
    return dsg.Problem(
        equation={
            "storage": "beta * u",
            "flux": "u",
            "diffusion": "D / (37.5 * 30)",
            "source": "-omega * (u - s)",
            "immobile": {"s": {"rate": "omega * (u - s) / (1 - beta)"}},
            "initial": 0,
            "domain": [0, 1.5],
            "end_time": 7.5,
            "boundary": {"left": {"flux": "where(t < 3.102, 1, 0)"}, "right": "outflow"},
        },
        unknowns=unknowns(guess, beta=[0, 1]),
        observations={
            "file": str(shared("data/glendale-clay-loam/tritium.csv")),
            "columns": {"t": "pore_volumes", "mean": "c_rel"},
            "x": 1,
            "quantity": "flux",
        },
    )


def uvas(**guess):
    """OTIS's model of a stream with a storage zone, in metres and seconds."""

    # The inlet's last value holds beyond its record.
    hours, inlet = np.loadtxt(shared("data/uvas-creek/upstream.csv"), delimiter=",", skiprows=1).T
    seconds = (np.r_[7.9, hours, 39] - 7.9) * 3600
    return dsg.Problem(
        constants={"q": 0.0015 / 581, "cL": 3.7},
        definitions={"Q": "0.0125 + q * x"},
        equation={
            "flux": "Q * u / A",
            "diffusion": "D",
            "source": "q * cL / A + alpha * (s - u)",
            "immobile": {"s": {"rate": "alpha * A / As * (u - s)", "initial": "u"}},
            "initial": "cL + (3.87 - cL) * 0.0125 / Q",
            "domain": [0, 800],
            "end_time": seconds[-1],
            "boundary": {
                "left": {"t": seconds, "value": np.pad(inlet, 1, "edge")},
                "right": "outflow",
            },
        },
        unknowns=unknowns(guess),
        observations={
            "file": str(shared("data/uvas-creek/downstream.csv")),
            "columns": {"t": "time_h", "mean": "chloride_mg_L"},
            "convert": {"t": "(t - 7.9) * 3600"},
            "x": 581,
        },
    )


def pfos(**guess):
    """A Freundlich isotherm with kinetic sites, at three flow rates, in centimetres and hours."""
    return dsg.Problem(
        constants={"K": 19.55, "n": 0.835},
        definitions={
            "v": "flow / (1.766 * 0.33)",
            "sorbed": "K * u^n",
            "uptake": "alpha / 24 * ((1 - f) * sorbed - s)",
        },
        equation={
            "storage": "u + f * sorbed",
            "flux": "v * u",
            "diffusion": "0.1214 * v",
            "source": "-uptake",
            "immobile": {"s": {"rate": "uptake"}},
            "initial": 0,
            "domain": [0, 7],
            "end_time": 24,
            "boundary": {"left": "where(t < pulse, 1, 0)", "right": "outflow"},
        },
        unknowns=unknowns(guess, f=[0, 1]),
        uncertainty={"noise": "pooled"},
        observations={
            "file": str(shared("data/pfos-columns/pfos.csv")),
            "columns": {"t": "time_h", "mean": "c_rel"},
            "window": [0, 24],
            "x": 7,
        },
        experiments={
            f"flow{flow}": {
                "constants": {"flow": flow, "pulse": pulse},
                "observations": {"rows": {"flow_ml_h": flow}},
            }
            for flow, pulse in ((12, 2.666), (24, 1.334), (36, 0.888))
        },
    )


def agrees(result, estimate, errors):
    assert np.all(np.abs(values(result.estimate) - estimate) < 0.5 * np.array(errors))
    assert values(result.standard_error) == pytest.approx(errors, rel=0.25)


# The tritium values are CXTFIT's. The others come from finite differences and finite volumes.
TRITIUM = [15.57, 0.82257, 0.87098], [3.5, 0.028, 0.24]
PUBLIC = {
    "tritium": (lambda: tritium(D=31, beta=0.41, omega=1.74), *TRITIUM),
    "tritium from CXTFIT's start": (lambda: tritium(D=2, beta=0.9, omega=10), *TRITIUM),
    "uvas": (
        lambda: uvas(D=0.316, A=0.21, As=1.7, alpha=1.6e-5),
        [0.158, 0.4226, 0.85, 3.22e-5],
        [0.016, 0.0022, 0.11, 0.11e-5],
    ),
    "pfos": (lambda: pfos(f=0.079, alpha=2.5), [0.158, 1.27], [0.006, 0.35]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", PUBLIC)
def test_public_data(name, method):
    problem, estimate, errors = PUBLIC[name]
    agrees(dsg.identify(problem(), method), estimate, errors)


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
    agrees(dsg.identify(problem, method), estimate, errors)


@pytest.mark.parametrize("method", METHODS)
def test_a_viscosity_ratio_from_the_cumulative_outflow(method):
    data, estimate, errors = fitted_to(welge, np.linspace(0.1, 3, 30), [0.5], 0.005)
    agrees(dsg.identify(waterflood(data), method), estimate, errors)


BUNDLED = {"sorbing-column": [0.4, 0.7, 0.6], "stream-storage": [0.5, 0.2, 0.02, 20]}


@pytest.mark.parametrize("model", BUNDLED)
def test_the_bundled_models_validate_and_give_back_what_made_their_data(model):
    assert dsg.validate(model).passed
    result = dsg.identify(model, "reduced")
    errors = values(result.standard_error)
    assert np.all(np.abs(values(result.estimate) - BUNDLED[model]) < 2 * errors)
    assert np.all(errors < 0.05 * np.array(BUNDLED[model]))
