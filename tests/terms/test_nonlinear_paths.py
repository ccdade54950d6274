"""Both paths and their derivatives, with a diffusion and ends that depend on u, and with tables."""

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.collocation.time_elements import transcribe
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.reduced.compiled import traversal
from dsg_pyomo.reduced.functional import Functional

from ..cases import METHODS, values

SLOW = pytest.mark.slow
TRUTH = {"b": 0.7, "h": 0.6, "left": 0.7, "right": 1.2}


def all_of_them(overrides=None):
    """ξ and an unknown stand in each of the formulas."""
    t, x = [0.05, 0.11, 0.2, 0.3, 0.3, 0.26, 0.17], [0.1, 0.3, 0.5, 0.2, 0.8, 1, 0.5]
    return dsg.Problem(
        definitions={
            "q": {"t": [0, 0.15, 0.15, 0.3], "value": [1, 1.2, 0.6, 0.8]},
            "n": {"x": [0, 0.4, 0.4, 1], "value": [1, 1.1, 0.8, 0.9]},
        },
        equation={
            "storage": "n * u * (1 + h * xi * t)",
            "flux": "q * xi * u",
            "diffusion": "0.05 * q * (xi + s) * u^b",
            "immobile": {"s": {"rate": "n * u - s"}},
            "initial": "0.5 + x / 3",
            "domain": [0, 1],
            "end_time": 0.3,
            "boundary": {
                "left": "0.5 + h * xi * t",
                "right": {"flux": "q * xi * (u + h * u^2 / 9)"},
            },
        },
        unknowns={"b": {"prior": 0.8}, "h": {"prior": 0.5}},
        uncertainty={"prior": {"left": 0.6, "right": 1.3}},
        observations={
            "t": t,
            "x": x,
            "mean": np.linspace(0.4, 0.6, 7),
            "std": 0.02,
            "quantity": "flux / q",
            "averaged_over": 0.05,
        },
        discretization={
            "cells": 5,
            "degree": 1,
            "random_elements": 1,
            "random_degree": 1,
            "limiter": "none",
            "time_elements": 16,
        },
    ).with_overrides(overrides or {})


def require_exact_gradient(problem):
    fit = Fit.of(problem)
    cost, theta = Functional(fit), fit.parameters.start
    steps = 1e-6 * np.eye(len(theta))
    differences = [(cost.value(theta + step) - cost.value(theta - step)) / 2e-6 for step in steps]
    assert cost.evaluate(theta, "discrete").total == pytest.approx(differences, rel=1e-6)


def require_agreement(problem):
    fine = {"discretization.time_steps": 1600, "discretization.time_elements": 64}
    fit = Fit.of(problem.with_overrides(fine))
    theta = fit.parameters.start
    ours, theirs = transcribe(fit).whole.linearize(theta), Functional(fit).linearize(theta)
    assert ours.residuals == pytest.approx(theirs.residuals, abs=1e-6)
    assert ours.jacobian == pytest.approx(theirs.jacobian, abs=1e-4)


@pytest.mark.slow
@pytest.mark.headline
def test_the_discrete_gradient_is_that_of_the_cost(monkeypatch):
    monkeypatch.setattr(traversal, "TAPE_BYTES", 1)  # so that there are checkpoints
    require_exact_gradient(all_of_them())


def test_both_paths_give_the_same_values_and_derivatives():
    require_agreement(all_of_them())


PLAIN = {"equation.storage": "u", "equation.immobile": {}, "equation.diffusion": "xi * u^b / 20"}
OTHER_SCHEMES = {
    "mirrored": {"equation.boundary": {"left": {"flux": "xi * (h - u^2 / 9)"}, "right": "h + t"}},
    "periodic": PLAIN | {"equation.boundary": "periodic", "equation.flux": "h * xi * u * n"},
    "coupled": PLAIN | {"discretization.random_points": 3, "discretization.degree": 2},
    "degree 0": PLAIN | {"discretization.degree": 0, "discretization.rk_order": 3},
}


@SLOW
@pytest.mark.parametrize("scheme", OTHER_SCHEMES)
def test_the_same_holds_for_other_ends_and_meshes(scheme):
    require_exact_gradient(all_of_them(OTHER_SCHEMES[scheme]))
    require_agreement(all_of_them(OTHER_SCHEMES[scheme]))


