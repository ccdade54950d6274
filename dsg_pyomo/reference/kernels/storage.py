"""This module finds u from the amount that a cell stores, by Newton's method within a bracket."""

from math import inf, nan

from ...support.jit.elementary import choose
from ...support.jit.frontend import inlined, separate
from ...support.jit.loops import independent
from .. import layout as at
from ..layout import Job
from .interpreter import fill, inside, run

_SETTLED = 1e-3  # after a relative step of this size, about its square is left
_PLAIN_STEPS = 4  # steps without a bracket: they nearly always suffice, at a third of the cost
_MOST_ITERATIONS = 60  # enough for bisection alone


@inlined
def find_values(job: Job, may_predict: bool) -> None:
    """Set u in the cells from the stage's storage. It is NaN where there is none.

    With `may_predict`, a small change is found from the last capacity, without iterating.
    """
    first, entries = inside(job)
    if not job.inverts:
        run(job, at.STORAGE, first, entries)
        return
    done = 0
    while done < entries:
        start, count = first + done, min(job.chunk, entries - done)
        done += count
        if not _plain_step(job, start, count) and may_predict:
            continue
        for iteration in range(_MOST_ITERATIONS):
            run(job, at.STORAGE, start, count)
            if iteration == _PLAIN_STEPS:
                fill(job, at.FIRST, -inf)
                fill(job, at.SECOND, inf)
            if iteration < _PLAIN_STEPS:
                unsettled = _plain_step(job, start, count)
            else:
                unsettled = _bracketed_step(job, start, count, iteration == _MOST_ITERATIONS - 1)
            if not unsettled:
                break


@separate
def _plain_step(job: Job, start: int, count: int) -> int:
    """Improve u in one chunk. Return the number of entries that have not settled."""
    work, negligible, unsettled = job.work, job.negligible, 0
    values, wanted = work[job.rows[at.VALUE, 0]], work[job.rows[at.STAGE, 0]]
    stored, capacity = work[at.STORED], work[at.CAPACITY]
    for k in independent(count):
        u, target = values[start + k], wanted[start + k]
        step = (target - stored[start + k]) / capacity[start + k]
        # Isotherms bend most at zero, and may have a pole behind it, so a step stops there.
        values[start + k], stored[start + k] = choose(u * (u + step) < 0, 0.0, u + step), target
        unsettled += ~(abs(step) <= _SETTLED * abs(u) + negligible) & (target == target)
    return unsettled


@inlined
def _bracketed_step(job: Job, start: int, count: int, is_last: bool) -> int:
    """Do as `_plain_step`, but bisect where Newton's step leaves the bracket or is not finite."""
    work, rows, negligible = job.work, job.rows, job.negligible
    values, wanted, initial = work[rows[at.VALUE, 0]], work[rows[at.STAGE, 0]], rows[at.INITIAL, 0]
    stored, capacity, lows, highs = work[at.STORED], work[at.CAPACITY], at.FIRST, at.SECOND
    unsettled = 0
    for k in range(count):
        u, target = values[start + k], wanted[start + k]
        step = (target - stored[start + k]) / capacity[start + k]
        low, high = choose(step > 0, u, work[lows, k]), choose(step < 0, u, work[highs, k])
        new = choose((u + step < low) | (u + step > high), 0.5 * (low + high), u + step)
        safe = choose(low > -inf, low, choose(high < inf, high, work[initial, start + k]))
        new = choose(abs(new) < inf, new, choose(abs(u) < inf, 0.5 * (u + safe), safe))
        is_open = (abs(target) < inf) & ~(abs(step) <= _SETTLED * abs(new) + negligible)
        values[start + k] = choose((is_open & is_last) | (target != target), nan, new)
        stored[start + k], work[lows, k], work[highs, k] = target, low, high
        unsettled += is_open
    return unsettled
