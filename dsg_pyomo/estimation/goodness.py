"""How well a fit meets its measurements."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..discretization.fit import Fit
from ..discretization.linearization import Linearization
from ..problem.measurements import Measurements
from ..support.arrays import Array, Indices, Mask

_FAR_ABOVE_SCATTER = 3.0
_VISIBLE = 0.98  # above this R², the warning of correlated residuals says enough
NO_BETTER = 0.05  # than a constant: an R²
_LEAST_NOISE = 1e-3  # of the data's own variation: exact data must not ask for an endless mesh


def goodness(
    data: Sequence[Measurements], linear: Linearization, freedom: float
) -> dict[str, float | None]:
    """The summary of how the model meets these measurements."""
    found = {
        "count": len(linear.residuals),
        "rmse": float(np.sqrt(np.mean(linear.deviations**2))),
        "r_squared": r_squared(data, linear.residuals),
    }
    if all(each.errors_are_stated for each in data):
        squares = float(linear.residuals @ linear.residuals)
        found["reduced_chi_squared"] = squares / freedom if freedom > 0 else None
    return found


def r_squared(data: Sequence[Measurements], residuals: Array) -> float | None:
    """Against the best constant for each experiment's means and spreads, unless those are exact."""
    total = 0.0
    for each in data:
        for rows in (each.is_std, ~each.is_std):
            if rows.any() and np.ptp(each.value[rows]):
                values, weights = each.value[rows], each.weight[rows] ** 2
                total += float(weights @ (values - np.average(values, weights=weights)) ** 2)
    return float(1 - residuals @ residuals / total) if total else None


def variation(data: Measurements) -> float:
    """The size of the changes in the data, which is never zero."""
    return float(np.std(data.value) or np.abs(data.value).max() or 1)


def least_noise(data: Measurements) -> float:
    """The noise that a search assumes in data which the model meets exactly."""
    return _LEAST_NOISE * variation(data)


def deviance(fit: Fit, residuals: Array, exact: bool = False) -> float:
    """−2 ln L, up to a constant, with each unknown level of noise at its likeliest value.

    Unless it is to be `exact`, no level counts as lower than `least_noise`.
    """
    total, data = 0.0, fit.measurements
    for each, rows in zip(data, fit.rows, strict=True):
        total += float(np.sum(residuals[rows] ** 2)) * each.errors_are_stated
    for group in fit.noise_groups:
        own = np.r_[tuple(fit.rows[k] for k in group)]
        variance = np.mean((residuals[own] / fit.weight[own].max()) ** 2)
        least = 1e-150 if exact else min(least_noise(data[k]) for k in group)
        total += len(own) * float(np.log(max(variance, least**2)))
    return total


def poor_fit_warnings(data: Sequence[Measurements], residuals: Array) -> list[str]:
    explained, typical = r_squared(data, residuals), float(np.sqrt(np.mean(residuals**2)))
    advice = "Do not trust the estimate: check the equation, the units, the columns and the law."
    stated = all(each.errors_are_stated for each in data)
    if explained is None or explained > _VISIBLE or (stated and typical < 1.5):
        return []
    if explained < NO_BETTER:
        return [f"Poor fit: it is no better than a constant (R² = {explained:.2g}). {advice}"]
    noise = 1.0 if stated else scatter(data[0], residuals) if len(data) == 1 else None
    if noise is None or typical <= _FAR_ABOVE_SCATTER * noise:
        return []
    ratio = min(typical / max(noise, 1e-300), 999)
    of = "their stated errors" if stated else "the scatter of the data"
    return [f"Poor fit: the residuals are {ratio:.3g} times {of} (R² = {explained:.3g}). {advice}"]


def scatter(data: Measurements, residuals: Array) -> float | None:
    """The noise that is left when each value is compared with the line through its neighbours.

    The trend of the residuals, or of the data, adds to it; so the smaller of the two counts.
    """
    found = []
    for along, order, paired in _series(data):
        inner = np.flatnonzero(paired[:-1] & paired[1:]) + 1
        if len(inner) < 3:
            continue
        before, here, after = (order[inner + k] for k in (-1, 0, 1))
        share = (along[here] - along[before]) / (along[after] - along[before])
        norm = np.sqrt(1 + share**2 + (1 - share) ** 2)
        for values in (residuals, data.value * data.weight):
            off = (values[here] - (1 - share) * values[before] - share * values[after]) / norm
            found.append(float(np.sqrt(np.mean(off**2))))
    return min(found, default=None)


def neighbour_correlation(data: Measurements, residuals: Array) -> tuple[float, int]:
    """The lag-one autocorrelation along t at a place, or else along x at a time; and its pairs."""
    best, squares = (0.0, 0), float(np.sum(residuals**2))
    for _, order, paired in _series(data):
        products = (residuals[order][1:] * residuals[order][:-1])[paired]
        if squares and paired.any():
            best = max(best, (min(float(products.sum()) / squares, 0.999), int(paired.sum())))
    return best


def _series(data: Measurements) -> Iterator[tuple[Array, Indices, Mask]]:
    """Along t, then x: the coordinate, an order, and which neighbours in it are of one series."""
    for along, across in ((data.t, data.x), (data.x, data.t)):
        order = np.lexsort((along, across, data.is_std))
        same = (np.diff(across[order]) == 0) & ~np.diff(data.is_std[order])
        yield along, order, same & (np.diff(along[order]) > 0)
