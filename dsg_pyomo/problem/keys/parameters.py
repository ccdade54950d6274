"""The keys of the sections that state the random variables and the unknowns."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from ...laws.catalogue import LAWS
from ...laws.law import Law
from ...laws.named import Uniform
from ...laws.smooth import Smooth
from ...support import limits
from ...support.errors import InputError, unknown
from ...support.fields import (
    Bounds,
    Number,
    Section,
    Values,
    Whole,
    increasing,
)


class Unknown(Section):
    """A constant of the formulas that is estimated, with its first guess and bounds."""

    prior: Number
    start: Number | None = None
    bounds: Bounds | None = None


class RandomVariable(Section):
    """The family of one random variable's law, and the first guess of its parameters."""

    distribution: Annotated[str, AfterValidator(str.lower)] = "uniform"
    shape: tuple[Annotated[Number, Field(ge=0.2, le=1000)], ...] | None = None
    bins: Annotated[Whole, Field(ge=1, le=limits.BINS)] | None = None
    support: Annotated[tuple[Number, Number], AfterValidator(increasing)] | None = None
    prior: Values = {}

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        if self.distribution not in LAWS:
            raise InputError(unknown("distribution", self.distribution, LAWS))
        if self.distribution == "beta" and len(self.shape or ()) != 2:
            raise InputError("a beta law needs its fixed shape, such as shape = [2, 5].")
        for key, owner in (("shape", "beta"), ("bins", "free"), ("support", "smooth")):
            if self.distribution != owner and getattr(self, key) is not None:
                raise InputError(f"a {self.distribution} law has no {key}. Remove that key.")
        if self.distribution == "smooth" and self.prior:
            left, right = (self.prior.get(end, np.nan) for end in ("left", "right"))
            if not left < right and not (self.support and "left" not in self.prior):
                raise InputError(
                    "a smooth law needs a first guess of where it lies, with left below right, "
                    "such as prior = { left = 0.7, right = 2.5 }."
                )
        return self

    @property
    def law(self) -> Law:
        if self.distribution == "smooth":  # until a fit chooses it, the support suits the prior
            ends = np.array([self.prior.get(end, 1.0) for end in ("left", "right")])
            around = Smooth.support_around(*Uniform().moments(ends), positive=ends[0] > 0)
            return Smooth(*(self.support or around))
        return LAWS[self.distribution](*(self.shape or ([self.bins] if self.bins else ())))


class Correlation(Section):
    """The correlation between two random variables, which is estimated."""

    between: tuple[str, str]
    prior: Annotated[Number, Field(gt=-1, lt=1)] = 0.0


class Uncertainty(RandomVariable):
    """The law of xi, if it has a prior, and what concerns all parameters."""

    start: Values = {}
    prior_weight: Annotated[Number, Field(ge=0)] = 0.0
    bounds: dict[str, Bounds] = {}
    fixed: tuple[str, ...] = ()
    smoothness: Annotated[Number, Field(ge=0)] | None = None
    correlation: Correlation | None = None
    noise: Literal["separate", "pooled"] = "separate"
    weighted_at: Values | None = None
