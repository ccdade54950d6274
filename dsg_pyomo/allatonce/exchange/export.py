"""The whole NLP as a file for other solvers."""

import logging
from pathlib import Path
from typing import Any

from ...discretization.system import System
from ...errors import InputError
from ...files import require_writable, staged
from ..collocation.full_model import initialized_model
from ..collocation.pattern import collector_paused
from .ampl import write_nl

_log = logging.getLogger(__name__)
_GAMS_LINE = 250


def require_exportable(path: Path) -> None:
    if path.suffix.lower() not in (".nl", ".gms"):
        raise InputError(f"{path.name}: end the name in .nl (AMPL) or .gms (GAMS).")
    require_writable(path.parent)


@collector_paused()
def export_system(system: System, path: Path, defined_variables: bool) -> list[Path]:
    return export_model(initialized_model(system), path, defined_variables)


@collector_paused()
def export_model(model: Any, path: Path, defined_variables: bool) -> list[Path]:
    _log.info("Writing %s", path)
    with staged(path.parent) as scratch:
        try:
            if path.suffix.lower() == ".nl":
                write_nl(model, scratch / path.name, defined_variables=defined_variables)
            else:
                _write_gams(model, scratch / path.name)
        except (RuntimeError, ValueError) as error:  # how Pyomo's writers refuse an expression
            raise InputError(
                f"{path.suffix} cannot express this model: {error} "
                "Restate that part, or use the other format."
            ) from None
        return [path.parent / file.name for file in sorted(scratch.iterdir())]


def _write_gams(model: Any, path: Path) -> None:
    model.write(str(path), format="gams", io_options={"symbolic_solver_labels": True})
    path.write_text("".join(map(_wrapped, path.read_text().splitlines())))


def _wrapped(line: str) -> str:
    """Short lines. Each continuation starts with a space, as a leading * would start a comment."""
    pieces, start = [], 0
    while len(line) - start > _GAMS_LINE and (end := line.find(" ", start + _GAMS_LINE - 80)) > 0:
        pieces.append(line[start:end])
        start = end
    return "\n".join([*pieces, line[start:]]) + "\n"
