"""The schemes against exact solutions."""

import numpy as np
import pytest
from scipy.linalg import expm

import dsg_pyomo as dsg
from benchmarks.peers.basis import advection_matrices, projected_sine
from dsg_pyomo.allatonce.collocation.time_elements import transcribe
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.reduced.functional import Functional
from tests.cases import one_digit, rates, shared, sine_moments, small

X = (np.arange(401) + 0.37) / 401


def sine(**settings):
    mesh = {"random_elements": 1, "random_degree": 8, "viscosity": 1} | settings
    return dsg.load("advection-sine", {"equation.end_time": 0.25, "discretization": mesh})


def root_mean_square(error):
    return np.sqrt(np.mean(np.square(error)))


@pytest.mark.parametrize(("degree", "largest"), [(0, 4e-2), (1, 2e-4), (2, 2e-6), (3, 7e-9)])
def test_order_in_x(degree, largest, figures):
    problems = [sine(cells=n, degree=degree, time_steps=n * 20) for n in (20, 40, 80)]
    # Lines much slower than the viscosity reach the asymptotic order only on finer meshes.
    exact, ends = sine_moments(0.25, X, 0.5, 1)[0], {"left": 0.5, "right": 1}
    errors = [root_mean_square(dsg.simulate(each, ends).mean(X) - exact) for each in problems]
    figures(order=rates(errors)[-1], error=errors[-1])
    assert rates(errors)[-1] == pytest.approx(degree + 1, abs=0.15)
    assert one_digit(errors[-1]) <= largest


def test_spectral_convergence_in_xi(figures):
    _, exact = sine_moments(0.25, X, -1, 1)
    problems = [sine(cells=160, degree=3, random_degree=degree) for degree in (1, 3, 5, 7)]
    errors = [root_mean_square(dsg.simulate(each).std(X) - exact) for each in problems]
    figures(errors=errors)
    assert np.all(np.diff(rates(errors)[:2]) > 1)  # faster than any fixed ratio
    assert np.all(np.array([*map(one_digit, errors)]) <= [1e-1, 4e-4, 2e-7, 3e-10])


@pytest.mark.parametrize("points", [3, 5])
def test_burgers_follows_its_characteristics(points):
    problem = small("burgers", {"discretization.cells": 80, "discretization.random_points": points})
    xi, weights = np.polynomial.legendre.leggauss(20)
    u = np.zeros((len(X), 20))
    for _ in range(60):
        u = np.sin(2 * np.pi * (X[:, None] - 0.05 * u)) + xi / 2
    assert root_mean_square(dsg.simulate(problem).mean(X) - u @ weights / 2) < 1e-5


def exact_in_time(time):
    """The semi-discrete solution at speed 0.7 on 8 cells, from an independent matrix."""
    first, second = advection_matrices(8)
    return (expm(time * (0.7 * first + second)) @ projected_sine(8, 1).T.ravel()).reshape(8, 2)


def one_line(**settings):
    problem = sine(cells=8, degree=1, random_degree=0, **settings)
    return problem.with_overrides({"observations.truth": {"left": 0.7, "right": 0.7}})


@pytest.mark.parametrize(("order", "largest"), [(1, 2e-3), (2, 2e-6), (3, 2e-9)])
def test_order_of_runge_kutta(order, largest, figures):
    finals = [
        dsg.simulate(one_line(rk_order=order, time_steps=n)).coefficients for n in (80, 160, 320)
    ]
    errors = [np.abs(each[:, 0, :, 0] - exact_in_time(0.25)).max() for each in finals]
    figures(order=rates(errors)[-1], error=errors[-1])
    assert rates(errors) == pytest.approx(order, abs=0.1)
    assert one_digit(errors[-1]) <= largest


def test_dense_output_keeps_the_third_order():
    times = np.linspace(0.01, 0.24, 23)
    exact = [exact_in_time(t)[0, 0] for t in times]  # the centre of the first cell
    data = {"observations": {"t": times, "x": 1 / 16, "mean": exact}}
    systems = [
        Fit.of(one_line(rk_order=3, time_steps=n).with_overrides(data)) for n in (80, 160, 320)
    ]
    errors = [
        root_mean_square(Functional(each).terms[0].deviations(np.array([0.7, 0.7])))
        for each in systems
    ]
    assert rates(errors) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(("points", "largest"), [(1, 2e-2), (2, 6e-7), (3, 8e-12)])
def test_order_of_collocation(points, largest, figures):
    errors = []
    for elements in (16, 32):
        system = Fit.of(one_line(collocation_points=points, time_elements=elements))
        errors.append(
            np.abs(transcribe(system).whole.parts[0].target[0, 0].T - exact_in_time(0.25)).max()
        )
    figures(order=rates(errors)[-1], error=errors[-1])
    assert rates(errors) == pytest.approx(2 * points - 1, abs=0.15)
    assert one_digit(errors[-1]) <= largest


def test_inflow_and_outflow_in_both_directions():
    for sign, inflow, outflow in ((1, "left", "right"), (-1, "right", "left")):
        boundary = {inflow: "sin(-2*pi*xi*t)", outflow: "outflow"}
        problem = sine(cells=40, degree=2, viscosity=1.5).with_overrides(
            {"equation.boundary": boundary}
        )
        ends = {"left": 0.5 * sign, "right": 1.5 * sign}
        exact, _ = sine_moments(0.25, X, *ends.values())
        assert root_mean_square(dsg.simulate(problem, ends).mean(X) - exact) < 3e-5


def test_a_pulse_from_a_table_enters_with_its_exact_mass():
    pulse = {"t": [0, 0.0777, 0.0777, 0.25], "value": [1, 1, 0, 0]}
    overrides = {"equation.initial": 0, "equation.boundary": {"left": pulse, "right": "outflow"}}
    problem = sine(cells=40, degree=2, random_degree=0).with_overrides(overrides)
    solution = dsg.simulate(problem, {"left": 1, "right": 1})
    assert solution.coefficients[:, 0, 0, 0].mean() == pytest.approx(0.0777, rel=1e-12)


def after_the_shock(**settings):
    mesh = {"degree": 2, "limiter": "minmod", "random_elements": 1, "random_degree": 0} | settings
    return dsg.load("burgers", {"equation.end_time": 0.5, "discretization": mesh})


def test_the_limiter_makes_no_new_extrema_and_no_variation():
    box = {"equation.initial": "where(0.21 < x < 0.63, 1, 0) + 0*xi", "discretization.cells": 50}
    limited = after_the_shock().with_overrides(box)
    averages = dsg.simulate(limited).coefficients[:, 0, 0, 0]
    assert -1e-14 <= averages.min() <= averages.max() <= 1 + 1e-14
    assert np.abs(averages - np.roll(averages, 1)).sum() <= 2 + 1e-13
    assert averages.mean() == pytest.approx(0.42, rel=1e-12)
    unlimited = dsg.simulate(limited.with_overrides({"discretization.limiter": "none"}))
    assert unlimited.coefficients[:, 0, 0, 0].max() > 1.001


def test_agreement_with_pyclaw_after_the_shock(figures):
    reference = np.loadtxt(shared("data/pyclaw/burgers_1d.csv"), delimiter=",", skiprows=1)[:, 1]
    solution = dsg.simulate(after_the_shock(cells=500), {"left": 1, "right": 1})
    distance = np.abs(solution.coefficients[:, 0, 0, 0] - reference).mean()
    figures(distance=distance)
    assert one_digit(distance) <= 7e-4
