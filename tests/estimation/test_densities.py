"""Laws that are known by their density: gamma, Weibull, a formula, and truncated ones."""

from math import inf

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import dsg_pyomo as dsg
from dsg_pyomo.problem.statement import Statement
from tests.cases import ALL_METHODS, matches, tubes, values, warned

from .densities import (
    LAWS,
    T,
    arrived,
    cut_normal,
    exact_fit,
    formula,
    gamma,
    inverse_gaussian,
    named,
    seeded,
    weibull,
)

slow = pytest.mark.slow
DATA = {"t": T, "mean": arrived(gamma(4, 0.4))}
NOISE = 0.005 * np.random.default_rng(0).normal(size=len(T))


def law_of(keys, prior):
    (variable,) = Statement(tubes(DATA, keys | {"prior": prior})).law.variables
    return variable.law, np.array(list(prior.values()), float)


def distances(result, estimate, errors):
    """From the exact fit in its errors, and the ratios of the errors."""
    return (values(result.estimate) - estimate) / errors, values(result.standard_error) / errors


@pytest.mark.parametrize(
    ("keys", "prior", "exact"),
    [
        (named("gamma"), {"shape": 0.1, "scale": 1e-8}, gamma(0.1, 1e-8)),
        (named("gamma"), {"shape": 1e6, "scale": 1e5}, gamma(1e6, 1e5)),
        (named("weibull"), {"shape": 0.3, "scale": 2}, weibull(0.3, 2)),
        (named("weibull"), {"shape": 300, "scale": 2}, weibull(300, 2)),
        (named("inverse-gaussian"), {"mean": 1, "shape": 0.05}, inverse_gaussian(1, 0.05)),
        (named("normal", support=[0, inf]), {"mean": -5, "std": 1}, cut_normal(0, inf, -5, 1)),
        (named("normal", support=[-inf, 3]), {"mean": 1, "std": 1e-5}, stats.norm(1, 1e-5)),
        (named("normal", support=[1, 2]), {"mean": 1, "std": 5}, cut_normal(1, 2, 1, 5)),
        (
            formula("xi^(a - 1) * (1 - xi)^(b - 1)", 0, 1),
            {"a": 0.4, "b": 0.5},
            stats.beta(0.4, 0.5),
        ),
        (formula("exp(-abs(xi - m) / b)"), {"m": 3, "b": 0.5}, stats.laplace(3, 0.5)),
        (formula("exp(-xi / s) / (1 + exp(-xi / s))^2"), {"s": 0.1}, stats.logistic(0, 0.1)),
        (formula("min(xi / c, (1 - xi) / (1 - c))", 0, 1), {"c": 0.3}, stats.triang(0.3)),
        (formula("xi^-a", 1), {"a": 4}, stats.pareto(3)),
    ],
)
def test_moments_quantiles_and_density_are_those_of_scipy(keys, prior, exact):
    law, theta = law_of(keys, prior)
    shares = np.array([0.01, 0.25, 0.5, 0.75, 0.99])
    assert law.moments(theta) == pytest.approx([exact.mean(), exact.std()], abs=1e-5 * exact.std())
    assert exact.cdf(law.tabulation(theta).at_scores(ndtri(shares))) == pytest.approx(shares, 1e-4)
    assert law.density(theta, at := exact.ppf(shares)) == pytest.approx(exact.pdf(at), rel=1e-5)
    assert not law.density(theta, np.array(exact.support()) + np.array([-1, 1])).any()


def test_a_heavy_tail_has_quantiles_but_no_variance():
    law, theta = law_of(formula("xi^-a", 1), {"a": 2.5})
    mean, std = law.moments(theta)
    assert (mean, np.isnan(std)) == (pytest.approx(3), True)
    assert law.placement(theta)[0] == pytest.approx(stats.pareto(1.5).median(), rel=1e-5)


@pytest.mark.parametrize("name", ["gamma", "weibull", "inverse gaussian", "log-logistic", "gumbel"])
def test_a_scan_can_place_each_law(name):
    law, theta = law_of(*LAWS[name][:2])
    centre, width = law.placement(theta)
    found = law.placement(law.placed(9 * centre, 3 * width))
    assert found == pytest.approx([9 * centre, 3 * width], abs=0.25 * 3 * width)


@pytest.mark.parametrize("name", ["wide gamma", "weibull", "inverse gaussian", "cut gamma", "beta"])
def test_finite_volumes_give_the_exact_fit(name):
    problem, *exact = seeded(name, 0)
    matches(dsg.identify(problem, "finite-volume"), *exact)


@slow
@pytest.mark.headline
@pytest.mark.parametrize("method", ["all-at-once", "reduced"])
@pytest.mark.parametrize("name", ["gamma", "normal cut at zero", "log-logistic"])
def test_both_paths_give_the_exact_fit(name, method):
    problem, *exact = seeded(name, 1)
    matches(dsg.identify(problem, method), *exact)


