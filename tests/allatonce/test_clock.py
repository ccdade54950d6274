"""A formula on one time element, repeated, has the formula's values on any grid."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet

from dsg_pyomo.allatonce.model.clock import ParamClock
from dsg_pyomo.allatonce.model.timeline import Timeline
from dsg_pyomo.allatonce.translation.entries import Copies
from dsg_pyomo.allatonce.translation.layout import Repeated
from dsg_pyomo.allatonce.translation.nlp import Translation
from dsg_pyomo.formulas.parser import parse


@pytest.mark.parametrize(
    "text",
    [
        "c * u * exp(-x * t) + u^2 / (c * t) + 1 / (c + t)",
        "where(x < 2 * t, c * u^2, sin(u - t))",
        "tanh(where(t > 0.5, sqrt(t - 0.5) * log(u - 1 + 2 * t), u / c))",
        "where(t > 9, sqrt(-x) * u + u / (x - 0.7), where(x < 1, t, u))",
        "where(t < 0.2, u, where(t < 0.6, (0.6 - t + u / 99)^1.5, c))",
    ],
)
def test_numbers_of_bundles_and_of_time_points_combine(text):
    formula, clock, model = parse(text, ["u", "x", "t", "c"]), ParamClock(1), pyo.ConcreteModel()
    model.t, model.bundle = ContinuousSet(initialize=[0, 1]), pyo.Block([0])
    clock.attach(model)
    bundle = model.bundle[0]
    bundle.c, bundle.u = pyo.Param(initialize=1, mutable=True), pyo.Var(model.t)
    value = clock.express(formula, {"u": bundle.u[1], "x": 0.7, "c": bundle.c}, 1)
    bundle.row = pyo.Constraint(model.t)
    bundle.row[1] = bundle.u[0] - value == 0
    model.cost = pyo.Objective(expr=0)

    timeline, c = Timeline(np.array([0, 0.1, 0.3, 0.55, 1]), 1), np.array([1.0, 2.0, 5.0])
    copies = Copies(3, 4, clock.numbers(timeline) | {id(bundle.c): c})
    rows = Translation(model, Repeated(bundle, model.t, {})).constraint_function(copies)
    u = np.random.default_rng(0).uniform(0.1, 0.3, (3, 5))
    expected = u[:, :-1] - formula({"u": u[:, 1:], "x": 0.7, "t": timeline.times, "c": c[:, None]})
    assert rows.value(u.ravel()) == pytest.approx(expected.ravel(), abs=1e-13)
    assert np.isfinite(rows.hessian(u.ravel(), np.ones(12)).data).all()
    assert np.isfinite(rows.jacobian(u.ravel()).data).all()
