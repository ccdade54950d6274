"""The real IPOPT executable, Pyomo's tools on top of it, Bonmin and SCIP, all from conda-forge."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import least_squares

import dsg_pyomo as dsg
from dsg_pyomo.discretization import capacity
from tests.cases import COMMAND, everywhere, measured_sine, program, sine_moments, small, values

pytestmark = pytest.mark.programs

# Without a prior or noise, the minimum is the truth from which the data were simulated.
EXACT = {
    "discretization.cells": 3,
    "discretization.random_elements": 1,
    "discretization.random_degree": 1,
    "uncertainty.prior_weight": 0,
}
FLAGS = [f"--set={key}={value}" for key, value in EXACT.items()]
TINY = small("burgers", EXACT)
TRUTH = pytest.approx({"left": -1, "right": 1}, abs=1e-5)


@pytest.fixture
def conda():
    if not list(Path(sys.prefix, "conda-meta").glob("casadi-*.json")):
        pytest.skip("needs the environment of solvers/environment.yml")


def test_the_default_fit_runs_in_conda_forges_ipopt_by_elimination(conda, ipopt):
    (record,) = Path(sys.prefix, "conda-meta").glob("ipopt-[0-9]*.json")
    version = f"Ipopt {record.name.split('-')[1]}"
    embedded, external = dsg.identify(TINY), dsg.identify(TINY, solver="ipopt")
    assert (embedded.estimate, external.estimate) == (TRUTH, TRUTH)
    assert embedded.solver["linear_solver"] == "elimination"
    assert embedded.solver["version"] == external.solver["version"] == version
    assert Path(embedded.solver["path"]).parent == Path(sys.prefix, "lib").resolve()
    assert Path(external.solver["path"]).parent == Path(sys.prefix, "bin")
    assert list(Path(sys.prefix, "conda-meta").glob("libblas-*openblas.json"))


@pytest.mark.parametrize(
    "problem",
    [small("burgers"), everywhere(), measured_sine({"discretization.cells": 6}, noise=0.01)],
    ids=["coefficients", "unknown", "measurements"],
)
def test_the_executable_agrees_with_the_embedded_one(ipopt, problem):
    external, embedded = dsg.identify(problem, solver="ipopt"), dsg.identify(problem)
    assert external.estimate == pytest.approx(embedded.estimate, abs=1e-8)
    assert external.iterations == embedded.iterations


def test_the_executables_multipliers_are_the_adjoint(ipopt):
    assert dsg.validate(small("burgers"), solver="ipopt").passed


def test_an_edited_model_and_its_duals(ipopt):
    model = dsg.build_model(TINY)
    model.limit = pyo.Param(initialize=1.5, mutable=True)
    model.width = pyo.Constraint(expr=model.theta["right"] - model.theta["left"] <= model.limit)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = dsg.solve_model(model, solver="ipopt")
    assert result.estimate == pytest.approx({"left": -0.75, "right": 0.75}, abs=1e-6)
    dual, model.limit = model.dual[model.width], 1.5001
    assert dual == pytest.approx((dsg.solve_model(model).cost - result.cost) / 1e-4, rel=1e-3)


def test_mumps_is_set_up_as_in_the_embedded_one(ipopt):
    options = {"print_user_options": True, "mumps_pivtol": 0.01, "linear_solver": "mumps"}
    problem = TINY.with_overrides({"discretization.time_elements": 5})
    log = dsg.identify(problem, solver="ipopt", options=options).solver["log"]
    used = {row[0]: row[2] for row in map(str.split, log.splitlines()) if row[1::2] == ["=", "yes"]}
    assert (used["mumps_pivot_order"], used["mumps_scaling"]) == ("5", "0")
    assert used["mumps_pivtol"] == "0.01"


def test_a_problem_too_large_for_mumps_is_refused(ipopt, monkeypatch):
    problem = small("burgers", {"discretization.time_elements": 4})
    forecast = dsg.diagnose(problem).forecast
    between = (forecast["memory_bytes"] + forecast["mumps_bytes"]) / 2
    monkeypatch.setattr(capacity, "memory_bytes", lambda: between)
    assert dsg.identify(problem).converged
    with pytest.raises(dsg.InputError, match=r"MUMPS on .* would need about"):
        dsg.identify(problem, solver="ipopt")


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("tol=-1", '"-1" is not a valid setting for Option: tol'),
        ("mu_strategy=adaptiv", '"adaptiv" is not a valid setting for Option: mu_strategy'),
        ("max_iter=1.5", '"max_iter": Integer value expected'),
        ("no_such=1", '"no_such". It is not a valid option'),
        ("option_file_name=none.opt", "cannot read none.opt"),
        ("linear_solver=ma57", "Give the library's path in the option hsllib"),
    ],
)
def test_a_bad_option_is_explained(ipopt, cli, option, words):
    flags = ["--solver=ipopt", f"--option={option}", "--option=hsllib=none", "--json"]
    run = cli("identify", "burgers", *FLAGS, *flags)
    assert run.status == 2
    assert words in run.json["error"]
    assert "nstall" not in run.json["error"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_iter": 1}, "iteration limit"),
        ({"max_cpu_time": 1e-9, "outlev": 3}, "time limit"),
        ({"tol": 1e-30, "acceptable_iter": 1}, "acceptable"),
    ],
)
def test_stopping_short_is_no_estimate(ipopt, options, words):
    result = dsg.identify(small("burgers"), solver="ipopt", options=options)
    assert result.estimate is None
    assert words in result.message


def test_files_in_options(ipopt, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "my scratch"))
    for name in ("ipopt.opt", "my options.opt"):
        Path(name).write_text("max_iter 0")
    options = {"output_file": "today's log.txt"}
    assert dsg.identify(TINY, solver="ipopt", options=options).estimate == TRUTH
    assert "Optimal Solution Found" in Path("today's log.txt").read_text()
    options = {"option_file_name": "my options.opt"}
    assert "iteration limit" in dsg.identify(TINY, solver="ipopt", options=options).message


def test_spral(conda, ipopt):
    def identify(*flags, **settings):
        plain = {key: each for key, each in os.environ.items() if not key.startswith("OMP_")}
        command = [*COMMAND, "identify", "burgers", *FLAGS, "--option=linear_solver=spral", *flags]
        return subprocess.run(command, env=plain | settings, capture_output=True, text=True)

    assert identify("--solver=ipopt").returncode == 0
    assert "OMP_CANCELLATION=TRUE and OMP_PROC_BIND=TRUE" in identify().stderr
    assert identify(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE").returncode == 0


@pytest.mark.parametrize("interface", ["ipopt", "ipopt_v2"])
def test_pyomos_own_interfaces(ipopt, interface):
    mesh = {"discretization.cells": 10, "discretization.random_elements": 2}
    problem = dsg.load("burgers", mesh)
    model = dsg.build_model(problem)
    assert pyo.check_optimal_termination(pyo.SolverFactory(interface).solve(model))
    assert model.theta.extract_values() == pytest.approx(dsg.identify(problem).estimate, abs=1e-6)


def test_parmest_and_doe_give_the_fit_of_the_exact_solution(ipopt):
    from pyomo.contrib.doe import DesignOfExperiments
    from pyomo.contrib.parmest.parmest import Estimator

    problem = measured_sine({"discretization.time_elements": 4}, noise=0.01, stated=True)
    data = problem.observations

    def residuals(theta):
        moments = sine_moments(np.array(data.t), np.array(data.x), *theta)
        return np.ravel(np.subtract(moments, [data.mean, data.std])) / 0.01

    exact = least_squares(residuals, [0.5, 1.5])
    errors = np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac)))
    (experiment,) = dsg.experiments(problem)
    estimator = Estimator([experiment], obj_function="SSE_weighted")
    theta = values(estimator.theta_est()[1])
    information = DesignOfExperiments(experiment, solver=pyo.SolverFactory("ipopt")).compute_FIM()
    assert np.all(np.abs(theta - exact.x) < 0.1 * errors)
    assert theta == pytest.approx(values(dsg.identify(problem).estimate), abs=1e-5)
    for covariance in (estimator.cov_est(), np.linalg.inv(information)):
        assert np.sqrt(np.diag(covariance)) == pytest.approx(errors, rel=0.03)


@pytest.fixture
def asl():
    from pyomo.contrib.pynumero.asl import AmplInterface

    if not AmplInterface.available():
        pytest.skip("needs PyNumero's ASL library; docs/solvers.md tells how to build it")


@pytest.mark.parametrize("model", ["advection-sine", "burgers", "tracer-column"])
def test_idaes_finds_the_jacobian_sound(asl, model):
    last = dsg.diagnose(dsg.load(model)).checks[-1]
    assert (last.name, last.status) == ("Jacobian", "ok")


def test_idaes_finds_parallel_rows_in_the_jacobian(asl, monkeypatch):
    model = dsg.build_model(TINY)
    model.a, model.b = pyo.Var(initialize=1), pyo.Var(initialize=1)
    model.twice = pyo.Constraint([1, 2], rule=lambda m, k: k * m.a + k * m.b == 2 * k)
    monkeypatch.setattr(
        "dsg_pyomo.allatonce.collocation.small_model.initialized_model", lambda _: model
    )
    last = dsg.diagnose(TINY).checks[-1]
    assert (last.name, last.status) == ("Jacobian", "failed")
    assert "parallel" in last.detail


# A prior keeps the cost above zero, where SCIP's relative gap has a meaning.
WITH_PRIOR = TINY.with_overrides({"uncertainty.prior_weight": 0.01})
GAP = {"limits/gap": 0.5}


@pytest.mark.parametrize(("name", "options"), [("bonmin", {}), ("scip", GAP)])
def test_another_solver_on_an_exported_file_and_called_directly(name, options, tmp_path):
    executable, expected = program(name), dsg.identify(WITH_PRIOR).estimate
    dsg.export(WITH_PRIOR, tmp_path / "model.nl")
    (tmp_path / "scip.set").write_text("limits/gap = 0.5\n")
    subprocess.run([executable, "model.nl", "-AMPL"], cwd=tmp_path, check=True, capture_output=True)
    read = dsg.read_solution(WITH_PRIOR, tmp_path / "model.sol")
    called = dsg.identify(WITH_PRIOR, solver=name, options=options)
    assert read.estimate == pytest.approx(expected, abs=1e-4)
    assert called.estimate == pytest.approx(expected, abs=1e-4)
    assert called.solver["version"].lower().startswith(name)


def test_scips_limits_are_told_apart():
    scip = program("scip")
    options = {"limits/solutions": 1, "misc/catchctrlc": False}
    assert "at a limit" in dsg.identify(WITH_PRIOR, solver=scip, options=options).message
    assert "time limit" in dsg.identify(WITH_PRIOR, solver=scip, options={"limits/time": 0}).message


@pytest.mark.parametrize("option", [{"limits/gapp": 0.5}, {"limits/gap": -1}, {"limits/gap": "a"}])
def test_an_option_that_scip_would_pass_over_is_refused(option):
    with pytest.raises(dsg.InputError, match=r"scip refused an option.*limits/gap"):
        dsg.identify(WITH_PRIOR, solver=program("scip"), options=option | {"limits/time": 10})
