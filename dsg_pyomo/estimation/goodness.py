"""This module measures how well a fit matches its measurements."""

from collections.abc import Sequence

import numpy as np

from ..discretization.fit import Fit
from ..discretization.linearization import Linearization
from ..problem.data.measurements import Measurements
from ..support.arrays import Array
from .residuals.outliers import FAR
from .residuals.series import series_of

_FAR_ABOVE_SCATTER = 3.0
_FAIR = 0.9  # above this R², the warnings about the residuals say enough
HALF = 0.5  # below it, a fit leaves more of the data's variation than it explains
NO_BETTER = 0.05  # an R² below which a fit is no better than a constant
_LEAST_NOISE = 1e-3  # of the data's own variation: exact data must not ask for an endless mesh


def goodness(
    data: Sequence[Measurements], linear: Linearization, freedom: float
) -> dict[str, float | None]:
    """Return the count, the RMSE, R² and any reduced χ² of the fit to these measurements."""
    kept = np.concatenate([each.kept for each in data])
    deviations = np.split(linear.deviations, np.cumsum([len(each.kept) for each in data])[:-1])
    misses = np.concatenate(list(map(_misses, data, deviations)))
    found = {
        "count": int(kept.sum()),
        "rmse": float(np.sqrt(np.mean(misses[kept] ** 2))),
        "r_squared": r_squared(data, linear.residuals),
    }
    if all(each.errors_are_stated for each in data):
        squares = mean_square(data, linear.residuals) * int(kept.sum())
        found["reduced_chi_squared"] = squares / freedom if freedom > 0 else None
    return found


def _misses(data: Measurements, deviations: Array) -> Array:
    """Return the deviations as users see them: for repeats, of spreads and not of variances."""
    return (
        data.shown(data.value + deviations) - data.shown(data.value) if data.repeats else deviations
    )


def mean_square(data: Sequence[Measurements], residuals: Array) -> float:
    """Return the sum of the squared weighted residuals, over its expected value."""
    expected = sum(np.sum((each.weight * each.total_error)[each.kept] ** 2) for each in data)
    return float(residuals @ residuals / expected)


def r_squared(data: Sequence[Measurements], residuals: Array) -> float | None:
    """Return R² against a constant for each experiment's means and spreads, or None if flat."""
    total = _about_constants(data)
    return float(1 - residuals @ residuals / total) if total else None


def weighted_variation(data: Sequence[Measurements]) -> float:
    """Return the norm of the weighted residuals of the best constants. It is never zero."""
    total = _about_constants(data) or sum(np.sum((each.weight * each.value) ** 2) for each in data)
    return float(np.sqrt(total)) or 1.0


def _about_constants(data: Sequence[Measurements]) -> float:
    total = 0.0
    for each in data:
        for rows in (each.is_std, ~each.is_std):
            if rows.any() and np.ptp(each.value[rows]):
                values, weights = each.value[rows], each.weight[rows] ** 2
                total += float(weights @ (values - np.average(values, weights=weights)) ** 2)
    return total


def variation(data: Measurements) -> float:
    """Return the size of the changes in the data, which is never zero."""
    values = data.value[data.kept]
    return float(np.std(values) or np.abs(values).max() or 1)


def least_noise(data: Measurements) -> float:
    """Return the smallest noise that is assumed, even in data that the model matches exactly."""
    return _LEAST_NOISE * variation(data)


def deviance(fit: Fit, residuals: Array, exact: bool = False) -> float:
    """Return −2 ln L up to a constant, with each unknown noise level at its likeliest value.

    Unless `exact` is set, no noise level counts as lower than `least_noise`. An outlier without
    weight counts as a residual of `FAR` standard deviations.
    """
    total, data = 0.0, fit.measurements
    for each, rows in zip(data, fit.rows, strict=True):
        own = residuals[rows]
        if each.repeats:  # their weights differ from fit to fit, but their rough errors do not
            own = own / (each.weight * each.error) * each.kept
        total += float(np.sum(own**2)) * each.errors_are_stated
        total += FAR**2 * float(np.sum(~each.kept))
        if each.relative_error and not each.repeats:  # the errors then differ from fit to fit
            total -= 2 * len(each.kept) * float(np.mean(np.log(each.weight[each.kept])))
    for group in fit.noise_groups:
        pooled = np.r_[tuple(fit.rows[k] for k in group)]
        kept = sum(data[k].kept.sum() for k in group)
        variance = np.sum((residuals[pooled] / fit.weight[pooled].max()) ** 2) / kept
        least = 1e-150 if exact else min(least_noise(data[k]) for k in group)
        total += len(pooled) * float(np.log(max(variance, least**2)))
    return total


def poor_fit_warnings(data: Sequence[Measurements], residuals: Array) -> list[str]:
    """Return a warning if the model leaves more of the data's variation than noise explains."""
    explained, typical = r_squared(data, residuals), float(np.sqrt(np.mean(residuals**2)))
    advice = (
        "Do not trust the estimate: check the equation, the units, the columns, the law and the "
        "first guess."
    )
    stated = all(each.errors_are_stated for each in data)
    if explained is None or explained > _FAIR or (stated and typical < 1.5):
        return []
    if explained < NO_BETTER:
        return [f"Poor fit: it is no better than a constant (R² = {explained:.2g}). {advice}"]
    if explained < HALF:
        return [
            f"Poor fit: it explains only {explained:.0%} of the data's variation "
            f"(R² = {explained:.2g}). Unless the data are that noisy, check the equation, the "
            "units, the first guess, and whether the table holds several experiments."
        ]
    noise = 1.0 if stated else scatter(data[0], residuals) if len(data) == 1 else None
    if noise is None or typical <= _FAR_ABOVE_SCATTER * noise:
        return []
    ratio = min(typical / max(noise, 1e-300), 999)
    of = "their stated errors" if stated else "the scatter of the data"
    return [f"Poor fit: the residuals are {ratio:.3g} times {of} (R² = {explained:.3g}). {advice}"]


def scatter(data: Measurements, residuals: Array) -> float | None:
    """Return the noise, from how far each value lies off the line through its neighbours.

    A trend adds to that distance, so the smaller result of the residuals and the data is taken.
    """
    found = []
    for series in series_of(data).values():
        for values in (residuals, data.value * data.weight):
            if len(off := series.off_the_line(values)[1]) >= 3:
                found.append(float(np.sqrt(np.mean(off**2))))
    return min(found, default=None)
