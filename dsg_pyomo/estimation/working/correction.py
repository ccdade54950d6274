"""This module corrects a DG mesh so that it has the reference's values and slopes at one θ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...problem.data.correction import Correction
from ...problem.settings import CorrectionRecipe, FineMesh
from ...reduced.functional import Functional
from ...reduced.schedule import explicit_work
from ...support.arrays import Array
from ...support.errors import SolveError
from ..search.levels import Search
from ..search.local import LocalFit
from ..search.reference import Reference
from ..search.shocks import marked
from ..search.tolerances import TOLERANCES

_REACH = 6.0  # in standard errors: beyond a profile's four, and short of another minimum
_MOST_EXPLICIT_WORK = 1.5e8  # a forward solve then takes about a second, and a fit thirty


def is_stiff(fit: Fit) -> bool:
    """Tell whether the Runge-Kutta path needs too many steps for a fit on these meshes."""
    return max(map(explicit_work, fit.setups)) > _MOST_EXPLICIT_WORK


def linearized(fit: Fit, method: str, theta: Array) -> Linearization:
    """Return the linearization of the DG system, on the time scheme of that method."""
    if method == "reduced":
        return Functional(fit).linearize(theta, central=False)
    from ...allatonce.collocation.time_elements import transcribe

    return transcribe(fit).whole.linearize(theta)


def with_recipes(fit: Fit, found: Search, wanted: Sequence[bool]) -> Fit:
    """Return the fit with a recipe in each `wanted` mesh, from which its correction is computed."""
    local, parameters, mesh = found.local, fit.parameters, found.reference.mesh
    reach = np.minimum(_REACH * local.errors, parameters.size_at(local.theta))
    lines = mesh.lines if mesh.lines[1:] else max(mesh.lines, default=1)
    recipe = CorrectionRecipe(
        meshes=[FineMesh(cells=mesh.cells, random_elements=lines, random_degree=0)],
        at=parameters.named_free(local.theta[parameters.free]),
        reach={name: float(f"{each:.2g}") for name, each in parameters.named_free(reach).items()},
    )
    meshes = (
        replace(each, settings=each.settings.model_copy(update={"correction": recipe}))
        if is_wanted
        else each
        for each, is_wanted in zip(fit.meshes, wanted, strict=True)
    )
    return replace(fit, meshes=tuple(meshes))


def corrected(fit: Fit, method: str, reference: Reference) -> Fit:
    """Return the fit with each correction computed from its mesh's recipe. All share one θ."""
    stated = next(mesh.settings.correction for mesh in fit.meshes if mesh.settings.correction)
    theta = fit.parameters.vector(stated.at, fit.parameters.start, "discretization.correction.at")
    # A study may have fixed a parameter since, and still moves it from run to run.
    parameters = fit.parameters.only_free(stated.at)
    bare = _with_corrections(replace(fit, parameters=parameters), [None] * len(fit.meshes))
    reach = parameters.vector(stated.reach, parameters.size, "discretization.correction.reach")
    if (truth := LocalFit.at(bare, reference, theta)) is None:
        raise SolveError("the equation has no solution at discretization.correction.at. Remove it.")
    working, used = linearized(bare, method, theta), np.full(len(fit.weight), True)
    if reference.has_sharp_shocks:
        coarse = LocalFit.at(bare, reference.with_cells(0.5), theta)
        truth = marked(coarse, truth)[1] if coarse else truth
        # Where the mesh has a shock in the wrong place, its curvature could undo the minimum.
        wrong = truth.linearization.jacobian - working.jacobian
        used = truth.linearization.for_errors().influence(wrong) <= TOLERANCES.influential

    fine, corrections = truth.linearization, list[Correction | None]()
    assert fine.on_shocks is not None
    for mesh, rows in zip(fit.meshes, fit.rows, strict=True):
        slopes = fine.slopes[rows] - used[rows, None] * working.slopes[rows]
        felt = slopes.any(axis=0)
        places = np.flatnonzero(parameters.free)[felt]
        offset = fine.deviations[rows] - used[rows] * working.deviations[rows]
        ranges = places, theta[places], reach[places]
        found = Correction(offset, slopes[:, felt], *ranges, used[rows], fine.on_shocks[rows])
        corrections.append(found if mesh.settings.correction else None)
    return _with_corrections(fit, corrections)


def _with_corrections(fit: Fit, corrections: Sequence[Correction | None]) -> Fit:
    triples = zip(fit.experiments, fit.measurements, corrections, strict=True)
    experiments = (replace(each, data=replace(data, correction=c)) for each, data, c in triples)
    return replace(fit, experiments=tuple(experiments))
