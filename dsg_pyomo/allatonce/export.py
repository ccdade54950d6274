"""The whole NLP as a file for other solvers."""

import logging
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import PathLike, require_writable, staged
from ..problem.schema import Problem
from .ampl import write_nl
from .collocation import collector_paused
from .whole import build_model

_log = logging.getLogger(__name__)
_GAMS_LINE = 250


@collector_paused()
def export(problem: Problem | Any, path: PathLike, *, defined_variables: bool = True) -> list[Path]:
    """Write a problem, or a model from `build_model`, as AMPL ``.nl`` or GAMS ``.gms``.

    An ``.nl`` file comes with ``.row`` and ``.col`` files of names. Without `defined_variables`
    it is larger, but more solvers can read it. Returns the files written.
    """
    path = Path(path)
    if path.suffix.lower() not in (".nl", ".gms"):
        raise InputError(f"{path.name}: end the name in .nl (AMPL) or .gms (GAMS).")
    require_writable(path.parent)
    model = build_model(problem) if isinstance(problem, Problem) else problem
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
