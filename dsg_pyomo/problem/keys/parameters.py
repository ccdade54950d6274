"""This module declares the keys that state the random variables and the unknowns."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ...laws.catalogue import LAWS, TRUNCATED
from ...laws.densities import ByFormula
from ...laws.law import Law
from ...laws.named import Uniform
from ...laws.own import OwnDensity
from ...laws.smooth import Smooth
from ...laws.tilted import Tilted
from ...support import limits
from ...support.errors import InputError, unknown
from ...support.fields import (
    Bounds,
    Number,
    Section,
    Text,
    Values,
    Whole,
)


class Unknown(Section):
    """An unknown is a constant of the formulas that is estimated, from a guess within bounds."""

    prior: Number
    start: Number | None = None
    bounds: Bounds | None = None


class RandomVariable(Section):
    """This section names the family of one random variable's law, and guesses its parameters."""

    distribution: Annotated[str, AfterValidator(str.lower)] = "uniform"
    shape: tuple[Annotated[Number, Field(ge=0.2, le=1000)], ...] | None = None
    bins: Annotated[Whole, Field(ge=1, le=limits.BINS)] | None = None
    support: Bounds | None = None
    density: Text | None = None
    prior: Values = {}

    @field_validator("shape", mode="before")
    @classmethod
    def _check_shape(cls, shape: object, info: ValidationInfo) -> object:
        family = LAWS.get(info.data.get("distribution", ""))
        if shape is not None and "shape" in getattr(family, "names", ()):
            raise InputError("this law's shape is one of its parameters. Give it in prior.")
        return shape

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        if self.distribution not in LAWS:
            raise InputError(unknown("distribution", self.distribution, LAWS))
        if self.distribution == "beta" and len(self.shape or ()) != 2:
            raise InputError("a beta law needs its fixed shape, such as shape = [2, 5].")
        if self.distribution == "formula" and self.density is None:
            raise InputError('a formula law needs its density, such as density = "exp(-xi / a)".')
        for key, owner in (("shape", "beta"), ("bins", "free"), ("density", "formula")):
            if self.distribution != owner and getattr(self, key) is not None:
                raise InputError(f"a {self.distribution} law has no {key}. Remove that key.")
        if self.support and not self.is_tilted:
            raise InputError(f"a {self.distribution} law has no support. Remove that key.")
        if self.support and self.support[1] <= getattr(self._family, "least", -np.inf):
            raise InputError("this law has only positive values, so its support must hold some.")
        if self.distribution == "smooth" and not np.isfinite(self.support or 0).all():
            raise InputError("a smooth law needs a finite support. Without one, it is chosen.")
        if self.distribution == "smooth" and self.prior:
            left, right = (self.prior.get(end, np.nan) for end in ("left", "right"))
            if not left < right and not (self.support and "left" not in self.prior):
                raise InputError(
                    "a smooth law needs a first guess of where it lies, with left below right, "
                    "such as prior = { left = 0.7, right = 2.5 }."
                )
        return self

    @property
    def _family(self) -> type[Law]:
        return (self.support and TRUNCATED.get(self.distribution)) or LAWS[self.distribution]

    @property
    def is_tilted(self) -> bool:
        """Whether the law is known by its density."""
        return issubclass(self._family, Tilted)

    def law(self, key: str, name: str, constants: Mapping[str, float]) -> Law:
        """Return the law of the variable `name`. Messages call this section `key`."""
        support = self.support or (-np.inf, np.inf)
        if self.density is not None:
            try:
                return OwnDensity.of(self.density, name, support, self.prior, constants)
            except InputError as error:
                raise InputError(f"{key}.density: {error}") from None
        if issubclass(self._family, ByFormula):
            return self._family(*support, name)
        if self.distribution == "smooth":  # until a fit chooses it, the support suits the prior
            ends = np.array([self.prior.get(end, 1.0) for end in ("left", "right")])
            around = Smooth.support_around(*Uniform().moments(ends), positive=ends[0] > 0)
            return Smooth(*(self.support or around))
        return self._family(*(self.shape or ([self.bins] if self.bins else ())))


class Correlation(Section):
    """This section asks for the correlation between two random variables to be estimated."""

    between: tuple[str, str]
    prior: Annotated[Number, Field(gt=-1, lt=1)] = 0.0


class Uncertainty(RandomVariable):
    """This section states the law of xi, if it has a prior, and the settings of all parameters."""

    start: Values = {}
    prior_weight: Annotated[Number, Field(ge=0)] = 0.0
    bounds: dict[str, Bounds] = {}
    fixed: tuple[str, ...] = ()
    smoothness: Annotated[Number, Field(ge=0)] | None = None
    correlation: Correlation | None = None
    noise: Literal["separate", "pooled"] = "separate"
    weighted_at: Values | None = None
