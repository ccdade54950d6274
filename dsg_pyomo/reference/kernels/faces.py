"""This module reconstructs the values of u on the two sides of each face, also at the ends."""

from ...support.arrays import Array
from ...support.jit.elementary import choose
from ...support.jit.frontend import inlined, separate
from ...support.jit.loops import independent
from .. import layout as at
from ..layout import Job
from .interpreter import inside, larger, smaller


@inlined
def minmod(a: float, b: float) -> float:
    """Return whichever of a and b is nearer to zero, or zero if their signs differ."""
    return larger(smaller(a, b), smaller(larger(a, b), 0.0))


@inlined
def face_value(
    job: Job, means: Array, entry: int, step: int, lowest: float, highest: float
) -> float:
    """Return the value at the face between the cells at `entry` and at `entry + step`.

    It is of order five where the means are smooth. It keeps within the bounds under which a step
    makes no new extremum, widened by the curvature so that smooth peaks are not clipped (Suresh
    and Huynh, 1997). In no case can a step leave the range from `lowest` to `highest`.
    """
    before, mean, after = means[entry - step], means[entry], means[entry + step]
    d0, d1 = before - means[entry - 2 * step], mean - before
    d2, d3 = after - mean, means[entry + 2 * step] - after
    rise = (-2 / 60) * d0 + (11 / 60) * d1 + (24 / 60) * d2 - (3 / 60) * d3
    monotone = job.steepness * minmod(d1, d2)
    slack = 0.5 * abs(minmod(minmod(d1 - d0, d3 - d2), d2 - d1))
    room = smaller(abs(mean - lowest), abs(highest - mean))
    most = smaller(larger(monotone, 0.0) + slack, room)
    least = larger(smaller(monotone, 0.0) - slack, -room)
    return mean + smaller(larger(rise, least), most)


@separate
def reconstruct(job: Job, side: int) -> None:
    """Set the row `BEFORE` or `AFTER` at all faces."""
    work, lanes = job.work, job.lanes
    means, out, lowest, highest = work[job.rows[at.VALUE, 0]], work[side], at.LOWEST, at.HIGHEST
    first, entries = inside(job)
    shift, step = (lanes, lanes) if side == at.BEFORE else (0, -lanes)
    done = 0
    while done < entries + lanes:
        start, count = first + done, min(job.chunk, entries + lanes - done)
        for k in independent(count):
            entry = start + k
            out[entry] = face_value(
                job, means, entry - shift, step, work[lowest, k], work[highest, k]
            )
        done += count


@inlined
def at_end(job: Job, side: int) -> tuple[int, int, int]:
    """Return the entries of an end's face and of its cell, and the step that leads inward."""
    first, entries = inside(job)
    if side == 0:
        return first, first, job.lanes
    return first + entries, first + entries - job.lanes, -job.lanes


@inlined
def pulls(job: Job) -> tuple[Array, Array]:
    """Return how fast the diffusive flux at each face changes with the u on its left and right."""
    if job.nonlinear:
        return job.work[at.LEFT_PULL], job.work[at.RIGHT_PULL]
    return job.work[at.CONDUCTANCE], job.work[at.CONDUCTANCE]


@inlined
def imposes_value(job: Job, side: int, entry: int) -> bool:
    """Tell whether the boundary data affect the domain, by inflow or diffusion, at `entry`."""
    inward = job.work[at.SPEED, entry] * (1 - 2 * side)
    return (job.ends[side] >= at.GIVEN_VALUE) & (
        (inward > 0) | (job.work[at.CONDUCTANCE, entry] > 0)
    )


@inlined
def extend(job: Job, side: int, state: int) -> None:
    """Fill a state's ghost cells at one end, periodically or along a limited slope."""
    work, means = job.work, job.work[job.rows[at.VALUE, state]]
    face, cell, inward = at_end(job, side)
    for lane in range(job.lanes):
        entry = cell + lane
        mean, second = means[entry], means[entry + inward]
        other = second - means[entry + 2 * inward]
        if state == 0 and imposes_value(job, side, face + lane):
            other = 2 * (work[at.END_VALUE, face + lane] - mean)
        elif state == 0 and work[at.SPEED, face + lane] * inward > 0:
            other = 0.0  # to extrapolate against the flow would be unstable
        slope = minmod(mean - second, other)
        for ghost in range(1, at.GHOSTS + 1):
            around = means[entry + (job.cells - ghost) * inward]
            is_ring = job.ends[side] == at.PERIODIC
            means[entry - ghost * inward] = choose(is_ring, around, mean + ghost * slope)


@inlined
def widen_range(job: Job, side: int) -> None:
    """Widen the bounds on u to include the value at an end."""
    work, face = job.work, at_end(job, side)[0]
    for lane in range(job.lanes):
        value = work[at.END_VALUE, face + lane]
        if value < work[at.LOWEST, lane] or value > work[at.HIGHEST, lane]:
            row, entry = at.LOWEST if value < work[at.LOWEST, lane] else at.HIGHEST, lane
            while entry < job.chunk:
                work[row, entry] = value
                entry += job.lanes
