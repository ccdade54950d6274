"""The elimination against dense linear algebra, and against MUMPS."""

import re
import threading
from unittest import mock

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.backends import hook
from dsg_pyomo.allatonce.collocation import forecast
from dsg_pyomo.allatonce.elimination import inverse, kkt
from dsg_pyomo.allatonce.elimination.bands import Bands, Factors
from dsg_pyomo.allatonce.elimination.kkt import EliminationError, Kkt
from tests.cases import everywhere, measured_sine, small, values

MUMPS = {"linear_solver": "mumps"}
COARSE = {
    "discretization.cells": 5,
    "discretization.degree": 1,
    "discretization.random_degree": 1,
    "discretization.time_elements": 2,
}


@pytest.mark.parametrize("seed", range(5))
def test_banded_factors_solve_as_a_dense_solver_does(seed):
    """Small diagonals force row swaps."""
    random, starts = np.random.default_rng(seed), np.array([0, 1, 15, 16, 40])
    row, column = np.indices((40, 40))
    block = np.searchsorted(starts, np.arange(40), side="right")
    band = (block[row] == block[column]) & (row - column <= 1 + seed) & (column - row <= 3)
    earlier = (block[column] < block[row]) & (random.random((40, 40)) < 0.1)
    dense = random.standard_normal((40, 40)) * (band | earlier)
    dense[np.diag_indices(40)] *= random.choice([1e-3, 1], 40)
    matrix, right = sparse.csr_array(dense), random.standard_normal((2, 40))
    factors = Factors(Bands(starts, matrix.indptr, matrix.indices), matrix.data)
    factors.compute()
    forward, backward = right.copy(), right[0].copy()
    factors.solve(forward)
    factors.solve_transposed(backward)
    assert forward == pytest.approx(np.linalg.solve(dense, right.T).T, rel=1e-7)
    assert backward == pytest.approx(np.linalg.solve(dense.T, right[0]), rel=1e-7)


class Triplets:
    """One of IPOPT's matrices."""

    def __init__(self, arguments, entries):
        self.arguments, self.entries = arguments, entries.copy()
        self.size, self.rows, self.columns, self.variables = arguments[:4]

    def with_diagonal(self, indices, amounts):
        rows, columns = np.append(self.rows, indices), np.append(self.columns, indices)
        entries = np.append(self.entries, np.broadcast_to(amounts, len(indices)))
        return Triplets((self.size, rows, columns, *self.arguments[3:]), entries)

    def check(self):
        half = sparse.coo_array((self.entries, (self.rows, self.columns)), (self.size,) * 2)
        dense = (half + half.T).toarray() - np.diag(half.diagonal())
        solver = Kkt(*self.arguments)
        negative = solver.factorize(self.entries)
        assert negative == np.sum(np.linalg.eigvalsh(dense) < 0)
        right = np.random.default_rng(1).standard_normal(self.size)
        expected = np.linalg.solve(dense, right)
        assert solver.solve(right) == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())
        return negative


def constrained_model():
    """A bound, an equation and an active inequality on θ, and an inequality on a state."""
    model = dsg.build_model(everywhere(COARSE))
    theta = model.theta
    theta["k"].setub(0.9)
    model.order = pyo.Constraint(expr=theta["right"] - theta["left"] >= 0.8)
    model.circle = pyo.Constraint(expr=theta["k"] ** 2 + theta["left"] ** 2 == 0.15)
    model.ceiling = pyo.Constraint(expr=model.bundle[1].u[2, 0, 3, 0] <= 10)
    return model


@pytest.fixture(scope="module", params=["constrained", "measured", "coupled"])
def matrices(request):
    seen = []

    class Recording(Kkt):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.arguments = arguments

        def factorize(self, entries):
            seen.append(Triplets(self.arguments, entries))
            return super().factorize(entries)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hook, "Kkt", Recording)
        if request.param == "constrained":
            result = dsg.solve_model(constrained_model())
        elif request.param == "measured":
            result = dsg.identify(measured_sine(COARSE))
        else:
            result = dsg.identify(small("burgers", COARSE | {"discretization.random_points": 3}))
    assert result.converged
    assert result.solver["linear_solver"] == "elimination"
    return seen


def test_ipopts_own_matrices(matrices, monkeypatch):
    monkeypatch.setattr(inverse, "_WORTH_A_THREAD", 1)
    for matrix in matrices[:3]:
        matrix.check()


def test_indefinite_and_regularized_matrices(matrices):
    matrix = matrices[1]
    variables, rows = np.arange(matrix.variables), np.arange(matrix.variables, matrix.size)
    barrier = 10 ** np.random.default_rng(0).uniform(-3, 3, len(variables))
    assert matrix.with_diagonal(variables, barrier).check() == len(rows)
    assert matrix.with_diagonal(variables, -1e3).check() > len(rows)
    # 1e-8 is the most that IPOPT subtracts from the diagonal of the constraints.
    assert matrix.with_diagonal(variables, 1).with_diagonal(rows, -1e-8).check() == len(rows)


def test_strongly_relaxed_equations_are_refused(matrices):
    matrix = matrices[1]
    variables, rows = np.arange(matrix.variables), np.arange(matrix.variables, matrix.size)
    with pytest.raises(EliminationError, match="restoration"):
        matrix.with_diagonal(variables, 1).with_diagonal(rows, -100).check()


