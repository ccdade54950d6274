"""The sections of a problem file, each valid on its own."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from .. import limits
from ..errors import InputError, unknown
from ..fields import (
    Bounds,
    Column,
    Count,
    Entry,
    Number,
    Positive,
    Section,
    Text,
    Values,
    Whole,
    as_lists,
    increasing,
)
from ..tables.source import Table
from .laws import LAWS, Law


def _form(value: Any) -> str:
    return "<table>" if isinstance(value, dict | Section) else "<text>"


# The tags keep an error to the form that the user chose; messages leave them out.
Signal = Annotated[
    Annotated[Text, Tag("<text>")] | Annotated[Table, Tag("<table>")], Discriminator(_form)
]


class Ends(Section):
    left: Signal
    right: Signal


class Equation(Section):
    flux: Text
    initial: Signal
    domain: Annotated[tuple[Number, Number], AfterValidator(increasing)]
    end_time: Positive
    boundary: Annotated[
        Annotated[Literal["periodic", "outflow"], Tag("<text>")] | Annotated[Ends, Tag("<table>")],
        Discriminator(_form),
    ] = "periodic"


class Unknown(Section):
    prior: Number
    start: Number | None = None
    bounds: Bounds | None = None


class Uncertainty(Section):
    distribution: Annotated[str, AfterValidator(str.lower)] = "uniform"
    shape: tuple[Annotated[Number, Field(ge=0.2, le=1000)], ...] | None = None
    prior: Values
    start: Values = {}
    prior_weight: Annotated[Number, Field(ge=0)] = 0.0
    bounds: dict[str, Bounds] = {}
    fixed: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        if self.distribution not in LAWS:
            raise InputError(unknown("distribution", self.distribution, LAWS))
        if self.distribution == "beta" and len(self.shape or ()) != 2:
            raise InputError("a beta law needs its fixed shape, such as shape = [2, 5].")
        if self.distribution != "beta" and self.shape is not None:
            raise InputError(f"a {self.distribution} law has no shape. Remove that key.")
        return self

    @property
    def law(self) -> Law:
        return LAWS[self.distribution](*(self.shape or ()))


class Observations(Table):
    truth: Values | None = None
    coefficients: Annotated[list[list[list[list[Entry]]]], BeforeValidator(as_lists)] | None = None
    mean: Column | None = None
    std: Column | None = None
    mean_error: Column | None = None
    std_error: Column | None = None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        sources = {
            "truth": self.truth,
            "file": self.file,
            "coefficients": self.coefficients,
            "mean, std or value": self.mean or self.std or self.value,
        }
        given = [name for name, source in sources.items() if source is not None]
        if len(given) != 1:
            raise InputError(
                f"give exactly one of: {'; '.join(sources)}. Found: {'; '.join(given) or 'none'}."
            )
        return self

    @property
    def is_table(self) -> bool:
        npz = str(self.file).lower().endswith(".npz")
        return self.truth is None and self.coefficients is None and not npz


class Discretization(Section):
    cells: Count = 50
    degree: Annotated[Whole, Field(ge=0, le=3)] = 1
    random_elements: Count = 8
    random_degree: Annotated[Whole, Field(ge=0, le=8)] = 2
    random_points: Annotated[Whole, Field(le=limits.RANDOM_POINTS)] | None = None
    viscosity: Positive | None = None
    limiter: Literal["none", "minmod"] = "none"
    tvb: Annotated[Number, Field(ge=0)] = 0.0
    time_steps: Count | None = None
    rk_order: Annotated[Whole, Field(ge=1, le=3)] | None = None
    time_elements: Count | None = None
    collocation_points: Annotated[Whole, Field(ge=1, le=limits.COLLOCATION_POINTS)] = 3

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if self.random_points is not None and self.random_points <= self.random_degree:
            raise InputError(
                f"random_points must be at least random_degree + 1 = {self.random_degree + 1}: "
                "with fewer, the highest basis function is not resolved."
            )
        return self


class Optimizer(Section):
    algorithm: Literal["bfgs", "steepest-descent"] = "bfgs"
    gradient: Literal["discrete", "continuous"] = "discrete"
    tolerance: Positive | None = None
    max_iterations: Annotated[Whole, Field(ge=0)] = 500
    initial_step: Positive | None = None


class Sections(Section):
    """A problem whose sections have not yet been checked against each other."""

    title: Text = ""
    equation: Equation
    constants: Values = Field(default={})
    unknowns: dict[str, Unknown] = Field(default={}, max_length=limits.UNKNOWNS)
    uncertainty: Uncertainty
    observations: Observations | None = None
    discretization: Discretization = Field(default_factory=Discretization)
    optimizer: Optimizer = Field(default_factory=Optimizer)
