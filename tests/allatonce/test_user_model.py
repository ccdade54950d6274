"""`solve_model` solves the model as its user has left it, or says why it cannot."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import dsg_pyomo as dsg
from tests.allatonce.test_nlp import COARSE, residual
from tests.cases import everywhere, measured_sine, small, warned

on_each_solver = pytest.mark.parametrize("solver", ["ipopt-embedded", "pounce"])


@pytest.fixture
def model():
    return dsg.build_model(small("burgers"))


@on_each_solver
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


@on_each_solver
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


@pytest.fixture
def tiny():
    return dsg.build_model(small("burgers", {"discretization.cells": 3}))


LOGIC = {
    "Disjunct": lambda m: Disjunction(expr=[[m.theta["left"] <= -2], [m.theta["left"] >= 0]]),
    "Complementarity": lambda m: Complementarity(
        expr=complements(m.theta["left"] >= 0, m.theta["right"] >= 0)
    ),
    "SOSConstraint": lambda m: pyo.SOSConstraint(var=m.theta, sos=1),
    "LogicalConstraint": lambda m: pyo.LogicalConstraint(expr=pyo.lnot(m.flag)),
}


@pytest.mark.parametrize("kind", LOGIC)
def test_an_active_component_that_is_no_equation_is_refused(tiny, kind):
    tiny.flag, tiny.part = pyo.BooleanVar(), pyo.Block()
    tiny.part.rule = LOGIC[kind](tiny)
    with pytest.raises(dsg.InputError, match=f"part.rule.* is a {kind}"):
        dsg.solve_model(tiny)


def test_such_a_component_may_be_transformed_or_deactivated(tiny):
    tiny.either = Disjunction(expr=[[tiny.theta["left"] <= -2], [tiny.theta["left"] >= -0.5]])
    tiny.either.disjuncts[0].indicator_var.fix(False)
    tiny.either.disjuncts[1].indicator_var.fix(True)
    pyo.TransformationFactory("gdp.bigm").apply_to(tiny, bigM=10)
    tiny.rule = LOGIC["Complementarity"](tiny)
    tiny.rule.deactivate()
    assert dsg.solve_model(tiny).estimate["left"] == pytest.approx(-0.5, abs=1e-6)


def test_an_estimate_is_not_mirrored_out_of_a_constraint():
    reversed_start = {"uncertainty.start": {"left": 1.6, "right": 0.5}, "discretization.cells": 6}
    model = dsg.build_model(measured_sine(reversed_start))
    model.floor = pyo.Constraint(expr=model.theta["left"] >= 1.2)
    result = dsg.solve_model(model)
    assert result.estimate == {name: each.value for name, each in model.theta.items()}
    assert result.estimate == pytest.approx({"left": 1.5, "right": 0.5}, abs=0.01)
    assert any("mirrored" in warning for warning in result.warnings)


@pytest.mark.parametrize(("rename", "solver"), [(True, "ipopt-embedded"), (False, "pounce")])
def test_a_scaled_model_reports_in_the_users_units(tiny, rename, solver):
    tiny.theta["right"].setub(0.7)
    tiny.scaling_factor[tiny.cost] = 5
    tiny.scaling_factor.update(zip(tiny.theta.values(), (10, 0.1), strict=True))
    scaled = pyo.TransformationFactory("core.scale_model").create_using(tiny, rename=rename)
    result, expected = dsg.solve_model(scaled, solver=solver), dsg.solve_model(tiny)
    assert result.estimate == pytest.approx(expected.estimate, abs=1e-6)
    assert result.cost == pytest.approx(expected.cost, rel=1e-6)
    assert result.problem.uncertainty.bounds["right"] == pytest.approx((-math.inf, 0.7))


def test_the_results_problem_has_the_models_fixed_values_and_bounds():
    model = dsg.build_model(everywhere(COARSE | {"uncertainty.fixed": ["k"]}))
    model.theta["k"].unfix()
    model.theta["left"].fix(0.4)
    model.theta["right"].setub(0.9)
    result = dsg.solve_model(model)
    assert result.problem.uncertainty.fixed == ("left",)
    assert (result.estimate["left"], result.estimate["right"]) == pytest.approx((0.4, 0.9))
    assert dsg.identify(result.problem).estimate == pytest.approx(result.estimate, abs=1e-6)


def test_a_deactivated_constraint_has_no_dual(tiny):
    tiny.floor = pyo.Constraint(expr=tiny.theta["left"] >= -0.5)
    tiny.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    dsg.solve_model(tiny)
    assert tiny.dual[tiny.floor] > 0
    tiny.floor.deactivate()
    dsg.solve_model(tiny)
    assert tiny.floor not in tiny.dual


@on_each_solver
def test_unused_variables_are_left_alone(tiny, solver):
    tiny.spare, tiny.idle = pyo.Var(bounds=(1, 2)), pyo.Var(initialize=7)
    tiny.cancelled = pyo.Var(bounds=(-3, -2))
    tiny.cost.expr += tiny.cancelled - tiny.cancelled
    assert dsg.solve_model(tiny, solver=solver).converged
    assert (tiny.spare.value, tiny.idle.value) == (None, 7)


@on_each_solver
def test_crossed_bounds_are_named(tiny, solver):
    tiny.least = pyo.Param(initialize=2, mutable=True)
    tiny.band = pyo.Constraint(expr=(tiny.least, tiny.theta["right"], 1))
    with pytest.raises(dsg.InputError, match="bounds of band cross: 2 is above 1"):
        dsg.solve_model(tiny, solver=solver)
    tiny.theta["left"].bounds = 1, 0
    with pytest.raises(dsg.InputError, match=r"bounds of theta\[left\] cross"):
        dsg.solve_model(tiny, solver=solver)


@pytest.mark.parametrize(
    ("step", "limit"),
    [
        (lambda e, left: 0.5 * (e + left), lambda left: left),
        (lambda e, left: pyo.sqrt(e + left + 2), lambda left: 0.5 + math.sqrt(left + 2.25)),
    ],
    ids=["linear", "nonlinear"],
)
def test_a_deeply_nested_expression(tiny, step, limit):
    """Each is an iteration that has long reached its fixed point."""
    nested = 1.0
    for _ in range(600):
        nested = step(nested, tiny.theta["left"])
    tiny.deep = pyo.Constraint(expr=nested == limit(-0.6))
    assert dsg.solve_model(tiny).estimate["left"] == pytest.approx(-0.6, abs=1e-7)


def test_nesting_without_end_is_refused(tiny):
    nested = tiny.theta["left"]
    for _ in range(20_000):
        nested = pyo.sin(nested)
    tiny.deep = pyo.Constraint(expr=nested <= 1)
    with pytest.raises(dsg.InputError, match="nested too deeply"):
        dsg.solve_model(tiny)


@pytest.mark.slow
def test_an_edit_that_ruins_the_fit_is_judged():
    mesh = {"cells": 8, "degree": 1, "time_elements": 8}
    model = dsg.build_model(dsg.load("dispersion-column", {"discretization": mesh}))
    for each in model.mean.values():
        each.setlb(0)  # the scheme undershoots on so few cells, so no good fit obeys this
    result = dsg.solve_model(model)
    assert result.goodness["r_squared"] < 0.9
    assert warned(result, "Poor fit")
