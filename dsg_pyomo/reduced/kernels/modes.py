"""This module keeps a cell's modes in a tuple of four, in registers. Unused ones compile away."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent

from .scheme import DEGREE, LANES

Modes = tuple[float, float, float, float]
Buffer = Any  # a C-contiguous array; its axes are given where it is used

ZERO = (0.0, 0.0, 0.0, 0.0)


@intrinsic
def _times(_: Any, a: Any, b: Any) -> Any:
    """Return a × b, or 0 if a is the constant 0, as many entries of the basis tables are.

    LLVM would keep such a product, because b might be infinite.
    """

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        zero, truth = values[0].type(0), ir.IntType(1)
        vanishes = builder.fcmp_ordered("==", values[0], zero)
        is_constant = builder.module.declare_intrinsic(
            "llvm.is.constant", [truth], ir.FunctionType(truth, [truth])
        )
        surely = builder.and_(vanishes, builder.call(is_constant, [vanishes]))
        return builder.select(surely, zero, builder.fmul(*values))

    return types.float64(types.float64, types.float64), emit


@inlined
def load(u: Buffer, cell: int) -> Modes:
    return (
        u[0, cell],
        u[1, cell] if DEGREE > 0 else 0.0,
        u[2, cell] if DEGREE > 1 else 0.0,
        u[3, cell] if DEGREE > 2 else 0.0,
    )


@inlined
def store(u: Buffer, cell: int, modes: Modes) -> None:
    u[0, cell] = modes[0]
    if DEGREE > 0:
        u[1, cell] = modes[1]
    if DEGREE > 1:
        u[2, cell] = modes[2]
    if DEGREE > 2:
        u[3, cell] = modes[3]


@inlined
def dot(a: Modes, b: Modes) -> float:
    total = _times(a[0], b[0])
    if DEGREE > 0:
        total += _times(a[1], b[1])
    if DEGREE > 1:
        total += _times(a[2], b[2])
    if DEGREE > 2:
        total += _times(a[3], b[3])
    return total


@inlined
def add(a: Modes, factor: float, b: Modes) -> Modes:
    """Return a + factor × b."""
    return (
        a[0] + _times(b[0], factor),
        a[1] + _times(b[1], factor),
        a[2] + _times(b[2], factor),
        a[3] + _times(b[3], factor),
    )


@inlined
def padded(cells: int) -> int:
    """Round up to whole vectors, so that a loop has no remainder, which would slow all of it.

    Only a loop over the job's working space may run so far, and nothing may use its extra results.
    """
    return (cells + LANES - 1) & -LANES


@inlined
def accumulate(out: Buffer, keep: float, factor: float, u: Buffer, cells: int) -> None:
    """Set out ← keep × out + factor × u, on [mode, cell]. If keep is 0, out may hold anything."""
    for cell in independent(cells):
        kept = add(ZERO, keep, load(out, cell)) if keep else ZERO
        store(out, cell, add(kept, factor, load(u, cell)))
