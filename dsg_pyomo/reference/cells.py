"""This module places the cells of each lane, and averages the initial data over them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..formulas.formula import COMPARISONS, KINKS, Formula
from ..problem.equation.signals import Signal, breakpoints
from ..support.arrays import Array

# The layers between jumps divide this many coarse cells by their lengths, and finer meshes
# subdivide those. So a layer keeps its share when the mesh is refined or an edge moves a little.
_SHARED_CELLS = 16
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def breaks_by_lane(
    signals: Iterable[Signal],
    coordinate: str,
    interval: tuple[float, float],
    symbols: Mapping[str, Array],
    kinks: bool,
) -> list[Array]:
    """Return where the signals jump: for each lane, or once if that is the same for all."""
    signals = [each for each in signals if coordinate in each.names]
    formulas = (each for each in signals if isinstance(each, Formula))
    switches = [switch for each in formulas for switch in each.switches(COMPARISONS + KINKS)]
    names = [name for name in symbols if any(name in switch.names for switch in switches)]
    lanes = list(zip(*(symbols[name].tolist() for name in names), strict=True)) or [()]
    found = {}
    for values in set(lanes):
        known = dict(zip(names, values, strict=True))
        points = [breakpoints(each, coordinate, interval, known, kinks) for each in signals]
        found[values] = np.unique(np.concatenate([[], *points]))
    return [found[values] for values in (lanes if len(found) > 1 else lanes[:1])]


def cell_edges(jumps: list[Array], domain: tuple[float, float], cells: int) -> Array:
    """Return edges [edge, lane] that include the jumps. Many jumps raise the number of cells."""
    shared = max(min(_SHARED_CELLS, cells), 2 * max(map(len, jumps)))
    parts, columns = max(1, round(cells / min(_SHARED_CELLS, cells))), []
    for points in jumps:
        bounds = np.array([domain[0], *points, domain[1]])
        lengths, counts = np.diff(bounds), np.ones(len(points) + 1)
        for _ in range(shared - len(counts) if len(points) else 0):
            counts[np.argmax(lengths / counts)] += 1
        levels = np.append(0, np.cumsum(counts)) / counts.sum()
        columns.append(np.interp(np.linspace(0, 1, shared * parts + 1), levels, bounds))
    return np.transpose(columns)


class Quadrature:
    """This is Gauss's rule on the pieces into which jumps and kinks cut each lane's cells.

    Attributes:
        x: the nodes, [node, piece, lane].
    """

    def __init__(self, edges: Array, breaks: list[Array]) -> None:
        extra = np.full((max(map(len, breaks)), max(len(breaks), edges.shape[1])), edges[0, 0])
        for lane in range(extra.shape[1]):
            points = breaks[lane % len(breaks)]
            extra[: len(points), lane] = points
        edges = np.broadcast_to(edges, (len(edges), extra.shape[1]))
        points = np.vstack([edges, extra])
        order = np.argsort(points, axis=0, kind="stable")
        points = np.take_along_axis(points, order, axis=0)
        self._cell = np.cumsum(order < len(edges), axis=0)[:-1] - 1
        self._lengths, self._widths = np.diff(points, axis=0), np.diff(edges, axis=0)
        self.x = points[:-1] + self._lengths * (_NODES[:, None, None] + 1) / 2

    def means(self, values: Any, lanes: int) -> Array:
        """Return the means [cell, lane] of values at the nodes."""
        values = np.broadcast_to(values, (*self.x.shape[:2], lanes))
        pieces = np.where(self._lengths > 0, np.tensordot(_WEIGHTS / 2, values, 1), 0.0)
        entries = (self._cell * lanes + np.arange(lanes)).ravel()
        sums = np.bincount(entries, (pieces * self._lengths).ravel(), len(self._widths) * lanes)
        return sums.reshape(-1, lanes) / self._widths
