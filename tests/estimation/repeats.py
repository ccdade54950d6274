"""Seeded tables of repeated experiments, from exact solutions, and trials of fits to them."""

from dataclasses import dataclass, field

import numpy as np

import dsg_pyomo as dsg

LOGNORMAL = {"distribution": "lognormal", "prior": {"mu": 0.2, "sigma": 0.4}}
TIMES = np.arange(4.0, 21.0)


@dataclass(frozen=True)
class Columns:
    """Columns of length 10 with a smooth step at the inlet, and lognormal speeds by default."""

    runs: int = 12
    shared: bool = True  # whether a run keeps its specimen from row to row
    labelled: bool = True
    missing: float = 0.0
    noise: float = 0.01
    rise: float = 3.0
    places: tuple = (10.0,)
    truth: dict = field(default_factory=lambda: {"mu": 0.0, "sigma": 0.25})
    law: dict = field(default_factory=lambda: LOGNORMAL)
    draw: object = lambda random, shape: random.lognormal(0, 0.25, shape)
    is_feed: bool = False  # the random variable scales the feed, and the speed is one
    overrides: dict = field(default_factory=dict)

    def table(self, seed):
        random = np.random.default_rng(seed)
        run, x, t = np.meshgrid(np.arange(self.runs), self.places, TIMES, indexing="ij")
        xi = self.draw(random, (self.runs, 1, 1) if self.shared else t.shape)
        height, speed = (xi, 1) if self.is_feed else (1, xi)
        value = height * (1 - np.exp(-((np.maximum(t - x / speed, 0) / self.rise) ** 2)))
        value = self.truth.get("recovery", 1) * value + random.normal(0, self.noise, t.shape)
        kept = random.random(t.shape) >= self.missing
        columns = {"t": t, "x": x, "value": value} | ({"run": run} if self.labelled else {})
        return {name: each[kept] for name, each in columns.items()}

    def problem(self, observations):
        step = f"1 - exp(-(t / {self.rise})^2)"
        inlet = {"left": f"xi * ({step})" if self.is_feed else step, "right": "outflow"}
        flux = "u" if self.is_feed else "xi * u" if self.law else "v * u"
        equation = {"flux": flux, "initial": 0, "domain": [0, 10], "end_time": 20}
        sections = {"equation": equation | {"boundary": inlet}, "observations": observations}
        if self.law:
            return dsg.Problem(uncertainty=self.law, **sections).with_overrides(self.overrides)
        return dsg.Problem(unknowns={"v": {"prior": 1.3}}, **sections)

    def fit(self, seed, method="finite-volume"):
        return dsg.identify(self.problem(self.table(seed)), method)


def trials(columns, seeds):
    """For each parameter: the mean estimate, its scatter, the mean error, and the coverage."""
    results, found = [columns.fit(seed) for seed in seeds], {}
    for name, truth in columns.truth.items():
        estimates = np.array([each.estimate[name] for each in results])
        errors = [each.standard_error[name] for each in results]
        holds = [each.interval[name][0] <= truth <= each.interval[name][1] for each in results]
        found[name] = estimates.mean(), estimates.std(ddof=1), np.mean(errors), np.mean(holds)
    return found, results
