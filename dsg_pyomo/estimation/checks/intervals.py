"""The 95% intervals of an estimate, and warnings about those that cannot be symmetric."""

import numpy as np

from ...support.arrays import Array, Mask
from ...support.viewable import few
from ..confidence import Confidence
from ..propagation import limits_at
from ..search.reference import Reference

_WIDE = 0.5  # of an unknown's value, or of a law's width: a half width that calls for a check
_BENT = 1.3  # the model's change at an end, against the linear one; the other end is then 1 / 1.3
_MOST_FOLD = 100.0  # in the logarithm, so that an end stays finite


def interval_ends(confidence: Confidence, bias: Array | float) -> Array:
    """[free parameter, end], within the bounds. Each interval is widened by its `bias`."""
    parameters, theta = confidence.parameters, confidence.linearization.theta
    centre, limits = theta[parameters.free, None], limits_at(parameters, theta)[..., None]
    steps = np.outer(_reach(confidence) + bias, [-1, 1])
    with np.errstate(all="ignore"):
        by_factors = centre * np.exp(np.minimum(steps / centre, _MOST_FOLD))
    geometric = _of_a_sample(confidence)[:, None] & (limits[0] >= 0) & (centre > 0)
    return np.clip(np.where(geometric, by_factors, centre + steps), *limits)


def _of_a_sample(confidence: Confidence) -> Mask:
    """Which free parameters are those of a law that repeats have sampled.

    The error of a sample's spread grows with that spread, so a positive one is judged by factors.
    """
    parameters = confidence.parameters
    of_law = np.flatnonzero(parameters.free) < len(parameters.law.parameters)
    return of_law & any(each.repeats for each in confidence.fit.measurements)


def asymmetry_warnings(
    confidence: Confidence, ends: Array, reference: Reference | None
) -> list[str]:
    """A warning about intervals that meet a bound, or over which the model is far from linear.

    That second test takes solves, so it needs a `reference`.
    """
    limits = limits_at(confidence.parameters, confidence.linearization.theta)
    cut = np.any(ends == limits.T, axis=1)
    asked = ~cut & ~_of_a_sample(confidence)  # a profile knows no better what a few runs allow
    poor = cut | (_bent(confidence, asked, reference) if reference else False)
    if not (names := confidence.names[poor].tolist()):
        return []
    bound = f" The interval of {few(confidence.names[cut].tolist())} was cut off at a bound."
    return [
        f"Too poorly determined for a symmetric interval: {few(names)}.{bound * bool(cut.any())} "
        f"The profile likelihood gives a better one: run study with --profile {names[0]}."
    ]


def _reach(confidence: Confidence) -> Array:
    return confidence.coverage * confidence.standard_error * confidence.interval_factor


def _bent(confidence: Confidence, asked: Mask, reference: Reference) -> Mask:
    """Which of the wide intervals have an end where the linearization no longer holds."""
    fit, parameters, linear = confidence.fit, confidence.parameters, confidence.linearization
    theta, reach, sizes = linear.theta, _reach(confidence), np.abs(linear.theta)
    for each in parameters.law.variables:  # a penalty, and not the data, holds a law of many parts
        many = len(each.parameters) > 2
        sizes[each.place] = np.inf if many else 2 * parameters.law.sizes(theta)[each.place]
    wide = asked & (reach > _WIDE * sizes[parameters.free])
    if not wide.any():
        return wide
    covariance, places = np.nan_to_num(confidence.covariance), np.flatnonzero(wide)
    # The others follow, as they would in a profile.
    steps = [side * reach[k] * covariance[k] / covariance[k, k] for k in places for side in (-1, 1)]
    ends = np.array([parameters.stepped(theta, step) for step in steps])
    centre, *moved = fit.weight * reference.deviations([theta, *ends])
    expected = (ends - theta)[:, parameters.free] @ linear.jacobian.T
    ratios = np.linalg.norm(moved - centre, axis=1) / np.linalg.norm(expected, axis=1)
    wide[places] = ~np.all(np.abs(np.log(ratios)).reshape(-1, 2) < np.log(_BENT), axis=1)
    return wide
