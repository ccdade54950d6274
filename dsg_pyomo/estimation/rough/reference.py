"""The finest answer that a few meshes give, and the correction of a working mesh by it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...discretization.fit import Fit
from ...discretization.linearization import Linearization
from ...discretization.setup import Setup
from ...problem.correction import Correction
from ...problem.settings import CorrectionRecipe, FineMesh
from ...support.arrays import Array, Mask
from .budget import Budget
from .mesh_request import MeshRequest
from .on_shocks import misleading, on_shocks
from .rough_fit import RoughFit
from .simulator import Simulator, on_its_own_meshes

Level = TypeVar("Level")

# A ratio of two changes from which on the error is taken to be of first order, as at shocks. In
# the seeded test problems, that extrapolation was the better one wherever the ratio was above it.
_FIRST_ORDER = 0.3
_REACH = 6.0  # in standard errors: beyond a profile's four, and short of another minimum


@dataclass(frozen=True, eq=False)
class Reference:
    """Meshes, each with twice the cells of the last, and Richardson's extrapolation from them.

    Its values are F + `extrapolation` (F − F′), where F is the finest mesh's and F′ the one before.
    Its slopes have an extrapolation of their own. They ripple more than the values where the lines
    are few, and an extrapolation that they do not bear out would amplify that.
    """

    levels: Sequence[Simulator]
    extrapolation: float = 0.0
    slope_extrapolation: float = 0.0
    on_shocks: Mask | None = None

    @classmethod
    def observed(cls, levels: Sequence[Simulator], fit: Fit, theta: Array) -> "Reference":
        """With the extrapolations that the last three meshes bear out at θ."""
        if len(levels) < 3:
            return cls(list(levels))
        linear, size = (
            [each.linearize(theta) for each in levels[-3:]],
            fit.parameters.size_at(theta),
        )
        values = [fit.weight * each.deviations for each in linear]
        slopes = [fit.weight[:, None] * each.slopes * size for each in linear]
        return cls(list(levels[-3:]), _borne_out(values), _borne_out(slopes))

    @classmethod
    def stated(cls, fit: Fit, budget: Budget) -> "Reference":
        """That which the meshes' recipes name. An experiment without one keeps its mesh."""
        plain = uncorrected(fit)
        requests = [fine_requests(each) or [MeshRequest.like(each)] for each in plain.setups]
        levels = [
            Simulator(plain, [own[max(len(own) - back, 0)] for own in requests], budget)
            for back in range(max(map(len, requests)), 0, -1)
        ]
        stated = _first_recipe(fit)
        return cls(levels, stated.extrapolation, stated.slope_extrapolation)

    def marked(self, theta: Array) -> "Reference":
        """The same, knowing which measurements lie on shocks at θ."""
        return replace(self, on_shocks=_union([on_shocks(each, theta) for _, each in self.shares]))

    def and_coarser(self, theta: Array) -> tuple["Reference", "Reference"]:
        """The same without the finest mesh, and itself; with the same measurements on shocks."""
        coarser = replace(self, levels=self.levels[:-1]).marked(theta)
        marks = _union([coarser.on_shocks, self.on_shocks])
        return replace(coarser, on_shocks=marks), replace(self, on_shocks=marks)

    @property
    def shares(self) -> list[tuple[float, Simulator]]:
        return _shares(self.levels, self.extrapolation)

    def deviations(self, theta: Array) -> Array:
        return np.sum([share * each.deviations(theta) for share, each in self.shares], axis=0)

    def linearize(self, theta: Array) -> Linearization:
        finest = self.levels[-1].linearize(theta)
        shares = _shares(self.levels, self.slope_extrapolation)
        slopes = np.sum([share * each.linearize(theta).slopes for share, each in shares], axis=0)
        marked = finest.on_shocks if self.on_shocks is None else self.on_shocks
        return replace(finest, deviations=self.deviations(theta), slopes=slopes, on_shocks=marked)


def recipe(reference: Reference, rough: RoughFit, experiment: int) -> CorrectionRecipe:
    """What a stored problem needs in order to compute one experiment's correction again."""
    parameters, meshes = rough.fit.parameters, []
    for level in reference.levels:
        request = level.requests[experiment]
        settings = request.mesh_at(parameters, rough.theta).settings
        keys = settings.model_dump(include={*FineMesh.model_fields})
        meshes.append(FineMesh(**keys | {"viscosity": request.settings.viscosity}))
    reach = np.minimum(_REACH * rough.noise * rough.sensitivity, parameters.size_at(rough.theta))
    return CorrectionRecipe(
        meshes=meshes,
        extrapolation=reference.extrapolation,
        slope_extrapolation=reference.slope_extrapolation,
        cell_means=request.reads_means,
        at=parameters.named_free(rough.theta[parameters.free]),
        reach={name: float(f"{each:.2g}") for name, each in parameters.named_free(reach).items()},
    )


