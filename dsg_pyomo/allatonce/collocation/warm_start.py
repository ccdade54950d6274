"""This module turns a known solution into first guesses for later marches in time."""

import numpy as np

from ...support.arrays import Array
from .joint import Transcription


def suggest_solution(transcription: Transcription, solution: Array) -> None:
    """Start the marches that estimate the errors, on this grid and a finer, from `solution`."""
    whole, refined = transcription.whole, transcription.refined.sample
    for coarse, fine, x in zip(whole.parts, refined.parts, whole.split(solution), strict=True):
        coarse.marching.suggest(x)
        guess, states = (
            np.zeros(fine.translation.columns.size(fine.copies)),
            x[coarse.state_columns],
        )
        guess[fine.theta_columns] = x[coarse.theta_columns]
        points, weights = coarse.timeline.interpolation(fine.timeline.times)
        for used, weight in zip(points.T, weights.T, strict=True):
            guess[fine.state_columns[:, 1:]] += weight[:, None, None, None] * states[:, used]
        fine.marching.suggest(guess)
