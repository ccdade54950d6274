import io
import itertools
import math
import random
import re
import subprocess
from collections import Counter
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.repn.plugins.nl_writer import NLWriter

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.backends.profiles import find_solver
from tests.allatonce.nl_file import NlFile
from tests.allatonce.test_nlp import COARSE, PROBLEMS, slow_if_long
from tests.cases import SMALL_FLAGS, everywhere, measured_sine, small


@pytest.mark.parametrize(
    "overrides",
    [{}, {"equation.storage": "2 * u"}, {"discretization.random_points": 5}],
    ids=["initial data", "storage", "coupled"],
)
def test_pyomos_presolve_meets_no_coefficient_of_zero(overrides):
    """A quadrature cancels xi in the higher modes, and the other modes of u in a linear storage."""
    model = dsg.build_model(small("burgers", {"discretization.cells": 10} | overrides))
    written = NLWriter().write(model, io.StringIO(), linear_presolve=True)
    assert written.eliminated_vars
    assert len(written.variables) - len(written.constraints) == 2


def pounce(nl):
    subprocess.run([find_solver("pounce").executable, nl, "-AMPL"], check=True, capture_output=True)
    return Path(nl).with_suffix(".sol")


EXPORTED = PROBLEMS | {
    "fixed and bounded": lambda: everywhere(
        COARSE | {"uncertainty.fixed": ["k"], "uncertainty.bounds": {"left": [0, 0.5]}}
    ),
    "scaled, with kinks": lambda: everywhere(
        COARSE
        | {
            "equation.flux": "max(u / 500, 0.1)^3 + tanh(xi * u / 500) / k",
            "equation.initial": "500 * xi * exp(-x)",
            "unknowns.k.prior": 40,
            "observations.truth.k": 50,
        }
    ),
}


@pytest.mark.parametrize(
    ("name", "defined"), [*(slow_if_long(name, True) for name in EXPORTED), ("switched", False)]
)
def test_the_repeated_file_is_the_nlp_that_pyomo_writes(tmp_path, name, defined):
    problem = EXPORTED[name]()
    dsg.export(problem, tmp_path / "ours.nl", defined_variables=defined)
    dsg.export(dsg.build_model(problem), tmp_path / "pyomo.nl")
    ours, pyomos = (
        NlFile(tmp_path / file, lambda name: random.Random(name).random() / 10)
        for file in ("ours.nl", "pyomo.nl")
    )
    assert sorted(ours.columns) == sorted(pyomos.columns)
    assert sorted(ours.rows) == sorted(pyomos.rows)
    assert ours.start == pytest.approx(pyomos.start, abs=1e-11)
    assert ours.slack == pytest.approx(pyomos.slack, rel=1e-11, abs=1e-11)
    assert ours.value["cost"] == pytest.approx(pyomos.value["cost"], rel=1e-12)
    assert (ours.bounds, ours.header[1]) == (pyomos.bounds, pyomos.header[1])
    assert ours.scaling == pytest.approx(pyomos.scaling)
    assert ours.scaling or not name.startswith("scaled")
    assert_laid_out_for_the_asl(ours)
    assert_laid_out_for_the_asl(pyomos)


def assert_laid_out_for_the_asl(file):
    """It trusts the header, and differentiates only by the variables that come first."""
    *rows, cost = file.rows
    assert all(file.nonlinear[row] <= file.pattern[row] for row in file.rows)
    assert [row for row in rows if file.nonlinear[row]] == rows[: int(file.header[2][0])]
    in_rows, in_cost, both = map(int, file.header[4])
    assert set().union(*map(file.nonlinear.get, rows)) == set(file.columns[:in_rows])
    assert file.nonlinear[cost] == {*file.columns[:both], *file.columns[in_rows:in_cost]}
    uses = Counter(column for row in rows for column in file.pattern[row])
    ends = list(itertools.accumulate(uses[column] for column in file.columns))
    assert [*file.column_ends, int(file.header[7][0])] == ends
    assert int(file.header[7][1]) == len(file.pattern[cost])


@pytest.mark.parametrize("flags", [[], ["--no-defined-variables"]])
@pytest.mark.slow
@pytest.mark.headline
def test_an_independent_solver_finds_the_same_estimate(cli, flags):
    problem = ["burgers", *SMALL_FLAGS]
    assert cli("export", *problem, "m.nl", *flags, "--json").json == {
        "files": ["m.col", "m.nl", "m.row"]
    }
    assert bool(re.search(r"^V\d", Path("m.nl").read_text(), re.MULTILINE)) != bool(flags)

    names, lines = Path("m.col").read_text().split(), pounce("m.nl").read_text().splitlines()
    end = next(k for k, line in enumerate(lines) if line.startswith("objno"))
    solved = dict(zip(names, map(float, lines[end - len(names) : end]), strict=True))
    expected = cli("identify", *problem, "--json").json["estimate"]
    assert {name: solved[f"theta[{name}]"] for name in expected} == pytest.approx(
        expected, abs=1e-6
    )
    assert cli("identify", *problem, "--solution=m.sol", "--json").json[
        "estimate"
    ] == pytest.approx(expected, abs=1e-6)
    assert cli("validate", *problem, "--solution=m.sol").status == 0


