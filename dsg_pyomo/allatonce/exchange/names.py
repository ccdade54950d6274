"""This module makes the names that Pyomo would give the whole model's variables and constraints."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core.base.component_namer import index_repr

from ...discretization.fit import Fit
from ...discretization.setup import Setup
from ..translation.joining import Joining
from ..translation.layout import Axis, time_of
from ..translation.nlp import Translation
from .nl_text import Texts

_SHARED_PREFIXES = ("theta[", "order[")  # of the whole model, and in no experiment's block


def variable_names(fit: Fit, translations: Sequence[Translation], joining: Joining) -> Texts:
    """Return each column's name, given each experiment's translation and how they are joined."""
    pairs = zip(fit.setups, translations, strict=True)
    return joining.variables([_in_model(setup, t, t.variables, t.columns) for setup, t in pairs])


def constraint_names(fit: Fit, translations: Sequence[Translation]) -> Texts:
    """Return each row's name, given each experiment's translation."""
    pairs = zip(fit.setups, translations, strict=True)
    return np.concatenate([_in_model(setup, t, t.constraints, t.rows) for setup, t in pairs])


def _in_model(setup: Setup, translation: Translation, entries: list[Any], axis: Axis) -> Texts:
    names = _repeated(entries, axis, translation.repeated.block, len(setup.bundles))
    if experiment := setup.experiment.name:
        block = f"experiment{index_repr(experiment)}."
        names = np.array(
            [n if n.startswith(_SHARED_PREFIXES) else block + n for n in names], object
        )
    return names


def _repeated(entries: list[Any], axis: Axis, block: Any, copies: int) -> Texts:
    """Return the names of all copies of `entries`, in the order of `axis`."""
    own = list(pyomo_names(entries, qualified=False))
    names = [own[k] for k in axis.sources.entry.tolist()]
    times = [
        time_of(each) if timed else 0 for each, timed in zip(entries, axis.in_element, strict=True)
    ]
    later = np.flatnonzero(axis.sources.element)
    sources = (each[later].tolist() for each in axis.sources)
    for position, entry, element in zip(later.tolist(), *sources, strict=True):
        time = round(times[entry] + element, 6)  # as pyomo.dae rounds it
        names[position] = own[entry].replace(f"[{times[entry]}", f"[{time}", 1)
    prefix, local = block.parent_component().name, np.array(names[axis.shared :], object)
    shared = np.array(names[: axis.shared], object)
    return np.concatenate([shared, *(f"{prefix}[{b}]." + local for b in range(copies))])


def pyomo_names(components: list[Any], qualified: bool = True) -> Iterator[str]:
    """Yield each entry's name, faster than Pyomo, which looks up the parent's name every time."""
    prefixes: dict[int, str] = {}
    for each in components:
        index, parent = each.index(), each.parent_component()
        if not isinstance(index, tuple) or str in map(type, index):
            yield each.getname(qualified)
            continue
        if id(parent) not in prefixes:
            prefixes[id(parent)] = parent.getname(qualified)
        yield f"{prefixes[id(parent)]}[{','.join(map(str, index))}]"


def write_names(path: Path, names: Iterable[str]) -> None:
    path.write_text("\n".join([*names, ""]), encoding="utf-8")
