"""Keeping a system's viscosities, steps and shock capturing in tune with a moving θ."""

import numpy as np

from ...discretization.shocks import has_shocks
from ...discretization.system import System
from ...reduced.schedule import work
from ...support.arrays import Array
from ...support.errors import InputError
from .starts import without_spread

SCAN_WORK = 1e8  # of one solve: more, and a start is not worth trying
_RETUNED_AFTER = 0.25  # a move by this share of a parameter's size


def tuned(system: System, theta: Array) -> System:
    """With the viscosities, the steps and the shock capturing that suit θ."""
    parameters = system.parameters
    at = {name: float(f"{value:.12g}") for name, value in parameters.named(theta).items()}
    return with_limiter(system.changed(tuned_at=at, viscosity=None), theta)


def with_limiter(system: System, theta: Array) -> System:
    if "limiter" in system.problem.discretization.model_fields_set:
        return system
    limiter = "smooth" if has_shocks(system, theta) else "none"
    return system if limiter == system.settings.limiter else system.changed(limiter=limiter)


def scan_work(system: System, guess: Array) -> float:
    """The most that a solve may cost in a scan: enough for several times the guess's speed."""
    return max(SCAN_WORK, 12 * work(tuned(system, without_spread(system.parameters, guess))))


class Follower:
    """Keeps a system in tune with θ, within a limit on the work of a solve."""

    def __init__(self, most_work: float, tune: bool = True) -> None:
        self.most_work, self.tune = most_work, tune

    def __call__(self, system: System, theta: Array) -> System:
        parameters, at = system.parameters, system.settings.tuned_at
        if not self.tune:
            system = with_limiter(system, theta).changed().covering(theta).covering(theta)
        elif at is None or np.any(
            np.abs(theta - parameters.vector(at, theta))[parameters.free]
            > _RETUNED_AFTER * self._reach(system, theta)
        ):
            system = tuned(system, theta)
        if work(system) > self.most_work:
            raise InputError("the waves are too fast. Check the units of the flux and the prior.")
        return system

    @staticmethod
    def _reach(system: System, theta: Array) -> Array:
        """Not the sizes at the start, which may be far too large."""
        sizes = np.abs(theta) / 2
        sizes[: len(system.law.parameters)] = system.law.sizes(theta)
        return sizes[system.parameters.free]
