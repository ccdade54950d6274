"""This module formats sparse rows and atoms in the prefix notation of .nl files, many at a time.

Texts are arrays of Python strings. Few of a model's numbers differ, so each is formatted once.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...support.arrays import Array, Indices
from ..translation.elementwise import AGAIN, ARGUMENT, Shape
from ..translation.separable import Atoms, Matrix

Texts = Any  # an array of str objects

_CHUNK = 20_000  # rows whose text is in memory at once
_CODES = {
    "mul": 2, "div": 3, "pow": 5, "floor": 13, "ceil": 14, "abs": 15, "lt": 22, "le": 23, "eq": 24,
    "if": 35, "tanh": 37, "tan": 38, "sqrt": 39, "sinh": 40, "sin": 41, "log10": 42, "log": 43,
    "exp": 44, "cosh": 45, "cos": 46, "atanh": 47, "atan": 49, "asinh": 50, "asin": 51,
    "acosh": 52, "acos": 53,
}  # fmt: skip


def chunks(count: int) -> Iterator[slice]:
    return (slice(first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK))


def formatted(form: Callable[[Any], str], values: Array | Indices) -> Texts:
    distinct, which = np.unique(values, return_inverse=True)
    return np.array(list(map(form, distinct.tolist())), object)[which]


def by_row(heads: Texts, starts: Indices, *pieces: Texts) -> Texts:
    """Return one text for each row: its head, followed by the `pieces` of each of its entries."""
    flat = np.empty(2 * len(heads) + len(pieces) * starts[-1], object)
    first = 2 * np.arange(len(heads)) + len(pieces) * starts[:-1]
    rest = np.ones(len(flat), bool)
    rest[first] = rest[first + 1] = False
    flat[first], flat[first + 1], flat[rest] = "\0", heads, np.column_stack(pieces).ravel()
    return np.array("".join(flat.tolist()).split("\0")[1:], object)


def sums(matrix: Matrix, constants: Array, operands: Texts) -> Texts:
    """Return for each row the text of the expression constant + Σ weight × operand."""
    lengths = np.diff(matrix.indptr)
    stated = (constants != 0) | (lengths == 0)
    heads = formatted(_sum_of, lengths + stated)
    heads[stated] += formatted("n{!r}\n".format, constants[stated])
    factors = formatted(lambda weight: "" if weight == 1 else f"o2\nn{weight!r}\n", matrix.data)
    return by_row(heads, matrix.indptr, factors, operands[matrix.indices])


def expressions(atoms: Atoms, chosen: slice, variables: Texts) -> Texts:
    arity = atoms.function.arity
    slots = slice(chosen.start * arity, chosen.stop * arity)
    arguments = sums(atoms.arguments[slots], atoms.offsets[slots], variables).reshape(-1, arity)
    form = _form(atoms.function.shape, itertools.count())
    return np.array(list(itertools.starmap(form.format, arguments.tolist())), object)


def _form(shape: Shape, places: Iterator[int]) -> str:
    if shape == ARGUMENT:
        return f"{{{next(places)}}}"
    if not isinstance(shape, tuple):
        return f"n{shape!r}\n"
    operation, *operands = shape
    if operation == AGAIN:
        return f"{{{operands[0]}}}"
    head = _sum_of(len(operands)) if operation == "sum" else f"o{_CODES[operation]}\n"
    return head + "".join(_form(operand, places) for operand in operands)


def _sum_of(count: int) -> str:
    return "" if count == 1 else "o0\n" if count == 2 else f"o54\n{count}\n"
