"""This module splits a formula into the parts that depend on time alone, and the rest.

A condition on time becomes a factor of 0 or 1 on each branch. So that a dropped branch stays
finite, it gets 1 in place of its numbers, and of the operand of a function with a limited domain.
"""

from functools import lru_cache

from ...formulas.formula import Formula, Recorder
from .timeline import TIME_NAMES

# The conditions under which a step counts: each one's step, and whether it holds.
Guard = tuple[tuple[int, bool], ...]

# The operand that can make an operation infinite or undefined.
_RISKY_OPERAND = {"sqrt": 0, "log": 0, "exp": 0, "pow": 0, "truediv": 1}


@lru_cache(maxsize=64)
def separated(formula: Formula, known: frozenset[str]) -> tuple[Formula, dict[str, Formula]]:
    """Return the rest, and the parts by the names that it uses. `known` names are numbers."""
    separation = _Separation(formula, known | TIME_NAMES)
    return separation.rest, separation.parts


class _Separation:
    def __init__(self, formula: Formula, numeric: frozenset[str]) -> None:
        self._steps, self._recorder = formula.steps, Recorder()
        self._is_numeric = [names <= numeric for names in formula.dependencies]
        self._is_timed = [bool(names & TIME_NAMES) for names in formula.dependencies]
        self._plain: list[int] = []
        for operation, operands, value in self._steps:
            if operation == "name":
                self._plain.append(self._recorder.name(str(value)))
            elif operation == "number":
                self._plain.append(self._recorder.number(float(value)))
            else:
                plain = (self._plain[k] for k in operands)
                self._plain.append(self._recorder.apply(operation, *plain))

        guards: list[set[Guard]] = [set() for _ in self._steps]
        guards[-1].add(())
        for index in reversed(range(len(guards))):
            for guard in () if self._is_numeric[index] else guards[index]:
                for operand, inner in self._operands(index, guard):
                    guards[operand].add(inner)

        self.parts: dict[str, Formula] = {}
        self._done: dict[tuple[int, Guard], int] = {}
        for index, own in enumerate(guards):
            for guard in sorted(own):
                self._done[index, guard] = self._rewritten(index, guard)
        self.rest = self._recorder.formula(self._done[len(guards) - 1, ()])

    def _switches_in_time(self, index: int) -> bool:
        operation, operands, _ = self._steps[index]
        return operation == "where" and self._is_timed[operands[0]]

    def _operands(self, index: int, guard: Guard) -> list[tuple[int, Guard]]:
        operation, operands, _ = self._steps[index]
        if operation != "where":
            return [(operand, guard) for operand in operands]
        condition, *branches = operands
        if not self._switches_in_time(index):
            return [(condition, ()), *((branch, guard) for branch in branches)]
        return [
            (k, (*guard, (condition, holds)))
            for k, holds in zip(branches, (True, False), strict=True)
        ]

    def _rewritten(self, index: int, guard: Guard) -> int:
        operation, operands, _ = self._steps[index]
        apply, number = self._recorder.apply, self._recorder.number
        if self._is_numeric[index] and (self._is_timed[index] or (guard and operands)):
            return self._part(self._plain[index], guard, 1.0)
        if self._is_numeric[index] or not operands:
            return self._plain[index]
        pairs = self._operands(index, guard)
        values = [self._done[pair] for pair in pairs]
        if self._switches_in_time(index):
            factors = [self._part(number(1), inner, 0.0) for _, inner in pairs]
            return apply(
                "add", *(apply("mul", *pair) for pair in zip(factors, values, strict=True))
            )
        if guard and (k := _RISKY_OPERAND.get(operation)) is not None:
            if self._is_numeric[operands[k]]:
                values[k] = self._part(self._plain[operands[k]], guard, 1.0)
            else:
                kept = apply("mul", self._part(number(1), guard, 0.0), values[k])
                values[k] = apply("add", kept, self._part(number(0), guard, 1.0))
        return apply(operation, *values)

    def _part(self, step: int, guard: Guard, otherwise: float) -> int:
        """Return a new name for the value of `step` while the guard holds, and else `otherwise`."""
        recorder, other = self._recorder, self._recorder.number(otherwise)
        for condition, holds in reversed(guard):
            branches = (step, other) if holds else (other, step)
            step = recorder.apply("where", self._plain[condition], *branches)
        name = f"part {step}"
        self.parts[name] = recorder.formula(step)
        return recorder.name(name)