@SLOW
def test_a_switch_at_an_unknown_time_may_stand_in_the_storage_and_at_an_end():
    switched = {
        "equation.storage": "u * where(t < h / 3, 1, 1 + xi / 5)",
        "equation.boundary.right": {"flux": "where(t < h / 4, 1, 2) * u"},
    }
    require_exact_gradient(all_of_them(PLAIN | switched))


@SLOW
@pytest.mark.parametrize("method", METHODS)
def test_coefficients_of_u_give_back_the_truth(method):
    result = dsg.identify(all_of_them({"observations": {"truth": TRUTH}}), method)
    assert result.estimate == pytest.approx(TRUTH, rel=1e-4)


@SLOW
def test_the_papers_limiter_reads_the_tables_too():
    changes = {"equation.boundary.right": "outflow", "discretization.limiter": "minmod"}
    require_exact_gradient(all_of_them(PLAIN | changes))


@SLOW
def test_the_continuous_gradient_converges_to_the_discrete_one():
    """The order is two, but unevenly so, as the measured times fall anywhere in their steps."""
    errors = []
    for steps in (100, 1600):
        fit = Fit.of(all_of_them({"discretization.time_steps": steps}))
        cost, theta = Functional(fit), fit.parameters.start
        discrete, continuous = (cost.evaluate(theta, k).total for k in ("discrete", "continuous"))
        errors.append(np.linalg.norm(continuous - discrete) / np.linalg.norm(discrete))
    assert errors[1] < errors[0] / 128 < 1e-6


def with_data(overrides=None):
    """The data are the reference's at the truth, with noise."""
    t, x = (each.ravel() for each in np.meshgrid(np.arange(1, 7) * 0.05, [0.1, 0.3, 0.7, 1]))
    problem = all_of_them({"observations.t": t, "observations.x": x, "observations.mean": 0 * t})
    fixed = {"uncertainty.start": TRUTH, "uncertainty.fixed": list(TRUTH)[1:]}
    fixed |= {"uncertainty.bounds": {"b": [0.6999, 0.7001]}}
    fitted = dsg.identify(problem.with_overrides(fixed), "finite-volume").fit
    noisy = fitted.fitted + 1e-3 * np.random.default_rng(0).standard_normal(2 * len(t))
    data = dict(zip(("mean", "std"), np.split(noisy, 2), strict=True))
    data |= {"t": fitted.t[: len(t)], "x": fitted.x[: len(t)]}
    data = {f"observations.{key}": column for key, column in data.items()}
    return problem.with_overrides(data | (overrides or {}))


@SLOW
def test_validate_passes():
    report = dsg.validate(with_data({"discretization.cells": 20}))
    assert [check for check in report.checks if not check.passed and check.name != "mesh"] == []
    assert {"adjoint", "gradient", "optimality condition"} <= {each.name for each in report.checks}


@SLOW
@pytest.mark.parametrize("suffix", [".nl", ".gms"])
def test_exports_carry_the_terms(suffix, tmp_path):
    """The model's constraints hold the exponent b only through the diffusion."""
    small = {"discretization.time_elements": 2, "discretization.cells": 2}
    sizes = []
    for changes in ({}, {"equation.diffusion": "b / 20", "equation.boundary.right": "outflow"}):
        dsg.export(with_data(small | changes), tmp_path / f"model{suffix}")
        text = (tmp_path / f"model{suffix}").read_text()
        sizes.append(text.count("o43" if suffix == ".nl" else "log("))  # in the rounded u^b
    assert sizes[0] > 0 == sizes[1]


@SLOW
def test_a_stored_result_needs_no_file_and_reports_the_terms(tmp_path):
    (tmp_path / "pump.csv").write_text("t,value\n0,1\n0.15,1.2\n0.15,0.6\n0.3,0.8\n")
    problem = with_data({"definitions.q": {"file": str(tmp_path / "pump.csv")}})
    result = dsg.identify(problem, "finite-volume")
    dsg.save_result(result, tmp_path / "result")
    (tmp_path / "pump.csv").unlink()
    loaded = dsg.load_result(tmp_path / "result")
    again = dsg.identify(loaded.problem, "finite-volume")
    assert values(again.estimate) == pytest.approx(values(result.estimate), rel=1e-3)
    means = np.array(result.fit.quantity) == "mean"
    t, x, fitted = (np.array(getattr(result.fit, key))[means] for key in ("t", "x", "fitted"))
    assert dsg.predict(loaded, t, x).mean == pytest.approx(fitted, abs=1e-3)
    page = (tmp_path / "result" / "report.html").read_text()
    assert all(words in page for words in ("q is read from a table", "mean over the time 0.05"))
