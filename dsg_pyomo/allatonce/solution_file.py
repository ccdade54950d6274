"""This module reads back a solver's .sol file for an exported model."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ..discretization.outcome import Outcome
from ..support.arrays import Array
from ..support.errors import InputError
from .backends.profiles import Solver
from .collocation.joint import Transcription
from .exchange.ampl import read_sol, read_text
from .exchange.names import constraint_names, variable_names
from .foreign_answer import confirmed
from .solve import describe, judged
from .solver_exit import SolverExit, Stop


def read_back(transcription: Transcription, path: Path) -> tuple[Outcome, SolverExit]:
    """Return the outcome in a .sol file. The export's .col and .row files must lie beside it."""
    answer, whole, parameters = read_sol(path), transcription.whole, transcription.fit.parameters
    x, theta, multipliers = np.full(whole.joining.size, np.nan), whole.theta_columns, None
    x[theta] = np.where(parameters.free, np.nan, parameters.start)  # no file has a fixed one
    if answer.stop is Stop.SOLVED:
        labels, translations = path.with_suffix(".col"), [each.translation for each in whole.parts]
        _fill(
            x, variable_names(transcription.fit, translations, whole.joining), labels, answer.values
        )
        _require_complete(x, dict(zip(parameters.names, theta, strict=True)), labels)
        if answer.multipliers is not None:
            names = constraint_names(transcription.fit, translations)
            multipliers = np.zeros(len(names))  # no file has a row without a free variable
            _fill(multipliers, names, path.with_suffix(".row"), answer.multipliers)
    found = confirmed(whole.nlp, SolverExit(answer.stop, answer.status, x, multipliers), theta)
    solver = Solver(f"The solver of {path.name}", executable=None, options={}, remedy="")
    return judged(transcription, found, describe(solver, found) | {"path": None}), found


def _fill(target: Array, names: Iterable[str], labels: Path, values: Array) -> None:
    listed = read_text(labels).splitlines()
    if not 0 <= len(listed) - len(values) <= 1:  # .row ends with the objective
        raise _mismatch(labels)
    by_name = dict(zip(listed, values.tolist(), strict=False))
    target[:] = list(map(by_name.get, names, target.tolist()))


def _require_complete(x: Array, theta: Mapping[str, int], labels: Path) -> None:
    missing = [name for name, column in theta.items() if np.isnan(x[column])]
    if np.isnan(x).any():
        only_these = np.isnan(x).sum() == len(missing)
        raise _mismatch(
            labels, f", in which {' and '.join(missing)} may vary" if only_these else ""
        )


def _mismatch(labels: Path, detail: str = "") -> InputError:
    return InputError(
        f"{labels.with_suffix('.sol')} and {labels.name} do not fit this problem{detail}. "
        "Use the problem and the --set options of the export, or export and solve again."
    )
