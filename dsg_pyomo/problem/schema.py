"""The problem, as the user states it."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, ValidationError

from ..errors import InputError
from . import limits
from .messages import explain
from .overrides import overridden
from .sections import (
    Discretization,
    Equation,
    Observations,
    Optimizer,
    Section,
    Text,
    Uncertainty,
    Unknown,
    Values,
)
from .statement import Statement


class Problem(Section):
    """An identification problem. The arguments are the sections of a problem file, as dicts.

    Data may be arrays: ``observations={"t": ..., "x": ..., "mean": ...}``,
    ``observations={"coefficients": ...}``, or ``{"x": ..., "value": ...}`` as initial data.
    """

    title: Text = ""
    equation: Equation
    constants: Values = Field(default={})
    unknowns: dict[str, Unknown] = Field(default={}, max_length=limits.UNKNOWNS)
    uncertainty: Uncertainty
    observations: Observations | None = None
    discretization: Discretization = Field(default_factory=Discretization)
    optimizer: Optimizer = Field(default_factory=Optimizer)

    def __init__(self, /, **sections: Any) -> None:
        if isinstance(sections.get("observations"), dict) and not sections["observations"]:
            del sections["observations"]
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise InputError(explain(error, Problem)) from None
        Statement(self)  # refuses what is wrong across sections

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Problem":
        """A copy with some keys changed, as in ``{"discretization.cells": 100}``."""
        return Problem(**overridden(self.model_dump(exclude_unset=True), overrides))
