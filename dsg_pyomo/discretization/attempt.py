"""What either path hands back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..support.arrays import Array
from .linearization import Linearization
from .system import System


class Iterate(NamedTuple):
    theta: Array
    cost: float
    optimality: float  # the norm of the scaled gradient, or IPOPT's dual infeasibility
    trials: int  # of the line search


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solve at one viscosity. `theta` is an estimate only if the solve `converged`."""

    system: System
    theta: Array
    cost: float
    converged: bool
    message: str
    iterations: int
    history: list[Iterate]
    time_settings: dict[str, int]  # as keys of [discretization]
    solver: dict[str, Any]
    linearization: Linearization | None = None
    time_error: Array | None = None  # of the free parameters
    stalled: bool = False  # it stopped short, perhaps at the edge of stability
    may_mirror: bool = True  # whether the mirror image of the law solves the problem too
    warnings: list[str] = field(default_factory=list)
