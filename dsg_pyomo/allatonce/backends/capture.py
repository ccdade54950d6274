"""This module collects what one thread prints, and lets other threads print as usual."""

import io
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO


@contextmanager
def captured_output(echo: Callable[[str], None] | None = None) -> Iterator[io.StringIO]:
    """Yield this thread's standard output and error, to which CasADi sends IPOPT's log.

    Any `echo` also gets each piece of text as it comes.
    """
    log = _Echoing(echo) if echo else io.StringIO()
    switches = {name: _Switch(getattr(sys, name), log) for name in ("stdout", "stderr")}
    for name, switch in switches.items():
        setattr(sys, name, switch)
    try:
        yield log
    finally:
        for name, switch in switches.items():
            switch.thread = None  # whoever has kept the switch now gets the usual stream
            if getattr(sys, name) is switch:
                setattr(sys, name, switch.usual)


class _Echoing(io.StringIO):
    def __init__(self, echo: Callable[[str], None]) -> None:
        super().__init__()
        self._echo = echo

    def write(self, text: str) -> int:
        self._echo(text)
        return super().write(text)


class _Switch:
    """A switch acts as `log` on the thread that made it, and as the `usual` stream on any other."""

    def __init__(self, usual: TextIO | None, log: TextIO) -> None:
        self.usual, self._log = usual, log
        self.thread: int | None = threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        stream = self._log if threading.get_ident() == self.thread else self.usual
        return getattr(stream or io.StringIO(), name)  # a program without a console has None
