"""One fit, and results that are made from it without solving again."""

from functools import cache

import dsg_pyomo as dsg
from tests.cases import measured_sine

HOSTILE = r"<script>alert(1)</script> {{ 7*7 }} $\oops$ ξ"


@cache
def fitted_sine():
    return dsg.identify(measured_sine({"title": HOSTILE}, noise=0.01), "reduced")


def changed(overrides=None, **fields):
    problem = fitted_sine().problem.with_overrides(overrides or {})
    return fitted_sine().model_copy(update={"problem": problem, **fields})


def with_law(kind, estimate, error=0.01):
    """Each parameter has this standard error, and they are independent."""
    two = {
        "equation.flux": "v * u",
        "equation.diffusion": "k^2 / 100",
        "equation.source": "-u / 7",
        "equation.boundary": {"left": {"flux": "v * t"}, "right": "outflow"},
        "observations.weighted_by": "v^2",
        "random.v": {"distribution": "lognormal", "prior": {"mu": 0, "sigma": 0.3}},
        "random.k": {"distribution": "normal", "prior": {"mean": 2, "std": 1}},
        "uncertainty": {"correlation": {"between": ["v", "k"]}},
    }
    free = {
        "uncertainty.distribution": "free",
        "uncertainty.bins": len(estimate) - 1,
        "uncertainty.smoothness": 0.125,
    }
    return changed(
        {"two": two, "free": free}[kind] | {"discretization.tuned_at": None},
        estimate=estimate,
        standard_error=dict.fromkeys(estimate, error),
        interval={name: (at - 1.96 * error, at + 1.96 * error) for name, at in estimate.items()},
        correlation={a: {b: float(a == b) for b in estimate} for a in estimate},
        law=None,
        fit=None,
        history=[],
    )
