"""This module advances the cell means from one stop time to the next, with adaptive steps.

The method is a W-method of three stages, which has order two with any matrix A in the place of
the Jacobian. With A = 0 it is Shu and Osher's Runge-Kutta method of order three, which keeps the
range of the data. A step is implicit only if its error allows several times the explicit limit.
"""

from math import nan

from ...support.jit.elementary import choose
from ...support.jit.frontend import inlined, separate
from ...support.jit.loops import independent
from .. import layout as at
from ..layout import Job
from .control import stable_step, step_error
from .implicit import factorize, solve
from .interpreter import inside, larger, run, smaller
from .rates import find_rates
from .sensors import accumulate, record

# These are the diagonal γ and the lower entries divided by γ. The rows sum to γ, −γ and 0, which
# gives order two. γ is large enough for stability although A is of first order and the fluxes are
# not.
_GAMMA, _G21, _G31, _G32 = 1.2, -2.0, -3 / 7, -4 / 7
_WORTH_IMPLICIT = 3.0  # explicit steps that an implicit one must replace, given its cost and error
_STEPS_BEFORE_RETRY = (
    20.0  # explicit steps to take after an implicit one fails, so failures cost little
)
_LARGEST_ERROR = 0.05  # a relative error at which even the finest step is refused
_SHORTEST_STEP = 1e-6  # of the finest step: a lane that needs a shorter one has no solution
_FLUSHED = 1e-70  # smaller values become zero, before their products turn subnormal and slow


def advance(job: Job) -> None:
    """Take steps until the last stop is reached, or `most_steps` have been tried."""
    clock, stops = job.clock, job.stops
    while clock[at.STEPS] < job.most_steps:
        now, stop = clock[at.NOW], int(clock[at.NEXT_STOP])
        # The stages keep just inside their step, so they see the data from before or after a jump.
        nudge = 1e-13 * stops[len(stops) - 1]
        _combine(job, at.STAGE, at.BASE, 0.0, 0.0, 0.0)
        _stage(job, now + nudge, at.RATE)
        if now == stops[stop]:
            record(job, stop)
            clock[at.NEXT_STOP] = stop = stop + 1
            if stop == len(stops):
                return
        run(job, at.SLOPES, *inside(job))
        stable = stable_step(job)
        finest = smaller(stable, job.finest_step) * clock[at.SHRINKING]
        wanted = larger(clock[at.WANTED_STEP], finest)
        if wanted < _WORTH_IMPLICIT * stable or clock[at.WAITING] > 0:
            wanted = smaller(wanted, stable)
        parts = larger(1.0, -((1e-9 - (stops[stop] - now) / wanted) // 1))
        step = (stops[stop] - now) / parts
        is_implicit = step > 1.001 * stable
        _try_step(job, now, step, smaller(nudge, 0.5 * step), is_implicit)

        error = step_error(job, step)
        growth = smaller(5.0, larger(0.2, 0.9 * (job.tolerance / error) ** (1 / 3)))
        is_finest = step <= 1.001 * finest
        clock[at.STEPS] += 1
        clock[at.WAITING] -= 1
        if error <= job.tolerance or (is_finest and error <= _LARGEST_ERROR):
            _accept(job, step)
            clock[at.NOW] = stops[stop] if parts == 1 else now + step
            # A step that was cut short by a stop is no reason to shorten the next one.
            clock[at.WANTED_STEP] = larger(growth * step, wanted if growth > 4 else 0.0)
            clock[at.SHRINKING] = smaller(1.0, 2 * clock[at.SHRINKING])
            continue
        clock[at.WANTED_STEP] = growth * step
        if is_implicit and growth * step < _WORTH_IMPLICIT * stable:
            clock[at.WAITING] = _STEPS_BEFORE_RETRY
        if is_finest:
            clock[at.SHRINKING] *= 0.25
            is_hopeless = clock[at.SHRINKING] < _SHORTEST_STEP or now + step == now
            if is_hopeless and _give_up_lanes(job) == 0:
                clock[at.NEXT_STOP] = len(stops)
                return


@separate
def _stage(job: Job, time: float, kind: int) -> None:
    find_rates(job, time, kind)


@inlined
def _try_step(job: Job, now: float, step: float, nudge: float, is_implicit: bool) -> None:
    """Compute the three stage rates of a step, given the explicit rate of the first."""
    drift = 0.0
    for stage in range(3):
        kind = at.RATE + stage
        if stage:
            first, second = (step, 0.0) if stage == 1 else (step / 4, step / 4)
            _combine(job, at.STAGE, at.BASE, first, second, 0.0)
            _stage(job, now + (step - nudge if stage == 1 else step / 2), kind)
        if job.cumulative:
            accumulate(job, stage, step * (2 / 3 if stage == 2 else 1 / 6))
        if not is_implicit:
            continue
        if stage == 0:
            factorize(job, _GAMMA * step)
            if job.drifts:  # stiff cells must follow the data within the step
                _stage(job, now + step - nudge, at.DRIFT)
                _combine(job, at.DRIFT, at.DRIFT, -1.0, 0.0, 0.0)
                drift = _GAMMA
        first, second = (0.0, 0.0) if stage == 0 else (_G21, 0.0) if stage == 1 else (_G31, _G32)
        _combine(job, kind, kind, first, second, drift if stage == 0 else -drift * (stage == 1))
        solve(job, kind)
        _combine(job, kind, kind, -first, -second, 0.0)


@separate
def _combine(job: Job, kind: int, base: int, first: float, second: float, drift: float) -> None:
    """Set the rows of `kind` to those of `base` plus multiples of two rates and of the drift."""
    work, rows = job.work, job.rows
    start, entries = inside(job)
    for state in range(rows.shape[1]):
        out, old = work[rows[kind, state]], work[rows[base, state]]
        # A term whose factor is zero reads the base instead, as its own row may hold NaN.
        k1 = work[rows[at.RATE if first else base, state]]
        k2 = work[rows[at.RATE + 1 if second else base, state]]
        k3 = work[rows[at.DRIFT if drift else base, state]]
        for k in independent(entries):
            i = start + k
            out[i] = old[i] + first * k1[i] + second * k2[i] + drift * k3[i]


@inlined
def _accept(job: Job, step: float) -> None:
    work, rows = job.work, job.rows
    first, entries = inside(job)
    for state in range(rows.shape[1]):
        means, k1 = work[rows[at.BASE, state]], work[rows[at.RATE, state]]
        k2, k3 = work[rows[at.RATE + 1, state]], work[rows[at.RATE + 2, state]]
        for k in independent(entries):
            i = first + k
            new = means[i] + step / 6 * (k1[i] + k2[i] + 4 * k3[i])
            means[i] = choose(abs(new) < _FLUSHED, 0.0, new)
    for k in range(job.cumulative * len(job.sensor_entries) * job.lanes):
        work[at.TOTAL, k] += work[at.STEP_TOTAL, k]


@inlined
def _give_up_lanes(job: Job) -> int:
    """End the lanes that no step can advance. Return how many are left."""
    left, first = 0, inside(job)[0]
    for lane in range(job.lanes):
        if job.errors[lane] > _LARGEST_ERROR:
            job.errors[lane] = -1.0
            for cell in range(job.cells):
                job.work[job.rows[at.BASE, 0], first + cell * job.lanes + lane] = nan
        left += job.errors[lane] >= 0
    job.clock[at.SHRINKING] = 1.0
    return left
