"""This module tells whether a solver works here, by a tiny solve with a known answer."""

from typing import NamedTuple

import numpy as np

from ..discretization.fit import Fit
from ..problem.loading import load
from ..support.errors import InputError
from .backends.library import library_path
from .backends.profiles import find_solver
from .collocation.time_elements import transcribe
from .solve import run
from .solver_exit import Stop

_TINY = {
    "discretization": {"cells": 4, "random_elements": 1, "random_degree": 1, "time_elements": 1},
    "uncertainty.prior_weight": 0,
}


class SelfTest(NamedTuple):
    """This says whether one solver works, its version, and where it is or why it fails."""

    name: str
    works: bool
    version: str | None
    detail: str


def self_test(name: str) -> SelfTest:
    fit = Fit.of(load("burgers", _TINY))
    collocation = transcribe(fit).whole
    try:
        solver = find_solver(name)
        outcome = run(collocation, solver, fit.parameters.start)
    except InputError as error:
        return SelfTest(name, False, None, str(error))
    error_in_theta = np.abs(outcome.x[collocation.theta_columns] - fit.parameters.truth).max()
    if outcome.stop is Stop.SOLVED and error_in_theta < 1e-5:
        place = solver.executable or f"in process, from {library_path() or 'the casadi package'}"
        return SelfTest(name, True, outcome.version, str(place))
    failure = f"it failed a tiny problem [{outcome.status}]. {solver.remedy}"
    return SelfTest(name, False, outcome.version, failure)
