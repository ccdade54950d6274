"""This module finds the diffusion at the faces and the end values, if they depend on the states.

This is a routine of its own, so that other equations do not wait for it to be compiled.
"""

from math import inf

from ...support.jit.elementary import choose
from ...support.jit.frontend import inlined
from ...support.jit.loops import independent
from .. import layout as at
from ..layout import Job
from .faces import at_end
from .interpreter import inside, larger, run, smaller

_SETTLED = 1e-6  # of the difference between an end and its cell; lanes share their iterations
_ROUNDING = 1e-13
_PLAIN_STEPS = 8  # then every second step bisects, as Newton's method crawls on an exponential
_MOST_ITERATIONS = 50


def carry_out(job: Job) -> None:
    """Do the task in `job.clock[TASK]`: find the conductances, or the value at one end."""
    if job.clock[at.TASK] == at.CONDUCTANCES:
        _find_conductances(job)
    else:
        _balance_end(job, int(job.clock[at.TASK]) - at.LEFT_END)


@inlined
def _find_conductances(job: Job) -> None:
    """Set the conductance of each face from the states on its two sides."""
    work, rows, lanes = job.work, job.rows, job.lanes
    first, entries = inside(job)
    slack = job.size / job.cells**2
    for state in range(rows.shape[1]):
        values, left = work[rows[at.VALUE, state]], work[rows[at.ON_LEFT, state]]
        right, done = work[rows[at.ON_RIGHT, state]], -lanes
        while done < entries + lanes:
            count = min(job.chunk, entries + lanes - done)
            for k in independent(count):
                # An implicit step may undershoot a little, to where a diffusion is negative.
                value = values[first + done + k]
                kept = smaller(larger(value, work[at.LOWEST, k]), work[at.HIGHEST, k])
                is_near = (state == 0) & (abs(kept - value) < slack)
                right[first + done + k] = choose(is_near, kept, value)
            done += count
        for k in independent(entries + lanes):
            left[first + k] = right[first + k - lanes]
        for side in range(2):
            face = at_end(job, side)[0]
            outer, inner = (
                work[rows[at.ON_LEFT + side, state]],
                work[rows[at.ON_RIGHT - side, state]],
            )
            is_given = state == 0 and job.ends[side] >= at.GIVEN_VALUE
            for k in range(face, face + lanes * (job.ends[side] != at.PERIODIC)):
                outer[k] = choose(is_given, work[at.END_VALUE, k], inner[k])
    run(job, at.CONDUCTANCES, first, entries + lanes)


@inlined
def _balance_end(job: Job, side: int) -> None:
    """Find the value at an end for which the half cell beside it carries the prescribed flux.

    This is Newton's method within a bracket. If that fails, the end takes its cell's value.
    """
    work, rows, lanes = job.work, job.rows, job.lanes
    face, cell, _ = at_end(job, side)
    means = work[rows[at.VALUE, 0]]
    for lane in range(lanes):
        for state in range(rows.shape[1]):
            work[rows[at.ON_LEFT, state], face + lane] = work[rows[at.VALUE, state], cell + lane]
        work[at.MIDDLE, face + lane] = means[cell + lane]
        work[at.FIRST, lane], work[at.SECOND, lane] = -inf, inf
    for iteration in range(_MOST_ITERATIONS + 1):
        run(job, at.LEFT_END + side, face, lanes)
        unsettled = 0
        for lane in range(lanes):
            mean, value = means[cell + lane], work[at.MIDDLE, face + lane]
            new = _next_end_value(
                job, face, lane, mean, iteration >= _PLAIN_STEPS and iteration % 2 == 1
            )
            least = _ROUNDING * (abs(mean) + job.size)
            is_open = abs(new - value) > _SETTLED * abs(new - mean) + least
            gives_up = is_open and iteration == _MOST_ITERATIONS - 1
            work[at.END_VALUE, face + lane] = value
            work[at.MIDDLE, face + lane] = choose(gives_up, mean, new)
            unsettled += is_open
        if not unsettled:
            break


@inlined
def _next_end_value(job: Job, face: int, lane: int, mean: float, bisects: bool) -> float:
    """Narrow a lane's bracket, and return its next value."""
    work, entry = job.work, face + lane
    value, imbalance = work[at.MIDDLE, entry], work[at.IMBALANCE, entry]
    stiffness, reach = work[at.STIFFNESS, entry], job.size
    # the formulas are undefined here, so go back towards the cell's value
    if not abs(imbalance) < inf:
        imbalance, stiffness = mean - value, 2.0
    low = work[at.FIRST, lane] = choose(imbalance > 0, value, work[at.FIRST, lane])
    high = work[at.SECOND, lane] = choose(imbalance < 0, value, work[at.SECOND, lane])
    step = reach * ((imbalance > 0) - 1.0 * (imbalance < 0))
    if 0 < stiffness < inf:
        reach = larger(reach, abs(value - mean))
        step = smaller(larger(imbalance / stiffness, -reach), reach)
    is_slow = bisects and abs(step) > 0.01 * abs(value - mean)
    if high - low < inf and (is_slow or not low <= value + step <= high):
        return 0.5 * (low + high)
    return value + step
