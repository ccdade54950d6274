"""A solver's .sol file for an exported model, read back."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..discretization.attempt import Attempt
from ..errors import InputError
from .collocation.prototype import Prototype
from .exchange.ampl import read_sol, read_text
from .exchange.names import names_of
from .solve import confirmed, judged
from .stops import SolverExit, Stop


def read_back(prototype: Prototype, path: Path) -> tuple[Attempt, SolverExit]:
    """The .col and .row files of the export must lie beside `path`."""
    answer, collocation = read_sol(path), prototype.whole
    translation, parameters = prototype.translation, prototype.system.parameters
    x = np.full(translation.columns.size(collocation.copies), np.nan)
    x[collocation.theta_columns] = parameters.start  # a fixed one is not in the file
    multipliers = None
    if answer.stop is Stop.SOLVED:
        names = names_of(
            translation.variables, translation.columns, translation.repeated, collocation.copies
        )
        _fill(x, names, path.with_suffix(".col"), answer.values)
        if answer.multipliers is not None:
            multipliers = np.full(translation.rows.size(collocation.copies), np.nan)
            names = names_of(
                translation.constraints, translation.rows, translation.repeated, collocation.copies
            )
            _fill(multipliers, names, path.with_suffix(".row"), answer.multipliers)
    outcome = confirmed(collocation.nlp, SolverExit(answer.stop, answer.status, x, multipliers))
    return judged(collocation, outcome, {"name": f"The solver of {path.name}"}), outcome


def _fill(target: Array, names: list[str], labels: Path, values: Array) -> None:
    listed = read_text(labels).split()
    by_name = dict(zip(listed, values.tolist(), strict=False))  # .row ends with the objective
    target[:] = [
        by_name.get(name, known) for name, known in zip(names, target.tolist(), strict=True)
    ]
    if np.isnan(target).any() or not 0 <= len(listed) - len(values) <= 1:
        raise InputError(
            f"{labels.with_suffix('.sol')} and {labels.name} do not fit this problem. "
            "Use the problem and the --set options of the export, or export and solve again."
        )
