"""Marching, and the evaluation that it rests on."""

import os
import subprocess
import sys

import casadi
import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.collocation.time_elements import with_elements
from dsg_pyomo.allatonce.elimination import marching, newton
from dsg_pyomo.allatonce.translation.elementwise import ARGUMENT, OPERATIONS, Elementwise, compiled
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.support.deadline import time_limit
from dsg_pyomo.support.errors import SolveError
from tests.cases import everywhere, measured_sine


def collocation_of(problem, elements):
    collocation = with_elements(Fit.of(problem), [elements]).whole.parts[0]
    return collocation, collocation.setup.parameters.start


@pytest.mark.parametrize("problem", [everywhere(), measured_sine()])
def test_the_march_is_feasible_and_its_tangents_are_derivatives(problem):
    collocation, theta = collocation_of(problem, 3)
    x, tangents = collocation.simulate(theta, tangents=True)
    assert collocation.nlp.infeasibility(x) < 1e-10
    for step, tangent in zip(1e-5 * np.eye(len(theta)), tangents.T, strict=True):
        up, down = (collocation.simulate(theta + sign * step)[0] for sign in (1, -1))
        assert tangent == pytest.approx((up - down) / 2e-5, abs=1e-6)


def test_threads_and_stages_made_anew_change_no_digit(monkeypatch):
    monkeypatch.setattr(marching, "_STAGE_SIZE", 1)
    results = []
    for threads, kept in (("1", 10**6), ("3", 0)):
        monkeypatch.setenv("DSG_PYOMO_THREADS", threads)
        monkeypatch.setattr(marching, "_LARGEST_KEPT", kept)
        collocation, theta = collocation_of(everywhere(), 3)
        results.append(np.column_stack(collocation.simulate(theta, tangents=True)))
    assert np.array_equal(*results)


@pytest.mark.slow
def test_continuation_reaches_what_newtons_method_cannot(monkeypatch):
    """A shock forms, and crosses several cells within one time element."""
    mesh = {"discretization.random_elements": 2, "discretization.random_degree": 1}
    problem = dsg.load("burgers", {"equation.end_time": 0.3} | mesh)
    collocation, theta = collocation_of(problem, 12)[0], np.array([-1.0, 1.0])
    with monkeypatch.context() as patch:
        patch.setattr(newton, "_CONTINUATION_STEPS", 0)
        with pytest.raises(SolveError, match="found no solution"):
            collocation.simulate(theta)
    x, _ = collocation.simulate(theta)
    assert np.abs(collocation.constraints.value(x)[collocation.state_rows[:, 1:]]).max() < 1e-10
    means = x[collocation.state_columns[:, -1, 0, 0]].mean(axis=-1)
    xi = np.add.outer([-0.5, 0.5], np.array([-0.5, 0.5]) / np.sqrt(3)).ravel()
    assert means == pytest.approx(xi / 2, abs=1e-10)  # the mass is conserved


def test_a_time_limit_ends_the_march():
    collocation, theta = collocation_of(everywhere(), 2)
    with time_limit(-1), pytest.raises(TimeoutError):
        collocation.simulate(theta)
    assert collocation.nlp.infeasibility(collocation.simulate(theta)[0]) < 1e-10


@pytest.mark.parametrize("name", [*OPERATIONS, "erf"])
def test_numpy_runs_each_operation_as_casadi_does(name):
    """NumPy has no erf."""
    arity = {"if": 3, **dict.fromkeys(["sum", "mul", "div", "pow", "lt", "le", "eq"], 2)}
    symbols = casadi.SX.sym("x", arity.get(name, 1))
    value = OPERATIONS.get(name, casadi.erf)(*casadi.vertsplit(symbols))
    hessian, gradient = casadi.hessian(value, symbols)
    result = casadi.densify(casadi.vertcat(value, gradient, casadi.vec(hessian)))
    points = np.random.default_rng(0).choice([-0.7, 0, 0.3, 0.6, 1.5], (40, symbols.numel()))
    expected = casadi.Function("f", [symbols], [result]).map(40)(points.T).full().T
    assert Elementwise(symbols, result)(points) == pytest.approx(expected, rel=1e-13, nan_ok=True)


def test_a_branch_not_taken_may_be_undefined():
    root = compiled(("if", ("lt", 0.0, ARGUMENT), ("sqrt", ARGUMENT), 0.0))
    assert root.value(np.array([[-4.0, -4.0], [4.0, 4.0]])).ravel().tolist() == [0, 2]


@pytest.mark.slow
def test_a_damaged_cache_of_machine_code_does_no_harm(tmp_path):
    script = (
        "import numpy as np; from dsg_pyomo.allatonce.elimination.bands import Bands;"
        "print(Bands(np.array([0, 1]), np.array([0, 1]), np.array([0])).room)"
    )
    environment = os.environ | {"DSG_PYOMO_CACHE": str(tmp_path)}
    for _ in range(2):
        assert int(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 1
        entries = list((tmp_path / "compiled").iterdir())
        assert entries
        for entry in entries:
            entry.write_bytes(entry.read_bytes()[:100])
