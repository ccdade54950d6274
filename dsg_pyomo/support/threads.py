"""This module runs work on threads. Kernels release the GIL, and no result depends on the order."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from .errors import InputError

Group = TypeVar("Group")
_NAME = "dsg-pyomo-pool"


def thread_count() -> int:
    stated = os.environ.get("DSG_PYOMO_THREADS")
    if not stated:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not (stated.isascii() and stated.isdigit() and int(stated)):
        raise InputError(f"DSG_PYOMO_THREADS is {stated!r}. Set it to a whole number from 1 up.")
    return int(stated)


def groups(count: int, size: float) -> list[slice]:
    """Split `count` items into even slices of at most `size`, or of one item each.

    The slices do not depend on the number of threads, so neither does any rounding.
    """
    number = min(count, 2 ** math.ceil(math.log2(max(count / size, 1))))
    return [slice(*ends) for ends in pairwise(count * k // number for k in range(number + 1))]


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return the pool of threads. Each process has its own, as a forked child inherits none."""
    return ThreadPoolExecutor(threads, _NAME)


def for_each(work: Callable[[Group], None], groups: Sequence[Group]) -> None:
    def quietly(group: Group) -> None:
        with np.errstate(all="ignore"):  # a trial step may overflow; the caller checks the cost
            work(group)

    threads = thread_count()
    # Nested calls run serially, as a pool thread that waits for the pool can deadlock.
    nested = threading.current_thread().name.startswith(_NAME)
    parallel = threads > 1 and len(groups) > 1 and not nested
    list((_pool(threads, os.getpid()).map if parallel else map)(quietly, groups))