@pytest.mark.parametrize(
    "problem",
    [
        measured_sine({"discretization.cells": 6}, noise=0.01),
        everywhere({"uncertainty.fixed": ["left"], "discretization.cells": 4}),
    ],
    ids=["measured", "fixed"],
)
def test_a_solution_reads_back_as_an_ordinary_result(tmp_path, problem):
    dsg.export(problem, tmp_path / "m.nl")
    result, expected = dsg.read_solution(problem, pounce(tmp_path / "m.nl")), dsg.identify(problem)
    assert result.estimate == pytest.approx(expected.estimate, abs=1e-6)
    assert (result.standard_error or {}) == pytest.approx(expected.standard_error or {}, rel=1e-4)
    assert result.solver["linear_solver"] is None  # a .sol file does not tell
    assert result.solver["log"] == ""


def test_the_solution_of_another_problem_is_not_believed(tmp_path):
    dsg.export(small("burgers"), tmp_path / "m.nl")
    sol = pounce(tmp_path / "m.nl")
    for change in ({"observations.truth.left": -0.9}, {"equation.flux": "u^2 / 2.1"}):
        result = dsg.read_solution(small("burgers", change), sol)
        assert result.estimate is None
        assert "does not satisfy" in result.message
    with pytest.raises(dsg.InputError, match="do not fit this problem"):
        dsg.read_solution(small("burgers", {"discretization.cells": 13}), sol)
    sol.write_text(sol.read_text()[:500])
    with pytest.raises(dsg.InputError, match="not a whole AMPL"):
        dsg.read_solution(small("burgers"), sol)


def without_duals(sol):
    lines = sol.read_text().splitlines()
    counts = lines.index("Options") + 2 + int(lines[lines.index("Options") + 1])
    duals, lines[counts + 1] = int(lines[counts + 1]), "0"
    sol.write_text("\n".join([*lines[: counts + 4], *lines[counts + 4 + duals :], ""]))
    return sol


@pytest.mark.parametrize("edit", [Path, without_duals])
def test_only_a_minimum_is_believed(tmp_path, edit):
    def bounded(upper):
        return everywhere(COARSE | {"unknowns.k.bounds": [0, upper], "unknowns.k.prior": 0.2})

    dsg.export(bounded(0.25), tmp_path / "m.nl")
    sol = edit(pounce(tmp_path / "m.nl"))
    assert dsg.read_solution(bounded(0.25), sol).estimate["k"] == pytest.approx(0.25, abs=1e-5)
    result = dsg.read_solution(bounded(1), sol)  # feasible, but the truth is k = 0.3
    assert result.estimate is None
    assert "no minimum" in result.message


def test_a_solution_that_lacks_a_free_parameter_is_refused(tmp_path):
    dsg.export(everywhere(COARSE | {"uncertainty.fixed": ["k"]}), tmp_path / "m.nl")
    with pytest.raises(dsg.InputError, match="in which k may vary"):
        dsg.read_solution(everywhere(COARSE), pounce(tmp_path / "m.nl"))


def test_a_point_held_by_a_constraint_of_the_file_alone_is_no_minimum(tmp_path):
    model = dsg.build_model(everywhere(COARSE))
    model.floor = pyo.Constraint(expr=model.theta["k"] >= 0.4)
    dsg.export(model, tmp_path / "m.nl")
    assert "no minimum" in dsg.read_solution(everywhere(COARSE), pounce(tmp_path / "m.nl")).message


def test_the_gams_equations_hold_at_the_gams_starting_values(tmp_path):
    """No GAMS compiler is used: the statements are read here."""
    coarse = {"discretization.cells": 3, "discretization.time_elements": 2}
    model = dsg.build_model(everywhere(coarse | {"equation.flux": "max(u, 0.1)^3 + tanh(xi * u)"}))
    dsg.export(model, tmp_path / "m.gms")
    text = (tmp_path / "m.gms").read_text()
    assert max(map(len, text.splitlines())) < 255
    assert not re.search(r"^\*", text, re.MULTILINE)
    assert re.search(r"SOLVE \w+ USING dnlp minimizing", text)

    known = {name: float(value) for name, value in re.findall(r"(\w+)\.l = (.*?);", text)}
    known |= {
        "power": pow,
        "tanh": math.tanh,
        "exp": math.exp,
        "cos": math.cos,
        "GAMS_OBJECTIVE": pyo.value(model.cost),
    }
    equations = re.findall(r"\w+\.\. (.*?) =e= (.*?);", text, re.DOTALL)
    assert len(equations) == len(list(model.component_data_objects(pyo.Constraint))) + 1
    for left, right in equations:
        assert eval(f"({left}) - ({right})", known) == pytest.approx(0, abs=1e-9)


def test_what_cannot_be_expressed_is_refused_and_nothing_is_written(cli, tmp_path):
    assert cli("export", "burgers", *SMALL_FLAGS, "m.lp").status == 2
    assert cli("export", "burgers", "--set=equation.flux=where(u<0,u,0)", "m.gms").status == 2
    model = dsg.build_model(small("burgers"))
    model.extra = pyo.Constraint(expr=pyo.asinh(model.theta["left"]) <= 0)
    with pytest.raises(dsg.InputError, match="gms cannot express"):
        dsg.export(model, "m.gms")
    assert list(tmp_path.iterdir()) == []
