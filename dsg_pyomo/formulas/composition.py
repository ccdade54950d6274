"""This module makes new formulas out of existing ones."""

from collections.abc import Mapping
from functools import lru_cache, partial

from .formula import NUMPY, Formula, Recorder, Step
from .lookup import Lookup


def symbol(name: str) -> Formula:
    """Return the formula that consists of this name alone."""
    return Formula((Step("name", value=name),))


def number(value: float) -> Formula:
    """Return the formula that consists of this number alone."""
    return Formula((Step("number", value=float(value)),))


def looked_up(table: Lookup) -> Formula:
    """Return the formula that looks up `table` at the table's coordinate, x or t."""
    return combined(table, symbol(table.coordinate))


def with_named_tables(formula: Formula, names: Mapping[Lookup, str]) -> Formula:
    """Return `formula` with each table in `names` replaced by its name."""
    if names.keys().isdisjoint(formula.tables):
        return formula
    named: dict[str, Step] = {table: Step("name", value=name) for table, name in names.items()}
    steps = tuple(named.get(step.operation, step) for step in formula.steps)
    return Formula(steps).part(len(steps) - 1)


@lru_cache(maxsize=1024)
def combined(operation: str, *operands: Formula) -> Formula:
    """Return the formula that applies one operation, such as "mul", to whole formulas."""
    recorder = Recorder()
    steps = [recorded(recorder, each, {}) for each in operands]
    return recorder.formula(recorder.apply(operation, *steps))


def substituted(formula: Formula, meanings: Mapping[str, Formula]) -> Formula:
    """Return `formula` with each name in `meanings` replaced by the formula that it stands for."""
    if not (used := sorted(formula.names & meanings.keys())):
        return formula
    recorder = Recorder()
    known = {name: recorded(recorder, meanings[name], {}) for name in used}
    return recorder.formula(recorded(recorder, formula, known), formula.text)


def recorded(recorder: Recorder, formula: Formula, known: Mapping[str, int]) -> int:
    """Record `formula`, with the step in `known` for each name there. Return its last step."""
    algebra = {name: partial(recorder.apply, name) for name in NUMPY}
    algebra |= {"number": partial(recorder.number), "lookup": partial(recorder.apply)}
    names = {name: recorder.name(name) for name in sorted(formula.names - known.keys())}
    return formula.evaluate({**names, **known}, algebra)
