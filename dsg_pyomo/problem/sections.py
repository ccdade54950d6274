"""The sections of a problem file that state the equation, its parameters and its data."""

from typing import Annotated, Any, Literal, Self, get_type_hints

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    create_model,
    model_validator,
)

from ..laws.catalogue import LAWS
from ..laws.law import Law
from ..laws.named import Uniform
from ..laws.smooth import Smooth
from ..support import limits
from ..support.errors import InputError, unknown
from ..support.fields import (
    Bounds,
    Column,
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
from .settings import Discretization, Optimizer


def _form(value: Any) -> str:
    return "<table>" if isinstance(value, dict | Section) else "<text>"


# The tags keep an error to the form that the user chose; messages leave them out.
Signal = Annotated[
    Annotated[Text, Tag("<text>")] | Annotated[Table, Tag("<table>")], Discriminator(_form)
]


class PrescribedFlux(Section):
    """An end of the domain at which the flux is given, instead of u."""

    flux: Signal


def _form_of_end(value: Any) -> str:
    prescribed = isinstance(value, PrescribedFlux) or (isinstance(value, dict) and "flux" in value)
    return "<flux>" if prescribed else _form(value)


End = Annotated[
    Annotated[Text, Tag("<text>")]
    | Annotated[Table, Tag("<table>")]
    | Annotated[PrescribedFlux, Tag("<flux>")],
    Discriminator(_form_of_end),
]


class Ends(Section):
    """The conditions at the left and the right end of the domain."""

    left: End
    right: End


class ImmobileState(Section):
    """A state that stays in place, such as a sorbed amount. It obeys s_t = rate."""

    rate: Text
    initial: Text = "0"


class Equation(Section):
    """The equation storage_t + flux_x = (diffusion u_x)_x + source, with its domain and data."""

    storage: Text = "u"
    flux: Text
    diffusion: Text | None = None
    source: Text | None = None
    initial: Signal
    domain: Annotated[tuple[Number, Number], AfterValidator(increasing)]
    end_time: Positive
    boundary: Annotated[
        Annotated[Literal["periodic", "outflow"], Tag("<text>")] | Annotated[Ends, Tag("<table>")],
        Discriminator(_form),
    ] = "periodic"
    immobile: dict[str, ImmobileState] = Field(default={}, max_length=limits.IMMOBILE_STATES)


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


class Observations(Table):
    """The data of a fit, and what the sensor sees."""

    truth: Values | None = None
    coefficients: Annotated[list[list[list[list[Entry]]]], BeforeValidator(as_lists)] | None = None
    mean: Column | None = None
    std: Column | None = None
    mean_error: Column | None = None
    std_error: Column | None = None
    quantity: Text = "u"
    weighted_by: Text = "1"
    cumulative: bool = False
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
        of_data = {*Table.model_fields, "mean", "std", "mean_error", "std_error"}
        return self.model_dump(exclude=of_data, exclude_defaults=True)

    @property
    def is_table(self) -> bool:
        npz = str(self.file).lower().endswith(".npz")
        return self.truth is None and self.coefficients is None and not npz


def _changes_of(section: type[Section], **replaced: Any) -> Any:
    """The same section with every key optional, for an experiment that changes some of them."""
    hints = get_type_hints(section, include_extras=True) | replaced
    keys: dict[str, Any] = {key: (hints[key] | None, None) for key in section.model_fields}
    name = f"{section.__name__}Changes"
    # Pickle finds a class by its name in its module.
    globals()[name] = create_model(name, __base__=Section, __module__=__name__, **keys)
    return globals()[name]


_BoundaryChanges: Any = Annotated[
    Annotated[Literal["periodic", "outflow"], Tag("<text>")]
    | Annotated[_changes_of(Ends), Tag("<table>")],
    Discriminator(_form),
]
_EquationChanges = _changes_of(
    Equation,
    boundary=_BoundaryChanges,
    immobile=dict[str, _changes_of(ImmobileState)],  # type: ignore[misc]
)


class ExperimentSection(Section):
    """What one experiment changes in the problem's sections, key by key, and its own unknowns."""

    equation: _EquationChanges | None = None  # type: ignore[valid-type]
    constants: Values = {}
    unknowns: dict[str, Unknown] = Field(default={}, max_length=limits.UNKNOWNS)
    observations: _changes_of(Observations) | None = None  # type: ignore[valid-type]
    discretization: _changes_of(Discretization) | None = None  # type: ignore[valid-type]


class Sections(Section):
    """A problem whose sections have not yet been checked against each other."""

    title: Text = ""
    equation: Equation
    constants: Values = Field(default={})
    definitions: dict[str, Text] = Field(default={}, max_length=limits.DEFINITIONS)
    unknowns: dict[str, Unknown] = Field(default={}, max_length=limits.UNKNOWNS)
    random: dict[str, RandomVariable] = Field(default={}, max_length=limits.RANDOM_VARIABLES)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    observations: Observations | None = None
    discretization: Discretization = Field(default_factory=Discretization)
    optimizer: Optimizer = Field(default_factory=Optimizer)
    experiments: dict[str, ExperimentSection] = {}
    labels: dict[str, Text] = {}


def variables_of(problem: Sections) -> dict[str, RandomVariable]:
    """The section of each random variable, by its name."""
    return problem.random or ({"xi": problem.uncertainty} if problem.uncertainty.prior else {})
