import re
import tomllib

import numpy as np
import pytest
from scipy.optimize import curve_fit

import dsg_pyomo as dsg
from tests.cases import tubes, values, warned
from tests.estimation.trials import false_alarms, step
from tests.tables.channel import channel

slow = pytest.mark.slow
both_paths = pytest.mark.parametrize("method", ["reduced", pytest.param("all-at-once", marks=slow)])
TRUTH = np.array([0.5, 0.08])
T = np.linspace(0.1, 2, 30)
CURVE, NOISE = step(T, 1)[0], np.random.default_rng(0).normal(size=len(T))


def fitted(mean, method="reduced", **keys):
    return dsg.identify(tubes({"t": T, "mean": mean} | keys), method)


def holds(result, truth):
    low, high = values(result.interval)[: len(truth)].T
    return np.all((low < truth) & (truth < high))


def advised(warning):
    """The overrides that the lines in a warning amount to."""
    lines = re.findall(r'\w+ = (?:"[^"]*"|\{ prior[^}]*\})', warning)
    unknowns = tomllib.loads("\n".join(line for line in lines if not line.startswith("mean")))
    return {"observations.quantity": unknowns.pop("quantity"), "unknowns": unknowns}


@pytest.mark.parametrize(
    ("file", "words", "name", "value"),
    [
        ("recovery90.csv", "about 0.9 times the model.", "recovery", 0.9),
        ("background.csv", "the model plus 0.0", "background", 0.05),
    ],
)
def test_the_lines_of_a_warning_fit_the_flaw(file, words, name, value):
    warning = dsg.identify(channel(file=file), "reduced").warnings[0]
    assert words in warning
    mended = dsg.identify(channel(advised(warning), file=file), "reduced")
    assert mended.estimate[name] == pytest.approx(value, abs=0.01)
    assert holds(mended, TRUTH)
    assert mended.warnings == []


@slow
@pytest.mark.parametrize(
    ("factor", "offset"),
    [(0.3, 0), (0.6, 0), (0.96, 0), (1.3, 0), (1, -0.03), (1, 0.3), (0.8, 0.1)],
)
def test_other_factors_and_offsets(factor, offset):
    result = fitted(factor * CURVE + offset + 0.005 * NOISE)
    (warning,) = (each for each in result.warnings if each.startswith("The data are about"))
    found = {name: each["prior"] for name, each in advised(warning)["unknowns"].items()}
    expected = {"recovery": factor} if factor != 1 else {}
    assert found == pytest.approx(expected | ({"background": offset} if offset else {}), abs=0.02)
    assert not warned(result, "discretization")


@slow
@pytest.mark.parametrize("factor", [0.01, 3])
def test_a_factor_that_takes_the_fit_astray(factor):
    result = dsg.identify(channel(convert={"mean": f"{factor} * mean"}), "reduced")
    assert warned(result, f"The data are about {factor} times the model.")
    assert not warned(result, "discretization")


@both_paths
@pytest.mark.parametrize(
    ("file", "row", "t"), [("spike46.csv", 25, 24), pytest.param("spike13.csv", 7, 25, marks=slow)]
)
def test_a_spike_is_named_and_a_robust_fit_is_that_without_it(file, row, t, method):
    plain = dsg.identify(channel(file=file), method)
    assert [(each["row"], each["t"]) for each in plain.outliers] == [(row, t)]
    assert f"row {row}, t = {t}" in plain.warnings[0]
    assert not re.search("discretization|limiter|mesh", " ".join([plain.message, *plain.warnings]))

    robust = dsg.identify(channel(file=file, robust=True), method)
    assert robust.outliers == plain.outliers
    assert holds(robust, TRUTH)
    without = dsg.identify(channel(file=file, missing=[plain.outliers[0]["value"]]), method)
    assert robust.estimate == pytest.approx(without.estimate, rel=1e-3)
    assert robust.standard_error == pytest.approx(without.standard_error, rel=1e-2)


@slow
@pytest.mark.parametrize(
    "changes", [{0: 0.2}, {29: -1}, {14: 0.1}, {8: 0.5, 9: 0.4}, {5: 0.3, 15: -0.4, 25: 1}], ids=str
)
def test_other_outliers(changes):
    data = CURVE + 0.01 * NOISE
    data[list(changes)] += list(changes.values())
    for robust in (False, True):
        result = fitted(data, robust=robust)
        assert [each["t"] for each in result.outliers] == T[list(changes)].tolist()
    assert holds(result, [0, 0.3])


