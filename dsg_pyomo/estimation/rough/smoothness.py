"""The weight of the penalty on a law's roughness, by the greatest marginal likelihood."""

from dataclasses import replace

import numpy as np

from .rough_fit import STEPS, RoughFit, descended

# Values of `smoothness`, tuned on seeded laws with one and two humps.
STIFF, _SUPPLE = 1.0, 3e-4
_RANGE = 1e-7, 1e2


def with_smoothness(rough: RoughFit, smoothness: float) -> RoughFit:
    fit = rough.fit
    parameters = replace(fit.parameters, roughness_weight=smoothness * fit.data_scale)
    return replace(rough, fit=replace(fit, parameters=parameters))


def smoothed(rough: RoughFit) -> RoughFit:
    """The fit with the stated smoothness, or else with the likeliest."""

    def fitted(smoothness: float) -> RoughFit:
        return descended(with_smoothness(rough, smoothness), STEPS // 2)

    # From stiff to supple, which keeps a law that starts uniform out of false minima.
    stated = rough.fit.problem.uncertainty.smoothness
    uniform = np.ptp(rough.fit.parameters.roughness(rough.theta)[0][:-2]) < 1e-9
    smoothness, least = STIFF if uniform else _present(rough), _SUPPLE if stated is None else stated
    while smoothness > max(least, _SUPPLE):
        rough, smoothness = fitted(smoothness), smoothness / 30
    rough = fitted(least)
    if stated is not None:
        return rough

    # A stiff law's misfit would pass for noise, so the noise is that of the supple one.
    variance = rough.noise**2
    for _ in range(10):
        smoothness = _likeliest(rough, variance)
        if abs(np.log(smoothness / _present(rough))) < 0.25:
            break
        rough = fitted(smoothness)
    return rough


def _present(rough: RoughFit) -> float:
    return rough.fit.parameters.roughness_weight / rough.fit.data_scale


def _likeliest(rough: RoughFit, variance: float) -> float:
    """One step of Fellner and Schall's iteration."""
    linear, parameters = rough.linearization, rough.fit.parameters
    caution = max(
        each.law.caution for each in parameters.law.variables if each.law.roughness(each.parameters)
    )
    roughness, _ = parameters.roughness(rough.theta)
    penalized = np.trace(linear.damped_inverse(1e-12) @ parameters.roughness_hessian(rough.theta))
    weight = (
        caution * variance * max(len(roughness) - penalized, 0) / (roughness @ roughness + 1e-12)
    )
    present = _present(rough)
    smoothness = np.clip(weight / rough.fit.data_scale, present / 10, present * 10)
    return float(f"{np.clip(smoothness, *_RANGE):.2g}")
