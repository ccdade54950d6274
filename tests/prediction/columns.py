"""Columns with exact solutions, and fits to them that the tests share."""

from functools import cache

import numpy as np
from scipy import special, stats

import dsg_pyomo as dsg

NOISE = 0.01
TIMES = np.linspace(0.2, 3, 29)
NORMAL = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)  # equally likely scores


def ramp(t):
    return 1 - np.exp(-((np.maximum(t, 0) / 0.4) ** 2))


def tube(t, x, speed):
    return ramp(t - x / speed)


def tubes(**sections):
    """Stream tubes of random speed, with a feed that rises smoothly."""
    equation = {
        "flux": "q * xi * u",
        "initial": "0",
        "domain": [0, 1],
        "end_time": 3,
        "boundary": {"left": "feed * (1 - exp(-(t / 0.4)^2))", "right": "outflow"},
    }
    uncertainty = {"distribution": "lognormal", "prior": {"mu": 0.1, "sigma": 0.25}}
    stated = {"equation": equation, "constants": {"q": 1, "feed": 1}, "uncertainty": uncertainty}
    return dsg.Problem(**stated | sections)


def tubes_mean(t, x, mu=0.0, sigma=0.3, q=1):
    return tube(np.asarray(t)[..., None], x, q * np.exp(mu + sigma * NORMAL)).mean(axis=-1)


def measured_tubes(seed=0, t=TIMES):
    """The truth is mu = 0, sigma = 0.3 and feed = 0.9."""
    mean = 0.9 * tubes_mean(t, 1) + NOISE * np.random.default_rng(seed).normal(size=len(t))
    return tubes(
        constants={"q": 1},
        unknowns={"feed": {"prior": 1}},
        observations={"t": t, "x": 1, "mean": mean},
        derived={"median": "q * exp(mu)", "travel": "1 / median"},
    )


@cache
def fitted_tubes():
    return dsg.identify(measured_tubes(), "finite-volume")


def front(t, x, v, d):
    """Ogata and Banks's solution for a step into a column without an end."""
    behind, ahead = ((x + sign * v * t) / (2 * np.sqrt(d * t)) for sign in (-1, 1))
    return (special.erfc(behind) + np.exp(-(behind**2)) * special.erfcx(ahead)) / 2


def dispersing(t, seed=0, v=1.0, d=0.02, feed=1.0, **observations):
    mean = feed * (front(t, 1, v, d) + NOISE * np.random.default_rng(seed).normal(size=len(t)))
    return dsg.Problem(
        equation={
            "flux": "v * u",
            "diffusion": "D",
            "initial": "0",
            "domain": [0, 1.5],
            "end_time": 3,
            "boundary": {"left": str(feed), "right": "outflow"},
        },
        unknowns={"v": {"prior": 0.9}, "D": {"prior": 1.5 * d, "bounds": [0, np.inf]}},
        observations={"t": t, "x": 1, "mean": mean} | observations,
        derived={"dispersivity": "D / v"},
    )


@cache
def fitted_front():
    return dsg.identify(dispersing(TIMES), "finite-volume")


@cache
def fitted_flows():
    return dsg.identify(
        dsg.load("three-flows", {"derived.carried": "slow_recovery * slow_q"}), "finite-volume"
    )


def covariance(result):
    errors = np.array(list(result.standard_error.values()))
    return np.outer(errors, errors) * [list(row.values()) for row in result.correlation.values()]


def half_width(result, function):
    """Return the delta method's 95% reach for a function of the parameters, by differences."""
    theta, errors = (np.array(list(e.values())) for e in (result.estimate, result.standard_error))
    slopes = np.array([function(*theta + s) - function(*theta - s) for s in np.diag(errors)]).T
    slopes = slopes / (2 * errors)
    factor = np.median([np.ptp(each) / 2 for each in result.interval.values()] / errors)
    return factor * np.sqrt(np.sum(slopes @ covariance(result) * slopes, axis=-1))
