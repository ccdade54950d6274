import numpy as np
import pytest

from dsg_pyomo.formulas.derivative import derivative
from dsg_pyomo.formulas.parser import parse
from dsg_pyomo.formulas.smoothing import WIDTHS, smoothed

X = np.linspace(-2, 3, 50001)


@pytest.mark.parametrize(
    ("condition", "length", "slope"),  # of the set where it holds, at a = 0.4
    [
        ("x < a", 2.4, 1),
        ("1000 * x > 1000 * a", 2.6, -1),
        ("a < x < 3 * a", 0.8, 2),
        ("x < a or x > 2", 3.4, 1),
        ("abs(x - 1) < a", 0.8, 2),
        ("max(x, -2 * x) < a", 0.6, 1.5),
        ("(x - 1)^2 < a", 2 * 0.4**0.5, 0.4**-0.5),
        ("x < a * t", 2.8, 2),
    ],
)
def test_a_smoothed_jump_keeps_the_mass_and_its_derivative(condition, length, slope):
    formula = smoothed(parse(f"where({condition}, 1, 0)", ("x", "t", "a")), {"a"})
    at = {"x": X, "t": 2, "a": 0.4, WIDTHS["x"]: 0.005, WIDTHS["t"]: 0.005}
    assert np.trapezoid(formula(at), X) == pytest.approx(length, abs=2e-4)
    assert np.trapezoid(derivative(formula, "a")(at), X) == pytest.approx(slope, rel=1e-3)


def test_a_fixed_jump_stays_sharp():
    formula = parse("where(x < 1, a, 0)", ("x", "a"))
    assert smoothed(formula, {"a"}) is formula