@slow
@pytest.mark.parametrize("method", ALL_METHODS)
def test_seeded_fits(method, figures):
    seeds = range(100, 101 if method == "all-at-once" else 105)
    fits = (seeded(name, seed + 10 * k) for k, name in enumerate(LAWS) for seed in seeds)
    found = [distances(dsg.identify(problem, method), *exact) for problem, *exact in fits]
    off, ratios = np.abs(found).transpose(1, 0, 2)
    figures(fits=len(found), most_off=off.max(), error_ratios=[ratios.min(), ratios.max()])
    assert off.max() < 0.5
    assert ratios == pytest.approx(1, abs=0.25)


@slow
@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_travel_time_with_a_shape_below_one_beside_an_unknown(method):
    def curve(shape, scale, k):
        return gamma(shape, 1 / (1 / scale + k)).cdf(T) / (1 + k * scale) ** shape

    truth = {"shape": 0.6, "scale": 0.8, "k": 0.3}
    data = curve(**truth) + NOISE / 5
    changes = {"equation.flux": "u / xi", "equation.source": "-k * u", "unknowns.k.prior": 0.6}
    law = named("gamma", prior={"shape": 1.2, "scale": 0.4})
    problem = tubes({"t": T, "mean": data}, law).with_overrides(changes)
    matches(dsg.identify(problem, method), *exact_fit(curve, data, truth))


@slow
@pytest.mark.parametrize("method", ["finite-volume", "reduced"])
def test_beside_a_second_variable_in_two_experiments(method):
    def moments(q, shape, scale, k, s):
        speeds, feed = gamma(shape, q * scale).ppf((np.arange(4000) + 0.5) / 4000), weibull(k, s)
        rises = 1 - np.exp(-((np.maximum(T[late, None] - 1 / speeds, 0) / 0.3) ** 2))
        mean = rises.mean(axis=1) * feed.mean()
        return mean, np.sqrt(np.mean(rises**2, axis=1) * feed.moment(2) - mean**2)

    truth, late = {"v_shape": 4, "v_scale": 0.4, "a_k": 5, "a_s": 1}, T > 0.4

    def curve(*theta):
        return np.concatenate([each for q in (1, 2) for each in moments(q, *theta)])

    exact = curve(*truth.values())
    data = exact + 0.01 * np.random.default_rng(1).normal(size=len(exact))
    runs = {
        name: {"constants": {"q": q}, "observations": {"t": T[late], "x": 1, "mean": m, "std": s}}
        for name, q, (m, s) in zip(("slow", "fast"), (1, 2), data.reshape(2, 2, -1), strict=True)
    }
    equation = tubes(DATA).equation.model_dump(exclude_unset=True)
    equation |= {
        "flux": "q * v * u",
        "boundary": {"left": "a * (1 - exp(-(t / 0.3)^2))", "right": "outflow"},
    }
    random = {
        "v": named("gamma", prior={"shape": 8, "scale": 0.2}),
        "a": formula("a^(k - 1) * exp(-(a / s)^k)", 0, prior={"k": 10, "s": 0.5}),
    }
    problem = dsg.Problem(
        equation=equation,
        constants={"q": 1},
        random=random,
        uncertainty={"noise": "pooled"},
        experiments=runs,
    )
    matches(dsg.identify(problem, method), *exact_fit(curve, data, truth))


@pytest.fixture(scope="module")
def result():
    return dsg.identify(seeded("normal cut at zero", 0)[0], "finite-volume")


def test_a_result_describes_the_truncated_law_and_is_stored_whole(result, tmp_path):
    exact = cut_normal(0, inf, **result.estimate)
    described = [result.law["xi"][key] for key in ("mean", "std", "median")]
    assert described == pytest.approx([exact.mean(), exact.std(), exact.median()], rel=1e-4)
    at = np.array([-0.1, 0.1, 1, 3])
    band = result.density(at)
    assert band.value == pytest.approx(exact.pdf(at), rel=1e-6)
    assert np.all(
        (band.low <= (truth := cut_normal(0, inf, 1.2, 0.9).pdf(at))) & (truth <= band.high)
    )
    dsg.save_result(result, tmp_path)
    assert dsg.load_result(tmp_path).problem.uncertainty.support == (0, inf)
    assert "truncated between 0 and inf" in (tmp_path / "report.html").read_text("utf-8")


def test_predictions_follow_the_law_at_any_parameters():
    fed = {"equation.flux": "u", "equation.boundary.left": "xi", "observations": None}
    problem = tubes(DATA, named("weibull", prior={"shape": 9, "scale": 0.01})).with_overrides(fed)
    found, exact = dsg.predict(problem, 2, 0.5, at={"shape": 1.5, "scale": 3}), weibull(1.5, 3)
    assert [found.mean, found.std] == pytest.approx([exact.mean(), exact.std()], rel=2e-3)
    assert found.quantile(0.9).value == pytest.approx(exact.ppf(0.9), rel=2e-3)
    assert found.exceedance(4).value == pytest.approx(exact.sf(4), abs=2e-3)


