import os
import re
import subprocess
import sys

import pytest

import dsg_pyomo as dsg
from tests.cases import COMMAND, ROOT, SMALL_FLAGS, small


@pytest.mark.parametrize(
    "arguments",
    [
        ["identify", "burgers", "--out=file/out"],
        ["simulate", "burgers", "--out=file/u.csv"],
        ["export", "burgers", "file/m.nl"],
        ["study", "burgers", "--multistart=2", "--out=file"],
        ["paper", "--out=file"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_an_unwritable_output_is_found_before_any_work(cli, tmp_path, arguments):
    (tmp_path / "file").touch()
    run = cli(*arguments)
    assert run.status == 2
    assert run.err.startswith("Error: cannot write in")


def test_a_flux_that_leaves_its_domain_midway(cli):
    """The data are not negative, but the scheme's oscillations at the jumps are."""
    problem = ["advection-shock", *SMALL_FLAGS, "--set=equation.flux=xi*u^1.5", "--json"]
    for command in (["simulate"], ["identify"], ["identify", "--method=reduced"]):
        run = cli(*command, *problem)
        assert run.status == 1
        assert "range in which the flux is defined" in run.err
        assert run.json.get("estimate") is None


def test_a_formula_without_a_finite_derivative():
    result = dsg.identify(small("burgers", {"equation.initial": "x + sqrt(xi^2 - xi*xi)"}))
    assert result.estimate is None
    assert "no finite derivative" in result.message


def test_a_terminal_that_cannot_print_xi():
    flags = [*SMALL_FLAGS, "--set=title=ξ\x1b[2J [red]"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run(
        [*COMMAND, "identify", "burgers", *flags], env=environment, capture_output=True
    )
    assert run.returncode == 0
    assert run.stdout.splitlines()[0].endswith(b" [2J [red]")


def test_help_and_import_load_nothing_heavy():
    code = "import sys, dsg_pyomo.cli; print({'numpy', 'pydantic', 'pyomo'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert all(callable(getattr(dsg, name)) for name in dsg.__all__)
    with pytest.raises(dsg.InputError, match="domain"):
        dsg.simulate(small("burgers")).mean(1.5)


WRITES_TEXT = """
import dsg_pyomo as dsg, pyomo.environ as pyo
from tests.cases import small
problem = small("burgers", {"discretization.cells": 3, "title": "\\u03be"})
model = dsg.build_model(problem)
model.name = "\\u03be"
model.add_component("\\u03b7", pyo.Constraint(expr=model.theta["left"] <= 0))
for name in ("model.nl", "model.gms"):
    dsg.export(model, name)
dsg.simulate(problem).save("u.csv")
dsg.save_result(dsg.identify(problem, solver="pounce"), "result")
"""


def test_text_is_written_as_utf8_whatever_the_locale(tmp_path):
    plain = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONPATH": str(ROOT)}
    strict = ["-X", "warn_default_encoding", "-W", "always::EncodingWarning"]
    command = [sys.executable, *strict, "-c", WRITES_TEXT]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | plain, capture_output=True)
    assert run.returncode == 0, run.stderr
    assert not re.findall(rb"dsg_pyomo\S*: EncodingWarning", run.stderr)
    assert "ξ" in (tmp_path / "model.nl").read_text("utf-8")
    assert "η" in (tmp_path / "model.row").read_text("utf-8")
