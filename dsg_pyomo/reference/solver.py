"""This module solves one experiment by finite volumes, for many values of its symbols at once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..problem.equation.vocabulary import SLOPE
from ..support.arrays import Array
from ..support.jit.routine import Routine, text_of
from ..support.threads import for_each
from . import layout as at
from .jobs import Jobs
from .layout import Job

_VECTOR = 4  # lanes are padded to a multiple of this
_BATCH = 8  # lanes that share their steps. With more, the slow ones would wait for the fast.
_PAUSE = 20_000_000  # cell steps, about 0.2 s, after which the kernel lets Python see a Ctrl-C
_MOST_STEPS_PER_CELL = 2000  # some hundred times what ordinary problems take


def _kernel() -> Any:
    from .kernels.stepper import advance

    return advance


def _nonlinear_kernel() -> Any:
    from .kernels.nonlinear import carry_out

    return carry_out


def _source() -> str:
    return text_of([_HERE / "layout.py", *_HERE.glob("kernels/*.py")])


_HERE = Path(__file__).parent
_NONLINEAR = Routine(
    _nonlinear_kernel,
    lambda: "nonlinear" + _source(),
    Job._fields,
    "Compiling the finite-volume solver's nonlinear diffusion and ends, once for all equations",
)
_ADVANCE = Routine(
    _kernel,
    _source,
    Job._fields,
    "Compiling the finite-volume solver, once for all equations",
)


@dataclass(eq=False)
class Work:
    """This is a budget: the work that solvers may still do, as cells × steps × lanes.

    No clock is read, so a search ends at the same point on every machine.
    """

    left: float = math.inf
    last: float = 0.0  # what the last call of a solver took


@dataclass(eq=False)
class Solver(Jobs):
    """A solver computes an experiment's solution at the points (t, x), within a budget of work."""

    work: Work
    tails: bool = False  # whether values far below the largest need a small relative error too

    def __call__(self, symbols: Mapping[str, Array], together: int = 1) -> Array:
        """Solve for each lane of `symbols`. Every `together` consecutive lanes share their steps.

        Return [lane, the quantity and any ``weighted_by``, point]. It is NaN where a lane has no
        solution, or would take more than the work that is left.
        """
        lanes = max(map(len, symbols.values()), default=1)
        size = together * max(_BATCH // together, 1)
        batches = [np.arange(first, min(first + size, lanes)) for first in range(0, lanes, size)]
        found = np.empty((len(self.terms.states) + 2, lanes, len(self._times)))
        work = np.zeros(lanes)

        def solve(batch: Any) -> None:
            padded = np.append(batch, batch[[-1] * (-len(batch) % _VECTOR)])
            varying = {name: each[padded] for name, each in symbols.items()}
            job = self.job(varying, len(padded), self.tails)
            # A few fast lines may take most of the work, so a batch may use more than its share.
            self.run(job, self.work.left / math.sqrt(len(batches)))
            found[:, batch[:, None], self._order] = job.found.transpose(1, 2, 0)[:, : len(batch)]
            work[batch[0]] = job.clock[at.STEPS] * job.cells * job.lanes

        for_each(solve, batches)
        self.work.left, self.work.last = self.work.left - work.sum(), work.sum()
        if self.terms.averaging:
            (found, before), (ends, begins) = np.split(found, 2, -1), np.split(self._times, 2)
            found[-1] = (found[-1] - before[-1]) / (ends - begins)
        known: dict[str, Any] = self._constants | {k: each[:, None] for k, each in symbols.items()}
        known |= dict(zip((*self.terms.states, SLOPE), found, strict=False))
        known |= {"t": self.t, "x": self._inside(self.x)}
        failed = np.where(np.isnan(found[0]), np.nan, 0.0)
        quantity = found[-1] if self.terms.cumulative else self._scheme.sensed("quantity")(known)
        channels = [quantity + failed]
        if "weighted_by" in self.terms.places:
            channels.append(self._scheme.sensed("weighted_by")(known) + failed)
        return np.stack(channels, axis=1)

    def run(self, job: Job, work: float = math.inf) -> None:
        """Advance a job to its last stop, unless that takes more than `work`."""
        most = _MOST_STEPS_PER_CELL * self.cells + 4 * len(job.stops)
        most = int(min(most, work / (job.cells * job.lanes)))
        if job.nonlinear or self.terms.robin_ends:
            job = job._replace(nonlinear_address=_NONLINEAR.address(*job))
        while job.clock[at.NEXT_STOP] < len(job.stops) and job.clock[at.STEPS] < most:
            pause = int(job.clock[at.STEPS]) + 1 + _PAUSE // (job.cells * job.lanes)
            _ADVANCE(*job._replace(most_steps=min(pause, most)))
