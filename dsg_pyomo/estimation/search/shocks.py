"""This module handles measurements on a shock that no diffusion or random variable spreads.

There the exact solution jumps with θ, and the cost is a staircase. A mesh gives each step one steep
slope, which doubles with the cells. A descent may use it to find the right side, but standard
errors that rest on it would shrink without end. And a descent stays on the step where it began.
"""

from dataclasses import replace

import numpy as np

from .local import LocalFit
from .reference import Reference
from .tolerances import TOLERANCES
from .weights import settled


def marked(coarse: LocalFit, fine: LocalFit) -> tuple[LocalFit, LocalFit]:
    """Return both fits, marking the measurements whose slopes matter but have not converged.

    None is marked if the others alone do not determine the parameters.
    """
    size = fine.fit.parameters.size_at(fine.theta)
    before, after = (each.linearization.jacobian for each in (coarse, fine))
    lengths = [np.linalg.norm(each * size, axis=1) for each in (after - before, before, after)]
    unsettled = lengths[0] > TOLERANCES.unsettled * np.minimum(lengths[1], lengths[2])
    rest = LocalFit(fine.fit, replace(fine.solved, on_shocks=unsettled))
    if not rest.determined.all():
        return coarse, fine
    influence = np.maximum(*map(rest.linearization.for_errors().influence, (before, after)))
    marks = unsettled & (influence > TOLERANCES.influential)
    first, second = (LocalFit(e.fit, replace(e.solved, on_shocks=marks)) for e in (coarse, fine))
    return first, second


def along_the_valley(local: LocalFit, reference: Reference) -> LocalFit:
    """Return the fit, or a better one from a scan in the direction that is least determined."""
    linear, parameters = local.linearization.for_errors(), local.fit.parameters
    size = parameters.size_at(local.theta)
    variances, axes = np.linalg.eigh(linear.damped_inverse(1e-12) / np.outer(size, size))
    if (error := local.noise * np.sqrt(variances.max(initial=0))) < TOLERANCES.valley:
        return local
    along, across = size * axes[:, -1], size[:, None] * axes[:, :-1]
    reach = min(TOLERANCES.valley_errors * error, 2.0)
    distances = np.linspace(-reach, reach, TOLERANCES.valley_points)
    points = [parameters.stepped(local.theta, each * along) for each in distances]
    # The other directions are refitted in the linear model, as the valley need not be straight.
    residuals, columns = local.fit.weight * reference.deviations(points), linear.jacobian @ across
    steps = -residuals @ np.linalg.pinv(columns).T
    best = np.argmin(
        np.nan_to_num(np.sum((residuals + steps @ columns.T) ** 2, axis=1), nan=np.inf)
    )
    theta = parameters.stepped(points[best], across @ steps[best])
    is_here = local.is_short((theta - local.theta)[parameters.free], reference.near)
    if is_here or (other := LocalFit.at(local.fit, reference, theta)) is None:
        return local
    other = settled(other, reference, reference.near)
    return other if other.deviance < local.deviance else local
