import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from dsg_pyomo.report.plots.style import as_png
from dsg_pyomo.studies.runner import Run
from dsg_pyomo.studies.study import Study
from tests.cases import sine_moments
from tests.results import changed, fitted_sine, with_law


def band(axes, at):
    """The lower and the upper edge."""
    x, y = axes.collections[0].get_paths()[0].vertices.T
    there = y[x == x[np.argmin(np.abs(x - at))]]
    return there.min(), there.max()


def test_the_model_is_a_smooth_curve_with_its_band():
    result = fitted_sine()
    mean, _, law = result.plot().axes
    x, curve = mean.lines[0].get_data()
    assert len(x) > 200
    # At a cell's edge, degree 2 is off by about (2π / 16)³ / 60 = 1e-3.
    assert curve == pytest.approx(sine_moments(0.07, x, *result.estimate.values())[0], abs=2e-3)
    there = dsg.predict(result, 0.07, x[50])
    assert band(mean, x[50]) == pytest.approx((there.low, there.high), abs=2 * there.error)

    # The height of a uniform law is 1 / (√12 std).
    std, error = result.law["xi"]["std"], result.law["xi"]["std_error"]
    height, (low, high) = 1 / (12**0.5 * std), band(law, 1.0)
    assert law.lines[0].get_ydata().max() == pytest.approx(height)
    assert (high - low) / 2 == pytest.approx(2.01 * height * error / std, rel=0.1)


def test_axes_carry_the_users_names_as_text():
    figure = changed(labels={"x": r"$\oops$ cost", "mean": "深さ", "t": "_day"}).plot()
    as_png(figure)  # mathtext would fail here
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"\$\oops\$ cost", "深さ")
    assert axes.get_legend().get_title().get_text().strip() == "_day"


def test_labels_outrank_the_tables_names_and_are_not_cut_off():
    long = "concentration of bromide in the effluent, relative to the feed, in $ per $ (mg/L)"
    labels = {"x": "depth (cm)", "mean": long, "xi": "speed (m/s)"}
    figure = changed({"labels": labels}, labels={"x": "column B", "std": "column D"}).plot()
    as_png(figure)
    mean, std, law = figure.axes
    assert (mean.get_xlabel(), std.get_ylabel()) == ("depth (cm)", "column D")
    assert law.get_xlabel() == "speed (m/s)"
    assert mean.get_ylabel().replace("\n", " ") == long.replace("$", r"\$")
    assert figure.bbox.count_contains(mean.yaxis.label.get_window_extent().corners()) == 4


def test_a_simulation_is_labelled_as_the_sensor_only_where_it_shows_the_same():
    changes = {"labels": {"t": "hours", "mean": "discharge"}, "observations.quantity": "2 * u"}
    solution = dsg.simulate(changed(changes).problem, probe=0.5)
    over_time, profile = solution.plot().axes
    assert (over_time.get_xlabel(), over_time.get_ylabel()) == ("hours", "discharge")
    assert profile.get_ylabel() == "u"
    assert "t: hours" in solution._repr_html_()


@pytest.mark.parametrize(("weight", "name", "height"), [(0, "first guess", 2), (1, "prior", 1)])
def test_a_guess_is_a_prior_only_if_it_has_weight(weight, name, height):
    changes = {
        "uncertainty.prior": {"left": 0.5, "right": 1.5},
        "uncertainty.start": {"left": 0.75, "right": 1.25},
        "uncertainty.prior_weight": weight,
    }
    line = changed(changes).plot().axes[-1].lines[1]
    assert (line.get_label(), line.get_ydata().max()) == (name, pytest.approx(height))


def test_no_curve_is_drawn_that_was_not_fitted():
    titles = [axes.get_title() for axes in changed({"equation.flux": "3 * xi * u"}).plot().axes]
    assert titles[:2] == ["All data against the model"] * 2


def test_each_variable_has_its_panel():
    estimate = {"v_mu": 0.2, "v_sigma": 0.5, "k_mean": 3, "k_std": 2, "correlation": 0.6}
    exact = stats.lognorm(0.5, scale=np.exp(0.2)), stats.norm(3, 2)
    for axes, law in zip(with_law("two", estimate).plot().axes, exact, strict=True):
        at, density = axes.lines[0].get_data()
        assert density == pytest.approx(law.pdf(at), abs=2e-3)


