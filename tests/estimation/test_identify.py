import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from tests.cases import (
    METHODS,
    SMALL_FLAGS,
    everywhere,
    measured_sine,
    shared,
    sine_moments,
    small,
    values,
    warned,
)

SLOW_ALL_AT_ONCE = [pytest.param("all-at-once", marks=pytest.mark.slow), "reduced"]
both_paths = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("method", SLOW_ALL_AT_ONCE)
@pytest.mark.parametrize(
    ("case", "estimate", "cost"),  # from an independent implementation
    [
        ("advection-shock", [-1.0, 1.00003], 1.000e-3),
        ("advection-sine", [-0.98992, 0.98992], 3.9798e-2),
        ("burgers", [-0.999994, 0.999994], 4.000e-4),
    ],
)
def test_the_papers_cases(case, estimate, cost, method, figures):
    result = dsg.identify(dsg.load(case), method)
    figures(first_cost=result.history[0].cost, last_cost=result.cost)
    assert values(result.estimate) == pytest.approx(estimate, abs=1e-5)
    assert result.cost == pytest.approx(cost, rel=2e-4)
    assert result.warnings == []


@pytest.mark.parametrize("method", SLOW_ALL_AT_ONCE)
@pytest.mark.parametrize(
    ("law", "prior", "expected", "errors"),  # least squares of the closed form
    [
        ("uniform", {"left": 1, "right": 3}, [1.1929, 2.6147], [0.0075, 0.0054]),
        ("normal", {"mean": 2, "std": 0.6}, [1.9000, 0.4911], [0.0013, 0.0025]),
        ("lognormal", {"mu": 0.7, "sigma": 0.3}, [0.6365, 0.2408], [0.0011, 0.0021]),
    ],
)
def test_the_soil_column(law, prior, expected, errors, method, figures):
    overrides = {"uncertainty.distribution": law, "uncertainty.prior": prior}
    result = dsg.identify(dsg.load(shared("data/soil-column/uniform.toml"), overrides), method)
    figures(estimate=result.estimate)
    assert values(result.estimate) == pytest.approx(expected, rel=0.004)
    assert values(result.standard_error) == pytest.approx(errors, rel=0.2)
    assert any("correlated" in warning for warning in result.warnings)


@both_paths
def test_exact_measurements_give_the_law_in_order(method):
    reversed_start = {"uncertainty.prior": {"left": 1.7, "right": 0.3}}
    result = dsg.identify(measured_sine(reversed_start), method)
    assert result.estimate == pytest.approx({"left": 0.5, "right": 1.5}, abs=2e-3)


@both_paths
@pytest.mark.parametrize(
    ("uncertainty", "law", "expected"),
    [
        (
            {"distribution": "normal", "prior": {"mean": 0.8, "std": -0.3}},
            stats.norm(1, 0.2),
            [1, 0.2],
        ),
        (
            {"distribution": "lognormal", "prior": {"mu": 0, "sigma": 0.3}},
            stats.lognorm(0.2, 0, 1.1),
            [0.0953, 0.2],
        ),
        (
            {"distribution": "beta", "shape": [2, 4], "prior": {"left": 0.3, "right": 1.9}},
            stats.beta(2, 4, 0.5, 1.2),
            [0.5, 1.7],
        ),
    ],
    ids=["normal", "lognormal", "beta"],
)
def test_other_laws(uncertainty, law, expected, method):
    x = np.linspace(0.03, 0.93, 8)
    samples = np.sin(2 * np.pi * (x[:, None] - 0.2 * law.ppf((np.arange(10**5) + 0.5) / 10**5)))
    observations = {"x": x, "mean": samples.mean(axis=1), "std": samples.std(axis=1)}
    problem = measured_sine({"uncertainty": uncertainty, "observations": observations})
    assert values(dsg.identify(problem, method).estimate) == pytest.approx(expected, abs=3e-3)


@both_paths
@pytest.mark.parametrize("points", [2, 4])
def test_unknowns_are_estimated_with_the_law(method, points):
    problem = everywhere({"uncertainty.prior_weight": 0, "discretization.random_points": points})
    assert dsg.identify(problem, method).estimate == pytest.approx(
        problem.observations.truth, abs=1e-6
    )


@both_paths
def test_a_bound_acts_like_a_fixed_value(method):
    bounded = dsg.identify(small("burgers", {"uncertainty.bounds.left": [-0.9, 0]}), method)
    fixed = small("burgers", {"uncertainty.fixed": ["left"], "uncertainty.start.left": -0.9})
    assert bounded.estimate == pytest.approx(dsg.identify(fixed, method).estimate, abs=1e-6)
    assert bounded.estimate["left"] == pytest.approx(-0.9, abs=1e-7)


@both_paths
def test_repeated_experiments(method):
    xi = np.random.default_rng(3).uniform(0.5, 1.5, (8, 400))
    x = np.broadcast_to(np.linspace(0.03, 0.93, 8)[:, None], xi.shape)
    observations = {"x": x.ravel(), "value": np.sin(2 * np.pi * (x - 0.2 * xi)).ravel()}
    result = dsg.identify(measured_sine({"observations": observations}), method)
    errors = values(result.standard_error)
    assert np.all(np.abs(values(result.estimate) - [0.5, 1.5]) < 3 * errors)
    assert errors == pytest.approx(0.008, abs=0.003)


