import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.reduced.compiled import traversal
from tests.cases import all_terms, everywhere, rates, small

POINT = [0.25, 1.15, 0.27]
WITHOUT_XI = {
    "equation.flux": "(1 + k) * u + u^2 / 4",
    "equation.initial": "k + exp(-4 * x) / 2",
    "equation.boundary.left": "k + cos(5 * t) / 2",
}
T, X = [0, 0.033, 0.1, 0.171, 0.2], [0.3, 0.125, 0, 0.77, 1]
OBSERVATIONS = {
    "truth": {},
    "coefficients": {"observations": {"coefficients": np.full((8, 2, 3, 2), 0.1)}},
    "mean": {"observations": {"t": T, "x": X, "mean": 0.5, "mean_error": [1, 2, 3, 4, 5]}},
    "std": {"observations": {"t": T, "x": X, "std": 0.1}},
    "value": {"observations": {"t": T * 3, "x": X * 3, "value": np.sin(np.arange(15))}},
}


def order(problem, point=POINT):
    return dsg.taylor_test(dsg.ReducedCost(problem), point).order


@pytest.mark.parametrize("kind", OBSERVATIONS)
@pytest.mark.parametrize("place", [*WITHOUT_XI, "all three"])
def test_taylor_order_of_the_discrete_gradient(place, kind):
    others = {key: text for key, text in WITHOUT_XI.items() if place not in (key, "all three")}
    assert order(everywhere(others | OBSERVATIONS[kind])) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    "overrides",
    [
        {"discretization.rk_order": 1},
        {"discretization.rk_order": 2},
        {"discretization.random_points": 4},
        pytest.param(
            {"discretization.limiter": "minmod", "discretization.random_points": 4},
            marks=pytest.mark.slow,
        ),
        {"equation.boundary": {"left": "outflow", "right": "xi * t"}},
        {"uncertainty.distribution": "beta", "uncertainty.shape": [2, 3]},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["truth", "value"])
@pytest.mark.slow
@pytest.mark.headline
def test_taylor_order_of_other_schemes(overrides, kind):
    rough = {"equation.initial": "k + xi * where(x < 0.4, 1 - x, x) / 4"}
    cost = dsg.ReducedCost(everywhere(rough | overrides | OBSERVATIONS[kind]))
    # Short steps, so that the limiter keeps its branches.
    assert dsg.taylor_test(cost, POINT, step=1e-4).order == pytest.approx(2, abs=0.05)


START = [0.05, 0.25, 0.85, 0.12, 0.2, 0.025, 0.55, 0.14]


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"discretization.tuned_at": {"v_sigma": 0.6}, "discretization.random_elements": [4, 1]},
        pytest.param({"discretization.random_points": 3}, marks=pytest.mark.slow),
        pytest.param(
            {"equation.boundary": "periodic", "uncertainty.fixed": ["t0"]}, marks=pytest.mark.slow
        ),
    ],
    ids=["plain", "tuned", "coupled", "periodic"],
)
@pytest.mark.slow
@pytest.mark.headline
def test_taylor_order_in_each_parameter_of_each_term(overrides):
    cost = dsg.ReducedCost(all_terms(overrides))
    point = START[: len(cost.names)]
    for direction in np.diag(point):
        assert dsg.taylor_test(cost, point, direction).order == pytest.approx(2, abs=0.1)


def test_the_taylor_test_catches_a_wrong_gradient():
    class OnePercentOff:
        def value_and_gradient(self, point):
            return np.sum(point**4), 4.04 * point**3

    assert dsg.taylor_test(OnePercentOff(), [1.0, 2.0]).order < 1.1