def test_a_simulation_places_its_lines_for_the_asked_parameters():
    problem = tubes(DATA, named("gamma", prior={"shape": 400, "scale": 0.001}))
    mesh = {"discretization": {"cells": 40, "random_elements": 20}}
    curves = dsg.simulate(problem.with_overrides(mesh), {"shape": 4, "scale": 0.4}, probe=1).curves
    assert curves.mean[0, 1:] == pytest.approx(arrived(gamma(4, 0.4), curves.t[1:]), abs=0.01)


@slow
def test_a_stored_mesh_is_placed_anew_for_other_data():
    narrow = dsg.identify(seeded("narrow gamma", 0)[0], "reduced").problem
    wide, estimate, errors = seeded("gamma", 0)
    data = wide.observations.model_dump(exclude_unset=True)
    found = dsg.identify(narrow.with_overrides({"observations": data}), "reduced")
    assert distances(found, estimate, errors)[0] == pytest.approx(0, abs=0.5)


def test_a_sweep_finds_the_true_family():
    families = ["lognormal", "gamma", "weibull", "inverse-gaussian"]
    problem = tubes(
        DATA | {"mean": DATA["mean"] + NOISE}, named("lognormal", prior={"mu": 0, "sigma": 1})
    )
    study = dsg.study(problem, sweep={"uncertainty.distribution": families}, workers=1)
    assert study.findings["best_by_aic"] == {"uncertainty.distribution": "gamma"}


@slow
def test_validate_and_export(tmp_path):
    problem = seeded("log-logistic", 0)[0].with_overrides({"equation.diffusion": "0.01"})
    assert dsg.validate(problem).passed
    dsg.export(problem, tmp_path / "fit.nl")
    assert {"theta[a]", "theta[b]"} <= {*(tmp_path / "fit.col").read_text().split()}


@slow
def test_a_fit_that_leaves_the_laws_gives_no_estimate():
    """The best parabola for these data is negative near the ends of the support."""
    law = formula("1 - b * (xi - 1.6)^2", 0.6, 2.6, prior={"b": 0.5})
    problem = tubes({"t": T, "mean": arrived(stats.beta(3, 3, 0.6, 2)) + NOISE}, law)
    found = dsg.identify(problem, "reduced")
    assert not found.converged
    assert "the density is negative at xi = " in found.message
    bounded = problem.with_overrides({"uncertainty.bounds.b": [0, 1]})
    assert warned(dsg.identify(bounded, "reduced"), "b sits on a bound")


@pytest.mark.parametrize(
    ("keys", "prior", "words"),
    [
        (formula("xi - a", 0, 3), {"a": 1}, r"with a = 1, the density is negative at xi = 0\.\d"),
        (formula("sin(a * xi)", 0, 5), {"a": 1}, r"negative at xi = 4\."),
        (formula("xi^-a", 0, 1), {"a": 1}, r"no finite integral, .* at xi = 0\."),
        (formula("xi^-a", 1), {"a": 1}, "no finite integral, .* at xi = inf"),
        (formula("exp(-a * xi)"), {"a": 1}, "no finite integral, .* at xi = -inf"),
        (formula("exp(-xi^2) / abs(xi - a)"), {"a": 3}, r"no finite integral, near xi = 3\."),
        (formula("xi^a * exp(-xi)"), {"a": 1.5}, "not a number at xi = -"),
        (formula("max(a - xi, 0)", 2, 5), {"a": 1}, "zero for every xi"),
        (formula("a * exp(-xi)", 0), {"a": 1}, "a only scales the density"),
        (formula("exp(-b * xi)", 0), {"a": 1}, "unknown symbol 'b'.* Give a parameter in prior"),
        (formula("where(xi < a, 1, 0)", 0), {"a": 1}, "cannot hold where"),
        (formula("exp(-t * xi)", 0), {"t": 1}, "the name 't' is taken"),
        (named("formula"), {"a": 1}, "needs its density"),
        (named("gamma"), {"shape": -1, "scale": 1}, "shape is -1, but it must be positive"),
        (named("gamma", shape=2), {"scale": 1}, "Give it in prior"),
        (named("weibull", support=[-2, 0]), {"shape": 1, "scale": 1}, "only positive values"),
        (named("smooth", support=[0, inf]), {"left": 1, "right": 2}, "needs a finite support"),
    ],
)
def test_what_is_no_law_is_refused_with_the_place(keys, prior, words):
    with pytest.raises(dsg.InputError, match=words):
        tubes(DATA, keys | {"prior": prior})


@pytest.mark.parametrize("keys", [{}, {"support": [0, inf]}])
@pytest.mark.parametrize("key", ["prior", "start"])
def test_a_lognormal_law_given_by_its_own_moments_is_explained(keys, key):
    law = named("lognormal", prior={"mu": 0, "sigma": 1}, **keys) | {key: {"mu": 500, "sigma": 270}}
    with pytest.raises(dsg.InputError, match=f"uncertainty.{key}: .*mu is a logarithm") as refusal:
        tubes(DATA, law)
    assert "{ mu = 6.087, sigma = 0.506 }" in str(refusal.value)
    meant = stats.lognorm(0.506, scale=np.exp(6.087))
    assert [meant.mean(), meant.std()] == pytest.approx([500, 270], rel=1e-3)
