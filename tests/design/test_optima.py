"""A design's optimum is the exact one."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, special, stats

import dsg_pyomo as dsg

from .columns import (
    FEED,
    LOGNORMAL,
    VELOCITIES,
    at_the_outlet,
    below,
    column,
    largest,
    solved,
    with_margin,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def reaches(figures):
    """Solve a model with one control, and hold it against the exact optimum."""

    def check(model, exact, tolerance):
        (control,) = solved(model).column.control.values()
        figures(error=control.value / exact - 1)
        assert control.value == pytest.approx(exact, rel=tolerance)
        assert not dsg.check_block(model.column).warnings

    return check


@pytest.fixture(scope="module")
def outlet():
    return dsg.block(column(), [9, 13, 20], 20, FEED)


@pytest.mark.headline
@pytest.mark.parametrize(("k", "t"), [(0, 9), (1, 13), (2, 20)])
def test_the_largest_feed_under_mean_and_spread(outlet, reaches, k, t):
    reaches(largest(outlet.clone(), below(0.5, k)), 0.5 / with_margin(at_the_outlet(t)), 0.01)


@pytest.mark.headline
@pytest.mark.parametrize(("k", "t", "risk"), [(0, 9, 0.05), (1, 13, 0.01), (2, 20, 0.1)])
def test_the_largest_feed_under_a_chance_constraint(outlet, reaches, k, t, risk):
    model = largest(outlet.clone(), lambda block: block.exceedance(k, 0.5) <= risk)
    reaches(model, 0.5 / np.quantile(at_the_outlet(t), 1 - risk), 0.03)


def test_a_feed_that_starts_at_zero_and_is_tiny(reaches):
    block = dsg.block(column({"constants.feed": 0}), 12, 20, {"feed": (0, 5e-7)})
    reaches(largest(block, below(5e-8)), 5e-8 / with_margin(at_the_outlet(12)), 0.01)


def test_a_sudden_feed_keeps_its_spread_although_the_mesh_smears_it(reaches):
    block = dsg.block(column({"equation.boundary.left": "feed"}), 11, 20, FEED)
    reaches(largest(block, below(0.5)), 0.5 / with_margin(1.0 * (VELOCITIES > 20 / 11)), 0.01)


def test_a_law_that_tilts_its_lines_and_a_weighted_sensor(reaches):
    law = {"distribution": "gamma", "prior": {"shape": 14, "scale": 0.15}}
    block = dsg.block(column({"observations.weighted_by": "xi"}, law), 9, 20, FEED)
    # Weighting a gamma law by its variable raises its shape by one.
    exact = 0.5 / at_the_outlet(9, stats.gamma(15, scale=0.15).ppf(0.8))
    reaches(largest(block, lambda block: block.exceedance(0, 0.5) <= 0.2), exact, 0.03)


def test_two_random_variables(reaches):
    strength = {"distribution": "normal", "prior": {"mean": 1, "std": 0.15}}
    changes = {
        "random": {"xi": LOGNORMAL, "g": strength},
        "equation.flux": "xi * u",
        "equation.boundary.left": "g * feed * (1 - exp(-(t / 3)^2))",
    }
    block, u = dsg.block(column(changes, None), 12, 20, FEED), at_the_outlet(12) + 1e-12
    exact = optimize.brentq(lambda c: stats.norm.sf(0.5 / c / u, 1, 0.15).mean() - 0.05, 0.1, 5)
    reaches(largest(block, lambda block: block.exceedance(0, 0.5) <= 0.05), exact, 0.03)


@pytest.mark.headline
def test_a_feed_that_changes_in_time(figures):
    """The mean is linear in the profile, so the exact optimum is that of a linear program."""
    knots, times = np.array([0, 4, 8, 12, 24]), [14, 18, 22]
    table = {"t": knots.tolist(), "value": [0, 1, 1, 1, 1]}
    problem = column({"definitions.inflow": table, "equation.boundary.left": "inflow"})
    block, limits = dsg.block(problem, times, 20, {"inflow": (0, 2)}), [0.3, 0.7, 0.9]
    block.profile["inflow", 0].fix(0)
    block.profile["inflow", 4].fix(0.5)
    model = largest(block, *(lambda b, k=k: b.mean[k] <= limits[k] for k in range(3)))

    entered = np.subtract.outer(times, 20 / VELOCITIES)
    means = np.transpose([np.interp(entered, knots, hat, 0).mean(axis=1) for hat in np.eye(5)])
    exact = optimize.linprog(-np.ones(5), means, limits, bounds=[(0, 0), *[(0, 2)] * 3, (0.5, 0.5)])
    found = [each.value for each in solved(model).column.profile.values()]
    figures(error=np.abs(found - exact.x).max(), of_the_sum=sum(found) / -exact.fun - 1)
    assert sum(found) == pytest.approx(-exact.fun, rel=0.01)
    assert found == pytest.approx(exact.x, abs=0.02)
    assert dsg.check_block(block).mean == pytest.approx(means @ found, abs=0.003)


@pytest.mark.headline
def test_a_control_in_a_nonlinear_flux(reaches):
    """From the slope u = x / 20, Burgers's flux a xi u² / 2 gives u = x / (20 + a xi t)."""
    changes = {
        "constants.a": 1,
        "equation.flux": "a * xi * u^2 / 2",
        "equation.initial": "x / 20",
        "equation.boundary.left": "0",
    }
    block = dsg.block(column(changes), 10, 20, {"a": (0.2, 3)})
    model = largest(block, lambda block: block.mean[0] - 1.645 * block.std[0] >= 0.3)

    def excess(a):
        return with_margin(-20 / (20 + a * VELOCITIES * 10)) + 0.3

    reaches(model, optimize.brentq(excess, 0.2, 3), 0.01)


