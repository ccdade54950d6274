"""This module optimizes LLVM code for this processor, makes machine code of it, and loads that."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding as llvm

ENTRY = "dsg_entry"  # the one function that a routine exports


@cache
def processor() -> tuple[str, str, str]:
    """Return the platform, the processor's name and its features."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot find them on every platform
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def has_masked_vectors() -> bool:
    """Tell whether the processor loads and stores part of a vector as fast as a whole one."""
    return "+avx512f" in processor()[2].split(",")


def identity() -> tuple[str, ...]:
    """Return what machine code depends on, besides its source."""
    return *processor(), llvmlite.__version__


def optimized(texts: Sequence[str]) -> Any:
    """Link and optimize LLVM modules into one, with all that `ENTRY` calls inlined."""
    context = llvm.create_context()  # the global one may be in use by Numba, on another thread
    module, *others = (llvm.parse_assembly(text, context) for text in texts)
    for other in others:
        module.link_in(other)
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != ENTRY:
            each.linkage = "internal"
    module.verify()
    # Copies of a loop's body take long to compile, so they are made only where `loops.py` asks.
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.slp_vectorization = True, False
    options.loop_unrolling = options.loop_interleaving = False
    machine = _machine()
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    if helpers := [f.name for f in module.functions if f.name.startswith(("numba_", "NRT_"))]:
        raise NotImplementedError(f"a routine cannot use Numba's run-time library: {helpers}")
    return module


def machine_code(module: Any) -> bytes:
    """Compile `module`, and return the contents of the object file."""
    return _machine().emit_object(module)


def load(code: bytes) -> tuple[int, Any]:
    """Return the address of `ENTRY` in an object file, and the object that keeps it in memory."""
    empty = llvm.parse_assembly("", llvm.create_context())
    engine = llvm.create_mcjit_compiler(empty, _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(ENTRY), engine


def _machine() -> Any:
    """Return a new target machine. It cannot be shared, as an engine takes ownership of it."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    # These are Numba's choices, because LLVM's loader does not know every kind of relocation.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=2, reloc=relocation, jit=True)