def both(solve):
    fast, general = solve({}), solve(MUMPS)
    assert (fast.converged, general.converged) == (True, True)
    assert general.solver["linear_solver"] == "mumps"
    assert values(fast.estimate) == pytest.approx(values(general.estimate), abs=1e-7)
    return fast, general


def test_the_iterates_are_those_of_mumps():
    fast, general = both(lambda options: dsg.solve_model(constrained_model(), options=options))
    assert fast.solver["linear_solver"] == "elimination"
    assert fast.estimate["right"] - fast.estimate["left"] == pytest.approx(0.8, abs=1e-5)
    assert len(fast.history) == fast.iterations + 1 == len(general.history)


def edited(edit):
    def solve(options):
        model = dsg.build_model(everywhere(COARSE))
        edit(model)
        return dsg.solve_model(model, options=options)

    return solve


def fix_one(model):
    model.theta["left"].fix()


def fix_all(model):
    model.theta.fix()


def repeat_an_equation(model):
    model.twice = pyo.Constraint([1, 2], rule=lambda m, n: n * m.theta["k"] == n * 0.28)


def bound_every_state(model):
    states = [u for bundle in model.bundle.values() for u in bundle.u.values()]
    model.path = pyo.Constraint(range(len(states)), rule=lambda _, k: states[k] ** 2 <= 4)


def prescribe_a_state(model):
    state = model.bundle[1].u[2, 0, 3, 0]
    model.prescribed = pyo.Constraint(expr=state == state.value + 0.01)


@pytest.mark.parametrize(
    "edit", [fix_one, fix_all, repeat_an_equation, bound_every_state, prescribe_a_state]
)
def test_edited_models_stay_with_elimination(edit, monkeypatch):
    monkeypatch.setattr(hook, "_FEW_INEQUALITIES", 10)
    assert both(edited(edit))[0].solver["linear_solver"] == "elimination"


def test_mumps_takes_over_for_the_restoration_phase():
    def spoil(model):
        for state in model.bundle[0].u.values():
            state.value += 1

    solve = edited(spoil)
    fast, _ = both(lambda options: solve(options | {"start_with_resto": "yes"}))
    assert fast.solver["linear_solver"] == "mumps"


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [(hook, "set_functions", lambda: None), (hook, "set_functions", lambda: lambda *_: None),
     (kkt, "_LARGEST_BORDER", 1)],
    ids=["no hook", "a hook that IPOPT ignores", "no structure"],
)  # fmt: skip
def test_mumps_takes_over(monkeypatch, module, name, value):
    problem = small("burgers", COARSE)
    expected = dsg.identify(problem).estimate
    monkeypatch.setattr(module, name, value)
    result = dsg.identify(problem)
    assert result.solver["linear_solver"] == "mumps"
    assert result.estimate == pytest.approx(expected, abs=1e-8)


def test_mumps_does_not_start_where_it_would_not_fit(monkeypatch):
    monkeypatch.setattr(forecast, "_MUMPS_BYTES_PER_FRONT", 1e15)
    problem = small("burgers", COARSE)
    assert dsg.identify(problem).converged
    with pytest.raises(dsg.InputError, match=r"MUMPS on .* would need"):
        dsg.identify(problem, options=MUMPS)
    monkeypatch.setattr(hook, "set_functions", lambda: None)
    result = dsg.identify(problem)
    assert (result.estimate, "too large for MUMPS" in result.message) == (None, True)


def test_the_history_counts_the_trials_that_ipopt_prints():
    result = dsg.identify(everywhere(COARSE))
    printed = re.findall(r"^ +\d+ +\S+e.* (\d+)$", result.solver["log"], re.MULTILINE)
    assert len(printed) == result.iterations + 1 > 2
    assert [each.trials for each in result.history] == list(map(int, printed))


def test_the_hook_does_not_hide_a_real_ma27():
    dsg.identify(small("burgers", COARSE))
    with pytest.raises(dsg.InputError, match="no-such-hsl"):
        dsg.identify(
            small("burgers", COARSE), options={"linear_solver": "ma27", "hsllib": "no-such-hsl.so"}
        )


@pytest.mark.parametrize(("routine", "count", "position"), [(0, 14, 9), (1, 15, 11)])
def test_the_lengths_that_ipopt_allocates_are_written(routine, count, position):
    """By MA27's specification, NSTEPS is MA27AD's 9th argument and MAXFRT is MA27BD's 11th."""
    arguments = np.full((count, 20), 2**31 - 1, np.int32)
    hook._routines()[routine](*(each.ctypes.data for each in arguments))
    assert arguments[position - 1, 0] == 1


def test_another_threads_ma27_does_not_disturb_the_elimination(monkeypatch):
    x, factorize, statuses = casadi.SX.sym("x"), Kkt.factorize, []

    def foreign_solve():
        options = {"ipopt": {"linear_solver": "ma27", "print_level": 0}, "print_time": False}
        solver = casadi.nlpsol("foreign", "ipopt", {"x": x, "f": (x - 1) ** 2}, options)
        solver(x0=0)
        statuses.append(solver.stats()["success"])

    def meanwhile(self, entries):
        if not statuses:
            thread = threading.Thread(target=foreign_solve)
            thread.start()
            thread.join()
        return factorize(self, entries)

    monkeypatch.setattr(Kkt, "factorize", meanwhile)
    with mock.patch.object(hook._log, "warning") as warning:
        result = dsg.identify(small("burgers", COARSE))
    assert (result.converged, result.solver["linear_solver"]) == (True, "elimination")
    assert statuses == [False]
    assert "another thread" in warning.call_args.args[0]
