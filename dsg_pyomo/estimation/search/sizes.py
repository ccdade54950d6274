"""This module finds each parameter's size: a change of it that clearly shows in the data.

Steps, differences and thresholds count in sizes, so no unit and no first guess decides them.
"""

from dataclasses import replace

import numpy as np

from ...discretization.fit import Fit
from ...support.arrays import Array
from ..goodness import weighted_variation
from .local import LocalFit
from .reference import Reference

_NOTICEABLE = 0.02  # of the data's variation
_NONE = 1e-3  # of that noticeable effect: a guess with less is as good as zero
# The sizes that are tried for such a guess, a few at a time. They cover SI units.
_DECADES = 10.0 ** np.arange(-22, 14).reshape(-1, 4)


def with_first_sizes(fit: Fit, reference: Reference, theta: Array) -> Fit:
    """Return the fit with a size, found by trying, for each unknown whose guess has no effect."""
    parameters, size = fit.parameters, fit.parameters.size.copy()
    tried = parameters.free & (np.arange(len(theta)) >= len(parameters.law.parameters))
    least = _NOTICEABLE * weighted_variation(fit.measurements)
    if tried.any() and (local := LocalFit.at(fit, reference, theta)):
        effects = np.linalg.norm(local.linearization.jacobian, axis=0) * size[parameters.free]
        tried[parameters.free] &= (effects < _NONE * least) | (theta[parameters.free] == 0)
    for k in np.flatnonzero(tried):
        step = np.eye(len(theta))[k] * (1 if parameters.upper[k] > 0 else -1)
        for sizes in _DECADES[_DECADES[:, -1] > abs(theta[k])]:
            trials = [parameters.region.clipped(theta + each * step) for each in (0, *sizes)]
            centre, *moved = fit.weight * reference.deviations(trials)
            if np.any(shows := np.linalg.norm(moved - centre, axis=1) > least):
                size[k] = sizes[shows][0]
            if shows.any() or not np.isfinite(moved).all():
                break
    return replace(fit, parameters=replace(parameters, size=size))


def resized(local: LocalFit, first: Array) -> LocalFit:
    """Return the fit with the sizes that would move the model by the data's own variation.

    A parameter of little effect gets no more than half its value, or its `first` size.
    """
    parameters, theta = local.fit.parameters, local.theta
    size = np.maximum(parameters.natural_size(theta), first)
    effects = np.linalg.norm(local.linearization.for_errors().jacobian, axis=0)
    by_effect = weighted_variation(local.fit.measurements) / np.maximum(effects, 1e-150)
    size[parameters.free] = np.minimum(size[parameters.free], by_effect)
    return LocalFit(replace(local.fit, parameters=replace(parameters, size=size)), local.solved)
