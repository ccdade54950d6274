import pickle
import re

import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.diagnostics import Diagnosis, Finding
from dsg_pyomo.report.text.digits import interval
from dsg_pyomo.validation.records import Validation
from tests.results import HOSTILE, changed, fitted_sine, with_law


def test_every_public_object_is_brief_and_keeps_text_as_text():
    result = changed(warnings=[HOSTILE])
    cost, solution = dsg.ReducedCost(result.problem), dsg.simulate(result.problem, probe=0.5)
    sizes = ("variables", "time_elements", "memory_bytes", "seconds", "export_bytes")
    diagnosis = Diagnosis(
        True, 2, dict.fromkeys(sizes, 1), False, False, {}, [Finding(HOSTILE, "ok")]
    )
    validation = Validation(
        passed=False, message=HOSTILE, estimates={"reduced": None}, checks=[], warnings=[]
    )
    with_text = [result, result.problem, diagnosis, validation]
    others = [cost, dsg.taylor_test(cost, [0.4, 1.6]), solution, solution.curves]
    with_text += [dsg.predict(result, 0.1, x) for x in (0.5, [], [0.1] * 500)]
    with_text += [dsg.compare({HOSTILE: result, "b": result})]
    others += [result.evaluate("left * u", u=[1, 2]), dsg.next_samples(result, 0.1, [0, 0.3], 1)]
    for each in with_text + others:
        assert re.fullmatch(rf"<{type(each).__name__}: .{{5,120}}>", repr(each))
        assert str(each) == repr(each)
        html = each._repr_html_()
        assert "<script" not in html
        assert len(html) < 8000
        assert ("&lt;script&gt;" in html) == any(each is other for other in with_text)
    assert pickle.loads(pickle.dumps(fitted_sine())) == fitted_sine()


def test_the_problem_shows_every_term():
    estimate = {"v_mu": 0.2, "v_sigma": 0.5, "k_mean": 3, "k_std": 2, "correlation": 0.6}
    html = with_law("two", estimate).problem._repr_html_()
    for text in ("k^2 / 100", "-u / 7", "flux = v * t", "v^2", "lognormal", "between v and k"):
        assert text in html
    html = with_law("free", {"q0": 0, "q1": 1, "q2": 2}).problem._repr_html_()
    assert "free, 2 bins" in html
    assert "0.125" in html


@pytest.mark.parametrize(
    ("ends", "text"),
    [
        ((0.695795, 0.711488), "[0.6958, 0.7115]"),
        ((-0.0612, 0.9204), "[-0.06, 0.92]"),
        ((9.96, 10.51), "[9.96, 10.51]"),
        ((1.2346e-7, 1.3e-7), "[1.235e-07, 1.300e-07]"),
        ((120.2, 180.7), "[120, 181]"),
        ((1.0, None), "[1, -]"),
    ],
)
def test_an_interval_has_the_digits_that_its_width_supports(ends, text):
    assert interval(ends) == text
