"""Time and memory against the number of experiments."""

import tempfile
from pathlib import Path

import numpy as np

from .measure import product, report

_COMMON = """
[equation]
flux = "q * xi * u"
initial = "0"
domain = [0, 1]
boundary = { left = "1 - exp(-(q * t / 0.2)^2)", right = "outflow" }
[uncertainty]
distribution = "lognormal"
prior = { mu = 0, sigma = 0.2 }
"""


def growth() -> None:
    """A growth in proportion gives at most 4 from 1 to 4, and at most 5 from 4 to 20."""
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, 4, 20):
            (Path(folder) / f"{count}.toml").write_text(_problem(count), encoding="utf-8")
        for method in ("reduced", "all-at-once"):
            counts = (1, 1, 4, 20)  # the first run compiles
            runs = {
                n: product("identify", Path(folder) / f"{n}.toml", f"--method={method}")
                for n in counts
            }
            for few, many in ((1, 4), (4, 20)):
                what = f"{many} experiments over {few}, {method}"
                detail = f"{runs[many]}; {runs[few]}"
                time = runs[many].processor_seconds / runs[few].processor_seconds
                report(f"Processor time for {what}", time, "×", detail, most=many / few)
                report(
                    "The same for memory",
                    runs[many].gigabytes / runs[few].gigabytes,
                    "×",
                    most=many / few,
                )


def _problem(count: int) -> str:
    """Columns at different flow rates, with data from the exact solution."""
    random, text = np.random.default_rng(0), _COMMON
    speeds = np.exp(0.1 + 0.3 * random.standard_normal(20_000))
    for k, q in enumerate(np.linspace(1, 3, count)):
        t = np.linspace(0.1, 2, 20) / q
        exact = 1 - np.exp(-((np.maximum(q * t[:, None] - 1 / speeds, 0) / 0.2) ** 2))
        mean = exact.mean(axis=1) + 0.01 * random.standard_normal(len(t))
        text += (
            f"[experiments.run{k}]\nconstants.q = {q}\nequation.end_time = {t[-1]}\n"
            f"observations = {{ x = 1, t = {t.tolist()}, mean = {mean.tolist()} }}\n"
        )
    return text
