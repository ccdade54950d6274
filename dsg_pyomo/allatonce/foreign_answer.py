"""This module checks that the point at which an external solver succeeded solves our NLP."""

import logging
from dataclasses import replace

import numpy as np

from ..support.arrays import Array, Indices
from .backends.embedded import solve_embedded
from .backends.profiles import find_solver
from .solver_exit import SolverExit, Stop
from .translation.nlp import Nlp

_log = logging.getLogger(__name__)
_TOLERANCE = 1e-4  # IPOPT's own default limit on the constraint violation
_POLISHING_STEPS = 30


def confirmed(nlp: Nlp, outcome: SolverExit, theta: Indices) -> SolverExit:
    if outcome.stop is not Stop.SOLVED:
        return outcome
    with np.errstate(all="ignore"):
        if not (residual := nlp.infeasibility(outcome.x)) <= _TOLERANCE:
            return replace(outcome, stop=Stop.UNCONFIRMED, status=f"scaled residual {residual:.1e}")
        multipliers = outcome.multipliers
        if multipliers is None:
            multipliers = _multipliers_near(nlp, outcome.x, theta)
        if not (slope := nlp.dual_infeasibility(outcome.x, multipliers)) <= _TOLERANCE:
            status = f"it is no minimum: the scaled gradient is {slope:.1e}"
            return replace(outcome, stop=Stop.UNCONFIRMED, status=status)
    return outcome


def _multipliers_near(nlp: Nlp, x: Array, theta: Indices) -> Array:
    """Return IPOPT's multipliers from a start at x. They fit x itself only if x is stationary."""
    _log.info("Finding the multipliers that the solver left out")
    options = find_solver(options={"max_iter": _POLISHING_STEPS}).options
    multipliers = solve_embedded(nlp, x, options, theta).multipliers
    return np.zeros(len(nlp.constraints.constant)) if multipliers is None else multipliers
