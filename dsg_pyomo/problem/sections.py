"""This module declares the sections of a problem file, and those that an experiment changes."""

from typing import Annotated, Any, Literal, get_type_hints

from pydantic import (
    Discriminator,
    Field,
    Tag,
    create_model,
)

from ..support import limits
from ..support.fields import (
    Section,
    Text,
    Values,
)
from .keys.equation import Ends, Equation, ImmobileState, Signal, form_of
from .keys.observations import Observations
from .keys.parameters import RandomVariable, Uncertainty, Unknown
from .settings import Discretization, Optimizer


def _changes_of(section: type[Section], **replaced: Any) -> Any:
    """Return the section's class with every key optional, for an experiment's changes."""
    hints = get_type_hints(section, include_extras=True) | replaced
    keys: dict[str, Any] = {key: (hints[key] | None, None) for key in section.model_fields}
    name = f"{section.__name__}Changes"
    # Pickle finds a class by its name in its module.
    globals()[name] = create_model(name, __base__=Section, __module__=__name__, **keys)
    return globals()[name]


_BoundaryChanges: Any = Annotated[
    Annotated[Literal["periodic", "outflow"], Tag("<text>")]
    | Annotated[_changes_of(Ends), Tag("<table>")],
    Discriminator(form_of),
]
_EquationChanges = _changes_of(
    Equation,
    boundary=_BoundaryChanges,
    immobile=dict[str, _changes_of(ImmobileState)],  # type: ignore[misc]
)


class ExperimentSection(Section):
    """This section holds one experiment's changes to the shared sections, and its own unknowns."""

    equation: _EquationChanges | None = None  # type: ignore[valid-type]
    constants: Values = {}
    definitions: dict[str, Signal] = Field(default={}, max_length=limits.DEFINITIONS)
    unknowns: dict[str, Unknown] = Field(default={}, max_length=limits.UNKNOWNS)
    observations: _changes_of(Observations) | None = None  # type: ignore[valid-type]
    discretization: _changes_of(Discretization) | None = None  # type: ignore[valid-type]


class Sections(Section):
    """These are a problem's sections, before they are checked against each other."""

    title: Text = ""
    equation: Equation
    constants: Values = Field(default={})
    definitions: dict[str, Signal] = Field(default={}, max_length=limits.DEFINITIONS)
    unknowns: dict[str, Unknown] = Field(default={}, max_length=limits.UNKNOWNS)
    random: dict[str, RandomVariable] = Field(default={}, max_length=limits.RANDOM_VARIABLES)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    observations: Observations | None = None
    discretization: Discretization = Field(default_factory=Discretization)
    optimizer: Optimizer = Field(default_factory=Optimizer)
    experiments: dict[str, ExperimentSection] = {}
    derived: dict[str, Text] = Field(default={}, max_length=limits.DEFINITIONS)
    labels: dict[str, Text] = {}


def variables_of(problem: Sections) -> dict[str, RandomVariable]:
    """Return the section of each random variable, by its name."""
    xi = problem.uncertainty
    return problem.random or ({"xi": xi} if xi.prior or xi.density else {})
