"""This module declares the keys of the section [observations]."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
)

from ...support.errors import InputError, shown
from ...support.fields import (
    Column,
    Entry,
    Number,
    Text,
    Values,
    as_lists,
)
from ...tables.entries import numbered
from ...tables.source import Table


def _span(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (value is None or value == "previous" or (is_number and 0 < value < float("inf"))):
        raise InputError(
            f"{shown(value)} is no length of time. Give a positive number in the unit of t, or "
            '"previous" for the time since the sensor\'s last value.'
        )
    return value


def _runs(value: Any) -> Any:
    """Replace the names of runs by numbers, as it only matters which names are equal."""
    labels = as_lists(value)
    labels = labels if isinstance(labels, list | tuple) else [labels]
    if any(isinstance(each, str) for each in labels):
        return numbered(["" if each is None else str(each) for each in labels])
    return value


class Observations(Table):
    """This section gives the data of a fit, and says what the sensor sees."""

    truth: Values | None = None
    coefficients: Annotated[list[list[list[list[Entry]]]], BeforeValidator(as_lists)] | None = None
    mean: Column | None = None
    std: Column | None = None
    mean_error: Column | None = None
    std_error: Column | None = None
    n: Column | None = None
    run: Annotated[Column | None, BeforeValidator(_runs)] = None
    quantity: Text = "u"
    weighted_by: Text = "1"
    cumulative: bool = False
    averaged_over: Annotated[float | Literal["previous"] | None, BeforeValidator(_span)] = None
    relative_error: Annotated[Number, Field(ge=0)] = 0.0
    robust: bool = False

    @property
    def has_no_source(self) -> bool:
        return all(source is None for source in self._sources().values())

    def _sources(self) -> dict[str, Any]:
        return {
            "truth": self.truth,
            "file": self.file,
            "coefficients": self.coefficients,
            "mean, std or value": self.mean or self.std or self.value,
        }

    def require_one_source(self) -> None:
        sources = self._sources()
        given = [name for name, source in sources.items() if source is not None]
        if len(given) != 1:
            raise InputError(
                f"observations: give exactly one of: {'; '.join(sources)}. "
                f"Found: {'; '.join(given) or 'none'}."
            )

    @property
    def sensor(self) -> dict[str, Any]:
        """The keys that say what is measured and how it counts, and not where the data are."""
        of_data = {*Table.model_fields, "mean", "std", "mean_error", "std_error", "n", "run"}
        return self.model_dump(exclude=of_data, exclude_defaults=True)

    @property
    def is_table(self) -> bool:
        npz = str(self.file).lower().endswith(".npz")
        return self.truth is None and self.coefficients is None and not npz
