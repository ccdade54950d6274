"""A limit on the time that forward solves may take, for answers that must come soon."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline = ContextVar("deadline", default=math.inf)
_pauses: list[float] = []


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Solves raise TimeoutError once they are over."""
    token = _deadline.set(_clock() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def clock_stopped() -> Iterator[None]:
    """While compiling, so that an answer does not depend on what the cache holds."""
    start = time.monotonic()
    try:
        yield
    finally:
        _pauses.append(time.monotonic() - start)


def time_check() -> Callable[[], None]:
    """For the present limit. Any thread may call it."""
    deadline = _deadline.get()

    def check() -> None:
        if _clock() > deadline:
            raise TimeoutError

    return check


def _clock() -> float:
    return time.monotonic() - sum(_pauses)
