"""The problem, as the user states it."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..messages import explain
from .overrides import overridden
from .sections import Sections
from .statement import Statement


class Problem(Sections):
    """An identification problem. The arguments are the sections of a problem file, as dicts.

    Data may be arrays: ``observations={"t": ..., "x": ..., "mean": ...}``,
    ``observations={"coefficients": ...}``, or ``{"x": ..., "value": ...}`` as initial data.
    """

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
