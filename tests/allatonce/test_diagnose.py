import pyomo.environ as pyo
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.collocation import likely_elements, small_model
from dsg_pyomo.allatonce.collocation.forecast import Forecast
from dsg_pyomo.allatonce.collocation.time_elements import (
    fewest_elements,
    transcribe,
    with_elements,
)
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.problem.loading import bundled_models
from tests.cases import everywhere, measured_sine, small

FREEDOM = {"tracer-column": 3, "speed-and-feed": 4, "dispersion-column": 4, "two-pathways": 11}
FREEDOM |= {"sorbing-column": 3, "stream-storage": 4, "smooth-law": 33, "three-flows": 3}
FREEDOM |= {"infiltration": 3}
QUICK = ("advection-sine", "burgers", "buckley-leverett", "tracer-column")


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK))
        for name in bundled_models()
    ],
)
def test_bundled_models_are_clean(cli, model):
    run = cli("diagnose", model, "--json")
    assert run.status == 0, run.json["checks"]
    assert run.json["degrees_of_freedom"] == FREEDOM.get(model, 2)
    assert run.json["statistics"]["unused_variables"] == 0


TWO_VARIABLES = {
    "equation.source": "-k * u",
    "uncertainty": {},
    "random": {name: {"prior": {"left": 0.3, "right": 1.7}} for name in ("xi", "k")},
    "discretization.random_degree": 1,
}


@pytest.mark.parametrize(
    "problem",
    [
        everywhere({"discretization.random_points": 3}),
        measured_sine(),
        measured_sine(TWO_VARIABLES),
        measured_sine({"observations.weighted_by": "xi", "observations.quantity": "u^2"}),
    ],
)
def test_the_forecast_counts_the_variables(problem):
    fit = Fit.of(problem)
    nlp = with_elements(fit, [2]).whole.nlp
    assert Forecast.of(fit, [2]).variables == len(nlp.variable_limits.lower)


def test_a_model_too_large_is_forecast_and_not_built():
    found = dsg.diagnose(dsg.load("burgers", {"discretization.cells": 10**9}))
    assert found.forecast["memory_bytes"] > 1e12
    assert "--method reduced" in found.checks[0].detail
    assert (found.coarse_copy, found.degrees_of_freedom) == (True, 2)


def test_a_broken_model_is_found_out(monkeypatch):
    model = dsg.build_model(small("burgers", {"discretization.cells": 3}))
    model.again = pyo.Constraint(expr=model.bundle[0].xi[0] == 5)
    monkeypatch.setattr(small_model, "initialized_model", lambda _: model)
    statuses = {check.name: check.status for check in dsg.diagnose(small("burgers")).checks}
    assert statuses["structure"] == statuses["residuals at the start"] == "failed"


def test_long_expressions_get_a_smaller_copy_or_none(monkeypatch):
    problem = small("burgers", {"discretization.cells": 3})
    whole = dsg.diagnose(problem)
    monkeypatch.setattr(small_model, "_MOST_OPERANDS", 5000)
    tiny = dsg.diagnose(problem)
    assert (whole.coarse_copy, tiny.coarse_copy, tiny.passed) == (False, True, True)
    assert 0 < tiny.statistics["variables"] < 100 < whole.statistics["variables"]
    monkeypatch.setattr(small_model, "_MOST_OPERANDS", 1)
    assert "too long" in dsg.diagnose(problem).checks[-1].detail


def test_a_binary_that_will_not_load_is_reported_as_skipped(monkeypatch, tmp_path):
    (tmp_path / "asl.so").write_text("no library")
    monkeypatch.setattr("pyomo.contrib.pynumero.asl.AmplInterface.libname", f"{tmp_path}/asl.so")
    last = dsg.diagnose(small("burgers", {"discretization.cells": 3})).checks[-1]
    assert (last.name, last.status) == ("Jacobian", "skipped")
    assert "asl.so" in last.detail


def test_the_time_elements_are_foreseen_on_a_stand_in(monkeypatch):
    mesh = {"discretization.random_elements": 8, "discretization.random_degree": 2}
    fit = Fit.of(dsg.load("tracer-column", mesh | {"discretization.cells": 8}))
    (chosen,) = transcribe(fit).elements
    monkeypatch.setattr(likely_elements, "_QUICK_SOLVE", 0)
    monkeypatch.setattr(likely_elements, "_SECONDS", 60)
    (likely,), lower_bound = likely_elements.likely_elements(fit)
    assert not lower_bound
    assert fewest_elements(fit)[0] < chosen / 2 <= likely <= 2 * chosen
    monkeypatch.setattr(likely_elements, "_SECONDS", -1)
    assert likely_elements.likely_elements(fit) == (fewest_elements(fit), True)


def test_a_missing_binary_is_reported_as_skipped(monkeypatch):
    monkeypatch.setattr("pyomo.contrib.pynumero.asl.AmplInterface.available", lambda: False)
    last = dsg.diagnose(small("burgers", {"discretization.cells": 3})).checks[-1]
    assert (last.name, last.status) == ("Jacobian", "skipped")