@both_paths
def test_initial_data_from_a_table(method, tmp_path):
    x = np.linspace(0, 1, 1001)
    np.savetxt(tmp_path / "u0.csv", np.c_[x, np.sin(2 * np.pi * x)], header="x value")
    result = dsg.identify(
        measured_sine({"equation.initial": {"file": tmp_path / "u0.csv"}}), method
    )
    assert result.estimate == pytest.approx({"left": 0.5, "right": 1.5}, abs=2e-3)


@both_paths
@pytest.mark.parametrize(
    ("length", "time", "state"), [(0.01, 3600, 1), (1e3, 1e-4, 1e-9), (1, 1, 3e6)]
)
def test_units_do_not_matter(method, length, time, state):
    plain, speed = measured_sine(noise=0.01), length / time
    factors = {"t": time, "x": length, "mean": state, "std": state}
    scaled = plain.with_overrides(
        {
            "equation.initial": f"{state} * sin(2*pi*x / {length})",
            "equation.domain": [0, length],
            "equation.end_time": 0.2 * time,
            "uncertainty.prior": {"left": 0.3 * speed, "right": 1.7 * speed},
            "observations": {
                k: f * np.array(getattr(plain.observations, k)) for k, f in factors.items()
            },
        }
    )
    one, other = dsg.identify(plain, method), dsg.identify(scaled, method)
    assert values(other.estimate) / speed == pytest.approx(values(one.estimate), rel=1e-6)
    assert values(other.standard_error) / speed == pytest.approx(
        values(one.standard_error), rel=1e-4
    )


@both_paths
@pytest.mark.parametrize(
    "change", [{"equation.end_time": 1e-6}, {"equation.initial": "300 + 0.001*sin(2*pi*x)"}]
)
def test_a_faint_signal_is_not_taken_for_convergence(method, change):
    problem = small("advection-sine", change | {"uncertainty.prior_weight": 0})
    assert values(dsg.identify(problem, method).estimate) == pytest.approx([-1, 1], abs=1e-6)


@both_paths
def test_the_viscosity_widens_to_cover_the_estimate(method):
    result = dsg.identify(measured_sine({"uncertainty.prior": {"left": 0.1, "right": 0.3}}), method)
    assert result.estimate == pytest.approx({"left": 0.5, "right": 1.5}, abs=2e-3)
    assert 1.4 < result.problem.discretization.viscosity < 2.2


@both_paths
@pytest.mark.parametrize("guess", [0, 1])
def test_a_start_without_spread(method, guess):
    result = dsg.identify(
        measured_sine({"uncertainty.prior": {"left": guess, "right": guess}}), method
    )
    assert result.estimate == pytest.approx({"left": 0.5, "right": 1.5}, abs=2e-3)


@both_paths
def test_a_trial_step_may_leave_the_fluxs_domain(method):
    overrides = {
        "equation.flux": "sqrt(xi) * u",
        "equation.end_time": 0.1,
        "uncertainty": {"prior": {"left": 0.6, "right": 1.5}},
        "observations.truth": {"left": 0.001, "right": 0.3},
        "discretization.viscosity": None,
    }
    result = dsg.identify(small("advection-sine", overrides), method)
    assert values(result.estimate) == pytest.approx([0.001, 0.3], abs=1e-6)


def test_a_trial_step_may_overflow():
    problem = small("burgers", {"optimizer.initial_step": 1e6, "optimizer.tolerance": 1e-3})
    assert dsg.ReducedCost(problem).value([-1e6, 1e6]) == np.inf
    assert values(dsg.identify(problem, "reduced").estimate) == pytest.approx([-1, 1], abs=5e-3)


