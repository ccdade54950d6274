"""Every value is within 0.3% of the range, or its error and a warning say how far it is off."""

import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from dsg_pyomo.prediction.predict import predicted
from dsg_pyomo.prediction.scenario import Scenario
from tests.cases import warned
from tests.estimation.exact import PROBABILITIES, law_of, seeded_problem, waves

from .columns import NORMAL, dispersing, fitted_front, front, tube, tubes, tubes_mean

BROMIDE = {
    "equation.domain": [0, 300],
    "equation.end_time": 50,
    "equation.boundary.left": "where(t < 1.69, 1, 0)",
    "uncertainty.prior": {"mu": 3.099, "sigma": 0.802},
}
CERTAIN = {"uncertainty": None, "equation.flux": "u", "equation.boundary.left": "1"}


def bromide(t):
    """The share of the tubes in which the pulse is at the depth of 300."""
    arrived = stats.lognorm(0.802, scale=300 / np.exp(3.099)).cdf
    return arrived(t) - arrived(t - 1.69)


def test_a_short_pulse_is_not_lost_between_the_lines():
    scenario = Scenario.of(tubes().with_overrides(BROMIDE), None)
    found = predicted(scenario, 30, 300, spread=False)
    assert found.mean == pytest.approx(bromide(30), abs=0.003 * 0.085)


@pytest.mark.slow
def test_the_spread_of_a_short_pulse_and_its_simulated_curve(figures):
    problem = tubes().with_overrides(BROMIDE)
    found, share = dsg.predict(problem, 30, 300), bromide(30)
    assert found.std == pytest.approx(np.sqrt(share * (1 - share)), abs=0.003)
    solution = dsg.simulate(problem, probe=300)
    curves, exact = solution.curves, bromide(solution.curves.t)
    assert curves.mean[0] == pytest.approx(exact, abs=0.003 * exact.max())
    assert curves.std[0] == pytest.approx(np.sqrt(exact * (1 - exact)), abs=0.003)
    assert warned(solution, "too coarse for u at the end time")
    figures(std=found.std, curve=np.abs(curves.mean[0] - exact).max())


@pytest.mark.slow
def test_a_self_sharpening_front_stays_in_range_and_keeps_its_area(figures):
    equation = {
        "storage": "u + 100 * 50 * u / (1 + 50 * u)",
        "flux": "u",
        "diffusion": "0.005",
        "initial": "0",
        "domain": [0, 1],
        "end_time": 200,
        "boundary": {"left": {"flux": "1"}, "right": "outflow"},
    }
    problem = dsg.Problem(equation=equation)
    curves = dsg.simulate(problem, probe=1).curves
    assert -1e-6 <= curves.mean.min() <= curves.mean.max() <= 1 + 1e-6
    t = np.linspace(0, 200, 4001)
    area = np.trapezoid(1 - dsg.predict(problem, t, 1).mean, t)
    assert area == pytest.approx(1 + 100 * 50 / 51, abs=0.01)
    figures(area=area)


def test_near_the_inlet_at_a_high_peclet_number():
    problem = dispersing(np.linspace(0.8, 1.2, 9), d=0.001, feed=3500)
    found = dsg.predict(problem, 0.07, 0.1, at={"v": 1, "D": 0.001})
    assert found.mean == pytest.approx(3500 * front(0.07, 0.1, 1, 0.001), abs=0.5)
    assert abs(found.mean - 3500 * front(0.07, 0.1, 1, 0.001)) <= found.error
    assert np.isnan([found.low, found.high]).all()


def test_a_dense_record_and_the_start():
    t, result = np.linspace(0, 3, 20_001), fitted_front()
    found = dsg.predict(result, t, 0.7)
    assert found.mean[1:] == pytest.approx(front(t[1:], 0.7, *result.estimate.values()), abs=0.003)
    assert not found.warnings
    jump = tubes().with_overrides({"equation.initial": "where(x < 0.3, xi, 0)"})
    start = dsg.predict(jump, 0, [0.2999, 0.3001], quantity="2 * u")
    assert start.mean == pytest.approx([2 * np.exp(0.1 + 0.25**2 / 2), 0], abs=1e-3)


def test_at_a_jump_the_error_and_a_warning_say_how_far_off_it_is():
    x = 0.5 + np.array([-0.2, -2e-3, -3e-4, 1e-4, 1e-3, 0.2])
    found = predicted(Scenario.of(tubes().with_overrides(CERTAIN), None), 0.5, x, most_work=1e7)
    off = np.abs(found.mean - (x < 0.5))
    assert off.max() > 0.3
    assert np.all(off <= 1.01 * found.error + 1e-9)
    assert found.error[[0, -1]].max() < 0.003
    assert warned(found, "has not settled at 4 of 6 points")


