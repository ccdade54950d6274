"""How well a fit meets its measurements."""

from collections.abc import Iterator

import numpy as np

from ..problem.measurements import Measurements
from ..support.arrays import Array, Indices, Mask

_FAR_ABOVE_SCATTER = 3.0
_VISIBLE = 0.98  # above this R², the warning of correlated residuals says enough
NO_BETTER = 0.05  # than a constant: an R²


def goodness(data: Measurements, residuals: Array, freedom: float) -> dict[str, float | None]:
    """`residuals` are weighted."""
    found = {
        "count": len(residuals),
        "rmse": float(np.sqrt(np.mean((residuals / data.weight) ** 2))),
        "r_squared": r_squared(data, residuals),
    }
    if data.errors_are_stated:
        found["reduced_chi_squared"] = (
            float(residuals @ residuals / freedom) if freedom > 0 else None
        )
    return found


def r_squared(data: Measurements, residuals: Array) -> float | None:
    """Against the best constant for the means and that for the spreads, unless those are exact."""
    total = 0.0
    for rows in (data.is_std, ~data.is_std):
        if rows.any() and np.ptp(data.value[rows]):
            values, weights = data.value[rows], data.weight[rows] ** 2
            total += float(weights @ (values - np.average(values, weights=weights)) ** 2)
    return float(1 - residuals @ residuals / total) if total else None


def poor_fit_warnings(data: Measurements, residuals: Array) -> list[str]:
    explained, typical = r_squared(data, residuals), float(np.sqrt(np.mean(residuals**2)))
    advice = "Do not trust the estimate: check the equation, the units, the columns and the law."
    within_errors = data.errors_are_stated and typical < 1.5
    if explained is None or explained > _VISIBLE or within_errors:
        return []
    if explained < NO_BETTER:
        return [f"Poor fit: it is no better than a constant (R² = {explained:.2g}). {advice}"]
    noise = 1.0 if data.errors_are_stated else scatter(data, residuals)
    if noise is None or typical <= _FAR_ABOVE_SCATTER * noise:
        return []
    ratio = min(typical / max(noise, 1e-300), 999)
    of = "their stated errors" if data.errors_are_stated else "the scatter of the data"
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
