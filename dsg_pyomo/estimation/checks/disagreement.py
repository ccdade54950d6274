"""This module tests whether one experiment needs other parameter values than the rest."""

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...problem.theta.region import along
from ...support.arrays import Array
from ..goodness import least_noise
from ..residuals.series import neighbour_correlation

_FALSE_ALARMS = 0.002  # the chance of a warning about experiments that agree
_FLAT = 1e-10  # of the largest curvature: a direction that the data do not see


def disagreement_warnings(fit: Fit, linear: Linearization) -> list[str]:
    """Return a warning about the experiment that disagrees most, if chance cannot explain it.

    In the linearized model, each is fitted alone, and so are all the others together. The fall in
    the sum of squares has a χ² law if they agree. The noise is that of each experiment's own fit,
    as a joint fit would take the disagreement for noise.
    """
    if len(fit.experiments) < 2:
        return []
    from scipy.special import fdtrc

    size = fit.parameters.size_at(linear.theta)
    steps = size[:, None] * along(fit.parameters.region.touching(linear.theta), size)
    parts = [_alone(fit, k, linear.part(rows), steps) for k, rows in enumerate(fit.rows)]
    gradient = np.sum([part[0] for part in parts], axis=0)
    hessian = np.sum([part[1] for part in parts], axis=0)
    together, rank = _gain(gradient, hessian)
    chances = []
    for own_gradient, own_hessian, freedom in parts:
        own, own_rank = _gain(own_gradient, own_hessian)
        rest, rest_rank = _gain(gradient - own_gradient, hessian - own_hessian)
        shared = own_rank + rest_rank - rank
        saved = max(own + rest - together, 0)
        chances.append(fdtrc(shared, freedom, saved / shared) if shared > 0 else 1.0)
    if not min(chances) < _FALSE_ALARMS / len(chances):
        return []
    names = [each.name for each in fit.experiments]
    subject = f"Experiment {names[np.argmin(chances)]} disagrees with the others"
    if len(names) == 2:
        subject = f"The experiments {names[0]} and {names[1]} disagree"
    return [
        f"{subject}: fitted apart, they give different values for the parameters that they share. "
        "Check the constants, units and data, or give an experiment an unknown of its own."
    ]


def _alone(fit: Fit, k: int, linear: Linearization, steps: Array) -> tuple[Array, Array, float]:
    """Return one experiment's gradient and Hessian in units of its noise, and its freedom."""
    data, jacobian, residuals = fit.measurements[k], linear.jacobian @ steps, linear.residuals
    gradient, hessian = jacobian.T @ residuals, jacobian.T @ jacobian
    step, _, rank, _ = np.linalg.lstsq(jacobian, residuals, np.sqrt(_FLAT))
    left, freedom = residuals - jacobian @ step, max(len(residuals) - int(rank), 1)
    least = 1.0 if data.errors_are_stated else (least_noise(data) * data.weight.max()) ** 2
    correlation = neighbour_correlation(data, left)[0]
    variance = max(left @ left / freedom, least) * (1 + correlation) / (1 - correlation)
    return gradient / variance, hessian / variance, freedom


def _gain(gradient: Array, hessian: Array) -> tuple[float, int]:
    """Return the fall in the sum of squares by a Gauss-Newton step, and the Hessian's rank."""
    values, vectors = np.linalg.eigh(hessian)
    seen = values > _FLAT * max(values.max(initial=0), 1)
    return float(np.sum((gradient @ vectors[:, seen]) ** 2 / values[seen])), int(seen.sum())
