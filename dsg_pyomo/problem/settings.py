"""The sections of a problem file that say how it is solved: its mesh, scheme and optimizer."""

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
    """One of the meshes that correct a fit. Without a viscosity, it is tuned to the parameters."""

    cells: Count
    random_elements: PerVariable[Count]
    random_degree: PerVariable[Annotated[Whole, Field(ge=0, le=8)]]
    limiter: Literal["none", "smooth", "minmod"] = "none"
    viscosity: Positive | None = None


class CorrectionRecipe(Section):
    """How the error of the working mesh is computed; docs/method.md explains each key."""

    meshes: Annotated[list[FineMesh], Field(min_length=1, max_length=3)]  # the finest last
    extrapolation: Annotated[Number, Field(ge=0, le=1)] = 0.0
    slope_extrapolation: Annotated[Number, Field(ge=0, le=1)] = 0.0
    cell_means: bool = False
    at: Values
    reach: dict[str, Positive]

    @property
    def cells(self) -> list[int]:
        """The cells of those meshes that enter the correction."""
        extrapolated = bool(self.extrapolation or self.slope_extrapolation)
        return [each.cells for each in self.meshes[-1 - extrapolated :]]


class Discretization(Section):
    """The mesh and the numerical scheme, as far as the user states them."""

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
    """The settings of the reduced path's descent."""

    algorithm: Literal["bfgs", "steepest-descent"] = "bfgs"
    gradient: Literal["discrete", "continuous"] = "discrete"
    tolerance: Positive | None = None
    max_iterations: Annotated[Whole, Field(ge=0)] = 500
    initial_step: Positive | None = None
