"""This module solves (I − τA) z = r, where A is the Jacobian of a first-order upwind scheme.

The immobile states are eliminated cell by cell, which leaves a tridiagonal system for the change
of u. A is in conservative form, so an implicit step loses no mass.
"""

from ...support.jit.frontend import inlined, separate
from ...support.jit.loops import independent
from .. import layout as at
from ..layout import Job
from .faces import pulls
from .interpreter import inside, larger


@inlined
def factorize(job: Job, step: float) -> None:
    """Prepare `solve` for τ = `step`."""
    work, rows, lanes, states = job.work, job.rows, job.lanes, job.rows.shape[1]
    first, entries = inside(job)
    last = first + entries
    for k in independent(entries):
        work[at.FROZEN_CAPACITY, first + k] = work[at.CAPACITY, first + k]
    for row in range(states):
        for column in range(states):
            slope, out = work[rows[at.JACOBIAN + column, row]], _factor(job, row, column)
            for k in independent(entries):
                one = work[at.CAPACITY, first + k] if row == 0 else 1.0
                work[out, first + k] = one * (row == column) - step * slope[first + k]
    for done in range(states - 1):
        pivot = states - 1 - done
        for row in range(pivot):
            ratio, diagonal = work[_factor(job, row, pivot)], work[_factor(job, pivot, pivot)]
            for k in independent(entries):
                ratio[first + k] /= diagonal[first + k]
            for column in range(pivot):
                _subtract(job, _factor(job, row, column), row, pivot, _factor(job, pivot, column))

    rightward, leftward, pivots = work[at.RIGHTWARD], work[at.LEFTWARD], work[at.PIVOT]
    left, right = pulls(job)
    for k in independent(entries + lanes):
        speed = work[at.SPEED, first + k]
        rightward[first + k] = step * (larger(speed, 0.0) + left[first + k])
        leftward[first + k] = step * (larger(-speed, 0.0) + right[first + k])
    for lane in range(lanes):
        # The face that joins periodic ends, the *seam*, is left to a rank-one update in `solve`.
        work[at.FIRST, lane] = rightward[first + lane]
        work[at.SECOND, lane] = leftward[first + lane]
        rightward[first + lane] = leftward[last + lane] = 0.0
        if job.ends[0] >= at.GIVEN_FLUX or job.ends[0] == at.PERIODIC:
            leftward[first + lane] = step * larger(0.0, work[at.END_PULL, first + lane])
        if job.ends[1] >= at.GIVEN_FLUX or job.ends[1] == at.PERIODIC:
            rightward[last + lane] = step * larger(0.0, work[at.END_PULL, last + lane])
    own, width = work[_factor(job, 0, 0)], work[at.WIDTH]
    for cell in range(job.cells):
        for lane in independent(lanes):
            i = first + cell * lanes + lane
            passed = leftward[i] * (1 - rightward[i] * pivots[i - lanes])
            pivots[i] = 1 / (width[i] * own[i] + rightward[i + lanes] + passed)
    if job.ends[0] == at.PERIODIC:
        for k in range(entries):
            work[at.SEAM, first + k] = (k >= entries - lanes) - 1.0 * (k < lanes)
        _sweep(job, at.SEAM)
        for lane in range(lanes):  # the ghost cells keep the seam's two coefficients
            work[at.SEAM, lane], work[at.SEAM, lanes + lane] = (
                work[at.FIRST, lane],
                work[at.SECOND, lane],
            )


@inlined
def solve(job: Job, kind: int) -> None:
    """Replace r by z in the rows of the given `kind`."""
    work, rows, lanes, states = job.work, job.rows, job.lanes, job.rows.shape[1]
    first, entries = inside(job)
    for done in range(states - 1):
        pivot = states - 1 - done
        for row in range(pivot):
            _subtract(job, rows[kind, row], row, pivot, rows[kind, pivot])
    mobile, change = work[rows[kind, 0]], work[at.SWEPT]
    for k in independent(entries):
        change[first + k] = mobile[first + k] * work[at.WIDTH, first + k]
    _sweep(job, at.SWEPT)
    for lane in range(lanes * (job.ends[0] == at.PERIODIC)):
        share = _across_seam(job, at.SWEPT, lane) / (1 + _across_seam(job, at.SEAM, lane))
        for cell in range(job.cells):
            change[first + cell * lanes + lane] -= (
                share * work[at.SEAM, first + cell * lanes + lane]
            )
    for k in independent(entries):
        mobile[first + k] = change[first + k] * work[at.FROZEN_CAPACITY, first + k]
    for row in range(1, states):
        for column in range(row):
            _subtract(job, rows[kind, row], row, column, rows[kind, column] if column else at.SWEPT)
        out, diagonal = work[rows[kind, row]], work[_factor(job, row, row)]
        for k in independent(entries):
            out[first + k] /= diagonal[first + k]


@inlined
def _factor(job: Job, row: int, column: int) -> int:
    """Return the row that holds this entry of the factors of a cell's matrix."""
    return job.rows[at.JACOBIAN + job.rows.shape[1] + column, row]


@separate
def _subtract(job: Job, target: int, row: int, column: int, source: int) -> None:
    """Subtract a factor's entry times the row `source` from the row `target`."""
    first, entries = inside(job)
    out, factor, values = job.work[target], job.work[_factor(job, row, column)], job.work[source]
    for k in independent(entries):
        out[first + k] -= factor[first + k] * values[first + k]


@separate
def _sweep(job: Job, row: int) -> None:
    """Solve the tridiagonal system in place, by Thomas's algorithm."""
    work, lanes, first = job.work, job.lanes, inside(job)[0]
    out, pivots = work[row], work[at.PIVOT]
    rightward, leftward = work[at.RIGHTWARD], work[at.LEFTWARD]
    for lane in range(lanes):
        out[first + lane] *= pivots[first + lane]
    for cell in range(1, job.cells):
        for lane in independent(lanes):
            i = first + cell * lanes + lane
            out[i] = (out[i] + rightward[i] * out[i - lanes]) * pivots[i]
    for done in range(2, job.cells + 1):
        for lane in independent(lanes):
            i = first + (job.cells - done) * lanes + lane
            out[i] += leftward[i + lanes] * pivots[i] * out[i + lanes]


@inlined
def _across_seam(job: Job, row: int, lane: int) -> float:
    """Return τ times the flux through the face that joins periodic ends, for `row`'s values."""
    work, lanes = job.work, job.lanes
    first, entries = inside(job)
    outgoing = work[at.SEAM, lane] * work[row, first + entries - lanes + lane]
    return outgoing - work[at.SEAM, lanes + lane] * work[row, first + lane]
