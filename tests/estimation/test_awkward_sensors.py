"""Sensors and formulas that have no value somewhere, and misfits that look like outliers."""

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.reduced.functional import Functional
from dsg_pyomo.reduced.integrator import Integrator
from tests.cases import METHODS, measured_sine, shared, tubes, warned
from tests.estimation.trials import step
from tests.terms.test_experiments import ALL_METHODS, column, step_response

T = np.linspace(0, 1.5, 31)
STANDS = (T > 0.42) & (T < 0.68)


def stopped_pump(**sensor):
    """With a dispersion in proportion to the flow, only the pumped volume counts."""
    pumped = T - np.clip(T - 0.42, 0, 0.26)
    # At the far side of a small step, the flux over v is u − (D / v) u_x.
    near, far = (step_response(pumped, 0.6 + each, 1, 0.02) for each in (-1e-5, 1e-5))
    effluent = (near + far) / 2 - 0.02 * (far - near) / 2e-5
    data = effluent + np.random.default_rng(1).normal(0, 0.002, len(T))
    return dsg.Problem(
        definitions={"v": "v0 * where(0.42 < t < 0.68, 0, 1)"},
        equation=column(flux="v * u", diffusion="a * v"),
        unknowns={"v0": {"prior": 1.3}, "a": {"prior": 0.01, "bounds": [0, 1]}},
        observations={"t": T, "x": 0.6, "mean": data, "quantity": "flux / v"} | sensor,
    )


@pytest.mark.parametrize("method", ALL_METHODS)
def test_rows_at_no_flow_are_named_and_left_out(method):
    result = dsg.identify(stopped_pump(), method)
    assert result.estimate == pytest.approx({"v0": 1, "a": 0.02}, rel=0.02)
    (warning,) = result.warnings
    assert "5 rows at which observations.quantity divides by zero (rows 10 to 14)" in warning
    assert result.fit.t == T[~STANDS].tolist()


def test_there_is_no_prediction_at_no_flow():
    found = dsg.predict(stopped_pump(), T, 0.6)
    assert np.array_equal(np.isnan(found.mean), STANDS)
    assert "no mean at 5 points" in found.warnings[0]


@pytest.mark.parametrize(
    ("sensor", "words"),
    [({"t": 0.5}, "divides by zero at every row"), ({"cumulative": True}, "not a finite number")],
)
def test_a_sensor_that_needs_the_flow_throughout_is_refused(sensor, words):
    with pytest.raises(dsg.InputError, match=words):
        dsg.identify(stopped_pump(**sensor), "finite-volume")


def test_a_state_that_holds_nothing_is_to_be_removed():
    immobile = {"s": {"rate": "(u - s) / (1 - beta)"}}
    equation = column(flux="v * u", storage="beta * u", source="s - u", immobile=immobile)
    problem = dsg.Problem(equation=equation, constants={"beta": 1, "v": 1})
    with pytest.raises(dsg.InputError, match=r"remove \[equation.immobile.s\]"):
        dsg.predict(problem, 1, 1)


@pytest.mark.slow
def test_a_sensor_with_no_value_where_a_coarse_mesh_undershoots():
    problem = dsg.load(shared("cases/faults/log-sensor-crash.toml"))
    by_volumes, reduced = (dsg.identify(problem, each) for each in ("finite-volume", "reduced"))
    error = by_volumes.standard_error["Ds"]
    assert reduced.estimate == pytest.approx(by_volumes.estimate, abs=error)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("keys", [{"robust": True}, {"relative_error": 0.02, "mean_error": 0.01}])
def test_a_breakdown_is_a_failed_result_under_any_weights(method, keys):
    problem = dsg.Problem(
        equation=column(flux="v * u^1.5"),
        unknowns={"v": {"prior": 1.2}},
        observations={"t": T, "x": 1, "mean": (T > 1.03) + 0.01 * np.sin(40 * T)} | keys,
        discretization={"cells": 16, "degree": 1, "limiter": "none"},
    )
    result = dsg.identify(problem, method)
    assert result.estimate is None
    assert "range in which the flux is defined" in result.message


def test_a_difference_that_fails_is_taken_on_the_other_side_or_refused(monkeypatch):
    fit = Fit.of(measured_sine())
    theta, solve = fit.parameters.start, Integrator.solve
    centre, expected = fit.setups[0].symbols(theta)["xi"], Functional(fit).linearize(theta).slopes

    def slopes_without_a_solution(where):
        def failing(self, symbols, *arguments):
            factor = np.nan if where(symbols["xi"], centre).any() else 1
            return [factor * each for each in solve(self, symbols, *arguments)]

        monkeypatch.setattr(Integrator, "solve", failing)
        return Functional(fit).linearize(theta, central=False).slopes

    assert slopes_without_a_solution(np.greater) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(dsg.SolveError, match="no finite derivative"):
        slopes_without_a_solution(np.not_equal)


@pytest.mark.parametrize("bump_is_measured", [False, True])
def test_three_large_residuals_are_outliers_only_if_the_data_jump(bump_is_measured):
    t = np.linspace(0.1, 2, 39)
    data = step(t, 1)[0] + np.random.default_rng(0).normal(0, 0.005, len(t))
    bump = (t > 1.42) & (t < 1.58)
    sensor = (
        {"mean": data + 0.1 * bump}
        if bump_is_measured
        else {"mean": data, "quantity": "u + where(1.42 < t < 1.58, 0.1, 0)"}
    )
    result = dsg.identify(tubes({"t": t} | sensor), "finite-volume")
    assert [each["t"] for each in result.outliers] == t[bump & bump_is_measured].tolist()


def test_the_limb_of_the_boron_curve_has_no_outliers():
    result = dsg.identify(shared("cases/faults/two-tracers.toml"), "finite-volume")
    assert result.outliers == []
    assert warned(result, "boron: Neighbouring residuals are correlated")


def test_the_band_of_a_concentration_is_not_negative_but_that_of_a_background_may_be():
    t = np.linspace(0.1, 2, 30)
    data = step(t, 1)[0] + np.random.default_rng(3).normal(0, 0.05, len(t))
    early = np.linspace(0, 0.6, 13)
    plain = dsg.predict(dsg.identify(tubes({"t": t, "mean": data}), "finite-volume"), early, 1)
    assert np.any(plain.high > 2 * plain.mean)
    assert plain.low.min() == 0
    sensor, unknowns = {"t": t, "mean": data, "quantity": "u + b"}, {"b": {"prior": 0.1}}
    result = dsg.identify(tubes(sensor, unknowns=unknowns), "finite-volume")
    assert result.interval["b"][0] < 0
    assert dsg.predict(result, early, 1).low[0] < 0