@pytest.mark.parametrize("method", SLOW_ALL_AT_ONCE)
def test_burgers_after_the_shock(method, figures):
    overrides = {
        "equation.end_time": 0.3,
        "discretization.cells": 50,
        "discretization.random_elements": 4,
    }
    result = dsg.identify(dsg.load("burgers", overrides), method)
    figures(estimate=result.estimate)
    assert values(result.estimate) == pytest.approx([-1, 1], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("limiter", ["none", "smooth", "minmod"])
def test_burgers_after_the_shock_on_the_papers_mesh(limiter, figures):
    problem = dsg.load("burgers", {"equation.end_time": 0.3, "discretization.limiter": limiter})
    result = dsg.identify(problem, "reduced")
    figures(estimate=result.estimate)
    assert values(result.estimate) == pytest.approx([-1, 1], abs=1e-4)


@pytest.mark.slow
def test_a_limiters_ripples_do_not_pass_for_information():
    """Its exact Jacobian is thirty times too steep here, and the errors would be that small."""
    problem = dsg.load(
        shared("data/soil-column/uniform.toml"), {"discretization.limiter": "minmod"}
    )
    result = dsg.identify(problem, "reduced")
    assert values(result.standard_error) == pytest.approx([0.0075, 0.0054], rel=0.25)


@pytest.mark.slow
def test_steepest_descent_and_the_limiter():
    overrides = {"optimizer.algorithm": "steepest-descent", "discretization.limiter": "minmod"}
    result = dsg.identify(small("burgers", overrides | {"uncertainty.prior_weight": 0}), "reduced")
    assert values(result.estimate) == pytest.approx([-1, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "settings", "key"),
    [
        ("all-at-once", {"time_elements": 1, "collocation_points": 2}, "time_elements"),
        ("all-at-once", {"time_elements": 4, "collocation_points": 1}, "time_elements"),
        ("reduced", {"degree": 0, "time_steps": 8}, "time_steps"),
    ],
)
def test_the_time_error_is_estimated_and_warned_of(method, settings, key):
    problem = measured_sine({f"discretization.{name}": each for name, each in settings.items()})
    coarse = dsg.identify(problem, method)
    fine = dsg.identify(
        problem.with_overrides({f"discretization.{key}": 16 * settings[key]}), method
    )
    error = np.abs(values(coarse.estimate) - values(fine.estimate)).max()
    assert error / 3 < values(coarse.time_error).max() < 3 * error
    assert any(key in warning for warning in coarse.warnings)
    assert not any(key in warning for warning in fine.warnings)


@both_paths
def test_a_kink_is_named_only_if_the_solve_fails(method):
    problem = small("advection-sine", {"equation.flux": "max(xi, -5) * u"})
    assert not warned(dsg.identify(problem, method), "kink")
    hurried = problem.with_overrides({"optimizer.max_iterations": 1})
    options = {"max_iter": 0} if method == "all-at-once" else None
    failed = dsg.identify(hurried, method, options=options)
    assert not failed.converged
    assert "not differentiable in xi" in failed.warnings[0]


@both_paths
@pytest.mark.parametrize(("suffix", "accuracy"), [("npz", 1e-4), ("csv", 1e-3)])
def test_simulate_then_identify(cli, method, suffix, accuracy):
    problem = ["burgers", *SMALL_FLAGS, f"--set=observations.file=data.{suffix}"]
    problem += ["--set=uncertainty.prior_weight=0", "--set=discretization.viscosity="]
    assert (
        cli("simulate", *problem, "--at", "left=-0.5,right=0.9", "--out", f"data.{suffix}").status
        == 0
    )
    run = cli("identify", *problem, "--method", method, "--json")
    assert run.status == 0
    assert run.json["estimate"] == pytest.approx({"left": -0.5, "right": 0.9}, abs=accuracy)


def test_foreign_coefficients_bring_their_mesh(tmp_path):
    np.savez(tmp_path / "c.npz", coefficients=dsg.simulate(small("burgers")).coefficients)
    overrides = {"observations.file": tmp_path / "c.npz", "uncertainty.prior_weight": 0}
    problem = dsg.load("burgers", overrides | {"discretization": {"viscosity": 1.5}})
    assert values(dsg.identify(problem, "reduced").estimate) == pytest.approx([-1, 1], abs=1e-7)


def test_simulated_table_holds_mean_and_std_at_the_centres(cli):
    cli("simulate", "advection-sine", "--out", "u.csv")
    t, x, mean, std = np.loadtxt("u.csv", delimiter=",", skiprows=1).T
    assert x == pytest.approx((np.arange(300) + 0.5) / 300)
    assert np.array([mean, std]) == pytest.approx(np.array(sine_moments(t, x, -1, 1)), abs=1e-4)


@pytest.mark.parametrize(
    "flags", [["--option=max_iter=1"], ["--method=reduced", "--set=optimizer.max_iterations=1"]]
)
def test_a_failed_solve_exits_1_without_an_estimate(cli, flags):
    run = cli("identify", "advection-shock", *SMALL_FLAGS, *flags, "--json")
    assert (run.status, run.json["converged"], run.json["estimate"]) == (1, False, None)
    assert "iteration limit" in run.err


@pytest.mark.parametrize(
    ("model", "truth"),  # with which their data were made
    [
        ("traffic", [90, 9]),
        ("buckley-leverett", [1, 3]),
        ("tracer-column", [0.7, 0.25, 0.9]),
        pytest.param("dispersion-column", [2, 1.5, 0.05, 3], marks=pytest.mark.slow),
        pytest.param("runoff", [0.2, 0.3], marks=pytest.mark.slow),
        pytest.param("speed-and-feed", [0.1, 0.25, 0.7, 1.3], marks=pytest.mark.slow),
    ],
)
def test_a_printed_worked_model_finds_its_truth(cli, tmp_path, model, truth):
    (tmp_path / "mine.toml").write_text(cli("models", model).out)
    found = cli("identify", "mine.toml", "--json").json
    assert np.all(np.abs(values(found["estimate"]) - truth) < 2 * values(found["standard_error"]))
    assert found["warnings"] == []
