"""This module declares the keys of the section [equation]."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    Tag,
)

from ...support import limits
from ...support.fields import (
    Number,
    Positive,
    Section,
    Text,
    increasing,
)
from ...tables.source import Table


def form_of(value: Any) -> str:
    return "<table>" if isinstance(value, dict | Section) else "<text>"


# The tags keep an error to the form that the user chose; messages leave them out.
Signal = Annotated[
    Annotated[Text, Tag("<text>")] | Annotated[Table, Tag("<table>")], Discriminator(form_of)
]


class PrescribedFlux(Section):
    """At this end of the domain, the flux is given instead of u."""

    flux: Signal


def _form_of_end(value: Any) -> str:
    prescribed = isinstance(value, PrescribedFlux) or (isinstance(value, dict) and "flux" in value)
    return "<flux>" if prescribed else form_of(value)


End = Annotated[
    Annotated[Text, Tag("<text>")]
    | Annotated[Table, Tag("<table>")]
    | Annotated[PrescribedFlux, Tag("<flux>")],
    Discriminator(_form_of_end),
]


class Ends(Section):
    """These are the conditions at the left and the right end of the domain."""

    left: End
    right: End


class ImmobileState(Section):
    """An immobile state stays in place, as a sorbed amount does. It obeys s_t = rate."""

    rate: Text
    initial: Text = "0"


class Equation(Section):
    """This section states storage_t + flux_x = (diffusion u_x)_x + source, its domain and data."""

    storage: Text = "u"
    flux: Text
    diffusion: Text | None = None
    source: Text | None = None
    initial: Signal
    domain: Annotated[tuple[Number, Number], AfterValidator(increasing)]
    end_time: Positive
    boundary: Annotated[
        Annotated[Literal["periodic", "outflow"], Tag("<text>")] | Annotated[Ends, Tag("<table>")],
        Discriminator(form_of),
    ] = "periodic"
    immobile: dict[str, ImmobileState] = Field(default={}, max_length=limits.IMMOBILE_STATES)