def test_a_free_law_with_a_point():
    density, below = with_law("free", {"q0": 0, "q1": 1, "q2": 1, "q3": 2, "q4": 4}).plot().axes
    assert np.interp([0.5, 3], *density.lines[0].get_data()) == pytest.approx([1 / 4, 1 / 8])
    assert density.get_ylim()[1] < 1
    assert density.lines[-1].get_xdata()[0] == 1
    assert np.interp([0.9, 1.1], *below.lines[0].get_data()) == pytest.approx([0.225, 0.525])
    assert np.ptp(band(below, 3)) / 2 == pytest.approx(1.96 * 0.01 / 8 / 2**0.5, rel=0.1)


def study(kind, findings, settings, costs):
    runs = [
        Run(
            settings=each,
            converged=cost is not None,
            message="Stuck.",
            estimate=cost and {"a": 2 * cost},
            cost=cost,
            warnings=[],
        )
        for each, cost in zip(settings, costs, strict=True)
    ]
    return Study(kind=kind, converged=False, findings=findings, runs=runs, computed=3, reused=0)


PROFILE = {"parameter": "a", "estimate": {"a": 2}}


@pytest.mark.parametrize(
    ("kind", "findings", "key", "drawn"),
    [
        ("multistart", {"minima": []}, "start", [[1, 4], [2, 5]]),
        ("sweep", {}, "constants.c", [[1, 10], [2, np.nan], [3, 8]]),
        ("profile", PROFILE, "a", [[1, 5], [2, np.nan], [3, 4]]),
        (
            "profile",
            PROFILE | {"deviance": [7, None, 1], "interval": [1.2, None]},
            "a",
            [[1, 7], [2, np.nan], [3, 1]],
        ),
    ],
)
def test_studies_with_a_failed_run(kind, findings, key, drawn):
    found = study(kind, findings, [{key: k} for k in (1, 2, 3)], [5, None, 4])
    axes = found.plot().axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), drawn)
    assert "1 of 3 failed" in axes.get_title()
    assert "Stuck." in found._repr_html_()


@pytest.mark.parametrize(
    ("interval", "threshold", "words"),
    [([1.25, None], 2.25**2, "5.06"), ([None, None], 1.96**2, "at least 3.84")],
)
def test_a_profile_shows_its_threshold(interval, threshold, words):
    findings = PROFILE | {"deviance": [9, 0, 1], "interval": interval}
    found = study("profile", findings, [{"a": k} for k in (1, 2, 3)], [5, 3, 4])
    found = found.model_copy(update={"labels": {"a": "rate (1/h)"}})
    axes = found.plot().axes[0]
    (line,) = (each for each in axes.lines if each.get_label() == f"95% threshold, {words}")
    assert line.get_ydata()[0] == pytest.approx(threshold)
    assert axes.get_xlabel() == "rate (1/h)"
    assert "a: rate (1/h)" in found._repr_html_()


def test_a_bootstrap_counts_each_resample():
    found = study("bootstrap", {"estimate": {"a": 2}}, [{"replicate": 0}] * 4, [1, 1, None, 1])
    assert sum(bar.get_height() for bar in found.plot().axes[0].patches) == 3


@pytest.mark.slow
def test_a_sweep_over_laws_keeps_the_labels():
    problem = dsg.load("tracer-column", {"labels.mu": "logarithm of the median"})
    found = dsg.study(problem, sweep={"uncertainty.distribution": ["uniform"]}, workers=1)
    assert found.plot().axes[0].get_xlabel() == "pore velocity (cm/h)"
    assert "labels" not in found.summary()


def test_a_sweep_over_formulas():
    found = study("sweep", {}, [{"title": r"$\oops$"}, {"title": {"b": 1}}], [1, 2])
    figure = found.plot()
    as_png(figure)
    assert [each.get_text() for each in figure.axes[0].get_xticklabels()] == [r"\$\oops\$", "b = 1"]
