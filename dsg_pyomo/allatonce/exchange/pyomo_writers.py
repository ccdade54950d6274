"""This module writes a whole Pyomo model to a file with Pyomo's own writers."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.nl_writer import NLWriter

from ...support.errors import InputError
from ..translation.nlp import Translation
from .arrangement import Order, Written
from .names import pyomo_names, write_names

_GAMS_LINE = 250


def write_named_nl(model: Any, path: Path, defined_variables: bool) -> None:
    """Write an .nl file in the user's units, and .row and .col files with the names."""
    written = _write_nl(model, path, scale_model=False, export_defined_variables=defined_variables)
    # Pyomo's own labels would also comment every line of the .nl file.
    write_names(path.with_suffix(".row"), pyomo_names(written.constraints + written.objectives))
    write_names(path.with_suffix(".col"), pyomo_names(written.variables))


def write_scaled_nl(translation: Translation, path: Path) -> Written:
    written = _write_nl(translation.model, path, scale_model=True)
    scaling = written.scaling
    return Written(
        _order(written.variables, translation.column_of, scaling and scaling.variables),
        _order(written.constraints, translation.row_of, scaling and scaling.constraints),
        scaling.objectives[0] if scaling else 1.0,
    )


def write_gams(model: Any, path: Path) -> None:
    text = io.StringIO()
    with _refusals(path):
        model.write(text, format="gams", io_options={"symbolic_solver_labels": True})
    path.write_text("".join(map(_wrapped, text.getvalue().splitlines())), encoding="utf-8")


def _write_nl(model: Any, path: Path, **settings: bool) -> Any:
    with _refusals(path), path.open("w", encoding="utf-8", newline="") as file:
        # Presolve would drop rows whose multipliers are wanted.
        return NLWriter().write(model, file, linear_presolve=False, **settings)


@contextmanager
def _refusals(path: Path) -> Iterator[None]:
    try:
        yield
    except InfeasibleConstraintException as error:
        raise InputError(f"{error} Change a bound or a fixed value.") from None
    except (RuntimeError, ValueError) as error:  # how Pyomo's writers refuse an expression
        raise InputError(
            f"{path.suffix} cannot express this model: {error} "
            "Restate that part, or use another format or solver."
        ) from None


def _order(entries: list[Any], position: Mapping[int, int], factors: list[float] | None) -> Order:
    positions = np.array([position.get(id(each), -1) for each in entries], np.intp)
    return Order(positions, np.array(factors or [1.0] * len(entries), float))


def _wrapped(line: str) -> str:
    """Break a long line. Each continuation starts with a space, as a * there starts a comment."""
    pieces, start = [], 0
    while len(line) - start > _GAMS_LINE and (end := line.find(" ", start + _GAMS_LINE - 80)) > 0:
        pieces.append(line[start:end])
        start = end
    return "\n".join([*pieces, line[start:]]) + "\n"
