"""Stream tubes whose speeds have a law that SciPy knows, and the exact fit to their data."""

from functools import partial
from math import inf

import numpy as np
from scipy import optimize, stats

from tests.cases import tubes

T = np.linspace(0.1, 2, 39)


class Cut:
    """A law between two values."""

    def __init__(self, law, low, high):
        self.law, self.below, self.within = law, law.cdf(low), law.cdf(high) - law.cdf(low)

    def cdf(self, at):
        return np.clip((self.law.cdf(at) - self.below) / self.within, 0, 1)


def gamma(shape, scale):
    return stats.gamma(shape, scale=scale)


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


def inverse_gaussian(mean, shape):
    return stats.invgauss(mean / shape, scale=shape)


def cut_normal(low, high, mean, std):
    return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)


def named(distribution, **keys):
    return {"distribution": distribution, **keys}


def formula(density, low=-inf, high=inf, **keys):
    return named("formula", density=density, support=[low, high], **keys)


# The keys of each law, its true parameters, and SciPy's law as a function of those.
LAWS = {
    "gamma": (named("gamma"), {"shape": 4, "scale": 0.4}, gamma),
    "wide gamma": (named("gamma"), {"shape": 0.5, "scale": 3}, gamma),
    "narrow gamma": (named("gamma"), {"shape": 100, "scale": 0.012}, gamma),
    "weibull": (named("weibull"), {"shape": 2.5, "scale": 1.6}, weibull),
    "wide weibull": (named("weibull"), {"shape": 0.7, "scale": 1.6}, weibull),
    "inverse gaussian": (named("inverse-gaussian"), {"mean": 1.5, "shape": 6}, inverse_gaussian),
    "normal cut at zero": (
        named("normal", support=[0, inf]),
        {"mean": 1.2, "std": 0.9},
        partial(cut_normal, 0, inf),
    ),
    "cut lognormal": (
        named("lognormal", support=[0.6, 2.5]),
        {"mu": 0.4, "sigma": 0.5},
        lambda mu, sigma: Cut(stats.lognorm(sigma, scale=np.exp(mu)), 0.6, 2.5),
    ),
    "cut gamma": (
        named("gamma", support=[-inf, 2.5]),
        {"shape": 4, "scale": 0.4},
        lambda shape, scale: Cut(gamma(shape, scale), 0, 2.5),
    ),
    "log-logistic": (
        formula("(xi / a)^(b - 1) / (1 + (xi / a)^b)^2", 0),
        {"a": 1.4, "b": 5},
        lambda a, b: stats.fisk(b, scale=a),
    ),
    "gumbel": (
        formula("exp(-(xi - m) / b - exp(-(xi - m) / b))"),
        {"m": 1.3, "b": 0.2},
        lambda m, b: stats.gumbel_r(m, b),
    ),
    "beta": (
        formula("(xi - 0.5)^(p - 1) * (3 - xi)^(q - 1)", 0.5, 3, bounds={"q": [0.1, 50]}),
        {"p": 2, "q": 3.5},
        lambda p, q: stats.beta(p, q, 0.5, 2.5),
    ),
}


def arrived(law, t=T):
    """The share of the tubes in which a step has come to x = 1."""
    return 1 - law.cdf(1 / t)


def exact_fit(curve, data, truth):
    """The least-squares estimate of the curve's parameters, and its standard errors."""
    start = list(truth.values())
    found = optimize.least_squares(lambda p: curve(*p) - data, start, x_scale=np.abs(start))
    variance = 2 * found.cost / (len(data) - len(start))
    return found.x, np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))


def seeded(name, seed):
    """A problem whose guesses are each a factor of two off, and its exact fit with the errors."""
    keys, truth, law = LAWS[name]
    random = np.random.default_rng(seed)
    data = arrived(law(**truth)) + 0.01 * random.normal(size=len(T))
    prior = {key: value * random.choice([0.5, 2]) for key, value in truth.items()}
    exact = exact_fit(lambda *values: arrived(law(*values)), data, truth)
    return tubes({"t": T, "mean": data}, keys | {"prior": prior}), *exact
