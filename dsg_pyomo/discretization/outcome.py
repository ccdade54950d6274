"""This module holds the point at which a solve ended, in the same form for both paths."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..support.arrays import Array
from .fit import Fit
from .linearization import Linearization


class Iterate(NamedTuple):
    """This is the state of an optimizer after one iteration."""

    theta: Array
    cost: float
    optimality: float  # the norm of the scaled gradient, or IPOPT's dual infeasibility
    trials: int  # of the line search


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome is the unassessed end of a solve. `theta` is an estimate only if `converged`."""

    fit: Fit
    theta: Array
    cost: float
    converged: bool
    message: str
    iterations: int = 0
    history: list[Iterate] = field(default_factory=list)
    time_settings: list[dict[str, int]] = field(default_factory=list)  # of each experiment
    solver: dict[str, Any] = field(default_factory=dict)
    linearization: Linearization | None = None
    time_error: Array | None = None  # of the free parameters
    stalled: bool = False  # the solver stopped short, perhaps at the edge of stability
    is_stationary: bool = True  # False if a user's changes to the model hold θ in place
    may_mirror: bool = True  # whether the mirror image of the law solves the problem too
    warnings: list[str] = field(default_factory=list)
