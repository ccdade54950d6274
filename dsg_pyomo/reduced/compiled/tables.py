"""This module lays out an equation's tables so that a kernel needs no search to read them.

A table in t is evaluated at each stage. A table in x is evaluated at the few places of each cell
at which a kernel asks for it. Equal *slots* divide the domain, each with the value of the nearest
such place.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...discretization.mesh.cells import TRACE_OFFSET, gauss
from ...discretization.mesh.mesh import Mesh
from ...formulas.lookup import Lookup
from ...support.arrays import Array


def at_stages(tables: Sequence[Lookup], times: Array) -> Array:
    """Return the values [stage, table]."""
    return np.reshape([table(times) for table in tables], (len(tables), len(times))).T.copy()


def in_slots(tables: Sequence[Lookup], mesh: Mesh) -> Array:
    """Return the values [table, slot]."""
    if not tables:
        return np.empty((0, 1))
    places = np.concatenate([mesh.cell.nodes, gauss(mesh.modes)[0], [-TRACE_OFFSET, TRACE_OFFSET]])
    gaps = np.diff(np.sort(places))
    # With three slots to the smallest gap, rounding cannot lead to another place's value.
    count = math.ceil(3 / gaps[gaps > 1e-12].min())
    middles = (np.arange(count) + 0.5) / count - 0.5
    nearest = places[np.abs(middles[:, None] - places).argmin(axis=1)]
    x = (mesh.centres[:, None] + mesh.width * nearest).ravel()
    return np.array([table(x) for table in tables])
