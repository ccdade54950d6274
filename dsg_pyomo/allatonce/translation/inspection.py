"""This module lists what a Pyomo model holds, and checks that it is an NLP that IPOPT can solve."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import SubclassOf
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import SuffixFinder

from ...support.errors import InputError

IN_ORDER = pyo.SortComponents.ORDERED_INDICES  # else sparse components come in order of creation
_HONOURED = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


def require_only_equations(model: Any) -> None:
    """Refuse active components that IPOPT would ignore, such as disjunctions."""
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in _HONOURED:
            entries = component.values() if component.is_indexed() else [component]
            if any(entry.active for entry in entries):
                raise InputError(
                    f"{component.name} is a {component.ctype.__name__}, which IPOPT cannot honour. "
                    "Transform it into ordinary constraints, or deactivate it."
                )


def all_variables(model: Any) -> list[Any]:
    """Return all variables, even of deactivated blocks, as active constraints may use them."""
    within = SubclassOf(pyo.Block)
    variables = list(model.component_data_objects(pyo.Var, descend_into=within, sort=IN_ORDER))
    for variable in variables:
        if variable.fixed and variable.value is None:
            raise InputError(f"{variable.name} is fixed, but has no value. Give it one.")
        if not variable.fixed and not variable.is_continuous():
            raise InputError(
                f"{variable.name} is not continuous, so IPOPT cannot solve for it. Fix it."
            )
    return variables


def only_objective(model: Any, may_lack: bool = False) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if may_lack and not objectives:
        objectives = [pyo.Objective(expr=0.0)]
        objectives[0].construct()
    if len(objectives) != 1:
        raise InputError(f"the model has {len(objectives)} active objectives. Leave exactly one.")
    return objectives[0]


def defined_derivative(constraint: Any) -> Any:
    """Return the derivative that a pyomo.dae equation defines, unless it is fixed or bounded."""
    if not constraint.parent_component().local_name.endswith("_disc_eq") or not constraint.equality:
        return None
    variable = constraint.expr.args[0]
    plain = getattr(variable, "is_variable_type", bool)() and not variable.fixed
    return variable if plain and variable.bounds == (None, None) else None


def scaling_of(model: Any) -> Callable[[Any], float]:
    suffixes = model.component_objects(pyo.Suffix)
    if not any(suffix.local_name == "scaling_factor" and len(suffix) for suffix in suffixes):
        return lambda _: 1.0
    return SuffixFinder("scaling_factor", default=1.0, context=model).find
