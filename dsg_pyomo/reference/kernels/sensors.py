"""This module reads the states at the sensors, from a parabola in each sensor's cell."""

from math import inf, nan

from ...support.jit.frontend import inlined, separate
from .. import layout as at
from ..layout import Job
from .faces import at_end, face_value, imposes_value
from .interpreter import larger, run, smaller
from .rates import diffusive_flux


@separate
def sense(job: Job, sensor: int) -> None:
    """Set a sensor's states, and its slope: −D u_x if the equation diffuses, and else u_x."""
    work, rows, lanes = job.work, job.rows, job.lanes
    for lane in range(lanes):
        entry, share = job.sensor_entries[sensor, lane], job.sensor_offsets[sensor, lane]
        out, slope = sensor * lanes + lane, 0.0
        for state in range(rows.shape[1]):
            means = work[rows[at.VALUE, state]]
            low, high = (-inf, inf) if state else (work[at.LOWEST, lane], work[at.HIGHEST, lane])
            if high == inf and smaller(means[entry - lanes], means[entry + lanes]) < low:
                low = -inf  # a source has taken u below zero
            left = face_value(job, means, entry, -lanes, low, high)
            right = face_value(job, means, entry, lanes, low, high)
            bulge = 6 * means[entry] - 3 * (left + right)
            value = left + share * (right - left + bulge * (1 - share))
            if job.has_shocks and state == 0:
                # Linear interpolation is unbiased when averaged over the positions of a shock.
                neighbour = means[entry + lanes] if share > 0.5 else means[entry - lanes]
                value = means[entry] + abs(share - 0.5) * (neighbour - means[entry])
            work[rows[at.SENSED, state], out] = smaller(larger(value, low), high)
            if state == 0:
                slope = (right - left + bulge * (1 - 2 * share)) * work[at.PER_WIDTH, entry]
        for side in range(2):
            face, cell, _ = at_end(job, side)
            if entry == cell + lane and share == side and imposes_value(job, side, face + lane):
                work[rows[at.SENSED, 0], out] = work[at.END_VALUE, face + lane]
        if job.diffuses:
            slope = (1 - share) * diffusive_flux(job, entry)
            slope += share * diffusive_flux(job, entry + lanes)
        work[at.SENSED_SLOPE, out] = slope


@inlined
def accumulate(job: Job, stage: int, weight: float) -> None:
    """Add a stage's share to the step's integral of the quantity at each sensor."""
    work, sensors = job.work, len(job.sensor_entries)
    for sensor in range(sensors):
        sense(job, sensor)
    run(job, at.QUANTITIES, 0, sensors * job.lanes)
    for k in range(sensors * job.lanes):
        earlier = work[at.STEP_TOTAL, k] if stage else 0.0
        work[at.STEP_TOTAL, k] = earlier + weight * work[at.QUANTITY, k]


@inlined
def record(job: Job, stop: int) -> None:
    """Take the readings that are due at a stop."""
    work, states, reading = job.work, job.rows.shape[1], int(job.clock[at.NEXT_READING])
    while reading < len(job.readings) and job.readings[reading, 0] == stop:
        sensor = job.readings[reading, 1]
        sense(job, sensor)
        for channel in range(states + 2):
            row = at.SENSED_SLOPE if channel == states else at.TOTAL
            row = job.rows[at.SENSED, channel] if channel < states else row
            for lane in range(job.lanes):
                value = work[row, sensor * job.lanes + lane]
                job.found[reading, channel, lane] = nan if job.errors[lane] < 0 else value
        reading += 1
    job.clock[at.NEXT_READING] = reading
