"""Forward solves with the storage, immobile states and sensors, against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc

import dsg_pyomo as dsg

from ..cases import rates

SLOW = pytest.mark.slow


def pulse(storage, cells=200, **constants):
    """u = 1 flows in at unit speed until t = 1, and is followed until t = 2."""
    return dsg.Problem(
        constants=constants,
        equation={
            "storage": storage,
            "flux": "u",
            "initial": 0,
            "domain": [0, 2],
            "end_time": 2,
            "boundary": {"left": {"flux": "where(t < 1, 1, 0)"}, "right": "outflow"},
        },
        discretization={"cells": cells, "degree": 2, "limiter": "smooth"},
    )


def front_of(solution):
    x = np.linspace(0, 2, 8001)
    return x[solution.mean(x) > 0.5].max()


def mass_of(solution, storage):
    nodes, weights = np.polynomial.legendre.leggauss(3)
    half = (solution.x[1] - solution.x[0]) / 2
    return half * np.sum(storage(solution.mean(solution.x[:, None] + half * nodes)) * weights)


def test_a_langmuir_pulse_has_its_shock_speed_its_tail_and_its_mass(figures):
    solution = dsg.simulate(pulse("u + K * u / (1 + b * u)", K=3, b=1))
    assert front_of(solution) == pytest.approx(2 / 2.5, abs=0.00025)  # a fortieth of a cell
    x = np.linspace(0.3, 0.52, 12)  # in the fan, x / (t − 1) = 1 / (1 + K / (1 + b u)²)
    tail = np.abs(solution.mean(x) - (np.sqrt(3 / (1 / x - 1)) - 1)).max()
    mass = abs(mass_of(solution, lambda u: u + 3 * u / (1 + u)) - 1)
    figures(front=front_of(solution), error_of_the_tail=tail, error_of_the_mass=mass)
    assert tail <= 0.009
    assert mass <= 1e-12


def test_a_steep_langmuir_isotherm_stays_clear_of_its_pole():
    solution = dsg.simulate(pulse("u + K * u / (1 + b * u)", cells=50, K=2000, b=1000))
    assert solution.mean().min() > -1e-3
    assert mass_of(solution, lambda u: u + 2000 * u / (1 + 1000 * u)) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("n", [0.7, 0.4])
@SLOW
def test_a_freundlich_pulse_has_its_shock_speed_and_its_tail(n):
    solution = dsg.simulate(pulse(f"u + K * u^{n}", K=1.5))
    assert front_of(solution) == pytest.approx(2 / 2.5, abs=0.002)
    x = np.linspace(0.2, 0.43, 12)  # x / (t − 1) = 1 / (1 + K n u^(n − 1))
    assert solution.mean(x) == pytest.approx(((1 / x - 1) / (1.5 * n)) ** (1 / (n - 1)), abs=0.01)


def waterflood(data):
    """Water drives out oil whose viscosity is 1 / M times its own, and the oil is collected."""
    return dsg.Problem(
        equation={
            "flux": "u^2 / (u^2 + M * (1 - u)^2)",
            "initial": 0,
            "domain": [0, 1],
            "end_time": 3,
            "boundary": {"left": "1", "right": "outflow"},
        },
        unknowns={"M": {"prior": 1, "bounds": [0.01, 100]}},
        observations={"quantity": "1 - flux", "cumulative": True} | data,
    )


@np.vectorize
def welge(t, ratio):
    """The oil that has come out by the time t. Until the front arrives, it is what went in."""

    def total(u):
        return u**2 + ratio * (1 - u) ** 2

    def overshoot(u):
        return t * 2 * ratio * u * (1 - u) / total(u) ** 2 - 1

    front = np.sqrt(ratio / (1 + ratio))
    if overshoot(front) <= 0:
        return t
    u = brentq(overshoot, front, 1)
    return u + t * (1 - u**2 / total(u))


@SLOW
def test_the_cumulative_outflow_of_a_waterflood_is_welges(figures):
    problem = waterflood({"x": 1, "mean": [0.5]})
    fine = problem.with_overrides({"discretization": {"cells": 200, "degree": 2}})
    curves = dsg.simulate(fine, {"M": 0.5}, probe=1).curves
    error = np.abs(curves.mean[0] - welge(curves.t, 0.5)).max()
    figures(error=error)
    assert error <= 0.0011


@SLOW
def test_effluent_under_a_flux_inlet_is_ogata_and_bankss_curve():
    """The flux concentration obeys the same equation as u, with its value given at the inlet."""
    problem = dsg.Problem(
        constants={"v": 2, "D": 0.2, "R": 1.5},
        equation={
            "storage": "R * u",
            "flux": "v * u",
            "diffusion": "D",
            "initial": 0,
            "domain": [0, 3],
            "end_time": 2,
            "boundary": {"left": {"flux": "v"}, "right": "outflow"},
        },
        observations={"quantity": "flux / v", "x": 1, "mean": [0.5]},
        discretization={"cells": 48, "degree": 2},
    )
    curves = dsg.simulate(problem, probe=[0.77, 1]).curves
    x, t = curves.x[:, None], curves.t[1:] / 1.5
    width = 2 * np.sqrt(0.2 * t)
    exact = (erfc((x - 2 * t) / width) + np.exp(10 * x) * erfc((x + 2 * t) / width)) / 2
    assert curves.mean[:, 1:] == pytest.approx(exact, abs=1e-4)


def manufactured(degree, cells, sensor):
    """The solution is u = U and s = S, which the forcing terms in capitals bring about."""
    return dsg.Problem(
        constants={"D": 1},
        definitions={
            "U": "2 + sin(x - t)",
            "S": "2 + cos(x + t)",
            "porosity": "1 + cos(x) / 4",
            "uptake": "2 * (u^0.7 - s) - 2 * (U^0.7 - S)",
            "FORCING": "(1 - porosity - 0.7 * U^-0.3) * cos(x - t) + D * sin(x - t)",
        },
        equation={
            "storage": "porosity * u + u^0.7",
            "flux": "u",
            "diffusion": "D",
            "source": "FORCING - uptake",
            "immobile": {"s": {"rate": "uptake - sin(x + t)", "initial": "2 + cos(x)"}},
            "initial": "2 + sin(x)",
            "domain": [0, 2 * np.pi],
            "end_time": 1,
        },
        observations={"x": 1, "mean": [1.0]} | sensor,
        discretization={"cells": cells, "degree": degree},
    )


SENSORS = {
    "u": ({}, lambda t, x: 2 + np.sin(x - t)),
    "s": ({"quantity": "s"}, lambda t, x: 2 + np.cos(x + t)),
    "flux": ({"quantity": "flux"}, lambda t, x: 2 + np.sin(x - t) - np.cos(x - t)),
    "cumulative": (
        {"quantity": "flux", "cumulative": True},
        lambda t, x: 2 * t + np.cos(x - t) + np.sin(x - t) - np.cos(x) - np.sin(x),
    ),
}


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("degree", [pytest.param(1, marks=SLOW), 2, pytest.param(3, marks=SLOW)])
@pytest.mark.slow
@pytest.mark.headline
def test_a_manufactured_solution_shows_the_full_order(degree, sensor, figures):
    (keys, exact), errors = SENSORS[sensor], []
    for cells in (16, 32):
        places = np.linspace(0, 2 * np.pi, 101)
        curves = dsg.simulate(manufactured(degree, cells, keys), probe=places).curves
        later = curves.t >= 0.25  # the slope of the projected initial data is less accurate
        errors.append(np.std((curves.mean - exact(curves.t, places[:, None]))[:, later]))
    figures(order=rates(errors))
    assert rates(errors)[0] > degree + 0.85
