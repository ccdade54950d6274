"""Quantiles, exceedance, single lines and Sobol's indices, against exact solutions."""

import numpy as np
import pytest
from scipy import stats

import dsg_pyomo as dsg

from .columns import NORMAL, fitted_front, fitted_tubes, half_width, ramp, tube, tubes

T = np.array([0.9, 1.2, 1.5, 1.9])


def speed_for(t, x, value):
    """Return the speed of the tube that holds this share of the feed."""
    return x / (t - 0.4 * np.sqrt(-np.log(1 - value)))


@pytest.mark.parametrize(("weight", "shift"), [("1", 0), ("xi", 0.25**2)])
def test_one_variable(weight, shift):
    """Weighted by itself, a lognormal variable is lognormal with mu + sigma²."""
    found = dsg.predict(tubes(observations={"weighted_by": weight}), T, 1)
    law = stats.lognorm(0.25, scale=np.exp(0.1 + shift))
    for q in (0.05, 0.5, 0.9):
        assert found.quantile(q).value == pytest.approx(tube(T, 1, law.ppf(q)), abs=0.003)
    chance = found.exceedance(0.4)
    assert chance.value == pytest.approx(law.sf(speed_for(T, 1, 0.4)), abs=0.003)
    assert np.isnan([chance.low, chance.high]).all()
    assert found.exceedance(1.001).value.max() == 0
    assert found.at(xi=0.8) == pytest.approx(tube(T, 1, 0.8), abs=0.003)
    assert found.sobol()["xi"] == pytest.approx(1)
    assert not found.warnings


def two(correlation=None, **observations):
    pair = {"correlation": {"between": ["v", "c"], "prior": correlation}} if correlation else {}
    return tubes().with_overrides(
        {
            "observations": observations,
            "equation.flux": "v * u",
            "equation.boundary.left": "c * (1 - exp(-(t / 0.4)^2))",
            "uncertainty": pair,
            "random.v": {"distribution": "lognormal", "prior": {"mu": 0, "sigma": 0.2}},
            "random.c": {"distribution": "normal", "prior": {"mean": 1, "std": 0.15}},
        }
    )


@pytest.mark.parametrize(("correlation", "weight"), [(0, "1"), (0.6, "v")])
def test_two_variables(correlation, weight):
    """Given the speed, the quantity is normal."""
    found = dsg.predict(two(correlation, weighted_by=weight), T, 1)
    z = NORMAL + 0.2 * (weight == "v")
    share = tube(T[:, None], 1, np.exp(0.2 * z)) + 1e-300
    centre, width = share * (1 + 0.15 * correlation * z), share * 0.15 * (1 - correlation**2) ** 0.5
    variance = centre.var(axis=1) + np.mean(width**2, axis=1)
    assert found.mean == pytest.approx(centre.mean(axis=1), abs=0.003)
    assert found.std == pytest.approx(np.sqrt(variance), abs=0.003)

    def above(limits):
        return stats.norm.sf(np.reshape(limits, (-1, 1)), centre, width).mean(axis=1)

    assert found.exceedance(0.4).value == pytest.approx(above(0.4), abs=0.003)
    assert above(found.quantile(0.9).value) == pytest.approx(0.1, abs=0.003)
    assert found.at(v=1.1, c=2) == pytest.approx(2 * tube(T, 1, 1.1), abs=0.006)

    own = NORMAL[5::10] + 0.2 * correlation * (weight == "v")
    others = correlation * own[:, None] + (1 - correlation**2) ** 0.5 * NORMAL[5::10]
    others += 0.2 * (1 - correlation**2) * (weight == "v")
    given_c = (1 + 0.15 * own) * tube(T[:, None, None], 1, np.exp(0.2 * others)).mean(axis=2)
    assert found.sobol()["v"] == pytest.approx(centre.var(axis=1) / variance, abs=0.01)
    assert found.sobol()["c"] == pytest.approx(given_c.var(axis=1) / variance, abs=0.015)


def test_three_variables_of_which_the_shares_are_known():
    """The quantity a + 2 b + a c has the variance 1/3 + 4/3 + 1/9."""
    uniform = {"prior": {"left": -1, "right": 1}}
    changes = {"uncertainty": None, "random": dict.fromkeys("abc", uniform), "equation.flux": "u"}
    changes |= {"equation.initial": "a + 2 * b + a * c", "equation.boundary": "periodic"}
    found = dsg.predict(tubes().with_overrides(changes), 0.01, 0.5)
    assert found.sobol() == pytest.approx({"a": 3 / 16, "b": 12 / 16, "c": 0}, abs=1e-3)
    # Above 2 lies b > 1 - a (1 + c) / 2, with the probability E[max(a, 0)] E[1 + c] / 4.
    assert found.exceedance(2).value == pytest.approx(1 / 16, abs=0.002)
    assert found.quantile(15 / 16).value == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("law", ["uniform", "free", "smooth"])
def test_bounded_laws(law):
    uncertainty = {"distribution": law, "prior": {"left": 0.6, "right": 1.4}}
    problem = tubes(uncertainty=uncertainty | ({"support": [0.2, 1.8]} if law == "smooth" else {}))
    found = dsg.predict(problem, T, 1)
    if law == "smooth":  # it starts as a bell with that centre, and its lines carry a tilt
        assert found.quantile(0.5).value == pytest.approx(tube(T, 1, 1), abs=0.08)
        assert found.quantile(0.9).value[1] < tube(T[1], 1, 1.45)
    else:
        assert found.quantile(0.25).value == pytest.approx(tube(T, 1, 0.8), abs=0.003)


def test_the_bands_are_those_of_the_exact_solution():
    result, t = fitted_tubes(), T[1:3]
    found = dsg.predict(result, t, 1)

    def quantile(mu, sigma, feed):
        return feed * tube(t, 1, np.exp(mu + sigma * stats.norm.ppf(0.6)))

    def chance(mu, sigma, feed):
        return stats.norm.sf(np.log(speed_for(t, 1, 0.4 / feed)), mu, sigma)

    for band, exact in ((found.quantile(0.6), quantile), (found.exceedance(0.4), chance)):
        assert band.value == pytest.approx(exact(*result.estimate.values()), abs=0.003)
        assert (band.high - band.low) / 2 == pytest.approx(half_width(result, exact), rel=0.1)


def test_with_nothing_random_the_distribution_is_the_value():
    found = dsg.predict(fitted_front(), [0.5, 1, 1.5], 1, noise=True)
    plain = dsg.predict(fitted_front(), [0.5, 1, 1.5], 1)
    assert found.quantile(0.1).high == pytest.approx(plain.high)
    chance = found.exceedance(found.mean[1] + 1e-4)
    assert [*chance.low, *chance.value, *chance.high] == [0, 0, 1, 0, 0, 1, 0, 1, 1]
    assert found.sobol() == {}
    assert found.at() == pytest.approx(found.mean)


def test_refusals():
    found = dsg.predict(two(), 0.1, 0)
    assert found.mean == pytest.approx(ramp(0.1), abs=1e-4)
    signed = dsg.predict(tubes(), 1, 1, changes={"observations.weighted_by": "xi - 1"})
    for call, message in (
        (lambda: found.quantile(95), "between 0 and 1"),
        (lambda: found.quantile([0.1, 0.9]), "one number"),
        (lambda: found.exceedance("high"), "finite numbers"),
        (lambda: found.at(v=1), "value for c"),
        (lambda: found.at(v=1, c=1, w=1), "unknown random variable 'w'"),
        (lambda: signed.quantile(0.5), "changes its sign"),
    ):
        with pytest.raises(dsg.InputError, match=message):
            call()
