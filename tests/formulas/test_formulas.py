import contextlib
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.model.algebra import as_expression
from dsg_pyomo.formulas.derivative import derivative
from dsg_pyomo.formulas.formula import SMOOTH_FUNCTIONS
from dsg_pyomo.formulas.parser import parse
from dsg_pyomo.problem.equation.terms import Terms
from dsg_pyomo.reduced.compiled.codegen import SplitTerms, scheme_source
from tests.cases import setup_of, small


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -0.25),
        ("2^3^2", 512),
        ("2**-1 / x", 1),
        ("1.e1 + .5e-1 + 1E+1", 20.05),
        ("sin(pi*x) + cos(0) + tan(0) + tanh(0)", 2),
        ("exp(log(x)) * sqrt(16) * abs(-3)", 6),
        ("min(3, x, 1) + max(-x, -2)", 0),
        ("where(0.4 < x < 0.6, 1, 0)", 1),
        ("where(x > 0.5, 1, 0) + where(x >= 0.5, 2, 0)", 2),
        ("where(x < 0 or x > 0.4 and x < 1, 7, log(-x))", 7),
        ("ln(exp(x)) + log10(2000 * x)", 3.5),
        ("erf(x) + 10 * erfc(2 * x)", 0.5204998778 + 1.572992071),  # Abramowitz and Stegun, 7.1
        ("erfc(1 / (x - 0.5)) + erfc(-1 / (x - 0.5))", 2),
        ("lambda * π − x", 2 * math.pi - 0.5),
    ],
)
def test_values(text, expected):
    assert parse(text, ["x", "lambda"])({"x": 0.5, "lambda": 2}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("speed * x", "unknown symbol 'speed'"),
        ("sine(x)", "Did you mean 'sin'"),
        ("np.exp(x)", "Drop 'np.' and write exp alone"),
        ("scipy.special.erfc(x)", "Drop 'scipy.special.'"),
        ("log2(x)", r"log\(...\) / log\(2\)"),
        ("erf * x", "erf is a function"),
        ("erf(erf(erfc(x)))", "erfc counts as 4"),
        ("u * x", "cannot depend on u. It may use: x, pi"),
        ("2 x", "with \\* for every product"),
        ("x < 1", "only in where"),
        ("where(x, 1, 0)", "needs a condition"),
        ("sin(x, x)", "one argument"),
        ("9**9**9**9", "not a finite number"),
        ("x + 1/0", "not a finite number"),
        ("(" * 300 + "x" + ")" * 300, "nested deeper"),
        ("-" * 3000 + "x", "nested deeper"),
        ("x+" * 3000 + "x", "the limit is 4000"),
        ("min(x," * 9 + "1" + ")" * 9, "min and max nest"),
        ("__import__('os').system('true')", "cannot stand in a formula"),
        ("x.real", "cannot read"),
        ("1j", "cannot read"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(dsg.InputError, match=message):
        parse(text, ["x"])


formulas = st.recursive(
    st.sampled_from(["u", "xi", "2", "0.7", "pi"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds("{}({})".format, st.sampled_from([*SMOOTH_FUNCTIONS, "abs", "-"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
    ),
    max_leaves=8,
)


def finite_formula(text, at):
    """None unless every part of the formula is of moderate size at this point."""
    with contextlib.suppress(dsg.InputError):
        formula = parse(text, at)
        if all(abs(formula.part(k)(at)) < 50 for k in range(len(formula.steps))):
            return formula
    return None


@settings(max_examples=300)
@given(formulas)
def test_derivative_pyomo_and_split_forms_agree_with_the_value(text):
    at, step = {"u": 0.37, "xi": 1.21}, 1e-6
    if (formula := finite_formula(text, at)) is None:
        return
    difference = (formula(at | {"u": 0.37 + step}) - formula(at | {"u": 0.37 - step})) / (2 * step)
    if np.isfinite(slope := derivative(formula, "u")(at)):
        assert slope == pytest.approx(difference, rel=1e-4, abs=1e-6)

    model = pyo.ConcreteModel()
    model.v = pyo.Var(list(at), initialize=at)
    assert pyo.value(as_expression(formula, dict(model.v.items()))) == pytest.approx(formula(at))

    split = SplitTerms.of(Terms({"flux": formula}, True, frozenset(), (), False), ("xi",))
    coefficients = {f"k{j}": each(at) for j, each in enumerate(split.coefficients)}
    assert split.shapes["flux"](coefficients | at) == pytest.approx(formula(at))


TOKENS = [
    *"()+-*/^,<>.= \n\\#'[]:@0123456789eujx_",
    "**",
    "xi",
    "where",
    "min",
    "and",
    "lambda",
    "if",
]


@settings(max_examples=1000)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)))
def test_any_text_gives_a_formula_or_a_clear_error(text):
    try:
        formula = parse(text, ["u", "xi", "x"])
    except dsg.InputError as error:
        message = str(error)
        assert message.endswith(".")
    else:
        assert np.shape(derivative(formula, "u")({"u": 1, "xi": 2, "x": 3})) == ()


def test_no_text_of_the_user_reaches_the_generated_kernel():
    problem = small(
        "burgers", {"constants": {"os": 3, "eval": 2}, "equation.flux": "os * u^2 / eval"}
    )
    plain = small("burgers", {"equation.flux": "5 * u^2 / 7"})
    sources = []
    for each in (problem, plain):
        system = setup_of(each)
        sources.append(scheme_source(system, SplitTerms.of(system.terms, ("xi",)), None))
    assert sources[0] == sources[1]
    assert "eval" not in sources[0]
