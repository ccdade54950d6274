"""First guesses for marches, from a solution that is known already."""

import numpy as np

from ...support.arrays import Array
from .prototype import Collocation


def suggest_solution(collocation: Collocation, x: Array) -> None:
    """The errors need marches at the estimate, on this grid and a finer one. Both start from x."""
    collocation.marching.suggest(x)
    fine = collocation.prototype.refined.sample
    guess, states = (
        np.zeros(fine.translation.columns.size(fine.copies)),
        x[collocation.state_columns],
    )
    guess[fine.theta_columns] = x[collocation.theta_columns]
    points, weights = collocation.timeline.interpolation(fine.timeline.times)
    for used, weight in zip(points.T, weights.T, strict=True):
        guess[fine.state_columns[:, 1:]] += weight[:, None, None, None] * states[:, used]
    fine.marching.suggest(guess)
