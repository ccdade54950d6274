"""This module runs the programs of a tape, each instruction on a whole chunk of entries."""

import math

from ...support.jit.elementary import choose, quick_exp, quick_log
from ...support.jit.frontend import inlined, separate
from ...support.jit.loops import independent, interleaved
from .. import layout as at
from ..layout import Job


@inlined
def smaller(a: float, b: float) -> float:
    """Return the smaller number, or `a` if either is NaN."""
    return choose(b < a, b, a)


@inlined
def larger(a: float, b: float) -> float:
    """Return the larger number, or `a` if either is NaN."""
    return choose(b > a, b, a)


@inlined
def inside(job: Job) -> tuple[int, int]:
    """Return the first entry after the ghost cells, and the number of entries in the domain."""
    return at.GHOSTS * job.lanes, job.cells * job.lanes


@separate
def run(job: Job, program: int, first: int, entries: int) -> None:
    """Run a program on `entries` entries, starting at `first`."""
    done = 0
    while done < entries:
        count = min(job.chunk, entries - done)
        for line in range(job.programs[program], job.programs[program + 1]):
            _carry_out(job, line, first + done, count)
        done += count


@inlined
def _carry_out(job: Job, line: int, start: int, count: int) -> None:
    code, work, is_long = job.code[line], job.work, job.is_long
    operation, out, a, b, c = code[0], work[code[1]], work[code[2]], work[code[3]], work[code[4]]
    o, i, j = start * is_long[code[1]], start * is_long[code[2]], start * is_long[code[3]]
    if operation == at.MUL:
        for k in independent(count):
            out[o + k] = a[i + k] * b[j + k]
    elif operation == at.ADD:
        for k in independent(count):
            out[o + k] = a[i + k] + b[j + k]
    elif operation == at.SUB:
        for k in independent(count):
            out[o + k] = a[i + k] - b[j + k]
    elif operation == at.DIV:
        for k in independent(count):
            out[o + k] = a[i + k] / b[j + k]
    elif operation == at.COPY:
        for k in independent(count):
            out[o + k] = a[i + k]
    elif operation == at.MIN:
        for k in independent(count):
            out[o + k] = smaller(a[i + k], b[j + k])
    elif operation == at.MAX:
        for k in independent(count):
            out[o + k] = larger(a[i + k], b[j + k])
    elif operation == at.LT:
        for k in independent(count):
            out[o + k] = choose(a[i + k] < b[j + k], 1.0, 0.0)
    elif operation == at.LE:
        for k in independent(count):
            out[o + k] = choose(a[i + k] <= b[j + k], 1.0, 0.0)
    elif operation == at.WHERE:
        m = start * is_long[code[4]]
        for k in independent(count):
            out[o + k] = choose(a[i + k] != 0.0, b[j + k], c[m + k])
    elif operation == at.SQRT:
        for k in independent(count):
            out[o + k] = math.sqrt(a[i + k])
    elif operation == at.EXP:
        for k in interleaved(count):
            out[o + k] = quick_exp(a[i + k])
    elif operation == at.LOG:
        for k in interleaved(count):
            out[o + k] = quick_log(a[i + k])
    else:
        for k in range(count):
            out[o + k] = math.sin(a[i + k]) if operation == at.SIN else math.erfc(a[i + k])


@separate
def fill(job: Job, row: int, value: float) -> None:
    """Set a short row to one value."""
    out = job.work[row]
    for k in independent(job.chunk):
        out[k] = value


@inlined
def set_time(job: Job, time: float) -> None:
    """Set the row of the time, and the rows of the tables in t to their values at `time`."""
    fill(job, at.TIME, time)
    times, values = job.table_points[0], job.table_points[1]
    for table in range(len(job.tables)):
        low, high = job.tables[table, 1], job.tables[table, 2] - 1
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if times[middle] <= time else (low, middle)
        share = smaller(1.0, larger(0.0, (time - times[low]) / (times[high] - times[low])))
        fill(job, job.tables[table, 0], values[low] + share * (values[high] - values[low]))
