"""erf and erfc agree with Python's own wherever a formula is evaluated."""

import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.model.algebra import as_expression
from dsg_pyomo.formulas.derivative import derivative
from dsg_pyomo.formulas.parser import parse
from dsg_pyomo.formulas.smoothing import smoothed
from tests.cases import small


@pytest.mark.parametrize("name", ["erf", "erfc"])
def test_the_pyomo_expression_has_thirteen_digits_even_in_the_tail(name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    expression = as_expression(parse(f"{name}(x)", ["x"]), {"x": model.x})
    for x in [*np.linspace(-26, 26, 2001).tolist(), 0.0, 1e-200, -1e9, 1e9]:
        model.x.value = x
        assert pyo.value(expression) == pytest.approx(getattr(math, name)(x), rel=1e-13, abs=0)


def test_a_derivative_keeps_the_tail_of_erfc():
    formula, at = parse("u * erfc(x)", ["u", "x"]), {"u": 3, "x": 10}
    assert derivative(formula, "u")(at) == pytest.approx(math.erfc(10), rel=1e-13, abs=0)
    slope = -6 / math.sqrt(math.pi) * math.exp(-100)
    assert derivative(formula, "x")(at) == pytest.approx(slope, rel=1e-13, abs=0)


def test_a_condition_with_erf_is_smoothed():
    formula = smoothed(parse("where(erf(x) < xi, 1, 0)", ["x", "xi"]), {"xi"})
    at = {"x": np.array([0, 0.5, 1]), "xi": math.erf(0.5), "_x_width": 0.01}
    assert formula(at) == pytest.approx([1, 0.5, 0])


def test_a_constant_may_have_the_name_of_one_of_these_functions():
    problem = small("burgers", {"constants": {"erf": 2, "ln": 3}, "equation.flux": "erf * u / ln"})
    assert problem.constants == {"erf": 2, "ln": 3}
    formula = parse("erf * erf(ln)", ["erf", "ln"])
    assert formula({"erf": 2, "ln": 1}) == pytest.approx(2 * math.erf(1), rel=1e-14)


@pytest.mark.parametrize("method", ["all-at-once", "reduced"])
def test_both_methods_recover_an_unknown_inside_the_functions(method):
    """With u_t = source and no flux, u is t times the source."""
    exact = math.erf(0.7) + math.erfc(1.4) + math.log10(0.7)
    problem = dsg.Problem(
        equation={
            "flux": "0 * u",
            "source": "erf(k + 0 * u) + erfc(2 * k + 0 * u) + log10(k)",
            "initial": "0",
            "domain": [0, 1],
            "end_time": 1,
        },
        unknowns={"k": {"prior": 0.6, "bounds": [0.1, 2]}},
        observations={"t": [0.5, 1], "x": 0.5, "mean": [exact / 2, exact]},
        discretization={"cells": 2, "degree": 0, "viscosity": 1},
    )
    assert dsg.identify(problem, method).estimate["k"] == pytest.approx(0.7, abs=1e-7)


def test_exported_files_need_only_exp_and_tanh(tmp_path):
    coarse = {"discretization.cells": 2, "discretization.time_elements": 1}
    model = dsg.build_model(small("burgers", coarse | {"equation.flux": "erf(u) + erfc(2 * u)"}))
    for name in ("m.gms", "m.nl"):
        dsg.export(model, tmp_path / name)
    called = re.findall(r"\b([a-z]+) ?\(", (tmp_path / "m.gms").read_text())
    assert {"exp", "tanh"} <= set(called) <= {"exp", "tanh", "power"}
    assert re.search(r"^o37\b", (tmp_path / "m.nl").read_text(), re.MULTILINE)  # tanh
