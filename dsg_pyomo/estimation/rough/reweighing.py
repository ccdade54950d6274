"""The weights that follow from the residuals: a noise level for each experiment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...discretization.fit import Fit
from ...support.arrays import Array
from ..goodness import least_noise, variation
from .rough_fit import CLOSE, STEPS, RoughFit, descended
from .smoothness import STIFF, smoothed

_ROUNDS = 4  # of fitting and weighing; the second rarely changes a weight by a percent
_LINEAR_ROUNDS = 50
_SETTLED = 0.05  # a change of the weights that moves no estimate noticeably


def settled(
    rough: RoughFit, steps: int = STEPS, close: float = CLOSE, smoothness: bool = True
) -> RoughFit:
    """The fit at a minimum, with the weights that its own residuals there imply.

    With `smoothness`, the penalty on a law's roughness is chosen too.
    """
    fit = rough.fit
    for _ in range(_ROUNDS):
        shaped = smoothness and fit.parameters.law.roughness
        rough = smoothed(rough) if shaped else descended(rough, steps, close)
        if not has_open_weights(fit):
            break
        before, rough = rough.fit.weight, reweighed(rough)
        if np.allclose(rough.fit.weight, before, _SETTLED, 0):
            break
    return rough


def has_open_weights(fit: Fit) -> bool:
    """Whether the weights depend on the residuals, and the problem does not say at which θ."""
    return bool(_noise_groups(fit)) and fit.problem.uncertainty.weighted_at is None


def with_first_weights(fit: Fit) -> Fit:
    """Weights for a fit that has no residuals yet, under which no experiment's unit matters."""
    weights = [each.weight for each in fit.measurements]
    for group in _noise_groups(fit):
        size = np.sqrt(np.mean([variation(fit.measurements[k]) ** 2 for k in group]))
        for k in group:
            weights[k] = np.full(len(weights[k]), 1 / size)
    fit = _with_weights(fit, weights)
    if fit.parameters.law.roughness and fit.problem.uncertainty.smoothness is None:
        return replace(
            fit, parameters=replace(fit.parameters, roughness_weight=STIFF * fit.data_scale)
        )
    return fit


def reweighed(rough: RoughFit) -> RoughFit:
    """The fit with the weights of its linearization's minimum. That takes no further solve."""
    rough = replace(
        rough,
        fit=_with_weights(
            rough.fit, [d.weight for d in with_first_weights(rough.fit).measurements]
        ),
    )
    for _ in range(_LINEAR_ROUNDS):
        before = rough.fit.weight
        rough = replace(rough, fit=_with_weights(rough.fit, _implied(rough)))
        if np.allclose(rough.fit.weight, before, 1e-6, 0):
            break
    return rough


def _implied(rough: RoughFit) -> list[Array]:
    fit, linear = rough.fit, rough.linearization
    left = linear.deviations + linear.slopes @ rough.step
    leverage = np.sum(linear.jacobian @ linear.damped_inverse(1e-12) * linear.jacobian, axis=1)
    weights = [each.weight for each in fit.measurements]
    for group in _noise_groups(fit):
        rows = np.r_[tuple(fit.rows[k] for k in group)]
        noise = np.sqrt(np.sum(left[rows] ** 2) / max(np.sum(1 - leverage[rows]), 1))
        noise = max(noise, min(least_noise(fit.measurements[k]) for k in group))
        for k in group:
            weights[k] = np.full(len(weights[k]), 1 / noise)
    return weights


def _noise_groups(fit: Fit) -> list[list[int]]:
    """The experiments that share an unknown noise level. If all share one, it needs no weight."""
    groups = fit.noise_groups
    return [] if [len(each) for each in groups] == [len(fit.experiments)] else groups


def _with_weights(fit: Fit, weights: Sequence[Array]) -> Fit:
    """The smoothness, which counts in the size of the weighted data, stays as it is."""
    experiments = tuple(
        replace(each, data=replace(data, weight=weight))
        for each, data, weight in zip(fit.experiments, fit.measurements, weights, strict=True)
    )
    weighted = replace(fit, experiments=experiments)
    penalty = fit.parameters.roughness_weight / fit.data_scale * weighted.data_scale
    return replace(weighted, parameters=replace(fit.parameters, roughness_weight=penalty))
