"""This module copes with the very deeply nested expressions that a user's model may have."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from ...support.errors import InputError
from .elementwise import AGAIN, ARGUMENT, Shape
from .reader import ONE, Atom, Sum
from .weights import Polynomial

_Result = TypeVar("_Result")
_FRAMES = 30_000  # reading takes about six for each level
_STACK_BYTES = 2**27
_MANY_ARGUMENTS = 64


def with_deep_stack(read: Callable[[], _Result]) -> _Result:
    """If `read` runs out of stack, call it again in a thread that has more."""
    try:
        return read()
    except RecursionError:
        outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(read())
        except BaseException as error:
            outcome.set_exception(error)

    frames, size = sys.getrecursionlimit(), threading.stack_size(_STACK_BYTES)
    sys.setrecursionlimit(max(frames, _FRAMES))
    try:
        threading.Thread(target=run, daemon=True).start()
        return outcome.result()
    except RecursionError:
        raise InputError(
            "an expression of the model is nested too deeply. "
            "Give some of its parts a variable and a constraint of their own."
        ) from None
    finally:
        threading.stack_size(size)
        sys.setrecursionlimit(frames)


def compacted(atom: Atom) -> Atom:
    """Return a large atom with only one argument for each variable, to keep its Hessian small."""
    if len(atom.arguments) <= _MANY_ARGUMENTS:
        return atom
    columns = {term for argument in atom.arguments for term in argument} - {ONE}
    weights = (weight for argument in atom.arguments for weight in argument.values())
    if not 0 < len(columns) < len(atom.arguments) or Polynomial in map(type, weights):
        return atom
    arguments, places = iter(atom.arguments), dict[int, int]()

    def term(column: int, weight: Shape) -> Shape:
        if column == ONE:
            return weight
        variable = (AGAIN, places[column]) if column in places else ARGUMENT
        places.setdefault(column, len(places))
        return "mul", weight, variable

    def rewritten(shape: Shape) -> Shape:
        if shape == ARGUMENT:
            return "sum", *(term(*pair) for pair in next(arguments).items())
        return (shape[0], *map(rewritten, shape[1:])) if isinstance(shape, tuple) else shape

    shape = rewritten(atom.shape)
    singles: list[Sum] = [{column: 1.0} for column in places]
    return Atom(shape, tuple(singles))
