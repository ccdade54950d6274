"""This module limits the time that forward solves may take, where an answer must come soon."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline = ContextVar("deadline", default=math.inf)
_pauses: list[float] = []


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Make the solves in this block raise TimeoutError after `seconds`."""
    token = _deadline.set(_clock() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def clock_stopped() -> Iterator[None]:
    """Stop the clock while compiling, so that no answer depends on what the cache holds."""
    start = time.monotonic()
    try:
        yield
    finally:
        _pauses.append(time.monotonic() - start)


def time_check() -> Callable[[], None]:
    """Return a function, for any thread, that raises TimeoutError after the current limit."""
    deadline = _deadline.get()

    def check() -> None:
        if _clock() > deadline:
            raise TimeoutError

    return check


def _clock() -> float:
    return time.monotonic() - sum(_pauses)
