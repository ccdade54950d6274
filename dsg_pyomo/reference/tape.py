"""This module turns formulas into a *tape*: programs that the kernel interprets on its rows.

A new equation therefore needs no compiling. The parts of a formula that stay the same during a
solve are not on the tape. NumPy computes them once, into rows of their own.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial

from ..formulas.composition import recorded
from ..formulas.formula import Formula, Recorder
from ..formulas.parser import parse
from .layout import COPY, OPERATIONS

# Operations that the kernel lacks, in terms of those it has. A power's base cannot be negative.
_REWRITTEN = {
    "neg": "0 - a",
    "abs": "max(a, 0 - a)",
    "sign": "where(a > 0, 1, where(a < 0, -1, 0))",
    "cos": "sin(a + pi / 2)",
    "tan": "sin(a) / sin(a + pi / 2)",
    "tanh": "1 - 2 / (exp(2 * a) + 1)",
    "erf": "1 - erfc(a)",
    "pow": "exp(b * log(max(a, 1e-300)))",
}
_LARGEST_WHOLE_POWER = 64  # that is computed by multiplying


class Tape:
    """A tape collects the programs, and hands out the rows from `first_row` on.

    Attributes:
        code: for each instruction, its operation and the rows of its result and three operands.
        fixed: the formula of each row that is to be filled before a solve.
        short: the rows that are the same in all cells.
    """

    def __init__(self, first_row: int, coordinates: frozenset[str]) -> None:
        self.code: list[tuple[int, ...]] = []
        self.programs = [0]
        self.fixed: dict[int, Formula] = {}
        self.short: set[int] = set()
        self.rows, self._coordinates = first_row, coordinates
        self._operands: dict[Formula, int] = {}
        self._scratch: list[int] = []

    def new_row(self, short: bool = False) -> int:
        if short:
            self.short.add(self.rows)
        self.rows += 1
        return self.rows - 1

    def add_program(self, outputs: Mapping[int, Formula], inputs: Mapping[str, int]) -> None:
        """Add the program that sets rows to formulas. `inputs` are the rows of what varies."""
        recorder, wanted = Recorder(), {}
        for row, formula in outputs.items():
            if formula.names.isdisjoint(inputs):
                self.fixed[row] = formula
            else:
                names = {name: recorder.name(name) for name in sorted(formula.names)}
                wanted[row] = formula.evaluate(names, _lowering(recorder))
        whole = Formula(tuple(recorder.steps))
        varies = [not names.isdisjoint(inputs) for names in whole.dependencies]
        # Going backwards finds the steps that are needed, and the last use of each.
        last_use = dict.fromkeys(wanted.values(), len(varies))
        for index in reversed(range(len(varies))):
            if index in last_use and varies[index]:
                for operand in whole.steps[index].operands:
                    last_use.setdefault(operand, index)

        rows: dict[int, int] = {}
        free, targets = list(self._scratch), {index: row for row, index in wanted.items()}
        for index in sorted(last_use):
            operation, operands, name = whole.steps[index]
            if not varies[index]:
                rows[index] = self._fixed_row(whole.part(index))
            elif operation == "name":
                rows[index] = inputs[str(name)]
            else:
                done = {rows[k] for k in operands if last_use[k] == index}
                free += sorted(done.intersection(self._scratch))
                if index not in targets and not free:
                    self._scratch.append(self.new_row(short=True))
                    free.append(self._scratch[-1])
                rows[index] = targets[index] if index in targets else free.pop()
                padded = [*(rows[k] for k in operands), 0, 0][:3]
                self.code.append((OPERATIONS.index(operation), rows[index], *padded))
        self.code += [(COPY, row, rows[k], 0, 0) for row, k in wanted.items() if rows[k] != row]
        self.programs.append(len(self.code))

    def _fixed_row(self, formula: Formula) -> int:
        if formula not in self._operands:
            self._operands[formula] = self.new_row(formula.names.isdisjoint(self._coordinates))
            self.fixed[self._operands[formula]] = formula
        return self._operands[formula]


@cache
def _rewritten(operation: str) -> Formula:
    return parse(_REWRITTEN[operation], "ab")


def _lowering(recorder: Recorder) -> dict[str, Callable[..., int]]:
    """Return an algebra that records a formula with the kernel's operations alone."""

    def rewrite(operation: str, *operands: int) -> int:
        return recorded(recorder, _rewritten(operation), dict(zip("ab", operands, strict=False)))

    def power(base: int, exponent: int) -> int:
        step = recorder.steps[exponent]
        whole = float(step.value) if step.operation == "number" else 0.5
        if not whole.is_integer() or abs(whole) > _LARGEST_WHOLE_POWER:
            return rewrite("pow", base, exponent)
        if whole < 1:
            one = recorder.number(1)
            return apply("truediv", one, power(base, recorder.number(-whole))) if whole else one
        if whole == 1:
            return base
        half = power(base, recorder.number(whole // 2))
        return (
            apply("mul", apply("mul", half, half), base) if whole % 2 else apply("mul", half, half)
        )

    apply = recorder.apply
    algebra: dict[str, Callable[..., int]] = {name: partial(apply, name) for name in OPERATIONS}
    algebra |= {name: partial(rewrite, name) for name in _REWRITTEN}
    return algebra | {"number": recorder.number, "pow": power, "lookup": apply}
