"""The bound on the work of a search."""

import math
from dataclasses import dataclass

from ...support.errors import InputError


class OutOfWorkError(InputError):
    """A forward solve would cost more than a search may spend."""


@dataclass(eq=False)
class Budget:
    """An account of forward solves, in the seconds that `seconds_of` forecasts for them.

    No clock is read, so a search ends at the same point on every machine.
    """

    limit: float = math.inf
    most_per_solve: float = math.inf
    spent: float = 0.0
    parent: "Budget | None" = None

    @property
    def left(self) -> float:
        return min(self.limit - self.spent, self.parent.left if self.parent else math.inf)

    def part(self, share: float, most_per_solve: float = math.inf) -> "Budget":
        """An account for this share of what is left. What it spends counts here too."""
        return Budget(share * self.left, most_per_solve, parent=self)

    def charge(self, seconds: float, solves: int = 1) -> None:
        """Count solves of so many seconds each, or raise if they are too many."""
        if not (seconds <= self.most_per_solve and seconds * solves <= self.left):
            raise OutOfWorkError(
                "the waves or the diffusion are too fast for a search. Check the units of the "
                "formulas and of the first guess, or state the whole mesh under [discretization]."
            )
        account: Budget | None = self
        while account:
            account.spent, account = account.spent + seconds * solves, account.parent
