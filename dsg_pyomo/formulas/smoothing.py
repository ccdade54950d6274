"""This module smooths the jumps whose place depends on a parameter, so that a fit has derivatives.

a < b becomes the step ½ + ½ tanh((b − a) / w), and where(c, p, q) the blend c p + (1 − c) q. The
scale w makes the step as wide as the symbol `WIDTHS["x"]` in x and `WIDTHS["t"]` in t, whatever
the units of a and b. The step is symmetric, so it moves no mass.
"""

from collections.abc import Set

from .composition import recorded
from .derivative import derivative
from .formula import COMPARISONS, Formula, Recorder, Step

WIDTHS = {"x": "_x_width", "t": "_t_width"}  # no user's name starts with an underscore
_SLOPE_FLOOR = 1e-2  # bounds the argument of tanh where a − b has no slope


def smoothed(formula: Formula, variables: Set[str]) -> Formula:
    """Return `formula` with a smooth step for each comparison that depends on `variables`."""
    if not any(switch.names & variables for switch in formula.switches(COMPARISONS)):
        return formula
    recorder = Recorder()
    apply, one = recorder.apply, recorder.number(1)
    new: list[int] = []
    for index, (operation, operands, value) in enumerate(formula.steps):
        mapped = [new[k] for k in operands]
        if operation == "name":
            step = recorder.name(str(value))
        elif operation == "number":
            step = recorder.number(float(value))
        elif operation in COMPARISONS and formula.dependencies[index] & variables:
            step = _comparison(recorder, *mapped)
        elif operation == "where" and formula.dependencies[operands[0]] & variables:
            condition, then, otherwise = mapped
            # the parser writes `a or b` as where(a, a, b)
            then = one if then == condition else then
            rest = apply("mul", apply("sub", one, condition), otherwise)
            step = apply("add", apply("mul", condition, then), rest)
        else:
            step = apply(operation, *mapped)
        new.append(step)
    return recorder.formula(new[-1], formula.text)


def _comparison(recorder: Recorder, low: int, high: int) -> int:
    """Record low < high smoothly. An abs, min or max is split first, as its kink has no slope."""
    apply, one = recorder.apply, recorder.number(1)
    for side, step in enumerate((recorder.steps[low], recorder.steps[high])):
        if step.operation in ("abs", "min", "max"):
            first, second = (
                _comparison(recorder, *((low, each) if side else (each, high)))
                for each in _branches(recorder, step)
            )
            if (step.operation == "min") == bool(side):
                return apply("mul", first, second)
            return apply("add", first, apply("mul", apply("sub", one, first), second))
    return _smooth_step(recorder, apply("sub", high, low))


def _branches(recorder: Recorder, step: Step) -> tuple[int, ...]:
    if step.operation == "abs":
        return step.operands[0], recorder.apply("neg", step.operands[0])
    return step.operands


def _smooth_step(recorder: Recorder, distance: int) -> int:
    apply, number = recorder.apply, recorder.number
    formula = recorder.formula(distance)
    slopes = {name: derivative(formula, name) for name in WIDTHS if name in formula.names}
    parts = [
        apply("mul", recorded(recorder, slope, {}), recorder.name(WIDTHS[name]))
        for name, slope in slopes.items()
    ]
    if all(slope.names for slope in slopes.values()):
        parts.append(apply("mul", number(_SLOPE_FLOOR), distance))
    squares = number(0)
    for part in parts:
        squares = apply("add", squares, apply("mul", part, part))
    ratio = apply("truediv", distance, apply("sqrt", squares))
    return apply("add", number(0.5), apply("mul", number(0.5), apply("tanh", ratio)))
