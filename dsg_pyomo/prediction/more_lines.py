"""This module adds lines where interpolation between the neighbouring lines is too inaccurate."""

import numpy as np

from ..support.arrays import Array, Mask
from .nodes import Nodes
from .table import MOST_LOST, Level, Table

_SURPLUS = 1 / 3  # of a line's distance from its neighbours' cubic: the error at a jump
_MARKED = 1 / 4  # of the largest error that a node leaves at a point; smaller ones can wait


def with_enough_lines(
    level: Level, table: Table, allowed: Array, most: float
) -> tuple[Table, Array]:
    """Add lines, up to `most`, until the errors of the mean and the spread are `allowed`.

    Return the table, and the errors that remain: [mean or spread, point].
    """
    while True:
        nodes, errors = table.nodes, np.zeros((2, len(level.t)))
        if not nodes.names:
            return table, errors
        off, places = table.values - table.mean, [np.empty(0)] * len(nodes.names)
        for row in np.flatnonzero(np.isfinite(allowed[:, 0])):
            summed = table.weighted(off**2 - table.variance if row else off)
            parts = [_by_node(table, k, nodes.surplus(k) @ summed) for k in range(len(places))]
            errors[row] = _SURPLUS * sum(each.sum(axis=0) for each in parts)
            if row:
                errors[row] = np.sqrt(table.variance + errors[row]) - np.sqrt(table.variance)
            marked = _worst(nodes, parts, errors[row] > allowed[row])
            places = list(map(np.union1d, places, marked))
        finer = _split(nodes, places)
        if not nodes.count < finer.count <= most:
            return table, errors
        if (found := level.table(finer)).lost.max() > max(MOST_LOST, table.lost.max()):
            return table, errors
        table = found


def needed_nodes(level: Level, fine: Table, nodes: Nodes, points: Mask, allowed: float) -> Nodes:
    """Return `nodes`, refined until their cubics match a `fine` table at the chosen `points`."""
    while nodes.count < fine.nodes.count:
        off = fine.values[:, points] - nodes.onto(fine.nodes) @ level.table(nodes).values[:, points]
        parts = [_by_node(fine, k, off) for k in range(len(nodes.names))]
        marked = _worst(fine.nodes, parts, parts[0].sum(axis=0) > allowed)
        finer = _split(nodes, list(map(np.setdiff1d, marked, nodes.axes)))
        if finer.count == nodes.count:
            break
        nodes = finer
    return nodes


def _by_node(table: Table, variable: int, distances: Array) -> Array:
    """Return the weighted distances [line, point], summed for each node of one variable."""
    return table.nodes.summed(variable, np.abs(table.weights)) @ np.abs(distances)


def _worst(nodes: Nodes, parts: list[Array], inaccurate: Mask) -> list[Array]:
    """Return each variable's nodes that cause most of the error at the `inaccurate` points."""
    parts = [each[:, inaccurate] for each in parts]
    worst = np.max([each.max(axis=0) for each in parts], axis=0)
    marked = ((each > _MARKED * worst).any(axis=1) for each in parts)
    return [axis[own] for axis, own in zip(nodes.axes, marked, strict=True)]


def _split(nodes: Nodes, places: list[Array]) -> Nodes:
    for variable, own in enumerate(places):
        nodes = nodes.split(variable, own)
    return nodes
