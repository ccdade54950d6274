"""This module computes the rate of change of each cell's means from the fluxes and reactions."""

from ...support.jit.elementary import choose
from ...support.jit.frontend import call, inlined
from ...support.jit.loops import independent
from .. import layout as at
from ..layout import Job
from .faces import at_end, extend, reconstruct, widen_range
from .interpreter import inside, larger, run, set_time, smaller
from .storage import find_values


@inlined
def find_rates(job: Job, time: float, kind: int) -> None:
    """Write a stage's rates to the rows of `kind`. A step's first stage also sets the speeds."""
    work, rows, lanes = job.work, job.rows, job.lanes
    first, entries = inside(job)
    set_time(job, time)
    find_values(job, kind != at.RATE and not job.ages)
    if not job.nonlinear:
        run(job, at.CONDUCTANCES, first, entries + lanes)
    for side in range(2):
        if job.ends[side] == at.BALANCED_FLUX:
            _run_nonlinear(job, at.LEFT_END + side)
            widen_range(job, side)
        elif job.ends[side] >= at.GIVEN_VALUE:
            face, cell, _ = at_end(job, side)
            for lane in range(lanes):
                work[at.MIDDLE, face + lane] = work[rows[at.VALUE, 0], cell + lane]
            run(job, at.LEFT_END + side, face, lanes)
            widen_range(job, side)
        for state in range(rows.shape[1]):
            extend(job, side, state)
    if job.nonlinear:
        _run_nonlinear(job, at.CONDUCTANCES)
        run(job, at.PULLS, first, (entries + lanes) * (kind == at.RATE))
    if kind == at.RATE:
        _find_speeds(job)
    _find_fluxes(job)
    run(job, at.REACTIONS, first, entries)
    flux, per_width = work[at.FLUX], work[at.PER_WIDTH]
    for state in range(rows.shape[1]):
        out, reaction = work[rows[kind, state]], work[rows[at.REACTION, state]]
        for k in independent(entries):
            net = (flux[first + k] - flux[first + k + lanes]) * per_width[first + k]
            out[first + k] = reaction[first + k] + choose(state == 0, net, 0.0)


@inlined
def _run_nonlinear(job: Job, program: int) -> None:
    """Call the separately compiled routine in ``nonlinear.py`` for this program."""
    job.clock[at.TASK] = program
    call(job.nonlinear_address, job)


@inlined
def _find_speeds(job: Job) -> None:
    """Set ∂flux/∂u at the faces, and at one more beyond each end, for the value given there."""
    work, lanes = job.work, job.lanes
    first, entries = inside(job)
    u, middle, speed = work[job.rows[at.VALUE, 0]], work[at.MIDDLE], work[at.SPEED]
    start, count = first - lanes, entries + 3 * lanes
    if job.programs[at.SPEEDS] < job.programs[at.SPEEDS + 1]:
        for k in independent(count):
            middle[start + k] = 0.5 * (u[start + k - lanes] + u[start + k])
        for side in range(2):
            face, cell, inward = at_end(job, side)
            for lane in range(lanes * (job.ends[side] != at.PERIODIC)):
                is_given = job.ends[side] == at.GIVEN_VALUE
                outer = choose(is_given, work[at.END_VALUE, face + lane], u[cell + lane])
                middle[face + lane - inward] = outer
                middle[face + lane] = 0.5 * (outer + u[cell + lane])
        run(job, at.SPEEDS, start, count)
    leftward = 0
    for k in independent(count):
        leftward += speed[start + k] < 0
    job.clock[at.TWO_WAY] = leftward


@inlined
def _find_fluxes(job: Job) -> None:
    work, lanes, two_way = job.work, job.lanes, job.clock[at.TWO_WAY] > 0
    first, entries = inside(job)
    faces = entries + lanes
    before, after, flux, speed = work[at.BEFORE], work[at.AFTER], work[at.FLUX], work[at.SPEED]
    u, conductance = work[job.rows[at.VALUE, 0]], work[at.CONDUCTANCE]
    reconstruct(job, at.BEFORE)
    if two_way:
        reconstruct(job, at.AFTER)
    for side in range(2):
        face, cell, _ = at_end(job, side)
        outer, inner = work[at.BEFORE + side], work[at.AFTER - side]
        for lane in range(lanes * (job.ends[side] != at.PERIODIC)):
            free = inner[face + lane] if two_way else u[cell + lane]
            is_given = job.ends[side] == at.GIVEN_VALUE
            outer[face + lane] = choose(is_given, work[at.END_VALUE, face + lane], free)
    run(job, at.FLUXES_BEFORE, first, faces)
    carried, other = work[at.FLUX_BEFORE], work[at.FLUX_AFTER]
    if two_way:
        run(job, at.FLUXES_AFTER, first, faces)
        for k in independent(faces):
            # This is Harten, Lax and van Leer's flux, with the speeds at three faces.
            i = first + k
            right = larger(larger(speed[i - lanes], speed[i + lanes]), larger(speed[i], 1e-100))
            left = smaller(smaller(speed[i - lanes], speed[i + lanes]), smaller(speed[i], 0.0))
            excess = carried[i] - other[i] + right * (after[i] - before[i])
            flux[i] = carried[i] + left / (right - left) * excess
        carried = flux
    for side in range(2):
        face, cell, _ = at_end(job, side)
        for lane in range(lanes * (job.ends[side] != at.PERIODIC)):
            work[at.END_FLUX, face + lane] = _end_flux(job, side, lane, carried[face + lane])
    for k in independent(faces):
        i = first + k
        flux[i] = carried[i] + conductance[i] * (u[i - lanes] - u[i])
    for side in range(2):
        face = at_end(job, side)[0]
        for lane in range(lanes * (job.ends[side] != at.PERIODIC)):
            flux[face + lane] = work[at.END_FLUX, face + lane]


@inlined
def _end_flux(job: Job, side: int, lane: int, carried: float) -> float:
    face = at_end(job, side)[0] + lane
    if job.ends[side] >= at.GIVEN_FLUX:
        return job.work[at.END_FLUX, face]
    return carried + diffusive_flux(job, face)


@inlined
def diffusive_flux(job: Job, face: int) -> float:
    """Return −D u_x at the face whose entry is `face`."""
    work, u = job.work, job.work[job.rows[at.VALUE, 0]]
    first, entries = inside(job)
    left, right = u[face - job.lanes], u[face]
    if face < first + job.lanes and job.ends[0] >= at.GIVEN_VALUE:
        left = work[at.END_VALUE, face]
    if face >= first + entries and job.ends[1] >= at.GIVEN_VALUE:
        right = work[at.END_VALUE, face]
    return work[at.CONDUCTANCE, face] * (left - right)