@pytest.mark.parametrize(("kind", "least"), [("truth", 2.8), ("mean", 1.5)])
def test_the_continuous_gradient_converges_to_the_discrete(kind, least):
    errors = []
    for steps in (40, 160):
        problem = everywhere(OBSERVATIONS[kind] | {"discretization.time_steps": steps})
        discrete, continuous = (
            dsg.ReducedCost(problem, each).value_and_gradient(POINT)[1]
            for each in ("discrete", "continuous")
        )
        errors.append(np.linalg.norm(continuous - discrete) / np.linalg.norm(discrete))
    assert rates(errors) / 2 > least
    assert errors[-1] < 1e-3


@pytest.mark.parametrize("gradient", ["discrete", "continuous"])
@pytest.mark.parametrize("kind", ["truth", "value"])
def test_checkpoints_change_nothing(monkeypatch, gradient, kind):
    problem = everywhere(OBSERVATIONS[kind])
    whole = np.hstack(dsg.ReducedCost(problem, gradient).value_and_gradient(POINT))
    monkeypatch.setattr(traversal, "TAPE_BYTES", 1)
    cost = dsg.ReducedCost(problem, gradient)
    assert (
        cost._functional.terms[0].integrator.course(0).segment_steps
        < cost._functional.terms[0].schedule.steps / 3
    )
    assert np.hstack(cost.value_and_gradient(POINT)) == pytest.approx(whole, rel=1e-12)


@pytest.mark.slow
def test_a_linear_flux_without_parameters_needs_no_tape(monkeypatch):
    monkeypatch.setattr(traversal, "TAPE_BYTES", 1)
    cost = dsg.ReducedCost(small("burgers", {"equation.flux": "u"}))
    assert not cost._functional.terms[0].integrator.operator.needs_tape
    assert dsg.taylor_test(cost, [-0.5, 0.7]).order == pytest.approx(2, abs=0.01)


def test_results_do_not_depend_on_the_thread_count(monkeypatch):
    cost, results = dsg.ReducedCost(dsg.load("burgers")), []
    for threads in "137":
        monkeypatch.setenv("DSG_PYOMO_THREADS", threads)
        results.append(np.hstack(cost.value_and_gradient([-0.8, 0.8])).tolist())
    assert results[0] == results[1] == results[2]
    assert results[0][0] == pytest.approx(14.04, abs=0.005)  # from an independent implementation


@pytest.mark.parametrize(
    "problem",
    [all_terms(), everywhere({"discretization.cells": 9, "discretization.limiter": "minmod"})],
    ids=["all terms", "minmod"],
)
@pytest.mark.slow
def test_what_lies_in_the_padding_changes_nothing(monkeypatch, problem):
    cost, scratch, results = dsg.ReducedCost(problem), traversal.scratch, []
    for filling in (0, np.nan):

        def filled(*sizes, filling=filling):
            buffers = scratch(*sizes)
            for name in buffers.keys() - {"branches"}:
                buffers[name].fill(filling)
            return buffers

        monkeypatch.setattr(traversal, "scratch", filled)
        point = START if len(cost.names) == len(START) else POINT
        results.append(np.hstack(cost.value_and_gradient(point)).tolist())
    assert results[0] == results[1]


@pytest.mark.slow
@pytest.mark.parametrize("diffusion", ["0.05", "0.05 * (1 + u^2)"])
def test_values_that_diffuse_in_at_both_ends(diffusion):
    equation = {"flux": "u / 2", "diffusion": diffusion, "initial": "0.2", "domain": [0, 1]}
    problem = dsg.Problem(
        equation=equation | {"end_time": 0.5, "boundary": {"left": "a", "right": "b"}},
        unknowns={"a": {"prior": 1}, "b": {"prior": 0.6}},
        observations={"t": [0.2, 0.4, 0.5, 0.5], "x": [0.1, 0.3, 0.9, 0.7], "mean": 0.2},
        discretization={"cells": 8, "degree": 1},
    )
    cost, point = dsg.ReducedCost(problem), np.array([1, 0.6])
    differences = [(cost.value(point + h) - cost.value(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert cost.value_and_gradient(point)[1] == pytest.approx(differences, rel=1e-6)
