"""This module lays out the cells, the initial state and the sensors of a solve for the kernel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formulas.formula import Formula
from ..formulas.powers import rounding_of
from ..formulas.smoothing import WIDTHS
from ..problem.experiment import Experiment
from ..problem.theta.joint_law import TILT
from ..support.arrays import Array
from . import layout as at
from . import scheme as names
from .cells import Quadrature, breaks_by_lane, cell_edges
from .layout import Job
from .scheme import scheme_of
from .stops import stop_times

_CHUNK = 256  # entries of a row, so that the short rows stay in the first cache
_MARGIN = 1e-9  # of the domain: how far from a jump a coefficient is evaluated
# The tolerance on 32 cells. It falls with the square of the cells, which on the test problems
# keeps the error in time below that in space.
_TOLERANCE = 1e-3
# Each pair is the `depth` of a `Job`, and a factor on its tolerance.
_ORDINARY, _WITH_TAILS = (1e-2, 1.0), (1e-6, 0.2)
_FIRST_NORM = 1e-3  # of a state's size: one that starts at zero needs a scale for its first errors
_STEPS_PER_CELL = 2  # the most that accuracy may ask for, where stability asks for fewer


@dataclass(eq=False)
class Jobs:
    """This makes the kernel's arguments for an experiment that is read at the points (t, x).

    Attributes:
        sizes: the typical size of each state, below which its real powers are rounded off.
    """

    experiment: Experiment
    t: Array
    x: Array
    cells: int
    sizes: Mapping[str, float]

    def __post_init__(self) -> None:
        experiment, t, x, cells, sizes = self.experiment, self.t, self.x, self.cells, self.sizes
        self.terms, self._domain = experiment.terms.with_fixed_jumps_sharp, experiment.domain
        stated = experiment.stated.constants
        self._scheme = scheme_of(self.terms, frozenset(stated.items()))
        self._sizes = np.array([sizes[name] for name in self.terms.states])
        self._constants = stated | {rounding_of(name): sizes[name] / cells**2 for name in sizes}
        self._constants |= {WIDTHS["x"]: (self._domain[1] - self._domain[0]) / cells, TILT: 0.0}
        self._constants[WIDTHS["t"]] = experiment.end_time / cells
        if self.terms.averaging:  # the integral is read at the end of a fraction and at its start
            t, x = np.concatenate(self.terms.averaging.spans(t, x)[::-1]), np.tile(x, 2)
        self._times, self._order = t, np.argsort(t, kind="stable")
        self._places, self._sensor = np.unique(x[self._order], return_inverse=True)

    def job(self, varying: Mapping[str, Array], lanes: int, tails: bool = False) -> Job:
        """Return the kernel's arguments at the time zero. `tails` is as in `Solver`."""
        depth, strictness = _WITH_TAILS if tails else _ORDINARY
        terms, scheme, tape = self.terms, self._scheme, self._scheme.tape
        symbols = {name: np.full(lanes, value) for name, value in self._constants.items()}
        symbols |= varying
        jumps = breaks_by_lane(terms.in_cells.values(), "x", self._domain, symbols, kinks=False)
        edges = cell_edges(jumps, self._domain, self.cells)
        cells, chunk = len(edges) - 1, lanes * min(max(_CHUNK // lanes, 1), len(edges) + 2)
        # An odd multiple of eight numbers keeps the rows from competing for the same cache lines.
        length = max(cells + 2 * at.GHOSTS, len(self._places)) * lanes // 8 * 8 + 8 | 8
        memory = np.zeros(tape.rows * length + 8)  # from which the rows start on a cache line
        work = memory[-memory.ctypes.data // 8 % 8 :][: tape.rows * length].reshape(-1, length)
        by_cell = work[:, : length // lanes * lanes].reshape(tape.rows, -1, lanes)
        inside = slice(at.GHOSTS, at.GHOSTS + cells)
        by_cell[at.WIDTH, inside] = np.diff(edges, axis=0)
        by_cell[at.PER_WIDTH, inside] = 1 / np.diff(edges, axis=0)
        self._set_initial_state(by_cell, inside, edges, symbols)
        known = symbols | self._coordinates(edges, by_cell, symbols)
        for row, formula in tape.fixed.items():
            by_cell[row, : None if scheme.is_long[row] else chunk // lanes] = formula(known)

        stops = stop_times(terms, symbols, self._domain, self._times)
        stop_of_reading = np.searchsorted(stops, self._times[self._order])
        clock = np.zeros(at.TASK + 1)
        clock[at.SHRINKING] = 1.0
        entries, offsets = self._locate(edges, lanes)
        return Job(
            work=work,
            rows=scheme.rows,
            is_long=scheme.is_long,
            code=scheme.code,
            programs=np.array(tape.programs),
            tables=scheme.tables,
            table_points=scheme.table_points,
            ends=scheme.ends,
            cells=cells,
            lanes=lanes,
            chunk=chunk,
            inverts=int(scheme.inverts),
            drifts=int(scheme.drifts),
            diffuses=int(terms.diffusion is not None),
            nonlinear=int(terms.diffuses_nonlinearly),
            ages=int(terms.storage is not None and "t" in terms.storage.names),
            has_shocks=int(terms.diffusion is None and "u" in terms.speed.names),
            cumulative=int(terms.cumulative),
            steepness=scheme.steepness,
            size=float(self._sizes[0]),
            negligible=float(1e-6 * self._sizes[0] / cells**2),
            tolerance=strictness * _TOLERANCE * (32 / self.cells) ** 2,
            depth=depth,
            finest_step=float(stops[-1]) / (_STEPS_PER_CELL * self.cells),
            most_steps=0,
            stops=stops,
            readings=np.column_stack([stop_of_reading, self._sensor]),
            sensor_entries=entries,
            sensor_offsets=offsets,
            clock=clock,
            largest=np.outer(_FIRST_NORM * np.sqrt(cells) * self._sizes, np.ones(lanes)),
            errors=np.zeros(lanes),
            found=np.full((len(self._times), len(terms.states) + 2, lanes), np.nan),
        )

    def _inside(self, x: Array, shift: Any = 0.0) -> Array:
        """Return `x` moved by `shift` tiny margins, and at least one margin inside the domain."""
        low, high = self._domain
        margin = _MARGIN * (high - low)
        x = x + shift * margin
        if self.terms.periodic:
            x = low + (x - low) % (high - low)
        return np.clip(x, low + margin, high - margin)

    def _set_initial_state(
        self, by_cell: Array, inside: slice, edges: Array, symbols: Mapping[str, Array]
    ) -> None:
        terms, formulas, rows = self.terms, self._scheme.formulas, self._scheme.rows
        places, lanes = [f"immobile.{name}.initial" for name in terms.immobile], by_cell.shape[2]
        signals = [terms.places[place] for place in ("initial", *places)]
        rule = Quadrature(edges, breaks_by_lane(signals, "x", self._domain, symbols, kinks=True))
        known: dict[str, Any] = {**symbols, "x": rule.x, "t": 0.0}
        known["u"] = u = np.broadcast_to(terms.initial(known), (*rule.x.shape[:2], lanes))
        by_cell[rows[[at.INITIAL, at.VALUE, at.BASE], 0], inside] = rule.means(u, lanes)
        if terms.storage:
            stored = rule.means(formulas["storage"](known), lanes)
            by_cell[[rows[at.BASE, 0], at.STORED], inside], by_cell[at.CAPACITY] = stored, 1.0
        for state, place in enumerate(places, 1):
            by_cell[rows[[at.INITIAL, at.BASE], state], inside] = rule.means(
                formulas[place](known), lanes
            )
        lowest, highest = u.min(axis=(0, 1)), u.max(axis=(0, 1))
        if terms.concentrates:  # then only the sign of u may be certain
            lowest, highest = np.where(lowest < 0, -np.inf, 0.0), np.inf
        by_cell[at.LOWEST], by_cell[at.HIGHEST] = lowest, highest

    def _coordinates(
        self, edges: Array, by_cell: Array, symbols: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Return the values [entry, lane] of the symbols for x and the widths on the tape."""
        terms, cells = self.terms, len(edges) - 1
        index = np.arange(by_cell.shape[1]) - at.GHOSTS
        cell = index % cells if terms.periodic else np.clip(index, 0, cells - 1)
        faces, widths = (
            edges[cell if terms.periodic else np.clip(index, 0, cells)],
            np.diff(edges, axis=0),
        )
        right = widths[cell]
        left = np.roll(right, 1, axis=0)
        if not terms.periodic:
            # An infinite width keeps diffusion from passing through an outflow.
            left[at.GHOSTS], right[at.GHOSTS + cells] = (
                0.0 if side in terms.ends else np.inf for side in ("left", "right")
            )
        upwind: Any = -1.0
        if "x" in terms.flux.names:
            u = by_cell[self._scheme.rows[at.INITIAL, 0], at.GHOSTS + cell]
            speed: Formula = terms.speed
            upwind = np.where(speed({**symbols, "u": u, "x": faces, "t": 0.0}) < 0, 1.0, -1.0)
        return {
            names.CENTRE: (edges[cell] + edges[cell + 1]) / 2,
            names.UPWIND: self._inside(faces, upwind),
            names.LEFT_OF: self._inside(faces, -1.0),
            names.RIGHT_OF: self._inside(faces, 1.0),
            names.SENSOR: self._inside(np.resize(self._places, len(index)))[:, None],
            names.LEFT_WIDTH: left,
            names.RIGHT_WIDTH: right,
        }

    def _locate(self, edges: Array, lanes: int) -> tuple[Any, Array]:
        """Return the entry of each sensor's cell, and its offset in the cell: [sensor, lane]."""
        counts = np.arange(len(edges))
        position = np.transpose([np.interp(self._places, column, counts) for column in edges.T])
        cell = np.minimum(position.astype(int), len(edges) - 2)
        return (at.GHOSTS + cell) * lanes + np.arange(lanes), position - cell + np.zeros(lanes)
