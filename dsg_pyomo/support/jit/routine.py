"""This module runs a Python function as machine code, compiled or loaded at the first call."""

import ctypes
import inspect
import logging
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ParamSpec

from ..cache import cached
from ..deadline import clock_stopped
from .arguments import Field, pack

_Arguments = ParamSpec("_Arguments")
_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p)  # it releases the GIL
_log = logging.getLogger(__name__)
_lock = threading.Lock()


class Routine:
    """A routine takes C-contiguous arrays and numbers, and is compiled once per set of types.

    Args:
        define: returns the function. It is called only if the cache lacks the machine code.
        source: all the text that the function depends on.
        record: the names of the arguments, if the function takes them as one object's attributes.
        notice: what the user is told when it is compiled.
    """

    def __init__(
        self,
        define: Callable[[], Callable[..., None]],
        source: Callable[[], str],
        record: tuple[str, ...] | None = None,
        notice: str = "",
    ) -> None:
        self._define, self._source, self._record, self._notice = define, source, record, notice
        self._loaded: dict[Any, tuple[Any, int, Any]] = {}

    def __call__(self, *arguments: Any) -> None:
        fields, words = pack(arguments)
        if self._entry(fields)[0](words):
            raise RuntimeError("a compiled routine has raised an exception")

    def address(self, *arguments: Any) -> int:
        """Return the address of the code for these argument types, for another routine to call."""
        return self._entry(pack(arguments)[0])[1]

    def _entry(self, fields: Any) -> tuple[Any, int, Any]:
        if fields not in self._loaded:
            with _lock, clock_stopped():
                if fields not in self._loaded:
                    self._loaded[fields] = self._load([Field(*each) for each in fields])
        return self._loaded[fields]

    def _load(self, fields: list[Field]) -> tuple[Any, int, Any]:
        from . import backend

        def build() -> bytes:
            from .frontend import translate

            if self._notice:
                _log.info(self._notice)
            texts = translate(self._define(), fields, self._record)
            return backend.machine_code(backend.optimized(texts))

        compiler = text_of(Path(__file__).parent.glob("*.py"))
        identity = self._source(), fields, self._record, compiler, backend.identity()
        address, engine = backend.load(cached(repr(identity), build))
        return _Entry(address), address, engine


def jit(function: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Return `function` as a `Routine`. It may use only the constants of its own file."""
    file = Path(inspect.getfile(function))
    routine: Any = Routine(lambda: function, lambda: function.__name__ + text_of([file]))
    return routine


def text_of(files: Iterable[Path]) -> str:
    """Return the contents of source files, in an order that does not depend on the file system."""
    return "".join(file.read_text(encoding="utf-8") for file in sorted(files))
