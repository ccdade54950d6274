"""This module declares the sections that say how a problem is solved: mesh, scheme, optimizer."""

from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from ..support import limits
from ..support.errors import InputError
from ..support.fields import Count, Number, Positive, Section, Values, Whole


def _number_or_several(value: Any) -> str:
    several = np.iterable(value) and not isinstance(value, str)
    return "<table>" if isinstance(value, dict) else "<list>" if several else "<text>"


_Each = TypeVar("_Each")
PerVariable = Annotated[
    Annotated[_Each, Tag("<text>")]
    | Annotated[list[_Each], Tag("<list>")]
    | Annotated[dict[str, _Each], Tag("<table>")],
    Discriminator(_number_or_several),
]


class FineMesh(Section):
    """This records the mesh that corrected a fit. A new solve uses `Discretization.reference`."""

    cells: Count
    random_elements: PerVariable[Count]
    random_degree: PerVariable[Annotated[Whole, Field(ge=0, le=8)]]
    limiter: Literal["none", "smooth", "minmod"] = "none"
    viscosity: Positive | None = None


class ReferenceMesh(Section):
    """This is the mesh of the finite-volume reference. Each list has an entry per random variable.

    `lines` is about how many lie within four standard deviations, and `spacing` their distance.
    The values are F + `extrapolation` (F − F′), where F′ is from half as many cells as F.
    """

    cells: Annotated[Whole, Field(ge=16, le=65536)]
    lines: list[Annotated[Whole, Field(ge=2, le=4096)]] = []
    spacing: list[Positive] = []
    extrapolation: Annotated[Number, Field(ge=0, le=2)] = 0.0


class CorrectionRecipe(Section):
    """This says at which θ the reference corrects the working mesh, and how far that holds.

    The keys before `at` describe the DG meshes with which the first release made corrections.
    """

    meshes: Annotated[list[FineMesh], Field(min_length=1, max_length=3)]  # the finest last
    extrapolation: Annotated[Number, Field(ge=0, le=1)] = 0.0
    slope_extrapolation: Annotated[Number, Field(ge=0, le=1)] = 0.0
    cell_means: bool = False
    at: Values
    reach: dict[str, Positive]


class Discretization(Section):
    """This section sets the mesh and the numerical scheme, as far as the user states them."""

    cells: Count = 50
    degree: Annotated[Whole, Field(ge=0, le=3)] = 1
    random_elements: PerVariable[Count] = 8
    random_degree: PerVariable[Annotated[Whole, Field(ge=0, le=8)]] = 2
    random_points: Annotated[Whole, Field(le=limits.RANDOM_POINTS)] | None = None
    viscosity: Positive | None = None
    limiter: Literal["none", "smooth", "minmod"] = "none"
    state_range: Positive | None = None
    tvb: Annotated[Number, Field(ge=0)] = 0.0
    time_steps: Count | None = None
    rk_order: Annotated[Whole, Field(ge=1, le=3)] | None = None
    time_elements: Count | None = None
    collocation_points: Annotated[Whole, Field(ge=1, le=limits.COLLOCATION_POINTS)] = 3
    tuned_at: Values | None = None
    correction: CorrectionRecipe | None = None
    reference: ReferenceMesh | None = None

    def as_used(self, by_volumes: bool) -> dict[str, Any]:
        """Return the settings as a result shows them. Finite volumes use the reference alone."""
        if not by_volumes:
            return self.model_dump(exclude_none=True)
        mesh = self.reference
        return {"cells": mesh.cells, "reference": mesh.model_dump()} if mesh else {}

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        degrees = self.random_degree
        degrees = list(degrees.values()) if isinstance(degrees, dict) else degrees
        highest = int(np.max(degrees, initial=0))
        if self.random_points is not None and self.random_points <= highest:
            raise InputError(
                f"random_points must be at least random_degree + 1 = {highest + 1}: "
                "with fewer, the highest basis function is not resolved."
            )
        return self


class Optimizer(Section):
    """This section sets up the reduced path's descent."""

    algorithm: Literal["bfgs", "steepest-descent"] = "bfgs"
    gradient: Literal["discrete", "continuous"] = "discrete"
    tolerance: Positive | None = None
    max_iterations: Annotated[Whole, Field(ge=0)] = 500
    initial_step: Positive | None = None
