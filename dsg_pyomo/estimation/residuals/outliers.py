"""This module finds outliers: single measurements that lie far from what the others imply."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...discretization.linearization import Linearization
from ...problem.data.measurements import Measurements
from ...support.arrays import Array, Indices, Mask
from ...support.polynomials import lagrange
from .series import Series, series_of, span

FAR = 4.0  # no outlier is nearer than this many standard deviations
_FALSE_ALARMS = 0.005  # the chance that normal noise has an outlier
_MOST = 0.2  # of the measurements; more are a misfit
_LEAST_FREEDOM = 4
_ROUNDS = 20
_NORMAL = 1.4826  # a normal law's standard deviation over its median absolute value

# These tell an outlier from a stretch that the model, or a coarse mesh, does not follow. They were
# set on the public data of docs/verification.md, whose misfit at a front is no outlier.
_ABOVE_NEIGHBOURS = 3.0  # times the residuals of the two neighbours on either side
_OF_A_STEP = 0.125  # of the data's change from one neighbour to the other
_LONGEST_RUN, _LONGEST_SHARE = 3, 0.01  # the longest run of outliers is the greater of these two
_SPIKE_IN_NOISE, _SPIKE_IN_RANGE = 6.0, 0.2


def spikes(data: Measurements) -> Mask:
    """Mark the values that jump far past both of their neighbours. That needs no model.

    One such value can take a fit so far that its residuals no longer single it out.
    """
    found = np.zeros(len(data.value), bool)
    for _ in range(min(_ROUNDS, max(int(_MOST * len(found)), 1))):
        series = next(iter(series_of(data, ~found).values()), None)
        if series is None or not len(new := _highest_spikes(data, series)):
            break
        found[new] = True
    return found


def _highest_spikes(data: Measurements, series: Series) -> Indices:
    """Return the spikes' rows. Of adjacent ones only the highest counts, as it causes the rest."""
    inner, off = series.off_the_line(data.value)
    if len(inner) < 5:
        return inner[:0]
    before, here, after = (data.value[series.order[inner + k]] for k in (-1, 0, 1))
    low, high, off = np.minimum(before, after), np.maximum(before, after), np.abs(off)
    smoothed = np.clip(here, low, high)
    jump, rows = np.abs(here - smoothed), series.order[inner]
    nearby = np.median(sliding_window_view(np.pad(off, 4, "reflect"), 9), axis=1)
    noise = np.fmax(_NORMAL * np.maximum(nearby, np.median(off)), data.error[rows])
    noise = np.maximum(noise, data.relative_error * np.abs(smoothed))
    far = (jump > _SPIKE_IN_NOISE * noise) & (jump > _SPIKE_IN_RANGE * np.ptp(smoothed))
    height = np.pad(off * far, 1)
    return rows[far & (off >= height[:-2]) & (off > height[2:])]


def outliers(data: Measurements, weight: Array, linear: Linearization, least_noise: float) -> Mask:
    """Mark the measurements that a linearized fit to the others misses by far more than chance.

    The search begins without the largest residuals, so that outliers cannot hide each other.
    `weight` is what each would have if it were no outlier.
    """
    from scipy.special import stdtrit

    residuals, basis = weight * linear.deviations, span(weight[:, None] * linear.slopes)
    count, sizes = len(residuals), np.abs(residuals)
    most = min(max(int(_MOST * count), 1), count - basis.shape[1] - _LEAST_FREEDOM)
    if most < 1:
        return np.zeros(count, bool)
    least = 1.0 if data.errors_are_stated else least_noise * float(np.median(weight))
    series = next(iter(series_of(data, np.full(count, True)).values()), None)
    found = sizes > max(2.5 * _NORMAL * np.median(sizes), np.sort(sizes)[-most - 1])
    # On a shock, a residual is blamed on the mesh, unless the value lies past both of its sides.
    judged = True if linear.on_shocks is None else ~linear.on_shocks | spikes(data)
    for attempt in range(_ROUNDS):
        missed, scores, freedom = _left_out(basis, residuals, ~found, least)
        far = scores > max(-stdtrit(freedom, _FALSE_ALARMS / (2 * count)), FAR)
        far &= judged & (scores > np.sort(scores)[-most - 1])
        if series and far.any():
            far &= _stand_alone(data, series, np.abs(missed), weight, far)
        if attempt > 2:  # from here on the set only shrinks, so the search cannot circle
            far &= found
        if np.array_equal(far, found):
            break
        found = far
    return found


def _left_out(basis: Array, residuals: Array, kept: Mask, least: float) -> tuple[Array, Array, int]:
    """Fit the `kept` rows; return the residuals, their leave-one-out t and the freedom."""
    inverse = np.linalg.inv(basis[kept].T @ basis[kept] + 1e-12 * np.eye(basis.shape[1]))
    missed = residuals - basis @ (inverse @ (residuals[kept] @ basis[kept]))
    leverage = np.sum(basis @ inverse * basis, axis=1)
    squares = missed**2 / np.where(kept, np.maximum(1 - leverage, 1e-6), 1 + leverage)
    freedom = int(kept.sum()) - basis.shape[1]
    variance = (missed[kept] @ missed[kept] - squares * kept) / (freedom - kept)
    return missed, np.sqrt(squares / np.maximum(variance, least**2)), freedom


def _stand_alone(
    data: Measurements, series: Series, sizes: Array, weight: Array, far: Mask
) -> Mask:
    """Tell which of the `far` residuals stand out from their nearest sound neighbours."""
    order, record = series.order, np.cumsum(np.isinf(series.gaps))
    suspects, sound = np.flatnonzero(far[order]), np.flatnonzero(~far[order])
    following = np.searchsorted(sound, suspects)
    around = sound[np.clip(following[:, None] + np.arange(-2, 2), 0, len(sound) - 1)]
    linked, rows = record[around] == record[suspects, None], order[suspects]
    nearby = np.sum(sizes[order[around]] ** 2 * linked, axis=1) / np.maximum(linked.sum(axis=1), 1)
    step = np.ptp(data.value[order[around[:, 1:3]]], axis=1) * linked[:, 1:3].all(axis=1)
    short = np.bincount(following)[following] <= max(_LONGEST_RUN, _LONGEST_SHARE * len(order))
    least = np.maximum(_ABOVE_NEIGHBOURS * np.sqrt(nearby), _OF_A_STEP * step * weight[rows])
    # Several in a row may be the model's fault. They are outliers only if the data jump there too.
    in_a_row = (np.bincount(following)[following] > 1) & linked.all(axis=1)
    in_a_row &= np.all(np.diff(around) > 0, axis=1)
    jumps = _off_the_curve(data, series, suspects, around) * weight[rows]
    alone = np.zeros(len(far), bool)
    alone[rows] = short & (sizes[rows] > least) & ~(in_a_row & (jumps < sizes[rows] / 2))
    return alone


@np.errstate(all="ignore")
def _off_the_curve(data: Measurements, series: Series, entries: Indices, around: Indices) -> Array:
    """Return how far each entry's value is from the cubic through the four `around` it."""
    at, values = getattr(data, series.along)[series.order], data.value[series.order]
    factors = lagrange(at[around].T, at[entries])
    return np.abs(values[entries] - np.sum(factors * values[around].T, axis=0))
