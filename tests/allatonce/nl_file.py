"""A plain reader of .nl files, which shares nothing with their writers."""

import math
import operator
from collections import defaultdict

_UNARY = {15: abs, 16: operator.neg, 37: math.tanh, 38: math.tan, 39: math.sqrt, 41: math.sin}
_UNARY |= {43: math.log, 44: math.exp, 46: math.cos}
_BINARY = {0: operator.add, 2: operator.mul, 3: operator.truediv, 5: operator.pow}


class NlFile:
    """What the file says at its start plus `shift(name)`, by the names in its .row and .col files.

    A row's `slack` is its bounds less its value, which is the same wherever constants stand.
    """

    def __init__(self, path, shift):
        self.columns = path.with_suffix(".col").read_text().splitlines()
        self.rows = path.with_suffix(".row").read_text().splitlines()
        lines = [line.partition("#")[0].split() for line in path.read_text().splitlines()]
        self._lines = iter(lines[lines.index([f"x{len(self.columns)}"]) + 1 :])
        self.start = {self.columns[k]: value for k, value in self._pairs(len(self.columns))}
        self._lines = iter(lines)
        self.header = [next(self._lines) for _ in range(10)]
        self._values = [self.start[name] + shift(name) for name in self.columns]
        self._uses = [{name} for name in self.columns]
        self.value, self.nonlinear, self.pattern = {}, {}, defaultdict(set)
        self.scaling = {}
        for word, *words in self._lines:
            self._segment(word[0], int(word[1:] or 0), words)
        self.slack = {
            (row, side): bound - self.value[row]
            for row, bounds in self._ranges.items()
            for side, bound in enumerate(bounds)
        }

    def _segment(self, letter, number, words):
        row = self.rows[-1 if letter in "OG" else number] if letter in "COJG" else None
        if letter in "CO":
            self.nonlinear[row] = set()
            self.value[row] = self._expression(self.nonlinear[row])
        elif letter in "JG":
            for column, weight in self._pairs(words[0]):
                self.value[row] += weight * self._values[column]
                self.pattern[row].add(self.columns[column])
        elif letter == "V":
            assert number == len(self._values)
            linear = self._pairs(words[0])
            self._uses.append({self.columns[column] for column, _ in linear})
            value = sum(weight * self._values[column] for column, weight in linear)
            self._values.append(value + self._expression(self._uses[-1]))
        elif letter == "S":
            names = {4: self.columns, 5: self.rows, 6: self.rows[-1:]}[number]
            self.scaling |= {names[k]: value for k, value in self._pairs(words[0])}
        elif letter == "x":
            self._pairs(number)
        elif letter == "r":
            self._ranges = {name: self._bounds() for name in self.rows[:-1]}
        elif letter == "b":
            self.bounds = {name: self._bounds() for name in self.columns}
        else:
            assert letter == "k"
            self.column_ends = [int(next(self._lines)[0]) for _ in range(number)]

    def _pairs(self, count):
        return [(int(k), float(v)) for k, v in (next(self._lines) for _ in range(int(count)))]

    def _bounds(self):
        kind, *numbers = map(float, next(self._lines))
        ends = {1: [-math.inf, *numbers], 2: [*numbers, math.inf], 3: [-math.inf, math.inf]}
        return (ends | {0: numbers, 4: 2 * numbers})[kind]

    def _expression(self, uses):
        (word,) = next(self._lines)
        if word[0] == "n":
            return float(word[1:])
        code = int(word[1:])
        if word[0] == "v":
            uses |= self._uses[code]
            return self._values[code]
        if code in _UNARY:
            return _UNARY[code](self._expression(uses))
        if code in _BINARY:
            return _BINARY[code](self._expression(uses), self._expression(uses))
        assert code == 54
        count = int(next(self._lines)[0])
        assert count > 2
        return sum(self._expression(uses) for _ in range(count))
