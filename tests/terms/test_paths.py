"""Both paths, their derivatives and the Pyomo model, with parameters in every new formula."""

import numpy as np
import pyomo.environ as pyo
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.collocation.full_model import initialized_model
from dsg_pyomo.allatonce.collocation.time_elements import transcribe
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.reduced.compiled import traversal
from dsg_pyomo.reduced.functional import Functional

from ..cases import METHODS, values

SLOW = pytest.mark.slow


def all_fields(overrides=None):
    t, x = [0, 0.05, 0.11, 0.2, 0.3, 0.3, 0.26, 0.17], [0.4, 0.1, 0.3, 0.5, 0.2, 0.8, 1, 0.5]
    return dsg.Problem(
        definitions={"sorbed": "K * u^n", "uptake": "2 * (sorbed - s)"},
        equation={
            "storage": "(1 + x * xi / 3) * u + sorbed / 2",
            "flux": "xi * u + u^2 / 4",
            "diffusion": "D * (1 + x)",
            "source": "-uptake - u * w",
            "immobile": {
                "s": {"rate": "uptake", "initial": "sorbed / 2"},
                "w": {"rate": "xi * s - w * u * t"},
            },
            "initial": "0.5 + K * x / 3 + xi / 10",
            "domain": [0, 1],
            "end_time": 0.3,
            "boundary": {"left": {"flux": "xi * (0.8 + t)"}, "right": "outflow"},
        },
        unknowns={"K": {"prior": 0.8}, "n": {"prior": 0.7}, "D": {"prior": 0.02}},
        uncertainty={"prior": {"left": 0.6, "right": 1.3}},
        observations={
            "t": t,
            "x": x,
            "mean": np.linspace(0.1, 0.3, 8),
            "std": 0.02,
            "quantity": "flux + K * s",
            "weighted_by": "xi + w",
            "cumulative": True,
        },
        discretization={
            "cells": 5,
            "degree": 1,
            "random_elements": 1,
            "random_degree": 1,
            "limiter": "smooth",
            "time_elements": 16,
        },
    ).with_overrides(overrides or {})


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.slow
@pytest.mark.headline
def test_the_discrete_gradient_is_that_of_the_cost(cumulative, monkeypatch):
    monkeypatch.setattr(traversal, "TAPE_BYTES", 1)  # so that there are checkpoints
    fit = Fit.of(all_fields({"observations.cumulative": cumulative}))
    cost, theta = Functional(fit), fit.parameters.start
    steps = 1e-6 * np.eye(len(theta))
    differences = [(cost.value(theta + step) - cost.value(theta - step)) / 2e-6 for step in steps]
    assert cost.evaluate(theta, "discrete").total == pytest.approx(differences, rel=1e-6)
    assert cost.linearize(theta).gradient() == pytest.approx(differences, rel=1e-6)


@SLOW
def test_the_continuous_gradient_converges_to_the_discrete_one():
    errors = []
    for steps in (100, 400):
        fit = Fit.of(all_fields({"discretization.time_steps": steps}))
        cost, theta = Functional(fit), fit.parameters.start
        discrete, continuous = (cost.evaluate(theta, k).total for k in ("discrete", "continuous"))
        errors.append(np.linalg.norm(continuous - discrete) / np.linalg.norm(discrete))
    assert errors[1] < errors[0] / 8 < 1e-4


def test_both_paths_give_the_same_values_and_derivatives():
    fit = Fit.of(all_fields({"discretization.time_steps": 400, "discretization.time_elements": 32}))
    theta = fit.parameters.start
    ours, theirs = transcribe(fit).whole.linearize(theta), Functional(fit).linearize(theta)
    assert ours.residuals == pytest.approx(theirs.residuals, abs=1e-6)
    assert ours.jacobian == pytest.approx(theirs.jacobian, abs=1e-4)


def test_the_pyomo_model_has_the_fields_as_components_and_is_feasible():
    small = {"discretization.time_elements": 2, "discretization.cells": 2}
    model = initialized_model(Fit.of(all_fields(small | {"observations.cumulative": False})))
    bundle = model.bundle[0]
    assert list(model.immobile) == ["s", "w"]
    assert bundle.s[0, "w", 0, 1, 0].value == 0 < bundle.s[2, "w", 0, 1, 0].value
    assert len(bundle.exchange) == len(bundle.dsdt) == 2 * len(bundle.dmdt) == 2 * 6 * 2 * 2
    assert len(bundle.storage) == len(bundle.m) == len(bundle.u)
    rows = model.component_data_objects(pyo.Constraint)
    assert max(abs(pyo.value(row.body - row.upper)) for row in rows) < 1e-9


TRUTH = {"K": 1.0, "n": 0.6, "D": 0.03, "left": 0.7, "right": 1.2}


def with_exact_data(overrides):
    problem = all_fields(overrides)
    curves = dsg.simulate(problem, TRUTH, probe=[0.3, 0.7, 1]).curves
    t, x = np.meshgrid(curves.t[20::30], curves.x)
    data = {"t": t, "x": x, "mean": curves.mean[:, 20::30], "std": curves.std[:, 20::30]}
    return problem.with_overrides({f"observations.{k}": each.ravel() for k, each in data.items()})


@SLOW
@pytest.mark.parametrize("cumulative", [False, True])
def test_validate_passes(cumulative):
    report = dsg.validate(with_exact_data({"observations.cumulative": cumulative}))
    assert [check for check in report.checks if not check.passed and check.name != "mesh"] == []
    assert {"adjoint", "gradient", "optimality condition"} <= {each.name for each in report.checks}


@SLOW
@pytest.mark.parametrize("method", METHODS)
def test_coefficients_of_u_give_back_the_truth(method):
    result = dsg.identify(all_fields({"observations": {"truth": TRUTH}}), method)
    assert result.estimate == pytest.approx(TRUTH, rel=1e-4)


@SLOW
def test_a_stored_result_predicts_its_fitted_values_and_reports_the_terms(tmp_path):
    result = dsg.identify(with_exact_data({}), "reduced")
    dsg.save_result(result, tmp_path / "result")
    loaded = dsg.load_result(tmp_path / "result")
    assert values(loaded.estimate) == pytest.approx(values(result.estimate))
    means = np.array(result.fit.quantity) == "mean"
    t, x, fitted = (np.array(getattr(result.fit, key))[means] for key in ("t", "x", "fitted"))
    # A prediction is refined, and so differs from the fit by the error of its five cells.
    exact = dsg.predict(result.problem, t, x, at=result.estimate)
    assert exact.mean == pytest.approx(fitted, abs=0.01 * np.ptp(fitted))
    assert dsg.predict(loaded, t, x).mean == pytest.approx(exact.mean, abs=1e-9)
    page = (tmp_path / "result" / "report.html").read_text()
    assert all(words in page for words in ("K * u^n", "rate = uptake", "sorbed / 2", "integrated"))


@SLOW
@pytest.mark.parametrize("suffix", [".nl", ".gms"])
def test_exports_carry_the_fields(suffix, tmp_path):
    small = {"discretization.time_elements": 2, "discretization.cells": 2}
    dsg.export(with_exact_data(small), tmp_path / f"model{suffix}")
    names = (tmp_path / ("model.row" if suffix == ".nl" else "model.gms")).read_text()
    assert all(each in names for each in ("exchange", "storage", "immobile_initial", "total_def"))
