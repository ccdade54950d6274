"""This module measures what limits a time step: its stability if it is explicit, and its error."""

from math import inf, sqrt

from ...support.jit.elementary import choose
from ...support.jit.frontend import inlined
from ...support.jit.loops import independent
from .. import layout as at
from ..layout import Job
from .interpreter import fill, inside, larger, smaller

_ROUNDING = 1e-6  # a change below this share of a state is too near to rounding to judge a step by


@inlined
def stable_step(job: Job) -> float:
    """Return the longest explicit step that keeps u within its range: a Courant number of ½."""
    work, rows, lanes = job.work, job.rows, job.lanes
    first, entries = inside(job)
    speed, conductance, rate = work[at.SPEED], work[at.CONDUCTANCE], work[at.SWEPT]
    own = work[rows[at.JACOBIAN, 0]]
    for k in independent(entries):
        i = first + k
        moving = 2 * larger(abs(speed[i]), abs(speed[i + lanes]))
        leaving = (moving + conductance[i] + conductance[i + lanes]) * work[at.PER_WIDTH, i]
        rate[i] = (leaving + abs(own[i])) / work[at.CAPACITY, i]
    for k in independent(entries * job.nonlinear):  # a cell's own diffusion may exceed its faces'
        i = first + k
        pull = work[at.RIGHT_PULL, i] + work[at.LEFT_PULL, i + lanes]
        excess = larger(pull - conductance[i] - conductance[i + lanes], 0.0)
        rate[i] += excess * work[at.PER_WIDTH, i] / work[at.CAPACITY, i]
    for state in range(1, rows.shape[1]):
        own = work[rows[at.JACOBIAN + state, state]]
        for k in independent(entries):
            rate[first + k] += abs(own[first + k])
    # Folding the row in halves lets the search for its largest entry use vectors.
    while entries > 1:
        half = entries >> 1
        entries -= half
        for k in independent(half):
            rate[first + k] = larger(_finite(rate[first + k]), _finite(rate[first + entries + k]))
    return 1 / rate[first]


@inlined
def _finite(rate: float) -> float:
    """Return zero for the rate of a lane that has no solution, so that the others go on."""
    return choose(rate < inf, rate, 0.0)


@inlined
def step_error(job: Job, step: float) -> float:
    """Set each lane's relative difference from a step of order two, and return the largest.

    A state is measured by its size or by its change since the start, whichever is smaller, so
    that neither a tail nor a small signal on a large background is lost.
    """
    work, rows, lanes = job.work, job.rows, job.lanes
    first, entries = inside(job)
    errors, sizes, changes = work[at.FIRST], work[at.SECOND], work[at.THIRD]
    worst = 0.0
    for state in range(rows.shape[1]):
        k1, k2 = work[rows[at.RATE, state]], work[rows[at.RATE + 1, state]]
        k3, capacity = work[rows[at.RATE + 2, state]], work[at.CAPACITY]
        values, initial = work[rows[at.VALUE, state]], work[rows[at.INITIAL, state]]
        for row in range(at.FIRST, at.THIRD + 1):
            fill(job, row, 0.0)
        done = 0
        while done < entries:
            count = min(job.chunk, entries - done)
            for k in independent(count):
                i = first + done + k
                error = (2 * k3[i] - k1[i] - k2[i]) / choose(state == 0, capacity[i], 1.0)
                errors[k] += error * error
                sizes[k] += values[i] * values[i]
                changes[k] += (values[i] - initial[i]) * (values[i] - initial[i])
            done += count
        for lane in range(lanes):
            error, size, change, k = 0.0, 0.0, 0.0, lane
            while k < job.chunk:
                error, size, change = error + errors[k], size + sizes[k], change + changes[k]
                k += lanes
            norm = sqrt(smaller(size, change + _ROUNDING**2 * size))
            scale = larger(norm, job.depth * job.largest[state, lane])
            relative = step / 3 * sqrt(error) / (scale + 1e-100)
            if job.errors[lane] >= 0:
                relative = choose(relative < inf, relative, inf)
                job.errors[lane] = larger(relative, job.errors[lane] if state else 0.0)
                worst = larger(worst, relative)
                if relative < job.tolerance:
                    job.largest[state, lane] = larger(job.largest[state, lane], norm)
    return worst