def test_a_robust_fit_takes_a_value_that_would_be_refused():
    data = np.where(np.arange(30) == 12, 563, CURVE + 0.01 * NOISE)
    with pytest.raises(dsg.InputError, match=r"row 13.*robust = true"):
        fitted(data)
    assert holds(fitted(data, robust=True), [0, 0.3])


@both_paths
def test_relative_errors_are_those_of_the_fitted_values(method):
    data = CURVE + np.hypot(0.01, 0.05 * CURVE) * NOISE
    result, estimate = fitted(data, method, relative_error=0.05, mean_error=0.01), [0, 0.3]
    for _ in range(5):
        errors = np.hypot(0.01, 0.05 * step(T, 1, *estimate)[0])
        estimate, covariance = curve_fit(
            lambda t, *theta: step(t, 1, *theta)[0], T, data, estimate, errors, absolute_sigma=True
        )
    expected = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(values(result.estimate) - estimate) < 0.2 * expected)
    assert values(result.standard_error) == pytest.approx(expected, rel=0.03)
    assert result.fit.error == pytest.approx(errors, rel=0.02)


def test_a_relative_error_alone_survives_a_noisy_baseline():
    result = fitted(CURVE + np.hypot(0.003, 0.05 * CURVE) * NOISE, relative_error=0.05)
    assert holds(result, [0, 0.3])
    assert result.fit.error[0] == pytest.approx(0.003, rel=0.5)


@slow
def test_stored_problems_studies_and_models_have_the_same_weights(tmp_path):
    import pyomo.environ as pyo

    keys = {"file": "spike46.csv", "robust": True, "relative_error": 0.01, "mean_error": 0.01}
    problem = channel({"discretization.time_elements": 32}, **keys)
    result = dsg.identify(problem, "reduced")
    dsg.save_result(result, tmp_path / "fit")
    again = dsg.identify(dsg.load_result(tmp_path / "fit").problem, "reduced")
    assert again.cost == pytest.approx(result.cost, rel=1e-6)
    model = dsg.build_model(problem)
    assert dsg.solve_model(model).estimate == pytest.approx(result.estimate, rel=1e-3)
    assert pyo.value(model.cost) == pytest.approx(result.cost, rel=0.02)
    study = dsg.study(problem, bootstrap=12, workers=1, out=tmp_path / "study")
    assert study.findings["standard_error"] == pytest.approx(result.standard_error, rel=0.6)


def test_data_in_another_unit_get_both_remedies():
    with pytest.raises(dsg.InputError, match="all 46 values") as refusal:
        dsg.identify(channel(file="raw_conductivity.csv"), "reduced")
    message = str(refusal.value)
    assert "missing" not in message
    convert = tomllib.loads(re.search(r"convert = \{.*?\}", message)[0])
    for problem in (
        channel(file="raw_conductivity.csv", **convert),
        channel(advised(message), file="raw_conductivity.csv"),
    ):
        assert values(dsg.identify(problem, "reduced").estimate)[:2] == pytest.approx(
            TRUTH, abs=5e-3
        )


@pytest.mark.parametrize("count", [13, pytest.param(46, marks=slow), pytest.param(200, marks=slow)])
def test_clean_data_are_rarely_accused(count, figures):
    accused = false_alarms(count, 300)
    figures(accused=accused, with_a_drift=false_alarms(count, 300, correlation=0.9))
    assert accused <= 0.03


@pytest.mark.parametrize("factor", [0.01, pytest.param(100, marks=slow)])
def test_a_guess_in_the_wrong_unit(factor):
    guess = {"uncertainty.prior": {"mean": 0.5 * factor, "std": 0.1 * factor}}
    assert holds(dsg.identify(channel(guess), "reduced"), TRUTH)


def test_without_an_estimate_the_guess_is_named_and_drawn(tmp_path):
    result = dsg.identify(channel({"uncertainty.prior": {"mean": 5e-7, "std": 1e-7}}), "reduced")
    assert warned(result, "first guess mean = 5e-07")
    axes = result.plot().axes[0]
    assert "first guess" in axes.get_title()
    model, data = (line.get_ydata() for line in axes.lines[:2])
    assert np.abs(model).max() < 1e-3
    assert max(data) == 0.995
    dsg.save_result(result, tmp_path)
    assert (tmp_path / "fit.png").exists()
    assert not (tmp_path / "fit.csv").exists()
