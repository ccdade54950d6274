"""This module translates Python functions to unoptimized LLVM code, with Numba."""

import gc
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from llvmlite import ir
from numba import config, types
from numba.core import compiler
from numba.core.codegen import CodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .arguments import Field
from .backend import ENTRY
from .loops import attach_hints
from .unpacking import Packed, read_member

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorize; NaN and infinity keep their meaning.
_RELAXED = frozenset({"contract", "reassoc", "nsz", "arcp"})
_ENTRY_TYPE = ir.FunctionType(ir.IntType(32), [ir.IntType(8).as_pointer()])


def inlined(function: Function) -> Function:
    """Make `function` callable from compiled code, and only from there."""
    return _callable(function, _RELAXED)


def inlined_exactly(function: Function) -> Function:
    """Do as `inlined` does, but round each operation exactly as it is written."""
    return _callable(function, frozenset())


def separate(function: Function) -> Function:
    """Do as `inlined` does, but compile a long function only once for all its callers."""
    return _callable(function, _RELAXED, inline=False)


@intrinsic
def call(_: Any, address: Any, packed: Any) -> Any:
    """Run another routine, by its `Routine.address`, on the same packed arguments."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.call(builder.inttoptr(values[0], _ENTRY_TYPE.as_pointer()), [values[1]])
        return context.get_dummy_value()

    return types.none(address, packed), emit


def translate(
    function: Callable[..., None], fields: Sequence[Field], record: Sequence[str] | None
) -> list[str]:
    """Return LLVM modules, as text, whose `ENTRY` calls `function` on packed arguments.

    If `record` names the arguments, the function takes one object that has them as attributes.
    """
    packed = Packed(record or list(inspect.signature(function).parameters), fields)
    context = cpu_target.target_context
    with global_compiler_lock, _compiling():
        kinds = (packed,) if record else tuple(packed.members.values())
        result = _translated(function, kinds, _RELAXED)
        module = context.create_module(ENTRY)
        entry = ir.Function(module, _ENTRY_TYPE, ENTRY)
        builder, values = ir.IRBuilder(entry.append_basic_block()), entry.args
        if not record:
            values = [read_member(context, builder, packed, values[0], k) for k in packed.members]
        status, _ = context.call_internal_no_propagate(
            builder, result.fndesc, result.signature, values
        )
        builder.ret(builder.zext(status.is_error, _ENTRY_TYPE.return_type))
        return [str(module), *(each.get_llvm_str() for each in result.library.with_callees())]


@contextmanager
def _compiling() -> Iterator[None]:
    """Override NUMBA_DISABLE_JIT, and pause the garbage collector to save time.

    That variable is meant for the user's own code. Our routines cannot run uncompiled.
    """
    disabled, collecting = config.DISABLE_JIT, gc.isenabled()
    config.DISABLE_JIT = 0
    gc.disable()
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled
        if collecting:
            gc.enable()


def _callable(function: Any, fastmath: frozenset[str], inline: bool = True) -> Any:
    def typed(_: Any, *kinds: Any) -> Any:
        result = _translated(function, tuple(map(types.unliteral, kinds)), fastmath, inline)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, values)

        return result.signature, emit

    # Numba takes the arguments' names from this signature, whose first is its typing context.
    own = inspect.signature(function)
    first = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    vars(typed)["__signature__"] = own.replace(parameters=[first, *own.parameters.values()])
    typed.__name__ = function.__name__
    return intrinsic(typed)


@cache
def _translated(
    function: Any, kinds: tuple[Any, ...], fastmath: frozenset[str], inline: bool = True
) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline = inline
    flags.nrt = False  # no routine allocates, so none needs reference counts
    flags.error_model, flags.fastmath = "numpy", FastMathOptions(set(fastmath))
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Text(target.codegen(), function.__name__)
    return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)


class _Text(CodeLibrary):
    """This class stands in for Numba's code library, and keeps only one function's LLVM text."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._text = ""
        self._callees: list[Any] = []
        self._reload_init: set[Any] = set()  # Numba fills it, for its own cache

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            attach_hints(function)
        self._text = str(module)

    def add_linking_library(self, library: Any) -> None:
        self._callees.append(library)

    def with_callees(self) -> list[Any]:
        """Return this library and all that it calls, each once."""
        found = [self]
        for library in found:
            callees = library._callees if isinstance(library, _Text) else []
            found += [each for each in dict.fromkeys(callees) if each not in found]
        return found

    def get_llvm_str(self) -> str:
        return self._text

    def finalize(self) -> None:
        """Do nothing, as there is no machine code to finish."""

    def get_function(self, name: str) -> Any:
        raise NotImplementedError

    def get_asm_str(self) -> str:
        raise NotImplementedError
