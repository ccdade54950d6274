"""Seeded problems with shocks and fans, each with the least-squares fit of its exact solution."""

import numpy as np
from scipy.optimize import least_squares

import dsg_pyomo as dsg
from tests.estimation.exact import LAWS, law_of

KINDS = ["shock", "fan", "queue", "outlet", "front"]
QUANTILES = (np.arange(600) + 0.5) / 600


def behind(speed, ratio):
    """The share of each quantile's interval in which a shock of that speed is beyond x / t."""
    return np.clip(0.5 + (speed - ratio) / np.abs(np.gradient(speed)), 0, 1)


def flood(ratio, xi):
    """Welge's solution of the Buckley-Leverett equation, at x / t = `ratio`."""

    def speed(u):
        return 2 * xi * u * (1 - u) / (u**2 + xi * (1 - u) ** 2) ** 2

    front = np.sqrt(xi / (1 + xi))
    low, high = front + 0 * ratio, 1 + 0 * ratio * xi
    for _ in range(30):
        middle = (low + high) / 2
        faster = speed(middle) > ratio
        low, high = np.where(faster, middle, low), np.where(faster, high, middle)
    return low * behind(speed(front), ratio)


def waves(kind, speed):
    """The equation, the measured times and places, and u(t, x, xi)."""
    along, still = np.linspace(0.02, 0.98, 40), np.ones(40)
    inflow = {"domain": [0, 1], "initial": "0", "boundary": {"left": "1", "right": "outflow"}}
    burgers = inflow | {"flux": "xi * u^2 / 2", "end_time": 0.7 / speed}
    draining = burgers | {"initial": "1", "boundary": {"left": "0.2", "right": "outflow"}}
    if kind == "shock":
        return burgers, still * 0.7 / speed, along, lambda t, x, xi: behind(xi / 2, x / t)
    if kind in ("fan", "outlet"):
        t, x = (still * 0.7, along) if kind == "fan" else (6 * along, still)
        equation = draining | {"end_time": t.max() / speed}
        return equation, t / speed, x, lambda t, x, xi: np.clip(x / (xi * t), 0.2, 1)
    if kind == "queue":  # its tail moves upstream at 0.3 xi, and passes a detector
        equation = {
            "flux": "xi * u * (1 - u)",
            "initial": "where(x < 0.8, 0.4, 0.9)",
            "domain": [0, 1],
            "end_time": 2.5 / speed,
            "boundary": {"left": "0.4", "right": "0.9"},
        }
        t, x = 2.5 * along / speed, 0.43 * still
        return equation, t, x, lambda t, x, xi: 0.4 + 0.5 * behind(0.3 * xi, (0.8 - x) / t)
    equation = inflow | {"flux": "u^2 / (u^2 + xi * (1 - u)^2)", "end_time": 0.45}
    return equation, 0.45 * still, along, lambda t, x, xi: flood(x / t, xi)


def shock_problem(seed):
    """The problem, and the estimate and standard errors that its exact solution gives."""
    random = np.random.default_rng(seed)
    kind, name, wide = KINDS[seed % 5], LAWS[seed // 5 % 3], seed // 15 % 2
    speed = 10 ** random.uniform(-1, 1)
    width = random.uniform(0.7, 1) * ((0.22 if name == "normal" else 0.35) if wide else 0.14)
    if kind == "front":
        speed, width = random.uniform(0.4, 1), min(1.5 * width, 0.22 if name == "normal" else 0.4)
    equation, t, x, solution = waves(kind, speed)
    noise = random.choice([0.005, 0.01, 0.02])
    with_spread = kind in ("fan", "outlet")  # their means say little of the width

    def observed(centre, width):
        samples = solution(t[:, None], x[:, None], law_of(name, centre, width)[1].ppf(QUANTILES))
        return np.concatenate([samples.mean(axis=1), *[samples.std(axis=1)] * with_spread])

    errors = np.repeat([noise, noise / 4][: 1 + with_spread], len(t))
    data = observed(speed, width) + errors * random.normal(size=len(errors))
    data[len(t) :] = np.abs(data[len(t) :])
    found = least_squares(lambda p: (observed(*p) - data) / errors, [speed, width], diff_step=1e-4)

    def parameters(point):
        return np.array(list(law_of(name, *point)[0].values()))

    steps = 1e-6 * np.diag(found.x)
    change = np.transpose([parameters(found.x + h) - parameters(found.x) for h in steps])
    change /= np.diag(steps)
    covariance = change @ np.linalg.inv(found.jac.T @ found.jac) @ change.T

    observations = {"t": t, "x": x, "mean": data[: len(t)], "mean_error": noise}
    observations |= {"std": data[len(t) :], "std_error": noise / 4} if with_spread else {}
    guess = speed * 2 ** random.uniform(-1, 1), min(width * 2 ** random.uniform(-1, 1), 0.24)
    uncertainty = {"distribution": name, "prior": law_of(name, *guess)[0]}
    problem = dsg.Problem(equation=equation, uncertainty=uncertainty, observations=observations)
    return problem, parameters(found.x), np.sqrt(np.diag(covariance))
