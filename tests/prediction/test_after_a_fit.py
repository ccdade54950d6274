"""Derived values, the likelihood, the comparison of models and the choice of further samples."""

import pickle

import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg
from tests.cases import values
from tests.results import fitted_sine

from .columns import (
    NOISE,
    TIMES,
    covariance,
    dispersing,
    fitted_flows,
    fitted_front,
    fitted_tubes,
    front,
    half_width,
    measured_tubes,
    tubes_mean,
)


def stored(result):
    return dsg.Result.model_validate_json(result.model_dump_json())


def test_derived_values_have_the_errors_of_the_delta_method():
    result = stored(fitted_front())
    (v, d), found = result.estimate.values(), result.derived["dispersivity"]
    slopes, reach = np.array([-d / v**2, 1 / v]), half_width(result, lambda v, d: d / v)
    assert found["value"] == pytest.approx(d / v)
    assert found["standard_error"] == pytest.approx(np.sqrt(slopes @ covariance(result) @ slopes))
    assert found["interval"] == pytest.approx((d / v - reach, d / v + reach), rel=1e-3)
    assert result.summary()["derived"]["dispersivity"]["value"] == found["value"]
    assert "dispersivity" in result._repr_html_()
    tubes, flows = fitted_tubes(), stored(fitted_flows())
    assert tubes.derived["travel"]["value"] == pytest.approx(np.exp(-tubes.estimate["mu"]))
    error = flows.derived["carried"]["standard_error"]
    assert error == pytest.approx(0.5 * flows.standard_error["slow_recovery"])


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"a": "xi * 2"}, "depends on xi"),
        ({"a": "u"}, "depends on u"),
        ({"a": "sigmaa"}, "derived.a: unknown symbol"),
        ({"mu": "2"}, "is taken"),
        ({"a b": "2"}, "no valid name"),
        ({"a": "b", "b": "a"}, "through itself"),
    ],
)
def test_bad_derived_values(derived, message):
    with pytest.raises(dsg.InputError, match=message):
        dsg.load("tracer-column", {"derived": derived})


def test_a_formula_with_its_band():
    result, u = fitted_front(), np.array([0, 0.5, 2])
    (v, d), found = result.estimate.values(), result.evaluate("D * u^v", u=u)
    assert found.value == pytest.approx(d * u**v)
    reach = half_width(result, lambda v, d: d * u**v)
    assert found.high - found.value == pytest.approx(reach, rel=0.02)
    assert result.evaluate("flux / dispersivity", u=2).value == pytest.approx(2 * v**2 / d)
    flows = fitted_flows()
    own = flows.evaluate("q * recovery", experiment="slow")
    assert own.value == pytest.approx(0.5 * flows.estimate["slow_recovery"])
    assert flows.evaluate("q * recovery", experiment="fast").high == 2
    for formula, given, message in (
        ("v * u", {}, "needs values for u"),
        ("v * u", {"u": 1, "v": 2}, "from the fit"),
        ("v * u", {"u": 1, "w": 2}, "unknown symbol 'w'"),
        ("x * u", {"u": [1, 2], "x": [1, 2, 3]}, "broadcast"),
        ("v *", {}, "the formula"),
    ):
        with pytest.raises(dsg.InputError, match=message):
            result.evaluate(formula, **given)


def test_the_likelihood_is_that_of_the_exact_solution():
    problem = dispersing(TIMES, mean_error=NOISE)
    stated, unknown = dsg.Likelihood(problem), dsg.Likelihood(stored(fitted_front()))
    points = [1.0, 0.02], [1.01, 0.022]
    off = np.array([front(TIMES, 1, *each) - problem.observations.mean for each in points])
    assert stated.names == ("v", "D")
    assert stated.residuals({"v": 1.0, "D": 0.02}) == pytest.approx(off[0] / NOISE, abs=0.2)
    squares = np.sum(off**2, axis=1)
    for likelihood, exact in (
        (stated, -squares / 2 / NOISE**2),
        (unknown, -29 / 2 * np.log(squares)),
    ):
        found = list(map(pickle.loads(pickle.dumps(likelihood)).log_likelihood, points))
        assert np.diff(found) == pytest.approx(np.diff(exact), rel=0.1)
    assert stated.log_likelihood([1, -0.01]) == -np.inf
    with pytest.raises(dsg.InputError, match="one value for each of v, D"):
        stated.log_likelihood([1])
    with pytest.raises(dsg.InputError, match="table of measurements"):
        dsg.Likelihood("advection-sine")


def test_the_likelihood_is_zero_where_there_is_no_solution():
    free = {"unknowns.D.bounds": None}
    likelihood = dsg.Likelihood(dispersing(TIMES).with_overrides(free))
    for d in (-1e-4, -0.02):
        assert likelihood.log_likelihood([1, d]) == -np.inf
    assert np.isnan(likelihood.residuals([1, -0.02])).all()
    assert np.isfinite(likelihood.log_likelihood([1, 0.02]))


@pytest.mark.parametrize("fitted", [fitted_flows, fitted_sine])
def test_the_likelihood_falls_by_a_half_at_one_standard_error(fitted):
    """With several experiments, and from a result that states a DG mesh."""
    result = stored(fitted())
    likelihood, theta, spread = dsg.Likelihood(result), values(result.estimate), covariance(result)
    for step in spread / np.sqrt(np.diag(spread))[:, None]:
        below, best, above = (likelihood.log_likelihood(theta + k * step) for k in (-1, 0, 1))
        assert best - (below + above) / 2 == pytest.approx(0.5, rel=0.15)