@pytest.mark.slow
def test_lines_without_a_solution_count_in_the_error_or_are_refused():
    def growing(sigma):
        changes = {"equation.source": "xi * u^2", "equation.flux": "u", "equation.initial": "1"}
        changes |= {"equation.boundary": "periodic", "equation.end_time": 0.1}
        return dsg.predict(tubes(), 0.1, 0.5, changes=changes, at={"mu": 0, "sigma": sigma})

    exact = np.mean(1 / (1 - 0.1 * np.exp(0.5 * NORMAL)))  # two in a million blow up
    assert growing(0.5).mean == pytest.approx(exact, abs=0.001)
    with pytest.raises(dsg.SolveError, match=r"no solution from t = 0\.1"):
        growing(1.5)


def test_the_curves_of_a_jump_that_moves_with_the_random_variable_are_drawn():
    x = np.linspace(0.05, 0.95, 10)
    changes = {"equation.flux": "u", "equation.initial": "where(x < xi, 1, 0)"}
    changes |= {
        "equation.boundary.left": "1",
        "uncertainty": {"prior": {"left": 0.3, "right": 0.6}},
    }
    data = {"t": 0, "x": x, "mean": np.clip((0.7 - x) / 0.5, 0, 1), "mean_error": 0.01}
    result = dsg.identify(tubes(observations=data).with_overrides(changes), "finite-volume")
    at, curve = result.plot().axes[0].lines[0].get_data()
    left, right = result.estimate.values()
    assert curve == pytest.approx(np.clip((right - at) / (right - left), 0, 1), abs=0.003)


def test_a_weight_that_vanishes_gives_no_mean():
    found = dsg.predict(tubes(), [0, 2], 1, changes={"observations.weighted_by": "u"})
    u = tube(2, 1, np.exp(0.1 + 0.25 * NORMAL))
    assert found.mean == pytest.approx([np.nan, u @ u / u.sum()], abs=0.003, nan_ok=True)
    assert warned(found, "no mean at 1 point")


def test_simulate_follows_probes_by_the_reference_unless_a_mesh_is_stated():
    solution = dsg.simulate(tubes(), probe=1)
    exact = tubes_mean(solution.curves.t, 1, 0.1, 0.25)
    assert solution.curves.mean[0] == pytest.approx(exact, abs=0.001)
    assert not solution.warnings
    mesh = {"cells": 3, "random_elements": 1, "random_degree": 1}
    coarse = dsg.simulate(tubes(discretization=mesh), probe=1)
    assert np.abs(coarse.curves.mean[0] - exact).max() > 0.01
    assert warned(coarse, "too coarse for the curves")
    early = tubes(discretization=mesh).with_overrides({"equation.end_time": 0.8})
    assert warned(dsg.simulate(early), "too coarse for u at the end time")


@pytest.mark.slow
def test_seeded_waves_are_right_or_say_that_they_are_not(figures):
    """Steps, pulses, shocks and fans under three laws, away from the points of their data."""
    worst, flagged = [], 0
    for seed in range(3000, 3024):
        problem, truth, _ = seeded_problem(seed)
        random, name = np.random.default_rng(seed), problem.uncertainty.distribution
        # These draws repeat those of the seeded problem.
        speed, _ = 10 ** random.uniform(-1, 1), random.uniform()
        shape = ["step", "pulse", "shock", "fan"][seed % 4]
        solution = waves(shape, speed, random.uniform(0.15, 0.6))[3]
        a, b = truth.values()
        centre = {"lognormal": np.exp(a), "normal": a, "uniform": (a + b) / 2}[name]
        width = {"lognormal": b, "normal": b / centre, "uniform": (b - a) / centre / 12**0.5}[name]
        t, x = np.linspace(0.05, 1, 20) * problem.equation.end_time, random.uniform(0.3, 0.9)
        lines = solution(t[:, None], x, law_of(name, centre, width)[1].ppf(PROBABILITIES))
        found = dsg.predict(problem, t, x, at=truth)
        off, size = np.abs(found.mean - lines.mean(axis=1)), 0.8 if shape == "fan" else 1
        assert np.all(off <= np.maximum(0.003 * size, found.error * warned(found, "The mean")))
        of_std = np.abs(found.std - lines.std(axis=1)).max() / size
        assert of_std <= 0.003 or warned(found, "The spread")
        worst.append([off.max() / size, of_std])
        flagged += bool(found.warnings)
    figures(largest_errors=np.max(worst, axis=0), warned=flagged)
