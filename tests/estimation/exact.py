"""Seeded problems whose data come from exact solutions, with no mesh and a poor first guess."""

import numpy as np
from scipy import stats

import dsg_pyomo as dsg

SHAPES = ["step", "pulse", "shock", "fan"]
LAWS = ["lognormal", "uniform", "normal"]
PROBABILITIES = (np.arange(40_000) + 0.5) / 40_000


def law_of(name, centre, width):
    """Its parameters, and SciPy's distribution. `width` is relative to the `centre`."""
    if name == "lognormal":
        return {"mu": np.log(centre), "sigma": width}, stats.lognorm(width, scale=centre)
    if name == "normal":
        return {"mean": centre, "std": width * centre}, stats.norm(centre, width * centre)
    left, right = centre * (1 - 3**0.5 * width), centre * (1 + 3**0.5 * width)
    return {"left": left, "right": right}, stats.uniform(left, right - left)


def waves(shape, speed, pulse):
    """The equation, the measured times and places, and u(t, x, xi)."""
    inflow = {"domain": [0, 1], "initial": "0", "boundary": {"left": "1", "right": "outflow"}}
    if shape in ("step", "pulse"):
        t, x = np.linspace(0.1, 3, 40) / speed, np.ones(40)
        length = pulse / speed if shape == "pulse" else 9 / speed
        inflow["boundary"]["left"] = f"where(t < {length}, 1, 0)"
        equation = inflow | {"flux": "xi * u", "end_time": 3 / speed}
        return equation, t, x, lambda t, x, xi: 1.0 * ((xi * t > x) & (xi * (t - length) < x))
    t, x = np.full(40, 0.7 / speed), np.linspace(0.02, 0.98, 40)
    equation = inflow | {"flux": "xi * u^2 / 2", "end_time": 0.7 / speed}
    if shape == "shock":
        return equation, t, x, lambda t, x, xi: 1.0 * (x < xi * t / 2)
    equation |= {"initial": "1", "boundary": {"left": "0.2", "right": "outflow"}}
    return equation, t, x, lambda t, x, xi: np.clip(x / (xi * t), 0.2, 1)


def seeded_problem(seed):
    """The problem, the truth, and the exact solution's sum of squares at any parameters.

    The seeds go through all shapes and laws, narrow and wide.
    """
    random = np.random.default_rng(seed)
    shape, name, wide = SHAPES[seed % 4], LAWS[seed // 4 % 3], seed // 12 % 2
    widest = {"lognormal": 0.8, "uniform": 0.45, "normal": 0.22}[name]
    speed = 10 ** random.uniform(-1, 1)
    width = random.uniform(0.6, 1) * (widest if wide else 0.12)
    truth, law = law_of(name, speed, width)
    equation, t, x, solution = waves(shape, speed, random.uniform(0.15, 0.6))
    samples = solution(t[:, None], x[:, None], law.ppf(PROBABILITIES))
    noise = random.choice([0.005, 0.01, 0.02])
    observations = {
        "t": t,
        "x": x,
        "mean": samples.mean(axis=1) + noise * random.normal(size=len(t)),
    }
    if shape == "fan":  # its mean says little of the width
        observations["std"] = np.abs(samples.std(axis=1) + noise / 4 * random.normal(size=len(t)))
        observations |= {"mean_error": noise, "std_error": noise / 4}
    guess = (
        speed * 3 ** random.uniform(-1, 1),
        min(width * 3 ** random.uniform(-1, 1), 1.2 * widest),
    )
    uncertainty = {"distribution": name, "prior": law_of(name, *guess)[0]}
    problem = dsg.Problem(equation=equation, uncertainty=uncertainty, observations=observations)

    def squares(parameters):
        first, second = parameters.values()
        if name == "lognormal":
            law = stats.lognorm(second, scale=np.exp(first))
        else:
            law = (
                stats.norm(first, second)
                if name == "normal"
                else stats.uniform(first, second - first)
            )
        lines = solution(t[:, None], x[:, None], law.ppf(PROBABILITIES))
        spread = 4 * (lines.std(axis=1) - observations["std"]) if shape == "fan" else 0
        return np.sum((lines.mean(axis=1) - observations["mean"]) ** 2 + spread**2)

    return problem, truth, squares
