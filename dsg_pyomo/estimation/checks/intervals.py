"""This module computes the 95% intervals, and warns where a symmetric interval is misleading."""

import numpy as np

from ...support.arrays import Array, Mask
from ...support.viewable import few
from ..confidence import Confidence
from ..propagation import limits_at
from ..search.reference import Reference

_WIDE = 0.5  # of an unknown's value, or of a law's width: a half width that calls for a check
_NONLINEAR = 1.3  # the largest factor between the model's change at an end and the linear one
_DIFFERENCE = 1e-3  # the step of a finite difference, in standard errors
_MOST_FOLD = 100.0  # the largest exponent in stretching an interval, so that its end stays finite


def interval_ends(confidence: Confidence, bias: Array | float) -> Array:
    """Return the intervals [free parameter, end], widened by `bias` and cut at the bounds."""
    parameters, theta = confidence.parameters, confidence.linearization.theta
    steps = np.outer(_reach(confidence) + bias, [-1, 1])
    if (growth := _growth(confidence)[:, None]).any():
        stretched = np.expm1(np.minimum(growth * steps, _MOST_FOLD)) / np.where(growth, growth, 1)
        steps = np.where(growth, stretched, steps)
    return np.clip(theta[parameters.free, None] + steps, *limits_at(parameters, theta)[..., None])


def _of_a_sample(confidence: Confidence) -> Mask:
    """Tell which free parameters belong to a law that repeats have sampled."""
    parameters = confidence.parameters
    of_law = np.flatnonzero(parameters.free) < len(parameters.law.parameters)
    return of_law & any(each.repeats for each in confidence.fit.measurements)


def _growth(confidence: Confidence) -> Array:
    """Return each error's relative growth with its own parameter, as the others follow.

    A sample's errors are in proportion to the law's size. So a spread gets its interval on a
    logarithmic scale, and an end of a uniform law gets one that reaches further out than in.
    """
    parameters, theta = confidence.parameters, confidence.linearization.theta
    covariance, found = np.nan_to_num(confidence.covariance), np.zeros(len(confidence.names))
    for k in np.flatnonzero(_of_a_sample(confidence) & (np.diag(covariance) > 0)):
        length = _DIFFERENCE * np.sqrt(covariance[k, k])
        moved = parameters.stepped(theta, length * covariance[k] / covariance[k, k])
        sizes = parameters.law.sizes(moved) / parameters.law.sizes(theta)
        found[k] = np.log(sizes[np.flatnonzero(parameters.free)[k]]) / length
    return found


def asymmetry_warnings(
    confidence: Confidence, ends: Array, reference: Reference | None
) -> list[str]:
    """Return a warning if an interval meets a bound, or the model is far from linear over it.

    The test of linearity takes solves, so it needs a `reference`.
    """
    limits = limits_at(confidence.parameters, confidence.linearization.theta)
    cut = np.any(ends == limits.T, axis=1)
    asked = ~cut & ~_of_a_sample(confidence)  # with few runs, a profile would be no better
    poor = cut | (_nonlinear(confidence, asked, reference) if reference else False)
    if not (names := confidence.names[poor].tolist()):
        return []
    bound = f" The interval of {few(confidence.names[cut].tolist())} was cut off at a bound."
    return [
        f"Too poorly determined for a symmetric interval: {few(names)}.{bound * bool(cut.any())} "
        f"The profile likelihood gives a better one: run study with --profile {names[0]}."
    ]


def _reach(confidence: Confidence) -> Array:
    return confidence.coverage * confidence.standard_error * confidence.interval_factor


def _nonlinear(confidence: Confidence, asked: Mask, reference: Reference) -> Mask:
    """Tell which of the wide intervals have an end where the linearization no longer holds."""
    fit, parameters, linear = confidence.fit, confidence.parameters, confidence.linearization
    theta, reach, sizes = linear.theta, _reach(confidence), np.abs(linear.theta)
    # A free or smooth law is held by its penalty and not by the data, so it is never checked.
    for each in parameters.law.variables:
        many = each.law.roughness(each.parameters)
        sizes[each.place] = np.inf if many else 2 * parameters.law.sizes(theta)[each.place]
    wide = asked & (reach > _WIDE * sizes[parameters.free])
    if not wide.any():
        return wide
    covariance, places = np.nan_to_num(confidence.covariance), np.flatnonzero(wide)
    # The other parameters follow, as they would in a profile.
    steps = [side * reach[k] * covariance[k] / covariance[k, k] for k in places for side in (-1, 1)]
    ends = np.array([parameters.stepped(theta, step) for step in steps])
    centre, *moved = fit.weight * reference.deviations([theta, *ends])
    expected = (ends - theta)[:, parameters.free] @ linear.jacobian.T
    ratios = np.linalg.norm(moved - centre, axis=1) / np.linalg.norm(expected, axis=1)
    wide[places] = ~np.all(np.abs(np.log(ratios)).reshape(-1, 2) < np.log(_NONLINEAR), axis=1)
    return wide
