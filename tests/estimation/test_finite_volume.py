"""The third method as a user meets it, and the working meshes that the reference chooses."""

import json
import subprocess

import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from tests.cases import ALL_METHODS, COMMAND, matches, measured_sine, tubes, values
from tests.estimation.columns import column_problem

LAYER, BED, DECAY = map(column_problem, range(3))


@pytest.fixture(scope="module")
def result():
    return dsg.identify(LAYER[0], "finite-volume")


def test_a_layer_is_fitted_with_every_key_of_the_other_methods(result):
    matches(result, *LAYER[1:])
    assert result.warnings == []
    assert result.summary().keys() == dsg.identify(measured_sine(), "reduced").summary().keys()
    assert result.summary()["discretization"] == result.discretization
    assert result.discretization["cells"] == result.discretization["reference"]["cells"]


def test_it_ignores_a_stated_mesh(result):
    stated = LAYER[0].with_overrides({"discretization": {"cells": 3, "limiter": "minmod"}})
    assert dsg.identify(stated, "finite-volume").estimate == result.estimate


def test_a_stored_result_opens_with_its_report_and_leaves_the_dg_mesh_open(result, tmp_path):
    dsg.save_result(result, tmp_path)
    stored = dsg.load_result(tmp_path)
    assert (stored.estimate, stored.discretization) == (result.estimate, result.discretization)
    assert stored.problem.discretization.model_fields_set == {"reference"}
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"finite volumes on {result.discretization['cells']} cells" in report
    assert "Galerkin method" not in report


def test_coefficients_and_solvers_are_refused_with_the_reason():
    with pytest.raises(dsg.InputError, match="belong to a DG mesh"):
        dsg.identify("burgers", "finite-volume")
    with pytest.raises(dsg.InputError, match="for the all-at-once method"):
        dsg.identify(LAYER[0], "finite-volume", solver="pounce")


def test_the_command():
    arguments = ["identify", "tracer-column", "--method", "finite-volume", "--json"]
    printed = json.loads(subprocess.run([*COMMAND, *arguments], capture_output=True).stdout)
    assert printed["method"] == "finite-volume"
    assert all(
        low < truth < high
        for (low, high), truth in zip(printed["interval"].values(), [0.7, 0.25, 0.9], strict=True)
    )


def test_a_study_uses_it_unless_a_mesh_is_stated(tmp_path):
    problem, estimate, errors = DECAY
    found = dsg.study(problem, profile="k", points=5, workers=1, out=tmp_path)
    assert all(run.chosen.keys() >= {"discretization.reference"} for run in found.runs)
    assert {run.viscosity for run in found.runs} == {None}
    reach = stats.t(48).ppf(0.975) * errors[0] * found.findings["interval_factor"]
    expected = estimate[0] + reach * np.array([-1, 1])
    assert found.findings["interval"] == pytest.approx(expected, abs=0.2 * errors[0])
    stated = dsg.study(measured_sine(noise=0.01), multistart=1, workers=1, out=tmp_path)
    assert stated.runs[0].viscosity


@pytest.mark.slow
def test_a_bootstrap_and_a_multistart(tmp_path):
    t = np.linspace(0.3, 2, 40)
    noisy = stats.lognorm(0.3).cdf(t) + 0.01 * np.random.default_rng(0).normal(size=len(t))
    problem = tubes({"t": t, "mean": noisy})
    found = dsg.study(problem, bootstrap=20, workers=1, out=tmp_path).findings
    errors = values(dsg.identify(problem, "finite-volume").standard_error)
    assert values(found["standard_error"]) == pytest.approx(errors, rel=0.5)
    (minimum,) = dsg.study(problem, multistart=3, workers=1, out=tmp_path).findings["minima"]
    assert np.all(np.abs(values(minimum["estimate"]) - [0, 0.3]) < 3 * errors)


def test_a_stiff_bed_is_fitted_all_at_once_and_refused_by_explicit_steps():
    found = dsg.identify(BED[0])
    matches(found, *BED[1:])
    assert "correction" not in found.discretization
    assert "with no correction" in found._repr_html_()
    with pytest.raises(dsg.InputError, match=r"cannot afford.*finite-volume and all-at-once"):
        dsg.identify(BED[0], "reduced")


@pytest.mark.slow
@pytest.mark.parametrize("method", ALL_METHODS[:2])
def test_the_working_mesh_has_edges_on_a_layer_or_else_is_corrected(method):
    problem, estimate, errors = LAYER
    corrected = dsg.identify(problem, method)
    matches(corrected, estimate, errors)
    assert "correction" in corrected.discretization

    length = problem.equation.domain[1]
    storage = f"where({0.3 * length} < x < {0.35 * length}, R, 1) * u"
    aligned = dsg.identify(problem.with_overrides({"equation.storage": storage}), method)
    assert aligned.discretization["cells"] % 20 == 0
    assert "correction" not in aligned.discretization


@pytest.mark.slow
def test_the_mesh_error_of_a_stated_mesh_and_of_an_edited_model_shows_a_layer_within_a_cell():
    problem, estimate, _ = LAYER
    blind = problem.with_overrides({"discretization": {"cells": 8, "degree": 2}})
    for found in (dsg.identify(blind), dsg.solve_model(dsg.build_model(blind))):
        assert values(found.mesh_error)[0] == pytest.approx(
            abs(found.estimate["R"] - estimate[0]), rel=0.1
        )
        assert any("The mesh is too coarse" in each for each in found.warnings)
