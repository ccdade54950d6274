"""The NLP that IPOPT gets is the Pyomo model, whatever a user does to that."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.dae import ContinuousSet, DerivativeVar

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.collocation.time_elements import choose_prototype
from dsg_pyomo.allatonce.model.formulation import Formulation
from dsg_pyomo.allatonce.translation.nlp import Translation
from dsg_pyomo.discretization.system import System
from tests.cases import everywhere, measured_sine, small, values

COARSE = {"discretization.cells": 3, "discretization.time_elements": 2}
PROBLEMS = {
    "coefficients": lambda: everywhere(COARSE),
    "coupled": lambda: everywhere(COARSE | {"discretization.random_points": 3}),
    "measured": lambda: measured_sine(
        COARSE | {"uncertainty": {"distribution": "lognormal", "prior": {"mu": 0, "sigma": 0.3}}}
    ),
}
# Uneven time elements, and branches that are undefined while they are dropped.
SWITCHED = "where(t < 0.03, xi * t, where(t > 0.15, log(8 * t - k - 0.5) * sqrt(t - 0.15), k / 2))"
PROBLEMS["switched"] = lambda: everywhere(
    COARSE | {"equation.boundary.left": SWITCHED, "discretization.time_elements": 5}
)


def residual(constraint):
    return pyo.value(constraint.body) - pyo.value(constraint.upper)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_repeated_nlp_has_the_whole_models_values_and_derivatives(name):
    problem = PROBLEMS[name]()
    nlp, model = choose_prototype(System.for_fit(problem)).whole.nlp, dsg.build_model(problem)
    whole, random = Translation(model), np.random.default_rng(0)
    x = whole.values() + 0.1 * random.random(len(whole.variables))
    whole.load(x)

    found = nlp.constraints.value(x) - nlp.constraint_limits.upper
    assert found == pytest.approx([residual(each) for each in whole.constraints], abs=1e-11)
    assert nlp.cost(x) == pytest.approx(pyo.value(model.cost), rel=1e-12)
    by_pyomo = differentiate(model.cost.expr, wrt_list=whole.variables)
    assert nlp.cost_gradient(x) == pytest.approx(by_pyomo, abs=1e-11)

    step, multipliers = 1e-6 * random.standard_normal(len(x)), random.random(len(found))
    change = (nlp.constraints.value(x + step) - nlp.constraints.value(x - step)) / 2
    assert nlp.constraints.jacobian(x) @ step == pytest.approx(change, abs=1e-12)
    hessian = nlp.constraints.hessian(x, multipliers) + nlp.objective.hessian(x, np.ones(1))
    up, down = (nlp.lagrangian_gradient(x + each, multipliers) for each in (step, -step))
    assert hessian @ step == pytest.approx((up - down) / 2, abs=1e-11)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_whole_model_has_the_same_solution(name):
    problem = PROBLEMS[name]()
    model, expected = dsg.build_model(problem), dsg.identify(problem)
    constraints = list(model.component_data_objects(pyo.Constraint))
    assert max(abs(residual(each)) for each in constraints) < 1e-9  # it starts feasible
    assert len(list(model.component_data_objects(pyo.Var))) - len(constraints) == len(model.theta)

    result = dsg.solve_model(model)
    assert values(result.estimate) == pytest.approx(values(expected.estimate), abs=1e-6)
    assert pyo.value(model.cost) == pytest.approx(expected.cost, rel=1e-6)
    assert max(abs(residual(each)) for each in constraints) < 1e-7
    assert (result.standard_error is None) == (expected.standard_error is None)


def test_one_pyomo_model_serves_every_time_grid(monkeypatch):
    built, build = [], Formulation.__init__
    monkeypatch.setattr(Formulation, "__init__", lambda *given: built.append(build(*given)))
    prototype = choose_prototype(System.for_fit(measured_sine({"discretization.cells": 6})))
    assert prototype.timeline.elements > 1
    assert prototype.refined.pilot is not None
    assert len(built) == len(prototype.model.bundle) == 1
    assert prototype.model.t.get_finite_elements() == [0, 1]


def test_it_is_a_pyomo_dae_model():
    model = dsg.build_model(small("burgers"))
    assert isinstance(model.t, ContinuousSet)
    assert isinstance(model.bundle[0].dudt, DerivativeVar)
    assert model.t.get_discretization_info()["scheme"] == "LAGRANGE-RADAU"


@pytest.fixture
def model():
    return dsg.build_model(small("burgers"))


@pytest.mark.parametrize("solver", ["ipopt-embedded", "pounce"])
def test_an_added_constraint_holds_and_its_dual_is_the_costs_slope(model, solver):
    model.limit = pyo.Param(initialize=1.5, mutable=True)
    model.width = pyo.Constraint(expr=model.theta["right"] - model.theta["left"] <= model.limit)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = dsg.solve_model(model, solver=solver)
    assert result.estimate == pytest.approx({"left": -0.75, "right": 0.75}, abs=1e-6)
    dual, model.limit = model.dual[model.width], 1.5001
    assert dual == pytest.approx((dsg.solve_model(model).cost - result.cost) / 1e-4, rel=1e-3)


def test_fixing_and_bounding_on_a_clone(model):
    clone = model.clone()
    clone.theta["left"].fix(-0.9)
    clone.theta["right"].setub(0.85)
    assert dsg.solve_model(clone).estimate == pytest.approx({"left": -0.9, "right": 0.85}, abs=1e-6)
    assert model.theta["left"].value == -0.8


def test_a_fixed_derivative_and_a_fixed_state_are_honoured(model):
    rate, state = model.bundle[0].dudt[1, 0, 2, 0], model.bundle[5].u[1, 0, 2, 0]
    wanted = [rate.value * 1.02, state.value + 0.02]
    rate.fix(wanted[0])
    state.fix(wanted[1])
    assert dsg.solve_model(model).converged
    assert [rate.value, state.value] == wanted
    assert max(abs(residual(each)) for each in model.component_data_objects(pyo.Constraint)) < 1e-7


def test_another_objective_with_new_variables_and_functions(model):
    left, right = model.theta.values()
    model.cost.deactivate()
    model.extra = pyo.Var(initialize=0.5)
    model.tie = pyo.Constraint(expr=pyo.atan(model.extra) == pyo.Expr_if(left <= 0, -left, 9) / 2)
    model.gain = pyo.Objective(
        expr=-((left + 0.6) ** 2) - pyo.cosh(right - 0.7), sense=pyo.maximize
    )
    result = dsg.solve_model(model)
    assert result.estimate == pytest.approx({"left": -0.6, "right": 0.7}, abs=1e-7)
    assert (result.cost, model.extra.value) == pytest.approx((-1, np.tan(0.3)))


@pytest.mark.parametrize("solver", ["ipopt-embedded", "pounce"])
def test_an_infeasible_model_gives_no_estimate_and_is_left_alone(solver):
    model = dsg.build_model(small("burgers", {"discretization.cells": 3}))
    model.impossible = pyo.Constraint(expr=model.theta["left"] ** 2 <= -1)
    result = dsg.solve_model(model, solver=solver)
    assert (result.converged, result.estimate) == (False, None)
    assert "infeasible" in result.message
    assert model.theta["left"].value == -0.8


def test_error_bars_are_withheld_where_an_added_constraint_is_active():
    model = dsg.build_model(measured_sine({"discretization.cells": 6}, noise=0.01))
    model.width = pyo.Constraint(expr=model.theta["right"] - model.theta["left"] <= 0.8)
    result = dsg.solve_model(model)
    assert result.standard_error is None
    assert "Your changes" in result.warnings[0]


def test_what_ipopt_cannot_solve_is_refused(model):
    with pytest.raises(dsg.InputError, match="build_model"):
        dsg.solve_model(pyo.ConcreteModel())
    model.choice = pyo.Var(domain=pyo.Binary)
    with pytest.raises(dsg.InputError, match="choice is not continuous"):
        dsg.solve_model(model)
