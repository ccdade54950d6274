"""This module defines the types of value that a key of a problem or a solver profile can have."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from . import limits
from .errors import InputError


def _reject_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("a number is needed here, not true or false.")
    return value


def as_lists(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _as_column(value: Any) -> Any:
    """Return a list with None for each missing entry. A single number stands for all rows."""
    entries = as_lists(value)
    entries = entries if isinstance(entries, list | tuple) else [entries]
    return [None if isinstance(e, float) and np.isnan(e) else _reject_bool(e) for e in entries]


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) or hasattr(value, "__fspath__") else value


def increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise InputError(f"the first number must be below the second, but they are {list(pair)}.")
    return pair


Number = Annotated[float, BeforeValidator(_reject_bool), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_reject_bool)]
Count = Annotated[Whole, Field(ge=1, le=10**18)]
Text = Annotated[str, BeforeValidator(_as_text)]
Bounds = Annotated[tuple[float, float], AfterValidator(increasing)]
Entry = Annotated[float, Field(allow_inf_nan=False)]
Column = Annotated[
    list[Entry | None], Field(max_length=limits.TABLE_ROWS), BeforeValidator(_as_column)
]
Values = dict[str, Number]


class Section(BaseModel):
    """A section is a part of a file whose keys are checked once and then cannot change."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, ser_json_inf_nan="strings"
    )
