"""This module moves a far start by Gauss-Newton steps, until IPOPT can reach the minimum."""

import logging

import numpy as np

from ...discretization.linearization import Linearization
from ...support.arrays import Array
from ...support.errors import SolveError
from .joint import JointCollocation

_log = logging.getLogger(__name__)

_STEPS = 20
_HALVINGS = 4
_MOST_STRETCH = 4
_NONLINEARITY = 0.25  # the largest error of the prediction, relative to the predicted change


def approach(collocation: JointCollocation, start: Array) -> Array:
    parameters = collocation.transcription.fit.parameters
    here = collocation.linearize(start)
    step, length = gauss_newton_step(here)
    stretch = 1.0
    for count in range(_STEPS):
        if length < 1e-4:
            break
        for halvings in range(_HALVINGS + 1):
            there = _moved(collocation, here, step / max(length, 1 / stretch) / 2**halvings)
            if there is not None and there.cost() < here.cost():
                break
        else:
            break
        assert there is not None
        predicted = here.jacobian @ (there.theta - here.theta)[parameters.free]
        error = np.linalg.norm(there.residuals - here.residuals - predicted)
        plain = length <= 1 and stretch == 2**halvings
        if plain and error <= _NONLINEARITY * np.linalg.norm(predicted):
            break
        _log.debug("Gauss-Newton step %d: cost %.6g", count + 1, there.cost())
        here, before = there, step
        step, length = gauss_newton_step(here)
        # A step moves a steep front by about its width only, and then the same step comes again.
        creeping = not halvings and np.linalg.norm(step - before) < 0.5 * np.linalg.norm(before)
        stretch = min(2 * stretch, _MOST_STRETCH) if creeping else 1
    return here.theta


def gauss_newton_step(here: Linearization) -> tuple[Array, float]:
    """Return the step in the free parameters, and its length relative to their sizes."""
    step, parameters = here.step(), here.parameters
    return step, float(np.abs(step / parameters.size[parameters.free]).max(initial=0))


def _moved(collocation: JointCollocation, here: Linearization, step: Array) -> Linearization | None:
    try:
        return collocation.linearize(here.parameters.stepped(here.theta, step))
    except SolveError:
        return None
