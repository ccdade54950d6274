import logging
import sys
from pathlib import Path

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.cli import display
from dsg_pyomo.cli.progress import progress
from dsg_pyomo.report.text import result_summary
from dsg_pyomo.report.text.blocks import Table
from tests.cases import sine_moments
from tests.results import changed, with_law


def printed(capsys, blocks):
    display.show(False, {}, lambda: blocks)
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    return text


def test_long_names_split_no_number(capsys):
    name, value, errors = "a" * 40, -1.23456e-11, {"a" * 40: 1.2e-15}
    result = changed(
        estimate={name: value},
        standard_error=errors,
        interval={name: (value - 2.4e-15, value + 2.4e-15)},
        mesh_error=errors,
        time_error=errors,
    )
    text = printed(capsys, result_summary.result(result))
    assert "-1.23456e-11" in text
    assert "[-1.23480e-11, -1.23432e-11]" in text
    assert text.count("1.2e-15") == 3
    assert "RMSE" in text


def test_a_label_is_printed_as_it_was_typed(capsys):
    result = changed({"labels": {"left": "[red]<b>$x$ (m/s)"}}, standard_error={"left": 0.02})
    text = printed(capsys, result_summary.result(result))
    assert f"left: [red]<b>$x$ (m/s) {result.estimate['left']:.3f} 0.020" in " ".join(text.split())
    assert "left: [red]&lt;b&gt;$x$ (m/s)" in result._repr_html_()
    assert set(result.summary()["estimate"]) == {"left", "right"}


def test_thirty_parameters(capsys):
    edges = {f"q{k}": k + 0.1234 for k in range(30)}
    text = printed(capsys, result_summary.result(with_law("free", edges)))
    assert ["median", "14.6234", "0.0071"] in [line.split() for line in text.splitlines()]
    text = printed(capsys, [Table([{"run": "\x1b[2J first"} | edges])])
    assert "\x1b" not in text
    assert all(f"{value:.6g}" in text.split() for value in edges.values())


def test_probed_curves_are_exact_and_can_be_read_as_observations(cli):
    mesh = {"cells": 16, "degree": 2, "random_elements": 1, "random_degree": 3}
    changes = {f"discretization.{key}": value for key, value in mesh.items()}
    changes |= {"equation.end_time": 0.2, "uncertainty.prior_weight": 0}
    flags = [f"--set={key}={value}" for key, value in changes.items()]
    outs = ["--out=u.csv", "--out=u.png", "--json"]
    run = cli(
        "simulate", "advection-sine", *flags, "--at=left=0.5,right=1.5", "--probe=0.3,1", *outs
    )
    curves = {name: np.array(each) for name, each in run.json["curves"].items()}
    mean, std = sine_moments(curves["t"], np.array([[0.3], [1]]), 0.5, 1.5)
    assert curves["mean"] == pytest.approx(mean, abs=1e-3)
    assert curves["std"] == pytest.approx(std, abs=2e-3)
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")

    cost = dsg.ReducedCost(dsg.load("advection-sine", changes | {"observations.file": "u.csv"}))
    assert cost.value([0.5, 1.5]) < 1e-6 * cost.value([0.4, 1.5])


@pytest.mark.parametrize(
    ("probe", "message"), [("a", "needs places"), ("2", "domain"), ("nan", "finite")]
)
def test_a_bad_probe(cli, probe, message):
    run = cli("simulate", "advection-sine", "--probe", probe)
    assert (run.status, message in run.err) == (2, True)


def test_a_logged_warning_outlasts_the_live_line(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress():
        logging.getLogger("dsg_pyomo.reduced").warning("Warning: a shock.")
    assert "Warning: a shock.\n" in capsys.readouterr().err
