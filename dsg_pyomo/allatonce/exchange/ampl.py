"""The AMPL protocol: an .nl file for the solver, and its .sol file back."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.repn.plugins.nl_writer import NLWriter

from ...arrays import Array
from ...errors import InputError
from ...files import decode, read_bytes
from ..stops import Stop

_LARGEST_FILE = 2 * 10**9


class Answer(NamedTuple):
    """A .sol file, in the order of its .nl file."""

    stop: Stop
    status: str
    values: Array
    multipliers: Array | None


def write_nl(model: Any, path: Path, scaled: bool = False, defined_variables: bool = True) -> Any:
    """Unless `scaled`, it is for others to read: in the user's units, with .row and .col names."""
    with path.open("w", newline="") as file:
        # Presolve would drop rows whose multipliers are wanted.
        written = NLWriter().write(
            model,
            file,
            linear_presolve=False,
            scale_model=scaled,
            export_defined_variables=defined_variables,
        )
    if not scaled:  # Pyomo's own labels would also comment every line of the .nl file
        rows = written.constraints + written.objectives
        for suffix, components in ((".row", rows), (".col", written.variables)):
            path.with_suffix(suffix).write_text(
                "\n".join([*_names(components), ""]), encoding="utf-8"
            )
    return written


def _names(components: list[Any]) -> Iterator[str]:
    """Pyomo's names, without looking up the parent's again for each entry."""
    prefixes: dict[int, str] = {}
    for each in components:
        index, parent = each.index(), each.parent_component()
        if not isinstance(index, tuple) or str in map(type, index):
            yield each.name
            continue
        if id(parent) not in prefixes:
            prefixes[id(parent)] = parent.name
        yield f"{prefixes[id(parent)]}[{','.join(map(str, index))}]"


def read_sol(path: Path) -> Answer:
    text = read_text(path)
    try:
        data = parse_asl_sol_file(io.StringIO(text))
    except Exception:  # the parser asserts and converts as it goes
        raise InputError(
            f"{path} is not a whole AMPL .sol file in text form. Solve again."
        ) from None
    status = " ".join(data.message.replace("\b", "").split())[:300]
    # AMPL's duals are ∂(optimal cost)/∂(right-hand side): the negatives of our multipliers.
    multipliers = -np.array(data.duals) if data.duals else None
    return Answer(_stop(data.solve_code, status), status, np.array(data.primals), multipliers)


def read_text(path: Path) -> str:
    return decode(read_bytes(path, _LARGEST_FILE))


def _stop(code: int, status: str) -> Stop:
    """The hundreds of the code are standard. IPOPT reports "acceptable" within the solved range."""
    if code < 200:
        return Stop.ACCEPTABLE if code >= 100 or "acceptable" in status.lower() else Stop.SOLVED
    if code < 400:
        return Stop.INFEASIBLE if code < 300 else Stop.DIVERGED
    if code < 500:
        return Stop.TIME_LIMIT if "time" in status.lower() else Stop.ITERATION_LIMIT
    for pattern, stop in (
        ("memory", Stop.OUT_OF_MEMORY),
        ("invalid ?number", Stop.INVALID_NUMBER),
        ("degrees ?of ?freedom", Stop.OVERDETERMINED),
    ):
        if re.search(pattern, status, re.IGNORECASE):
            return stop
    return Stop.FAILED