def fine_requests(setup: Setup) -> list[MeshRequest]:
    """The meshes that correct this one, the finest last; none if it is not corrected."""
    if (stated := setup.mesh.settings.correction) is None:
        return []
    keys = [each.model_dump() | {"degree": setup.mesh.degree} for each in stated.meshes]
    return [MeshRequest(setup.experiment, each, reads_means=stated.cell_means) for each in keys]


def fine_setups(setup: Setup) -> list[tuple[float, Setup]]:
    """The meshes whose values a corrected mesh has, each with its factor; none if it is not."""
    if (stated := setup.mesh.settings.correction) is None:
        return []
    parameters = setup.parameters
    theta = parameters.vector(stated.at, parameters.start)
    shares = _shares(fine_requests(setup), stated.extrapolation)
    return [(share, replace(setup, mesh=each.mesh_at(parameters, theta))) for share, each in shares]


def is_corrected(fit: Fit) -> bool:
    return any(mesh.settings.correction for mesh in fit.meshes)


def uncorrected(fit: Fit) -> Fit:
    return _with_corrections(fit, [None] * len(fit.experiments))


def corrected(fit: Fit, known: Linearization | None = None) -> Fit:
    """The fit with the corrections that its meshes' recipes name, if they name any.

    `known` is the reference's linearization at the recipes' θ, which saves the fine solves.
    """
    if not is_corrected(fit):
        return fit
    stated = _first_recipe(fit)
    theta = fit.parameters.vector(stated.at, fit.parameters.start, "discretization.correction.at")
    # A study may have fixed a parameter since, and still moves it from run to run.
    then = uncorrected(replace(fit, parameters=fit.parameters.only_free(stated.at)))
    reach = then.parameters.vector(
        stated.reach, then.parameters.size, "discretization.correction.reach"
    )
    fine = known or Reference.stated(then, Budget()).marked(theta).linearize(theta)
    working = on_its_own_meshes(then).linearize(theta)

    assert fine.on_shocks is not None
    used = ~misleading(then, fine, working)
    corrections: list[Correction | None] = []
    for mesh, rows in zip(fit.meshes, fit.rows, strict=True):
        slopes = fine.slopes[rows] - used[rows, None] * working.slopes[rows]
        felt = slopes.any(axis=0)
        places = np.flatnonzero(then.parameters.free)[felt]
        offset = fine.deviations[rows] - used[rows] * working.deviations[rows]
        found = Correction(
            offset,
            slopes[:, felt],
            places,
            theta[places],
            reach[places],
            used[rows],
            fine.on_shocks[rows],
        )
        corrections.append(found if mesh.settings.correction else None)
    return _with_corrections(fit, corrections)


def _borne_out(values: Sequence[Array]) -> float:
    """The extrapolation that suits these values on three meshes.

    The last change is regressed on the one before. Where the two are unlike, as at a front that
    is only a few cells wide, the ratio comes out small, and so does the extrapolation.
    """
    earlier, later = np.diff(values, axis=0).reshape(2, -1)
    ratio = max(float(np.nan_to_num(earlier @ later / (earlier @ earlier or 1))), 0.0)
    return 1.0 if ratio > _FIRST_ORDER else round(ratio / (1 - ratio), 2)


def _shares(levels: Sequence[Level], extrapolation: float) -> list[tuple[float, Level]]:
    """The levels that count, each with its factor."""
    if len(levels) < 2 or not extrapolation:
        return [(1.0, levels[-1])]
    return [(1 + extrapolation, levels[-1]), (-extrapolation, levels[-2])]


def _union(masks: Sequence[Mask | None]) -> Mask | None:
    found = [each for each in masks if each is not None]
    return np.any(found, axis=0) if found else None


def _first_recipe(fit: Fit) -> CorrectionRecipe:
    """All experiments share its θ, its reach and its extrapolation."""
    return next(mesh.settings.correction for mesh in fit.meshes if mesh.settings.correction)


def _with_corrections(fit: Fit, corrections: Sequence[Correction | None]) -> Fit:
    triples = zip(fit.experiments, fit.measurements, corrections, strict=True)
    experiments = (replace(each, data=replace(data, correction=c)) for each, data, c in triples)
    return replace(fit, experiments=tuple(experiments))
