"""This module lets a process clean up when it is told to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TERMINATION_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def orderly_exit() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into `SystemExit`, so that children and scratch files are removed.

    A signal that the program ignores or handles itself is left alone. Use this only around work
    that leaves something behind, because compiled code delays a handler until it returns.
    """
    main = threading.current_thread() is threading.main_thread()
    taken = [
        each for each in _TERMINATION_SIGNALS if main and signal.getsignal(each) is signal.SIG_DFL
    ]

    def leave(number: int, _: object) -> None:
        for each in taken:
            signal.signal(each, signal.SIG_IGN)  # a second request must not cut the cleaning short
        raise SystemExit(128 + number)

    try:
        for each in taken:
            signal.signal(each, leave)
        yield
    finally:
        for each in taken:
            signal.signal(each, signal.SIG_DFL)
