"""The statistics of the residuals on long records, whose cost must be linear in the rows."""

import time

import numpy as np

import dsg_pyomo as dsg
from dsg_pyomo.discretization.fit import Fit
from dsg_pyomo.discretization.linearization import Linearization
from dsg_pyomo.estimation.checks.flaws import flaws_at
from dsg_pyomo.estimation.confidence import Confidence

from .measure import report

_LENGTH = 20.0  # of the correlation, in mean gaps


def long_records() -> None:
    seconds = {rows: min(_seconds(rows) for _ in range(3)) for rows in (10_000, 100_000)}
    detail = f"{seconds[100_000]:.2f} s; {seconds[10_000]:.2f} s"
    what = "The same for the intervals and the search for outliers alone"
    report(what, seconds[100_000] / seconds[10_000], "×", detail, most=15)


def _seconds(rows: int) -> float:
    """The processor time for a step curve with drifting noise, without any solve."""
    random = np.random.default_rng(0)
    gaps, noise = random.exponential(size=rows), 0.01 * random.standard_normal(rows)
    for k, kept in enumerate(np.exp(-gaps[1:] / _LENGTH), 1):
        noise[k] = kept * noise[k - 1] + np.sqrt(1 - kept**2) * noise[k]
    t = np.cumsum(gaps) / (gaps.sum() + 1)
    curve = (1 + np.tanh(10 * (t - 0.5))) / 2
    slopes = (curve * (1 - curve))[:, None] * np.column_stack([np.ones(rows), t])
    inlet = {"left": "1", "right": "outflow"}
    fit = Fit.of(
        dsg.Problem(
            equation={
                "flux": "xi * u",
                "initial": 0,
                "domain": [0, 1],
                "end_time": 1,
                "boundary": inlet,
            },
            uncertainty={"prior": {"left": 1, "right": 3}},
            observations={"t": t, "x": 1, "mean": curve + noise},
        )
    )
    start, none = fit.parameters.start, np.zeros(rows)
    linear = Linearization(fit.parameters, start, -noise, slopes, fit.weight, none, none > 0)

    began = time.process_time()
    flaws_at(fit, linear, reference=None)
    factors = Confidence(fit, linear).interval_factor
    seconds = time.process_time() - began
    # Over a long record, the variance grows by the integral of the correlation, plus one for
    # each value's own, as the times are uneven.
    if not np.allclose(factors, np.sqrt(1 + 2 * _LENGTH), rtol=0.2):
        raise SystemExit(f"wrong interval factors: {factors}")
    return seconds
