"""This module applies each experiment's changes to the problem's shared sections."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from ..support import limits
from ..support.errors import InputError, shown
from ..support.messages import explain
from .keys.equation import Equation
from .overrides import overridden
from .sections import Sections

# These hold keys of their own, which an experiment also changes one by one.
_NESTED = ("boundary", "columns", "rows", "convert")
_BY_NAME = ("unknowns", "definitions")  # sections whose keys are the user's own names
_SEVERAL = (
    "For several data sets, give each a section of its own, as in [experiments.slow] with "
    'observations = { file = "slow.csv" }.'
)


def completed(document: dict[str, Any]) -> dict[str, Any]:
    """Return the raw sections, with any key that [equation] leaves to the experiments filled in.

    The value is taken from the first experiment. It is never used, as each states its own.
    """
    for key in ("observations", "experiments"):
        if isinstance(document.get(key), list | tuple):
            raise InputError(
                f"{key} must be one table, and not a list as [[{key}]] gives. {_SEVERAL}"
            )
    if not isinstance(experiments := document.get("experiments"), Mapping) or not experiments:
        return document
    if len(experiments) > limits.EXPERIMENTS:
        raise InputError(
            f"there are {len(experiments):,} experiments; the limit is {limits.EXPERIMENTS}. "
            "Put repeats of one experiment into one table."
        )
    equation = dict(_table(document, "equation"))
    required = [key for key, field in Equation.model_fields.items() if field.is_required()]
    own = [_table(each, "equation") for each in experiments.values()]
    _fill(equation, required, own, experiments)
    if isinstance(ends := equation.get("boundary"), Mapping):
        equation["boundary"] = ends = dict(ends)
        _fill(ends, ["left", "right"], [_table(each, "boundary") for each in own], experiments)
    return document | {"equation": equation} if equation else document


def sections_of(problem: Sections) -> dict[str, Sections]:
    """Return the sections by experiment. A problem without [experiments] has one, with no name."""
    if not problem.experiments:
        return {"": problem}
    shared, found = problem.model_dump(exclude={"experiments"}, exclude_unset=True), {}
    for name, section in problem.experiments.items():
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
            raise InputError(
                f"experiments: {shown(name)} is no valid name. Use up to 40 ASCII letters, "
                "digits, hyphens and underscores."
            )
        with about(name):
            for taken in sorted({*section.constants, *section.unknowns} & {*problem.unknowns}):
                raise InputError(
                    f"{taken} is an unknown that all experiments share. Rename this one; or remove "
                    "it from [unknowns], and give each experiment its own constant or unknown."
                )
            changes = section.model_dump(exclude_unset=True, exclude_none=True)
            overrides = dict(_dotted(changes))
            overrides |= {
                ("constants", key): None for key in section.unknowns if key not in section.constants
            }
            try:
                found[name] = Sections(**overridden(shared, overrides))
            except ValidationError as error:
                raise InputError(explain(error, Sections)) from None
    return found


@contextmanager
def about(experiment: str) -> Iterator[None]:
    """Name the experiment in any complaint about the input, if it has a name."""
    try:
        yield
    except InputError as error:
        if not experiment or f"experiments.{experiment}" in str(error):
            raise
        raise InputError(f"experiments.{experiment}: {error}") from None


def _dotted(changes: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for section, keys in changes.items():
        for key, value in keys.items():
            if (section, key) == ("equation", "immobile"):
                for name, own in value.items():
                    yield from (((section, key, name, inner), each) for inner, each in own.items())
            elif key in _NESTED and section not in _BY_NAME and isinstance(value, dict):
                yield from (((section, key, inner), each) for inner, each in value.items())
            else:
                yield (section, key), value


def _table(document: Any, key: str) -> Mapping[str, Any]:
    found = document.get(key) if isinstance(document, Mapping) else None
    return found if isinstance(found, Mapping) else {}


def _fill(
    shared: dict[str, Any], keys: list[str], own: list[Mapping[str, Any]], names: Mapping[str, Any]
) -> None:
    for key in keys:
        lacking = [name for name, each in zip(names, own, strict=True) if each.get(key) is None]
        if key not in shared and not lacking:
            shared[key] = own[0][key]
        elif key not in shared and len(lacking) < len(own):
            raise InputError(
                f"experiments.{lacking[0]}: the equation has no {key}. Give it there, or under "
                "[equation] for all experiments."
            )