def test_rivals_are_ranked_by_their_exact_criteria(cli, tmp_path):
    fixed = measured_tubes().with_overrides(
        {"uncertainty.fixed": ["feed"], "unknowns.feed.prior": 0.91}
    )
    found = dsg.compare({"fixed": fixed, "free": stored(fitted_tubes())})

    def criterion(name, parameters):
        mu, sigma, feed = found.results[name].estimate.values()
        off = feed * tubes_mean(TIMES, 1, mu, sigma) - fixed.observations.mean
        return 29 * np.log(off @ off) + 2 * parameters

    delta = criterion("fixed", 2) - criterion("free", 3)
    assert [row["name"] for row in found.rows] == ["free", "fixed"][:: 1 if delta > 0 else -1]
    # A fit's mesh may move it by 0.3 standard errors, and the root of delta counts in those.
    roots = np.sqrt([row["delta_aic"] for row in found.rows])
    assert roots == pytest.approx([0, abs(delta) ** 0.5], abs=0.3)
    assert roots[1] ** 2 == pytest.approx(np.ptp([each.aic for each in found.results.values()]))
    assert found.rows[0]["weight"] == pytest.approx(stats.logistic.cdf(abs(delta) / 2), abs=0.02)
    assert found.rows[0]["rmse"] == pytest.approx(NOISE, rel=0.3)
    (axes,) = found.plot().axes
    assert [each.get_label() for each in axes.lines] == ["data", *found.results]

    for name, result in (("a", fitted_flows()), ("b", fitted_tubes())):
        (tmp_path / f"{name}.json").write_text(
            '{"format_version": 1,' + result.model_dump_json()[1:]
        )
    ran = cli("compare", "a.json", "three-flows", "--json", "--out", "ranks.csv")
    assert [row["weight"] for row in ran.json["rows"]] == pytest.approx([0.5, 0.5], abs=0.01)
    assert (tmp_path / "ranks.csv").read_text().startswith("name,delta_aic,weight,rmse\n")
    assert "different data" in cli("compare", "a.json", "b.json").err


def test_a_failed_rival_comes_last():
    failed = fitted_front().model_copy(update={"estimate": None, "aic": None, "goodness": None})
    found = dsg.compare([failed, fitted_front()])
    assert [(row["name"], row["weight"]) for row in found.rows] == [
        ("model 2", 1),
        ("model 1", None),
    ]
    assert "model 1: It has no rank" in found.warnings[0]


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([dispersing(TIMES, seed=1)], "their values differ"),
        ([dispersing(TIMES[1:])], "their times or places differ"),
        ([dispersing(TIMES, mean_error=0.1)], "their stated errors differ"),
        (["advection-sine"], "no table of measurements"),
        ([], "two models or more"),
    ],
)
def test_fits_to_different_data_are_refused(others, message):
    with pytest.raises(dsg.InputError, match=message):
        dsg.compare([dispersing(TIMES), *others])


def exact_errors(t, theta):
    slopes = [(front(t, 1, *theta + h) - front(t, 1, *theta - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    return NOISE * np.sqrt(np.diag(np.linalg.inv(np.inner(slopes, slopes))))


def test_the_next_samples_are_the_best_by_the_exact_solution():
    result = stored(dsg.identify(dispersing(TIMES, mean_error=NOISE), "finite-volume"))
    t, theta = np.linspace(0.3, 3, 19), values(result.estimate)
    found = dsg.next_samples(result, t, 1, 2)
    reached = exact_errors(np.append(TIMES, found.t), theta)
    assert values(found.standard_error) == pytest.approx(reached, rel=0.03)
    pairs = [exact_errors(np.append(TIMES, [a, b]), theta).prod() for a in t for b in t if a < b]
    assert reached.prod() <= 1.01 * min(pairs)
    assert "standard errors" in found._repr_html_()
    for count in (0, 20, 1.5):
        with pytest.raises(dsg.InputError, match="from 1 to 19"):
            dsg.next_samples(result, t, 1, count)


def test_only_its_own_experiment_narrows_an_unknown_much():
    result = fitted_flows()
    own, other = (
        dsg.next_samples(result, range(1, 41), 10, 10, experiment=name).standard_error
        for name in ("slow", "medium")
    )
    before = result.standard_error["slow_recovery"]
    assert own["slow_recovery"] < 0.8 * before < other["slow_recovery"] < before


@pytest.mark.slow
def test_the_next_samples_narrow_as_promised_and_more_than_even_ones(figures):
    first, candidates, found = np.linspace(0.3, 3, 14), np.linspace(0.1, 3, 146), []
    for seed in range(2000, 2100):

        def fitted(more, seed=seed):
            problem = dispersing(np.append(first, more), seed, mean_error=NOISE)
            return dsg.identify(problem, "finite-volume")

        best = dsg.next_samples(fitted([]), candidates, 1, 10)
        chosen, even = fitted(best.t), fitted(np.linspace(0.1, 3, 10))
        parts = best.standard_error, chosen.standard_error, chosen.estimate, even.estimate
        found.append(list(map(values, parts)))
    promised, reported, *estimates = np.swapaxes(found, 0, 1)
    of_chosen, of_even = np.sqrt(np.mean((np.array(estimates) - [1, 0.02]) ** 2, axis=1))
    figures(promised=promised.mean(axis=0), chosen=of_chosen, even=of_even)
    # One promise is only as sure as the first estimate of D, to which it is proportional.
    assert np.mean(reported / promised, axis=0) == pytest.approx(1, abs=0.03)
    assert of_chosen == pytest.approx(promised.mean(axis=0), rel=0.2)
    assert np.all(of_chosen < 0.8 * of_even)
