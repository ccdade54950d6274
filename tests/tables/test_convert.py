import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.discretization.stored_problem import portable_problem
from tests.cases import experiment_of

from .channel import channel

RAW = "t,mean,mean_error¶7,3.7,0.1¶8,53.7,0.1¶8.25,-9999,0.1¶8.5,253.7,0.2¶9,253.7,0.1"
KEYS = {"convert": {"t": "(t - 7.9) * 60", "mean": "(mean - 3.7) / 250"}, "window": [0, 46]}


def test_the_window_and_the_errors_count_in_the_converted_units(read):
    data = read(RAW, missing=[-9999], **KEYS)
    np.testing.assert_allclose([data.t, data.value, data.error], [[6, 36], [0.2, 1], [0.1, 0.2]])
    assert "converted as (t - 7.9) * 60" in data.reading.line


def test_a_code_is_named_as_the_file_has_it(read):
    with pytest.raises(dsg.InputError, match=r"row 4.*missing = \[-9999\]"):
        read(RAW, **KEYS)


def test_a_stored_problem_is_not_converted_twice(file):
    inlet = {"t": [0, 1], "value": [0, 50], "convert": {"t": "60 * t", "value": "value / c0"}}
    changes = {"equation.boundary.left": inlet, "constants.c0": 50}
    problem = channel(changes, file=file(RAW), columns=None, missing=[-9999], **KEYS)
    for each in map(experiment_of, (problem, portable_problem(Fit.of(problem)))):
        np.testing.assert_allclose(each.data.value, [0.2, 1])
        assert each.terms.ends["left"]({"t": 15}) == pytest.approx(0.25)


def test_each_experiment_converts_with_its_own_constant():
    experiments = {"a": {"constants": {"c0": 1}}, "b": {"constants": {"c0": 2}}}
    a, b = Fit.of(channel({"experiments": experiments}, convert={"mean": "mean / c0"})).measurements
    np.testing.assert_allclose(a.value, 2 * b.value)


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        ({"time": "time"}, "convert: .*column 'time'"),
        ({"mean": "mean - t"}, "convert.mean: .*a formula of mean"),
        ({"mean": "2"}, "does not use mean"),
        ({"std": "std / 2"}, "nothing to convert"),
        ({"mean": "log(mean)"}, "row 3: .*no finite value"),
    ],
)
def test_a_wrong_conversion_is_named(convert, message):
    with pytest.raises(dsg.InputError, match=message):
        experiment_of(channel(convert=convert))
