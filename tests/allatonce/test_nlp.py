"""The NLP that IPOPT gets is the Pyomo model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.dae import ContinuousSet, DerivativeVar

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.collocation.time_elements import transcribe
from dsg_pyomo.allatonce.model.formulation import Formulation
from dsg_pyomo.allatonce.translation.nlp import Translation
from dsg_pyomo.discretization.fit import Fit
from tests.cases import all_terms, everywhere, measured_sine, small, values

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
PROBLEMS["all terms"] = lambda: all_terms(COARSE)
PROBLEMS["free law"] = lambda: measured_sine(
    COARSE
    | {"uncertainty.distribution": "free", "uncertainty.bins": 3, "uncertainty.smoothness": 0.5}
    | {"discretization.random_degree": 0}
)


def slow_if_long(name, *rest):
    return pytest.param(name, *rest, marks=[pytest.mark.slow] * (name == "all terms"))


def residual(constraint):
    return pyo.value(constraint.body) - pyo.value(constraint.lower)


@pytest.mark.parametrize("name", [slow_if_long(each) for each in PROBLEMS])
def test_the_repeated_nlp_has_the_whole_models_values_and_derivatives(name):
    problem = PROBLEMS[name]()
    nlp, model = transcribe(Fit.of(problem)).whole.nlp, dsg.build_model(problem)
    whole, random = Translation(model), np.random.default_rng(0)
    x = whole.values() + 0.1 * random.random(len(whole.variables))
    whole.load(x)

    found = nlp.constraints.value(x) - nlp.constraint_limits.lower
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


@pytest.mark.parametrize("name", [slow_if_long(name) for name in PROBLEMS])
def test_the_whole_model_has_the_same_solution(name):
    problem = PROBLEMS[name]()
    model, expected = dsg.build_model(problem), dsg.identify(problem)
    constraints = [each for each in model.component_data_objects(pyo.Constraint) if each.equality]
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
    transcription = transcribe(Fit.of(measured_sine({"discretization.cells": 6})))
    (prototype,) = transcription.parts
    assert prototype.timeline.elements > 1
    assert transcription.refined.pilot is not None
    assert len(built) == len(prototype.model.bundle) == 1
    assert prototype.model.t.get_finite_elements() == [0, 1]


def test_it_is_a_pyomo_dae_model():
    model = dsg.build_model(small("burgers"))
    assert isinstance(model.t, ContinuousSet)
    assert isinstance(model.bundle[0].dudt, DerivativeVar)
    assert model.t.get_discretization_info()["scheme"] == "LAGRANGE-RADAU"
