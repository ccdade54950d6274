"""Shock capturing, and what the characteristics tell."""

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.discretization.shocks import has_shocks
from dsg_pyomo.problem.statement import Statement
from tests.cases import rates, sine_moments, small, warned

X = (np.arange(2001) + 0.37) / 2001
INLET = {"left": "1", "right": "outflow"}


def plain(flux, initial, end_time, boundary=INLET, diffusion=None, **settings):
    equation = {"flux": flux, "initial": initial, "end_time": end_time, "boundary": boundary}
    return dsg.Problem(
        equation=equation | {"domain": [0, 1], "diffusion": diffusion}, discretization=settings
    )


def flood(**settings):
    return plain("u^2 / (u^2 + 0.5 * (1 - u)^2)", "0", 0.4, **settings)


def welge(x):
    """A fan from 1 down to the tangent point 1/√3, and then a shock."""
    u = np.linspace(1, 3**-0.5, 20001)
    speed = u * (1 - u) / (u**2 + 0.5 * (1 - u) ** 2) ** 2
    return np.interp(x / 0.4, speed, u, right=0)


def test_a_flux_that_is_not_convex_gets_its_entropy_solution_unasked():
    solutions = [dsg.simulate(flood(cells=cells)) for cells in (50, 200)]
    errors = [np.abs(each.mean(X) - welge(X)).mean() for each in solutions]
    assert rates(errors) / 2 == pytest.approx(1, abs=0.15)
    assert errors[-1] < 4e-3
    (smeared,) = solutions[0].warnings  # of the shock at 0.546, and of no wrong wave
    assert "At t = 0.4 and x = 0.55," in smeared


@pytest.mark.slow
def test_without_it_the_wrong_weak_solution_is_not_given_in_silence():
    solution = dsg.simulate(flood(cells=200, limiter="none"))
    assert np.abs(solution.mean(X) - welge(X)).mean() > 0.03
    assert warned(solution, 'limiter = "smooth"')


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_it_keeps_the_order_on_a_smooth_solution(degree):
    settings = {"degree": degree, "limiter": "smooth"}
    problems = [
        plain("u", "sin(2*pi*x)", 0.25, "periodic", cells=n, time_steps=20 * n, **settings)
        for n in (40, 80)
    ]
    exact = sine_moments(0.25, X, 1, 1)[0]
    errors = [np.abs(dsg.simulate(each).mean(X) - exact).mean() for each in problems]
    assert rates(errors) == pytest.approx(degree + 1, abs=0.15)


def parts_of(problem):
    statement = Statement(problem)
    return statement.parameters, statement.experiments[0], problem.discretization


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (plain("u^2 / 2", "sin(2*pi*x)", 0.15, "periodic"), False),  # it breaks at 1 / 2π
        (plain("u^2 / 2", "sin(2*pi*x)", 0.2, "periodic"), True),
        (plain("u^2 / 2", "x", 0.5, "periodic"), True),  # at the seam
        (plain("u^2 / 2", "2", 0.3), False),  # a fan
        (plain("u^2 / 2", "0.5", 0.3), True),
        (plain("u^2 / 2", "0.5", 0.3, diffusion="0.1"), False),
        (
            plain("u^2 / 2", "1", 1, {"left": "1 + t / 10", "right": "outflow"}),
            False,
        ),  # beyond the end
        (plain("u^2 / 2", "1", 1, {"left": "1 + 10 * t", "right": "outflow"}), True),
        (plain("u", "0", 0.5), False),
        (flood(), True),  # the speed is zero on both sides
    ],
)
def test_shocks_are_foreseen(problem, expected):
    assert has_shocks(*parts_of(problem), np.empty(0)) == expected


@pytest.mark.parametrize(
    ("flux", "side"), [("u", "left"), ("-u", "right"), ("(x - 0.5) * u", None)]
)
def test_waves_that_enter_through_an_outflow_end(flux, side):
    found = dsg.simulate(plain(flux, "1", 0.5, "outflow")).warnings
    assert [f"outflow end on the {side}" in each for each in found] == ([True] if side else [])


def test_a_fit_to_simulated_shocks_uses_the_scheme_that_made_them(tmp_path):
    """The truth's range of u is wider than the guess's, and sets the strength of the capturing."""
    settings = {"equation.end_time": 0.25, "discretization.cells": 8}
    made = small("burgers", settings | {"discretization.limiter": "smooth"})
    dsg.simulate(made).save(tmp_path / "c.npz")
    data = {"observations": {"file": str(tmp_path / "c.npz")}, "uncertainty.prior_weight": 0}
    found = dsg.identify(small("burgers", settings | data), "reduced")
    assert found.estimate == pytest.approx({"left": -1, "right": 1}, abs=1e-6)
    assert dsg.identify(found.problem, "reduced").estimate == pytest.approx(found.estimate)
