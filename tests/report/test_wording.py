"""These tests check the digits, the statement of the model and the paragraph on methods."""

import html

import pytest

import dsg_pyomo as dsg
from dsg_pyomo.report.text.digits import with_error
from dsg_pyomo.report.text.labels import titled
from dsg_pyomo.report.text.methods import paragraph
from tests.cases import small
from tests.results import changed, fitted_sine, with_law


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.245521, 0.006, "0.2455 ± 0.0060"),
        (0.245521, 0.00996, "0.246 ± 0.010"),
        (123456.0, 2345.0, "123500 ± 2300"),
        (-0.003, 1.2, "0.0 ± 1.2"),
        (3.14159e-9, 2.5e-11, "3.142e-09 ± 2.5e-11"),
        (9.9996e8, 3e6, "1.0000e+09 ± 3000000"),
        (1 / 3, 1e-17, "0.3333333333 ± 1.0e-17"),
        (1 / 3, None, "0.333333"),
    ],
)
def test_an_estimate_ends_at_the_second_digit_of_its_error(value, error, text):
    assert with_error(value, error) == text


def test_the_model_is_stated_with_what_each_experiment_changes():
    changes = {
        "equation.storage": "2 * u",
        "equation.diffusion": "0.1 + x",
        "equation.source": "-uptake",
        "equation.immobile": {"s": {"rate": "uptake"}},
        "definitions": {"uptake": "u - s"},
        "observations.weighted_by": "xi",
        "experiments.slow.observations.cumulative": True,
        "experiments.fast.equation.boundary": {"left": {"flux": "q"}},
    }
    page = html.unescape(dsg.load("three-flows", changes)._repr_html_())
    shared, slow, medium, fast = page.split("Experiment ")
    assert "∂(2 * u)/∂t + ∂(q * xi * u)/∂x = ∂((0.1 + x) ∂u/∂x)/∂x + (-uptake)" in shared
    assert "∂s/∂t = rate, with rate = uptake" in shared
    assert "uptake = u - s" in shared
    assert "at x = 10, waves leave" in shared
    assert "first guess" in shared
    assert "prior" not in page
    assert "sees u, integrated over time from 0, averaged over xi with the weight xi" in slow
    assert "recovery is estimated as slow_recovery" in slow
    assert "at x = 0, u = recovery" in medium
    assert "at x = 0, the total flux = q" in fast
    assert "sees 250 * u" in fast


def test_the_methods_follow_the_result():
    text = paragraph(fitted_sine())
    mesh = fitted_sine().problem.discretization
    for words in (f"{mesh.cells} cells", "uniform", "BFGS", "Schlachter", dsg.__version__):
        assert words in text
    assert not any(words in text for words in ("corrected", "Radau", "penalty", "no weight"))

    fine = [{"cells": n, "random_elements": 2, "random_degree": 1} for n in (64, 128)]
    changes = {
        "discretization.correction": {"meshes": fine, "extrapolation": 1, "at": {}, "reach": {}},
        "observations.relative_error": 0.05,
        "observations.robust": True,
        "uncertainty.prior_weight": 0.25,
    }
    solve = {
        "method": "all-at-once",
        "solver": {"name": "ipopt-embedded"},
        "interval_factor": {"left": 1.5},
    }
    text = paragraph(changed(changes, **solve))
    for words in ("64 and 128 cells", "Radau", "IPOPT", "5% of", "no weight", "0.25", "up to 1.50"):
        assert words in text
    assert not any(words in text for words in ("BFGS", "Student"))


def test_the_label_of_the_data_is_not_that_of_a_normal_laws_mean():
    changes = {
        "uncertainty.distribution": "normal",
        "uncertainty.prior": {"mean": 1, "std": 0.3},
        "discretization.tuned_at": None,
        "labels": {"mean": "concentration"},
    }
    result = changed(changes, estimate={"mean": 1.0, "std": 0.3})
    assert ">mean<" in result._repr_html_()
    assert "concentration" not in result._repr_html_() + paragraph(result)


def test_the_methods_name_each_variable():
    estimate = {"v_mu": 0.2, "v_sigma": 0.5, "k_mean": 3, "k_std": 2, "correlation": 0.6}
    result = with_law("two", estimate)
    mesh = {"discretization.random_elements": {"k": 3, "v": 5}, "discretization.random_degree": 1}
    text = paragraph(result.model_copy(update={"problem": result.problem.with_overrides(mesh)}))
    assert "5 elements of degree 1 in v and 3 elements of degree 1 in k" in text
    assert "v and k were correlated" in text


def test_a_validation_labels_its_tables_but_not_its_json():
    report = dsg.validate(small("burgers", {"labels.left": "lowest shift (m)"}))
    assert "left: lowest shift (m)" in report._repr_html_()
    assert "labels" not in report.summary()


@pytest.mark.parametrize(
    ("name", "label", "shown"),
    [
        ("D", "D (cm²/d)", "D (cm²/d)"),
        ("D", "dispersion, D", "dispersion, D"),
        ("m", "mass (m)", "m: mass (m)"),
        ("D", "Dispersion", "D: Dispersion"),
    ],
)
def test_a_label_that_holds_the_name_does_not_repeat_it(name, label, shown):
    assert titled({name: label}, name) == shown
