"""This module defines `Problem`, which holds a problem as the user states it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, ValidationError

from ..support.errors import InputError, shown
from ..support.files import require_spared
from ..support.messages import explain
from ..support.viewable import Viewable, few
from ..tables.source import tables_in, with_frames
from .experiment_sections import completed, sections_of
from .overrides import overridden
from .sections import Sections
from .statement import Statement


@dataclass(frozen=True)
class _Origin:
    """This holds the files that a problem came from. Comparisons of problems ignore them."""

    files: frozenset[Path] = field(default=frozenset(), compare=False)


class Problem(Viewable, Sections):
    """A problem holds an equation, a law for its random quantity, and the data to fit.

    Its arguments are the sections of a problem file, as dicts. Data may be arrays, and a DataFrame
    may stand for any table. A problem cannot be changed; `with_overrides` gives a changed copy.

    Args:
        **sections: ``equation``, ``uncertainty``, ``observations`` and so on, with the keys that
            the manual's page on problem files lists.

    Raises:
        InputError: if a key is unknown, missing or wrong, or if two sections contradict each other.

    Examples:
        >>> problem = dsg.Problem(
        ...     equation={"flux": "xi * u", "initial": "sin(x)", "domain": [0, 6], "end_time": 1},
        ...     uncertainty={"distribution": "normal", "prior": {"mean": 1, "std": 0.2}},
        ...     observations={"x": [1, 2, 3, 4], "mean": [-0.09, 0.75, 0.91, 0.23]},
        ... )
        >>> problem.equation.flux
        'xi * u'
    """

    _origin: _Origin = PrivateAttr(default=_Origin())

    def __init__(self, /, **sections: Any) -> None:
        sections = completed(with_frames(sections))
        if isinstance(sections.get("observations"), dict) and not sections["observations"]:
            del sections["observations"]
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise InputError(explain(error, Problem)) from None
        Statement(self)  # refuses what is wrong across sections

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Problem":
        """Return a copy with some keys changed.

        Args:
            overrides: the new values by dotted key, as in ``{"discretization.cells": 100}``.
                The value None removes a key.

        Raises:
            InputError: if the changed problem is not valid.
        """
        changed = Problem(**overridden(self.model_dump(exclude_unset=True), overrides))
        return derived_from(_files(self), changed)

    def _brief(self) -> str:
        names = few(list(Statement(self).parameters.names))
        return f"{shown(self.title or self.equation.flux)} with {names}"


def has_measurements(problem: Problem) -> bool:
    """Tell whether the data are tables, and not coefficients or a truth."""
    return bool(problem.experiments or (problem.observations and problem.observations.is_table))


def derived_from(files: Iterable[Path], problem: Problem) -> Problem:
    problem._origin = _Origin(frozenset(file.absolute() for file in files))
    return problem


def require_inputs_spared(problem: Problem, targets: Iterable[Path]) -> None:
    """Refuse to write over the problem's file or its data files, even after they were read."""
    require_spared(_files(problem), targets)


def _files(problem: Problem) -> set[Path]:
    named = (table.file for each in sections_of(problem).values() for table in tables_in(each))
    return {*problem._origin.files, *(Path(file) for file in named if isinstance(file, str))}
