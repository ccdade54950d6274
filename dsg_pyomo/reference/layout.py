"""This module names the parts of the memory that the reference's kernels work on.

A kernel advances several *lanes* at once: solves of one equation with different values of its
symbols. Everything that it computes is a *row* of the array `Job.work`. The entry of a cell and a
lane lies at (GHOSTS + cell) × lanes + lane, so that every loop can use vector instructions. A face
has the index of the cell on its right.

A *short* row is the same in all cells. It holds one chunk of entries, which serves every chunk.
"""

from typing import NamedTuple

from ..support.arrays import Array, Indices

GHOSTS = 3  # cells beyond each end, for the stencil of a face value

# The rows that belong to cells.
WIDTH, PER_WIDTH, STORED, CAPACITY, FROZEN_CAPACITY, PIVOT, SWEPT, SEAM = range(8)
# The rows that belong to faces. BEFORE and AFTER are the values of u on the two sides.
BEFORE, AFTER, MIDDLE, FLUX_BEFORE, FLUX_AFTER, FLUX, SPEED, CONDUCTANCE = range(8, 16)
RIGHTWARD, LEFTWARD, END_VALUE, END_FLUX = range(16, 20)
# How the diffusive flux changes with the u of each side, if the diffusion depends on a state; and
# how the loss through an end changes with the u of its cell.
LEFT_PULL, RIGHT_PULL, END_PULL = range(20, 23)
IMBALANCE, STIFFNESS = BEFORE, AFTER  # these rows are borrowed while an end's value is sought
# The rows that belong to sensors, which take the place of the cells.
SENSED_SLOPE, QUANTITY, TOTAL, STEP_TOTAL = range(23, 27)
# The short rows. LOWEST and HIGHEST bound u, and the last three are scratch space.
TIME, LOWEST, HIGHEST, FIRST, SECOND, THIRD = range(27, 33)
NAMED_ROWS = 33

# The kinds of rows of which each state has one; `Job.rows` says where they are. BASE and STAGE
# hold what is conserved, and VALUE what the formulas see. They differ only if u has a storage.
# ON_LEFT and ON_RIGHT hold at each face the values of its two cells.
# RATE is followed by two more stages and by the rate's drift in time, and those by the columns
# of the reactions' Jacobian and of its factors.
INITIAL, BASE, STAGE, VALUE, REACTION, SENSED, ON_LEFT, ON_RIGHT, RATE = range(9)
DRIFT, JACOBIAN = RATE + 3, RATE + 4

# The programs of a tape, and the operations of their instructions.
STORAGE, SPEEDS, CONDUCTANCES, FLUXES_BEFORE, FLUXES_AFTER = range(5)
REACTIONS, SLOPES, QUANTITIES, LEFT_END, RIGHT_END, PULLS = range(5, 11)
OPERATIONS = ["copy", "add", "sub", "mul", "truediv", "min", "max", "lt", "le", "where"]
OPERATIONS += ["sqrt", "exp", "log", "sin", "erfc"]
COPY, ADD, SUB, MUL, DIV, MIN, MAX, LT, LE, WHERE, SQRT, EXP, LOG, SIN, ERFC = range(15)

# The kinds of ends. BALANCED_FLUX needs iterations to find the value that goes with the flux.
PERIODIC, OUTFLOW, GIVEN_VALUE, GIVEN_FLUX, BALANCED_FLUX = range(5)

# The entries of `Job.clock`, which holds all that a paused kernel needs to resume.
NOW, WANTED_STEP, SHRINKING, WAITING, NEXT_STOP, NEXT_READING, STEPS, TWO_WAY, TASK = range(9)


class Job(NamedTuple):
    """A job holds the arguments of the kernel."""

    work: Array  # [row, entry]
    rows: Indices  # [kind, state]
    is_long: Indices  # [row]: 0 for a short row, else 1
    code: Indices  # [instruction, (operation, row of the result, rows of three operands)]
    programs: Indices  # where each program starts in the code, and where the last one ends
    tables: Indices  # [table in t, (its row, where it starts in `table_points`, where it ends)]
    table_points: Array  # [(time, value), point]
    ends: Indices  # [side]
    cells: int
    lanes: int
    chunk: int  # the entries that are worked on at once; a multiple of the lanes
    inverts: int  # whether u has to be found from its storage by iteration
    drifts: int  # whether the equation changes with time between the stops
    diffuses: int
    nonlinear: int  # whether the diffusion depends on a state
    ages: int  # whether the storage changes with time
    has_shocks: int  # whether waves may steepen, and nothing diffuses
    cumulative: int
    steepness: float  # the limiter's bound on a face's rise, over the neighbouring difference
    size: float  # the typical size of the changes in u
    negligible: float  # a change of u that does not matter
    tolerance: float  # of the relative error of a step
    depth: float  # errors are relative to a state's size, down to this share of its largest
    finest_step: float  # accuracy alone asks for no shorter step than this
    most_steps: int  # the kernel pauses when it has tried so many
    stops: Array  # the times on which steps end
    readings: Indices  # [reading, (stop, sensor)], in the order of the stops
    sensor_entries: Indices  # [sensor, lane]: the entry of the cell that holds the sensor
    sensor_offsets: Array  # [sensor, lane]: from 0 at the cell's left face to 1 at its right
    clock: Array
    largest: Array  # [state, lane]: the largest norm so far
    errors: Array  # [lane]: of the last step; −1 once the lane has failed
    found: Array  # [reading, (each state, slope, total), lane]
    nonlinear_address: int = 0  # of the routine in kernels/nonlinear.py, if the equation needs it
