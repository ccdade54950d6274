"""This module reads u_x at given places, for a sensor that sees the diffusive flux.

The slope of a cell's own polynomial is one order less accurate than its values. So u_x is rebuilt
as the polynomial of one degree more that the interior penalty method works with: at the faces it
is the method's own {u_x} + σ [u] / Δx, and inside it has the moments of u_x plus the jumps.
"""

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Array, Mask
from .cells import ReferenceCell, basis
from .mesh import Mesh
from .probes import Probes, cells_at

_NEIGHBOURS = np.array([-1, 0, 1])


def slope_probes(mesh: Mesh, x: Array, outflow: Sequence[bool], has_kinks: bool) -> Probes:
    """Return the probes of u_x. It is zero at an `outflow` end, across which nothing diffuses.

    If u `has_kinks`, as where the diffusion jumps, a cell takes no slope from its neighbours.
    """
    cells, offsets = cells_at(mesh, x)  # [point, side]
    at_end = [(cells == end) & (not mesh.periodic) for end in (0, mesh.cells - 1)]
    data = _conditions(
        mesh.degree,
        shared=[~each & (not has_kinks) for each in at_end],
        closed=[each & closed for each, closed in zip(at_end, outflow, strict=True)],
    )
    richer = mesh.degree + 1
    on_basis = np.vstack([np.eye(mesh.degree, richer + 1), basis(richer, np.array([-0.5, 0.5]))])
    shares = basis(richer, offsets) @ np.linalg.inv(on_basis)
    weights = np.einsum("psc,pscnh->psnh", shares, data) / (2 * mesh.width)
    used = (cells[..., None] + _NEIGHBOURS) % mesh.cells
    return Probes.of_u(used.reshape(len(x), 6), weights.reshape(len(x), 6, mesh.modes))


def _conditions(degree: int, shared: Sequence[Mask], closed: Sequence[Mask]) -> Array:
    """Return the slope's lower moments and its two end values: [..., condition, neighbour, mode].

    The masks tell, for the left and the right face, whether the neighbour there counts, and
    whether the slope there is zero.
    """
    cell = ReferenceCell.of(degree, degree + 1)
    found = np.zeros((*shared[0].shape, degree + 2, 3, degree + 1))
    found[..., :degree, 1, :] = cell.values[:, :degree].T @ cell.stiffness
    ends = (cell.left, cell.left_slope), (cell.right, cell.right_slope)
    for side, (trace, slope) in enumerate(ends):
        jump, mean, own = np.zeros((3, 3, degree + 1))
        jump[side : side + 2] = -cell.right, cell.left
        mean[side : side + 2] = cell.right_slope / 2, cell.left_slope / 2
        own[1] = slope
        found[shared[side], :degree] += trace[:degree, None, None] * jump / 2
        found[shared[side], degree + side] = mean + cell.penalty * jump
        found[~shared[side] & ~closed[side], degree + side] = own
    return found
