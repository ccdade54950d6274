"""This module projects the initial data onto the cells."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from ..formulas.formula import COMPARISONS, Formula
from ..problem.equation.signals import Signal, breakpoints
from ..problem.equation.terms import Terms
from ..support.arrays import Array
from .mesh.cells import basis, gauss
from .mesh.mesh import Mesh


class Projection:
    """This is the L² projection onto the cells, cut at `breakpoints` so that jumps are exact."""

    def __init__(self, mesh: Mesh, breakpoints: Array) -> None:
        cuts = (breakpoints - mesh.domain[0]) / mesh.width
        edges = np.union1d(np.arange(mesh.cells + 1), cuts[np.abs(cuts - np.round(cuts)) > 1e-10])
        lengths = np.diff(edges)[:, None]
        nodes, weights = gauss(mesh.degree + 5)
        positions = edges[:-1, None] + lengths * (nodes + 0.5)

        self.cells = np.floor(edges[:-1]).astype(np.intp)  # [piece]
        self.x = mesh.domain[0] + mesh.width * positions  # [piece, node]
        local = basis(mesh.degree, positions - self.cells[:, None] - 0.5)
        self.weights = (lengths * weights)[..., None] * local  # [piece, node, mode]
        self._first_pieces = np.searchsorted(self.cells, np.arange(mesh.cells))

    def __call__(self, values: Array) -> Array:
        """Project values that broadcast to [line, piece, node] onto [line, mode, cell]."""
        values = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), (1, *self.x.shape)))
        pieces = values.transpose(1, 0, 2) @ self.weights
        if len(pieces) > len(self._first_pieces):
            pieces = np.add.reduceat(pieces, self._first_pieces)
        return pieces.transpose(1, 2, 0)


class InitialState:
    """This class turns the initial data into coefficients in the cells.

    Cells are cut where the data of any field jump for the `typical` values of the symbols.

    A jump that moves with one of the `variables` is found for each node on its own.
    """

    def __init__(
        self, terms: Terms, mesh: Mesh, variables: Set[str], typical: Mapping[str, float]
    ) -> None:
        self._u, self._mesh = terms.initial, mesh
        self._data = list(dict.fromkeys([terms.initial, *terms.starts.values()]))
        formulas = (each for each in self._data if isinstance(each, Formula))
        switches = (switch for each in formulas for switch in each.switches(COMPARISONS))
        self._moves = any(switch.names & variables for switch in switches)
        self.projection = self._projection_at(typical)

    def projected(
        self, signal: Signal, symbols: Mapping[str, Any], nodes: tuple[int, int]
    ) -> Array:
        """Return the projection of the data or their derivative: [bundle, node, mode, cell]."""
        arrays = {name: each.reshape(-1, 1, 1) for name, each in symbols.items() if np.ndim(each)}
        count, shape = math.prod(nodes), (self._mesh.modes, self._mesh.cells)
        if self._moves:
            parts = []
            for node in range(count):
                at = {**symbols, **{name: each[node].item() for name, each in arrays.items()}}
                projection = self._projection_at(at)
                parts.append(projection(self.values(signal, at | {"x": projection.x})))
            states = np.concatenate(parts)
        else:
            at = {**symbols, **arrays, "x": self.projection.x}
            states = self.projection(self.values(signal, at))
        return np.broadcast_to(states, (count, *shape)).reshape(*nodes, *shape)

    def values(self, signal: Signal, symbols: Mapping[str, Any]) -> Any:
        """Evaluate initial data, in which u stands for the initial u."""
        return signal({**symbols, "u": self._u(symbols)} if "u" in signal.names else symbols)

    def _projection_at(self, symbols: Mapping[str, float]) -> Projection:
        found = [breakpoints(each, "x", self._mesh.domain, symbols) for each in self._data]
        return Projection(self._mesh, np.concatenate(found))
