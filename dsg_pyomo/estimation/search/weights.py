"""This module sets the weights from a fit: for noise, relative errors, repeats and outliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...problem.data.measurements import Measurements
from ...support.arrays import Array, Mask
from ..goodness import least_noise, variation
from ..residuals.outliers import outliers, spikes
from .local import LocalFit, descended
from .reference import Reference
from .sampling import first_scatter, rescattered, sampling_weights
from .smoothness import STIFF, smoothed
from .tolerances import TOLERANCES

_ROUNDS = 4  # of fitting and weighing; the second rarely changes a weight by a percent
_LINEAR_ROUNDS = 50
_SETTLED = 0.05  # a change of the weights that moves no estimate noticeably
_SEARCHES = 3  # linear rounds that look for outliers; later ones keep them, and so converge
_OUTLIER = 1e-6  # the share of its weight that an outlier keeps, as parmest divides by it

# A relative error alone would give a baseline at zero an endless weight. So it counts from a floor
# between these shares of the data's size, which is the lowest unless the residuals refute that.
_FLOORS = np.geomspace(1e-3, 1, 31)
_REFUTED = 9.0  # in −2 ln L, so by three standard deviations


def settled(local: LocalFit, model: Reference, close: float = TOLERANCES.close) -> LocalFit:
    """Return the fit within `close` errors of a minimum, with the weights that it implies there.

    The penalty on a law's roughness is one of those weights.
    """
    if has_repeats := any(each.repeats for each in local.fit.measurements):
        close = min(close, TOLERANCES.shift)  # their errors are those at the θ that is reached
    for count in range(_ROUNDS * (1 + has_repeats)):
        if local.fit.parameters.law.roughness and not local.is_short(local.step, close):
            local = smoothed(local, model)
        local = descended(local, model, close)
        if not has_open_weights(local.fit):
            break
        before, local = local.fit, reweighed(local, model)
        if np.allclose(local.fit.weight, before.weight, _SETTLED, 0):
            break
        if count and has_repeats:
            data = map(_halfway, before.measurements, local.fit.measurements)
            local = replace(local, fit=_with_data(local.fit, list(data)))
    return local


def _halfway(before: Measurements, data: Measurements) -> Measurements:
    """Average the old and new weights of repeats, which under a poor fit would oscillate."""
    between = np.where(before.kept == data.kept, np.sqrt(before.weight * data.weight), data.weight)
    return replace(data, weight=between) if data.repeats else data


def has_open_weights(fit: Fit) -> bool:
    """Tell whether the weights depend on the residuals, at a θ that the problem leaves open."""
    own = any(each.robust or each.relative_error or each.repeats for each in fit.measurements)
    return (own or bool(_noise_groups(fit))) and fit.problem.uncertainty.weighted_at is None


def with_first_weights(fit: Fit) -> Fit:
    """Return the fit with weights from the data alone, so that no experiment's unit matters."""
    fit = _with_first_weights(fit)
    if fit.parameters.law.roughness and fit.problem.uncertainty.smoothness is None:
        return replace(
            fit, parameters=replace(fit.parameters, roughness_weight=STIFF * fit.data_scale)
        )
    return fit


def reweighed(local: LocalFit, reference: Reference) -> LocalFit:
    """Return the fit with the weights of its linearization's minimum, without a further descent."""
    fit = _with_first_weights(local.fit)
    data = [
        replace(
            each, scatter=first_scatter(each, reference.specimens(k, fit.parameters, local.theta))
        )
        if each.repeats
        else each
        for k, each in enumerate(fit.measurements)
    ]
    local = replace(local, fit=_with_data(fit, data))
    for count in range(_LINEAR_ROUNDS):
        before, local = local.fit.weight, _with_noise(local, count < _SEARCHES)
        weights = _implied(local)
        kept = [
            _kept(data, weight, local.linearization.part(rows)) if count < _SEARCHES else data.kept
            for data, weight, rows in zip(
                local.fit.measurements, weights, local.fit.rows, strict=True
            )
        ]
        local = replace(local, fit=_with_weights(local.fit, weights, kept))
        if np.allclose(local.fit.weight, before, 1e-6, 0):
            break
    return local


def _with_noise(local: LocalFit, anew: bool) -> LocalFit:
    """Update the noise of the repeats, and if `anew` also their sharing and dispersion."""
    fit, linear, found = local.fit, local.linearization, []
    if not any(each.scatter for each in fit.measurements):
        return local
    left = linear.deviations + linear.slopes @ local.trusted_step
    penalty = fit.parameters.roughness_hessian(local.theta)
    for data, rows in zip(fit.measurements, fit.rows, strict=True):
        found.append(
            rescattered(data, left[rows], linear.slopes[rows], penalty, anew)
            if data.scatter
            else data
        )
    return replace(local, fit=_with_data(fit, found))


