"""Fits to repeated experiments, against the sampling theory of their exact solutions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import dsg_pyomo as dsg
from dsg_pyomo.problem.data.repeats import Repeats
from dsg_pyomo.problem.data.scatter import Scatter, Sharing, Specimens
from tests.cases import METHODS, experiment_of, values, warned

from .repeats import Columns, trials

FEED = Columns(is_feed=True, law={"distribution": "normal", "prior": {"mean": 0.8, "std": 0.3}})
ASKS = "which rows come from one specimen"


def fitted(table, columns=FEED):
    return dsg.identify(columns.problem(table), "finite-volume")


def feeds(seed):
    return FEED.draw(np.random.default_rng(seed), FEED.runs)


@pytest.fixture(scope="module")
def result():
    return FEED.fit(0)


def test_the_covariance_of_means_and_variances_is_that_of_a_simulation():
    random, shares = np.random.default_rng(0), np.array([0.2, 0.5, 0.3])
    lines = np.array([[0, 0.1, 1], [0.2, 0.6, 1], [1, 0.9, 0.4]])
    run, t = (each.ravel()[1:] * 1.0 for each in np.mgrid[:5, :3])  # one value is missing
    repeats = Repeats.of({"t": t, "x": 0 * t, "run": run, "value": random.random(len(t))})
    specimens, noise = Specimens(shares, lines - shares @ lines), np.full(3, 0.2**2)
    scatter = Scatter(repeats, specimens, Sharing.stated(repeats), noise, 0, 0 * noise, 0)

    draws = lines[random.choice(3, (100_000, 5), p=shares)] + random.normal(0, 0.2, (100_000, 5, 3))
    draws[:, 0, 0] = np.nan
    rows = np.hstack([np.nanmean(draws, 1), np.nanvar(draws, 1, ddof=1) / repeats.unit])
    errors = rows.std(axis=0)
    assert scatter.errors() == pytest.approx(errors, rel=0.01)
    found = scatter.covariance(np.diag(1 / errors))[0]
    assert found == pytest.approx(np.corrcoef(rows.T), abs=0.02)


def test_a_random_feed_gets_the_statistics_of_its_sample(result):
    sample = feeds(0)
    mean, std = sample.mean(), sample.std(ddof=1)
    assert values(result.estimate) == pytest.approx([mean, std], abs=0.003)
    errors = [std / 12**0.5, std / 22**0.5]
    assert values(result.standard_error) == pytest.approx(errors, rel=0.03)
    assert result.interval["mean"] == pytest.approx(
        stats.t.interval(0.95, 11, mean, errors[0]), abs=0.006
    )
    assert np.prod(result.interval["std"]) == pytest.approx(result.estimate["std"] ** 2, 1e-3)
    assert result.repeats == [{"runs": 12, "shared": "stated", "noise": pytest.approx(0.01, 0.2)}]
    assert not result.warnings


def test_noise_that_is_not_stated_does_not_pass_for_the_spread():
    # On the plateau alone, only the steps within a run tell the two apart.
    table = replace(FEED, noise=0.2, runs=50).table(0)
    found = fitted({key: each[table["t"] > 15] for key, each in table.items()})
    sample = FEED.draw(np.random.default_rng(0), 50)
    assert found.repeats[0]["noise"] == pytest.approx(0.2, rel=0.15)
    assert found.estimate["std"] == pytest.approx(sample.std(ddof=1), rel=0.12)


def test_without_runs_the_data_say_what_is_shared(result):
    same = replace(FEED, labelled=False).fit(0)
    assert values(same.standard_error) == pytest.approx(values(result.standard_error), rel=0.02)
    assert warned(same, ASKS)
    with pytest.raises(dsg.InputError, match="draws whole runs"):
        dsg.study(same.problem, bootstrap=3, workers=1, method="finite-volume")

    apart = replace(FEED, labelled=False, shared=False).fit(0)
    assert apart.repeats[0]["shared"] == "none"
    assert not apart.warnings
    assert apart.standard_error["mean"] < 0.5 * apart.estimate["std"] / 12**0.5


def test_a_table_of_means_spreads_and_counts(result):
    groups = pd.DataFrame(FEED.table(0)).groupby(["t", "x"]).value
    frame = groups.agg(["mean", "std", "count"]).reset_index().rename(columns={"count": "n"})
    found = fitted({"file": frame, "columns": {"n": "n"}, "run": 1})
    for key in ("estimate", "standard_error"):
        assert values(getattr(found, key)) == pytest.approx(values(getattr(result, key)), 0.01)
    assert "If it is the number of repeats" in read(frame).reading.warnings[0]


def test_runs_that_differ_although_nothing_is_random():
    speeds = Columns(law={}, draw=lambda random, shape: random.lognormal(0, 0.05, shape))
    found, sample = speeds.fit(0), speeds.draw(np.random.default_rng(0), 12)
    assert warned(found, "differ more than the model explains")
    expected = stats.t.interval(0.95, 11, sample.mean(), stats.sem(sample))
    assert np.ptp(found.interval["v"]) == pytest.approx(np.ptp(expected), rel=0.15)


def test_what_follows_from_the_fit(result):
    likelihood, errors = dsg.Likelihood(result), values(result.standard_error)
    best = optimize.least_squares(likelihood.residuals, [0.8, 0.3])
    assert best.x == pytest.approx(values(result.estimate), abs=1e-3)
    assert np.diag(np.linalg.inv(best.jac.T @ best.jac)) ** 0.5 == pytest.approx(errors, rel=0.02)

    new, sample = dsg.predict(result, 20, 10, noise=True), feeds(0)
    exact = stats.t.interval(0.95, 11, sample.mean(), sample.std(ddof=1) * (13 / 12) ** 0.5)
    assert [new.low, new.high] == pytest.approx(exact, abs=0.02)

    panel = result.plot().axes[0]
    runs, low, _, high = (line.get_ydata() for line in panel.lines)
    assert np.sort(runs[np.isfinite(runs)]) == pytest.approx(np.sort(FEED.table(0)["value"]))
    quantiles = stats.norm.ppf([0.05, 0.95], *values(result.estimate))
    assert [low[-1], high[-1]] == pytest.approx(quantiles, abs=0.01)


def test_a_stored_result_holds_its_runs(result, tmp_path):
    dsg.save_result(result, tmp_path)
    again = dsg.identify(dsg.load_result(tmp_path).problem, "finite-volume")
    assert values(again.standard_error) == pytest.approx(values(result.standard_error), rel=1e-3)


def read(frame, **keys):
    return experiment_of(FEED.problem({"file": frame} | keys)).data


LONG = pd.DataFrame(
    {"id": [*"aaabbbccc"], "t": [8, 12, 16] * 3, "x": 10, "value": np.arange(9) / 10}
)
NAMED = {"columns": {"run": "id"}}


def test_runs_by_name_by_header_and_by_column():
    wide = LONG.pivot(index="t", columns="id", values="value").reset_index()
    sloppy = LONG.assign(id=[*"aAabbbCcc"]).sample(frac=1, random_state=0)
    expected = read(LONG, **NAMED).as_section()
    assert expected["run"] == [1, 2, 3] * 3
    assert read(sloppy, columns={"run": 1}).as_section() == expected
    assert read(LONG.rename(columns={"id": "Run"})).as_section() == expected
    assert read(wide, x=10, columns={"value": [*"abc"]}).as_section() == expected


@pytest.mark.parametrize(
    ("names", "header", "words", "runs"),
    [
        ("aaabbbccx", "id", "row 9: no other value has this run", 4),
        ("aaabbbbbb", "id", "were averaged", 2),
        ("aaaaaaaaa", "run", "the runs were taken to be unknown", 3),
    ],
)
def test_doubtful_runs_bring_a_warning(names, header, words, runs):
    frame = LONG.assign(id=[*names]).rename(columns={"id": header})
    data = read(frame, **NAMED if header == "id" else {})
    assert words in data.reading.warnings[0]
    assert data.repeats.runs == runs


@pytest.mark.parametrize(
    ("frame", "keys", "words"),
    [
        (LONG.assign(id=["a", "", ""] * 3), NAMED, "row 2: the value has no run"),
        (LONG, {"columns": {"run": "id", "mean": "value"}}, "has runs, but no repeats"),
        (LONG, {"n": 3}, "has both value and n"),
        (LONG, {"columns": {"mean": "value"}, "n": 3}, "needs their mean and their std"),
        (
            LONG,
            {"columns": {"mean": "value", "std": "x"}, "x": 10, "n": 2.5},
            "no number of repeats",
        ),
    ],
)
def test_tables_that_are_refused(frame, keys, words):
    with pytest.raises(dsg.InputError, match=words):
        read(frame, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_paths_agree_with_finite_volumes(method):
    columns = Columns(missing=0.2, noise=0.05)
    found, expected = columns.fit(1, method), columns.fit(1)
    errors = values(expected.standard_error)
    assert np.all(np.abs(values(found.estimate) - values(expected.estimate)) < 0.2 * errors)
    assert values(found.standard_error) == pytest.approx(errors, rel=0.05)


@pytest.mark.slow
def test_studies_and_rivals(result):
    problem, errors = FEED.problem(FEED.table(0)), result.standard_error
    drawn = dsg.study(problem, bootstrap=60, workers=1).findings["standard_error"]
    assert drawn["mean"] == pytest.approx(errors["mean"], rel=0.25)
    profile = dsg.study(problem, profile="mean", workers=1).findings
    assert profile["interval"] == pytest.approx(result.interval["mean"], abs=0.2 * errors["mean"])

    table = Columns().table(0)
    rivals = {"feed": FEED.problem(table), "speed": Columns().problem(table)}
    assert dsg.compare(rivals).rows[0]["name"] == "speed"


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{}, {"labelled": False}, {"labelled": False, "shared": False}, {"missing": 0.25}],
    ids=str,
)
@pytest.mark.parametrize("runs", [5, pytest.param(12, marks=pytest.mark.headline), 50])
def test_no_bias_and_intervals_that_hold(runs, keys, figures):
    count = 40
    found, _ = trials(Columns(runs, noise=0.03, **keys), range(5000, 5000 + count))
    figures(**found)
    freedom = runs - 1  # a sample's standard deviation has this share of the law's, on average
    share = (2 / freedom) ** 0.5 * special.poch(freedom / 2, 0.5)
    mean, scatter, *_ = found["sigma"]
    chance = 2.5 * scatter / count**0.5
    assert 0.25 * share - chance < mean < 0.25 + chance
    assert np.mean([each[3] for each in found.values()]) >= 0.9