def test_a_control_that_moves_a_shock_is_found_and_its_error_is_told(figures):
    """The shock reaches x = 5 at t = 10 / a, and u is 1 from then on."""
    changes = {
        "constants.a": 1,
        "equation.flux": "a * u^2 / 2",
        "equation.boundary.left": "1",
        "equation.domain": [0, 10],
        "observations.cumulative": True,
    }
    block = dsg.block(column(changes, None), 14, 5, {"a": (1, 2)})
    a, found = solved(largest(block, below(8))).column.control["a"].value, dsg.check_block(block)
    figures(error=a / (10 / 6) - 1)
    assert a == pytest.approx(10 / 6, rel=0.03)
    assert found.mean[0] == pytest.approx(14 - 10 / a, rel=0.005)
    assert bool(found.warnings) == (abs(found.mean[0] / 8 - 1) > 0.01)


def test_a_start_behind_the_front_where_nothing_has_a_slope(reaches):
    block = dsg.block(column({"constants.v": 6}, None), 20, 20, {"v": (0.8, 6)})
    reaches(largest(block, below(0.5)), 20 / (20 - 3 * np.sqrt(np.log(2))), 0.01)


def test_a_switching_time(reaches):
    """A pulse is the difference of two of Ogata and Banks's steps."""

    def step(t, x=10, v=2, d=1):
        ahead, behind = (np.array([x - v * t, x + v * t])) / np.sqrt(4 * d * t)
        return (special.erfc(ahead) + np.exp(v * x / d) * special.erfc(behind)) / 2

    changes = {
        "constants.stop": 3,
        "equation.diffusion": "1",
        "equation.boundary.left": "where(t < stop, 1, 0)",
    }
    block = dsg.block(column(changes, None), 10, 10, {"stop": (1, 8)})
    exact = optimize.brentq(lambda stop: step(10) - step(10 - stop) - 0.4, 1, 8)
    reaches(largest(block, below(0.4)), exact, 0.01)


@pytest.mark.parametrize(
    ("changes", "t", "exact"),
    [
        ({"equation.source": "(c - 1) * u / 10"}, 24, 1 + np.log(0.6)),
        ({"equation.storage": "u / c"}, 24, 10 / (24 - 3 * np.sqrt(-np.log(0.4)))),
        ({"equation.initial": "c * x / 10", "equation.boundary.left": "0"}, 4, 0.5),
        ({"equation.boundary.left": {"flux": "3 * c * tanh(t)"}}, 24, 0.4),
        # In the steady state, the sink takes c s / 5 with s = u / 2, for a time of 10.
        (
            {
                "equation.immobile.s.rate": "u - 2 * s",
                "equation.source": "(c - 1) * s / 5",
            },
            24,
            1 + np.log(0.6),
        ),
    ],
    ids=["source", "storage", "initial", "end", "immobile"],
)
def test_a_control_in_any_term(reaches, changes, t, exact):
    block = dsg.block(column({"constants.c": 0.5} | changes, None), t, 20, {"c": (0.3, 0.7)})
    reaches(largest(block, below(0.6)), exact, 0.01)


def test_a_fit_from_a_folder_and_one_of_its_experiments(tmp_path):
    dsg.save_result(dsg.identify("three-flows", "finite-volume"), tmp_path / "fit")
    result = dsg.load_result(tmp_path / "fit")
    (name,) = result.problem.experiments["fast"].constants
    value, equation = result.problem.experiments["fast"].constants[name], result.problem.equation
    asked = {"t": 4, "x": equation.domain[1], "experiment": "fast", "quantity": "2 * u"}
    block = dsg.block(result, controls={name: (value / 2, 1.2 * value)}, **asked)
    goal = dsg.predict(result, changes={f"constants.{name}": 0.8 * value}, **asked)

    solved(largest(block, lambda block: block.mean[0] == float(goal.mean)))
    assert {key: each.value for key, each in block.theta.items()} == result.estimate
    assert block.control[name].value == pytest.approx(0.8 * value, rel=0.01)
    found = dsg.check_block(block)
    assert found.low[0] < pyo.value(block.mean[0]) < found.high[0]
