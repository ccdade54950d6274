"""Seeded column tests with a layer, a stiff bed, a guess of zero or a random capacity.

Each comes with the least-squares fit of its exact solution, from the Laplace transform.
"""

import numpy as np
from scipy import special, stats
from scipy.optimize import least_squares

import dsg_pyomo as dsg

KINDS = ["layer", "bed", "decay", "capacity", "langmuir"]
SCORES, SHARES = np.polynomial.hermite_e.hermegauss(24)


def inverted(transform, t):
    """Abate and Whitt's inversion of a Laplace transform, by Euler's summation."""
    k = np.arange(91)
    terms = (-1.0) ** k * transform((18.4 + 2j * np.pi * k) / (2 * t[:, None])).real
    sums = np.cumsum(terms, axis=1) - terms[:, :1] / 2
    return np.exp(9.2) / t * (sums[:, -21:] @ special.comb(20, np.arange(21))) / 2**20


def outflow(s, layers, speed, dispersion, decay=0.0):
    """The transform of u at the outlet, for a unit flux concentration fed from the time zero.

    `layers` are pairs of a length and a capacity. u and its flux are followed back from the outlet.
    """
    u, flux, logarithm = np.ones_like(s), speed * np.ones_like(s), 0
    for length, capacity in reversed(layers):
        root = np.sqrt(speed**2 + 4 * dispersion * (capacity * s + decay))
        falling, rising = (speed - root) / (2 * dispersion), (speed + root) / (2 * dispersion)
        first = (flux - dispersion * falling * u) / root
        second = (u - first) * np.exp((falling - rising) * length)
        u, flux = first + second, dispersion * (rising * first + falling * second)
        logarithm = logarithm + falling * length
    return speed / s * np.exp(logarithm) / flux


def experiment(kind, random):
    """The sections without data, the times, the truth, and the outlet's u at any parameters."""
    length, speed = 10 ** random.uniform(-1, 2), 10 ** random.uniform(-6, 1)
    transit, dispersion = length / speed, speed * length / random.uniform(15, 150)
    fed = {"left": {"flux": f"{speed}"}, "right": "outflow"}
    equation = {"flux": f"{speed} * u", "initial": "0", "domain": [0, length], "boundary": fed}
    shares = np.linspace(0.05, 2.6, 50)

    def guess(value):
        return {"prior": value * 2 ** random.uniform(-1, 1), "bounds": [0, np.inf]}

    def column(t, layers, *rest):
        return inverted(lambda s: outflow(s, layers, speed, *rest), t)

    if kind == "layer":
        start, width = length * random.uniform([0.1, 0.01], [0.8, 0.08])
        capacity = random.uniform(0.3, 1.5) * length / width
        t = shares * (length + capacity * width) / speed
        equation |= {"storage": f"where({start} < x < {start + width}, R, 1) * u", "diffusion": "D"}
        layers = [(start, 1), (width, None), (length - start - width, 1)]
        sections = {"unknowns": {"R": guess(capacity), "D": guess(dispersion)}}
        truth = [capacity, dispersion]

        def model(capacity, dispersion):
            return column(t, [(size, each or capacity) for size, each in layers], dispersion)

    elif kind == "bed":
        capacity, units = 10 ** random.uniform(3, 6), random.uniform(4, 40)
        rate, t = units / capacity / transit, shares * capacity * transit
        equation |= {"source": "k * (s - K * u)", "immobile": {"s": {"rate": "k * (K * u - s)"}}}
        sections, truth = {"unknowns": {"K": guess(capacity), "k": guess(rate)}}, [capacity, rate]

        def model(capacity, rate):  # Anzelius's solution
            return 1 - special.chndtr(2 * rate * capacity * transit, 2, 2 * rate * (t - transit))

    elif kind == "decay":
        t, truth = shares * transit, [random.uniform(0.1, 1.5) / transit, dispersion]
        equation |= {"source": "-k * u", "diffusion": "D"}
        zero = {"prior": 0, "bounds": [0, np.inf]}
        sections = {
            "unknowns": {"k": zero, "D": zero if random.random() < 0.5 else guess(dispersion)}
        }

        def model(decay, dispersion):
            return column(t, [(length, 1)], dispersion, decay)

    else:
        truth = [random.uniform(0.5, 4), random.uniform(0.15, 0.5)]
        prior = {"mu": truth[0] + random.uniform(-0.7, 0.7), "sigma": guess(truth[1])["prior"]}
        sections = {"uncertainty": {"distribution": "lognormal", "prior": prior}}
        if kind == "capacity":
            t = shares * np.exp(truth[0]) * transit
            equation |= {"storage": "xi * u", "diffusion": f"{dispersion}"}

            def model(mu, sigma):
                curves = [column(t, [(length, np.exp(mu + sigma * z))], dispersion) for z in SCORES]
                return SHARES @ curves / SHARES.sum()

        else:  # a shock, which the capacity at the feed holds back
            t = shares * (1 + np.exp(truth[0]) / 3) * transit
            equation["storage"] = "u + xi * u / (1 + 2 * u)"

            def model(mu, sigma):
                return stats.lognorm(sigma, scale=np.exp(mu)).cdf(3 * (t / transit - 1))

    return sections | {"equation": equation | {"end_time": t[-1]}}, t, np.array(truth), model


def column_problem(seed):
    """The problem, and the estimate and standard errors that its exact solution gives."""
    random = np.random.default_rng(seed)
    sections, t, truth, model = experiment(KINDS[seed % len(KINDS)], random)
    noise = random.choice([0.003, 0.01, 0.02])
    data = model(*truth) + noise * random.normal(size=len(t))
    found = least_squares(lambda p: model(*p * truth) - data, [1, 1], diff_step=1e-4)
    variance = 2 * found.cost / (len(t) - 2)
    errors = truth * np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    observations = {"t": t, "x": sections["equation"]["domain"][1], "mean": data}
    return dsg.Problem(**sections, observations=observations), found.x * truth, errors
