"""A system as a problem that needs no file."""

from ..problem.coefficients import Coefficients
from ..problem.schema import Problem
from .system import System


def resolved_problem(system: System, **time_settings: int) -> Problem:
    """With all the settings that were chosen for it."""
    statement = system.statement
    settings = system.settings.model_dump() | {"viscosity": system.viscosity} | time_settings
    overrides = statement.inline_data() | {"discretization": settings}
    if system.law.roughness and statement.measurements:
        smoothness = system.parameters.roughness_weight / statement.data_scale
        overrides["uncertainty.smoothness"] = float(f"{smoothness:.12g}")
    return system.problem.with_overrides(overrides)


def portable_problem(system: System) -> Problem:
    """With no more settings than its data fix."""
    data, overrides = system.statement.data, system.statement.inline_data()
    if isinstance(data, Coefficients):
        if system.viscosity == data.origin.get("viscosity"):
            overrides["discretization.viscosity"] = system.viscosity
        stated = system.problem.discretization.model_fields_set
        overrides |= {
            f"discretization.{key}": data.scheme[key] for key in data.scheme if key not in stated
        }
    return system.problem.with_overrides(overrides)
