"""This module weights the penalty on a law's roughness, by the greatest marginal likelihood."""

from dataclasses import replace

import numpy as np

from .local import LocalFit, Model, descended

# Values of `smoothness`, tuned on seeded laws with one and two humps.
STIFF, _SUPPLE = 1.0, 3e-4
_RANGE = 1e-7, 1e2
# A weaker penalty changes a law's spread by some percent. Runaway edges multiply it by over seven.
_RUNAWAY, _STIFFER = 2.0, 3.0


def with_smoothness(local: LocalFit, smoothness: float) -> LocalFit:
    fit = local.fit
    parameters = replace(fit.parameters, roughness_weight=smoothness * fit.data_scale)
    return replace(local, fit=replace(fit, parameters=parameters))


def smoothed(local: LocalFit, model: Model) -> LocalFit:
    """Return the fit with the stated smoothness, or else with the likeliest one."""

    stated, weakest = local.fit.problem.uncertainty.smoothness, 0.0

    def fitted(smoothness: float) -> LocalFit:
        nonlocal weakest
        while True:
            smoothness = max(smoothness, weakest)
            found = descended(with_smoothness(local, smoothness), model)
            if stated is not None or smoothness >= STIFF or not _has_run_away(local, found):
                return found
            weakest = float(f"{_STIFFER * smoothness:.2g}")

    # The penalty is lowered in stages, which keeps a law that starts uniform out of false minima.
    uniform = np.ptp(local.fit.parameters.roughness(local.theta)[0][:-2]) < 1e-9
    smoothness, least = STIFF if uniform else _present(local), _SUPPLE if stated is None else stated
    while smoothness > max(least, _SUPPLE):
        local, smoothness = fitted(smoothness), smoothness / 30
    local = fitted(least)
    if stated is not None:
        return local

    # A heavily smoothed law's misfit would pass for noise, so the weakest penalty sets the noise.
    variance = local.noise**2
    for _ in range(10):
        smoothness = max(_likeliest(local, variance), weakest)
        if abs(np.log(smoothness / _present(local))) < 0.25:
            break
        local = fitted(smoothness)
    return local


def _has_run_away(before: LocalFit, after: LocalFit) -> bool:
    """Tell whether edges of a free law that no data reach have moved far off.

    Its roughness is relative to its whole width, so that evades a weak penalty.
    """
    pairs = np.array(before.fit.parameters.law.ordered, int).reshape(-1, 2)
    first, second = (np.diff(each.theta[pairs]).sum() for each in (before, after))
    return bool(second > _RUNAWAY * first)


def _present(local: LocalFit) -> float:
    return local.fit.parameters.roughness_weight / local.fit.data_scale


def _likeliest(local: LocalFit, variance: float) -> float:
    """Return the smoothness after one step of Fellner and Schall's iteration."""
    linear, parameters = local.linearization, local.fit.parameters
    caution = max(
        each.law.caution for each in parameters.law.variables if each.law.roughness(each.parameters)
    )
    roughness, _ = parameters.roughness(local.theta)
    penalized = np.trace(linear.damped_inverse(1e-12) @ parameters.roughness_hessian(local.theta))
    weight = (
        caution * variance * max(len(roughness) - penalized, 0) / (roughness @ roughness + 1e-12)
    )
    present = _present(local)
    smoothness = np.clip(weight / local.fit.data_scale, present / 10, present * 10)
    return float(f"{np.clip(smoothness, *_RANGE):.2g}")
