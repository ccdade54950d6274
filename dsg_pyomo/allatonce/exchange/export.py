"""This module exports the whole NLP of a problem or a Pyomo model as a file for other solvers."""

import gc
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...discretization.fit import Fit
from ...support.arrays import Array
from ...support.errors import InputError
from ...support.files import require_writable, staged
from ..collocation.full_model import initialized_model
from ..collocation.pattern import collector_paused
from ..collocation.prototype import Collocation
from ..collocation.time_elements import transcribe
from ..translation.inspection import IN_ORDER
from ..translation.joining import Joining
from ..translation.nlp import Nlp, Translation
from .arrangement import Arrangement
from .names import constraint_names, variable_names, write_names
from .nl_writer import write_nl
from .pyomo_writers import write_gams, write_named_nl

_log = logging.getLogger(__name__)


def require_exportable(path: Path) -> None:
    if path.suffix.lower() not in (".nl", ".gms"):
        raise InputError(f"{path.name}: end the name in .nl (AMPL) or .gms (GAMS).")
    require_writable(path.parent)


@collector_paused()
def export_fit(fit: Fit, path: Path, defined_variables: bool) -> list[Path]:
    if path.suffix.lower() != ".nl":
        return export_model(initialized_model(fit), path, defined_variables)
    whole = transcribe(fit).whole
    translations, nlps, starts = zip(*map(_with_derivatives, whole.parts), strict=True)
    shared = [each.columns_of(each.model.theta.values(), 1)[0] for each in translations]
    joining = Joining([each.constraints.linear.shape for each in nlps], shared)
    nlp, x = whole.scaled(joining.nlp(nlps)), joining.variables(starts)
    del whole, nlps, starts
    gc.collect()  # frees the marching's matrices, which are as large as the NLP's
    arrangement = Arrangement.of(nlp, x, scaled=False)
    del nlp
    _log.info("Writing %s", path)
    with staged(path.parent) as scratch:
        nl = scratch / path.name
        columns, rows, _ = write_nl(arrangement, nl, defined_variables)
        write_names(
            nl.with_suffix(".col"), variable_names(fit, translations, joining)[columns.positions]
        )
        names = constraint_names(fit, translations)[rows.positions]
        write_names(nl.with_suffix(".row"), [*names, translations[0].objective.name])
        return _destinations(scratch)


@collector_paused()
def export_model(model: Any, path: Path, defined_variables: bool) -> list[Path]:
    _log.info("Writing %s", path)
    with staged(path.parent) as scratch:
        if path.suffix.lower() == ".nl":
            write_named_nl(model, scratch / path.name, defined_variables)
        else:
            write_gams(model, scratch / path.name)
        return _destinations(scratch)


def _destinations(scratch: Path) -> list[Path]:
    return [scratch.parent / file.name for file in sorted(scratch.iterdir())]


def _with_derivatives(collocation: Collocation) -> tuple[Translation, Nlp, Array]:
    """Return the NLP with its time derivatives kept as variables, and its feasible start."""
    pattern, copies = collocation.prototype.pattern, collocation.copies
    translation = Translation(pattern.model, pattern.repeated, keep_derivatives=True)
    translation = translation.over(collocation.timeline.elements)
    states, _ = collocation.simulate(collocation.setup.parameters.start)
    x = np.empty(translation.columns.size(copies))
    for variable in pattern.model.component_objects(pyo.Var):
        columns = translation.columns_of(variable.values(IN_ORDER), copies)
        x[columns] = collocation.values(variable, states)
    return translation, collocation.nlp_by(translation), x
