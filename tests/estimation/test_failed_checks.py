"""Whatever fails after a solve costs its own finding, and never the estimate."""

import numpy as np
import pytest

import dsg_pyomo as dsg
from tests.cases import measured_sine, warned

FINDINGS = "dsg_pyomo.estimation.steps.findings"


@pytest.fixture
def _bugs_are_raised():
    """Here they are meant to become warnings, as they do for a user."""


def break_down(*_, **__):
    raise np.linalg.LinAlgError("SVD did not converge")


@pytest.mark.parametrize(
    ("method", "check", "words", "has_errors"),
    [
        ("finite-volume", f"{FINDINGS}.flaws_at", "not checked for flaws", True),
        ("finite-volume", f"{FINDINGS}.MeshError.of", "error of the mesh is unknown", True),
        ("finite-volume", f"{FINDINGS}.asymmetry_warnings", "not checked for symmetry", True),
        (
            "finite-volume",
            "dsg_pyomo.estimation.steps.assess.described",
            "moments are unknown",
            True,
        ),
        ("finite-volume", f"{FINDINGS}.Confidence", "errors or checks are missing", False),
        ("reduced", "dsg_pyomo.reduced.descent.Descent._time_error", "time error is unknown", True),
        ("all-at-once", "dsg_pyomo.allatonce.solve.time_error", "time error is unknown", True),
    ],
)
def test_a_check_that_breaks_down_leaves_a_warning(monkeypatch, method, check, words, has_errors):
    monkeypatch.setattr(check, break_down)
    result = dsg.identify(measured_sine(noise=0.005), method)
    assert result.estimate == pytest.approx({"left": 0.5, "right": 1.5}, abs=0.02)
    assert warned(result, f"{words}: LinAlgError('SVD did not converge')")
    assert bool(result.standard_error) == has_errors


def test_a_result_that_cannot_be_saved_is_still_printed(monkeypatch, cli, tmp_path):
    monkeypatch.setattr("dsg_pyomo.report.reports.result_files", break_down)
    run = cli("identify", "dispersion-column", "--method=finite-volume", "--out=result", "--json")
    assert run.json["estimate"]["v"] == pytest.approx(2, abs=0.02)
    assert run.status == 2
    assert "Error: the result was not saved" in run.err
    assert not list(tmp_path.glob("result/*"))
