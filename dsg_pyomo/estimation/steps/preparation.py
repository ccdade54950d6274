"""What the steps before the solve hand to each other."""

from dataclasses import dataclass

from ...discretization.fit import Fit
from ...support.arrays import Array
from ..rough.budget import Budget
from ..rough.mesh_error import MeshError
from ..rough.rough_fit import RoughFit

GUESS = "the first guess"


@dataclass(frozen=True, eq=False)
class Preparation:
    """A fit on its way to the solve, and what has been learnt about it.

    Attributes:
        start: of the solve.
        origin: a start from which the minimum can be reached, and that no descent has moved.
        rough: the latest rough fit; None for coefficient data, or if there is an `obstacle`.
        mesh_error: at `start`, if the choice of the mesh has found it.
        obstacle: why no rough fit could be made.
        hopeless: whether a solve would be in vain.
        unfinished: whether more work might have given another working mesh.
    """

    fit: Fit
    start: Array
    origin: Array
    budget: Budget
    started_from: str = GUESS
    rough: RoughFit | None = None
    mesh_error: MeshError | None = None
    obstacle: str = ""
    hopeless: bool = False
    unfinished: bool = False