def _with_first_weights(fit: Fit) -> Fit:
    fit = _with_data(fit, [replace(e, scatter=None) for e in fit.measurements])
    kept = [~spikes(each) if each.robust else each.kept for each in fit.measurements]
    data = [replace(each, kept=own) for each, own in zip(fit.measurements, kept, strict=True)]
    weights = [_stated(each, each.value, _size(each)) for each in data]
    for group in _noise_groups(fit):
        size = np.sqrt(np.mean([variation(data[k]) ** 2 for k in group]))
        for k in group:
            weights[k] = np.full(len(weights[k]), 1 / size)
    return _with_weights(fit, weights, kept)


def _implied(local: LocalFit) -> list[Array]:
    """Return the weights at the linearization's minimum, as if no measurement were an outlier."""
    fit, linear = local.fit, local.linearization
    left = linear.deviations + linear.slopes @ local.trusted_step
    leverage = linear.influence(linear.jacobian)
    kept = np.concatenate([each.kept for each in fit.measurements])
    weights = [
        _stated(data, data.value + left[rows], _floor(data, left[rows]))
        for data, rows in zip(fit.measurements, fit.rows, strict=True)
    ]
    for group in _noise_groups(fit):
        rows = np.r_[tuple(fit.rows[k] for k in group)]
        rows = rows[kept[rows]]
        noise = np.sqrt(np.sum(left[rows] ** 2) / max(np.sum(1 - leverage[rows]), 1))
        noise = max(noise, min(least_noise(fit.measurements[k]) for k in group))
        for k in group:
            weights[k] = np.full(len(weights[k]), 1 / noise)
    return weights


def _stated(data: Measurements, fitted: Array, floor: float) -> Array:
    """Return one over the stated error. The `floor` bounds a purely relative error from below."""
    if data.scatter:
        return sampling_weights(data.scatter)
    if data.repeats or not data.relative_error:
        return 1 / np.nan_to_num(data.error, nan=1.0)
    absolute = np.nan_to_num(data.error, nan=data.relative_error * floor)
    return 1 / np.hypot(absolute, data.relative_error * fitted)


def _size(data: Measurements) -> float:
    return float(np.sqrt(np.mean(data.value[data.kept] ** 2))) or 1.0


def _floor(data: Measurements, deviations: Array) -> float:
    """Return the value below which a relative error no longer shrinks."""
    if not (data.relative_error and np.isnan(data.error).any()):
        return 0.0
    floors = _FLOORS * _size(data)
    weights = (_stated(data, data.value + deviations, each)[data.kept] for each in floors)
    deviances = [np.sum((w * deviations[data.kept]) ** 2 - 2 * np.log(w)) for w in weights]
    return float(floors[np.argmin(deviances) if deviances[0] - min(deviances) > _REFUTED else 0])


def _kept(data: Measurements, weight: Array, linear: Linearization) -> Mask:
    if not data.robust:
        return data.kept
    kept = ~outliers(data, weight, linear, least_noise(data))
    if repeats := data.repeats:  # a wild value spoils both the mean and the variance
        return repeats.whole(kept)[repeats.row_points]
    return kept


def _noise_groups(fit: Fit) -> list[list[int]]:
    """Return the groups that share an unknown noise level, or none if one group holds all."""
    groups = fit.noise_groups
    return [] if [len(each) for each in groups] == [len(fit.experiments)] else groups


def _with_weights(fit: Fit, weights: Sequence[Array], kept: Sequence[Mask]) -> Fit:
    """Return the fit with these weights, and with the penalty rescaled to keep the smoothness."""
    weighted = _with_data(fit, list(map(_weighted, fit.measurements, weights, kept)))
    penalty = fit.parameters.roughness_weight / fit.data_scale * weighted.data_scale
    return replace(weighted, parameters=replace(fit.parameters, roughness_weight=penalty))


def _with_data(fit: Fit, data: Sequence[Measurements]) -> Fit:
    pairs = zip(fit.experiments, data, strict=True)
    return replace(fit, experiments=tuple(replace(each, data=own) for each, own in pairs))


def _weighted(data: Measurements, weight: Array, kept: Mask) -> Measurements:
    """Return the data with these weights. An outlier's is made negligible, however large it is."""
    share = _OUTLIER / (1 + np.abs(data.value) / _size(replace(data, kept=kept)))
    error = (
        data.scatter.errors() if data.scatter else 1 / weight if data.relative_error else data.error
    )
    return replace(
        data, weight=np.where(kept, weight, share * weight), kept=kept, total_error=error
    )
