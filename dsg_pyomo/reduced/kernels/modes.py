"""Handles a cell's modes as a tuple of four, which stays in registers. Unused ones compile away."""

from typing import Any

from dsg_pyomo.support.jit.frontend import inlined
from dsg_pyomo.support.jit.loops import independent

from .scheme import DEGREE

Modes = tuple[float, float, float, float]
Buffer = Any  # a C-contiguous array; its axes are given where it is used

ZERO = (0.0, 0.0, 0.0, 0.0)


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
    total = a[0] * b[0]
    if DEGREE > 0:
        total += a[1] * b[1]
    if DEGREE > 1:
        total += a[2] * b[2]
    if DEGREE > 2:
        total += a[3] * b[3]
    return total


@inlined
def add(a: Modes, factor: float, b: Modes) -> Modes:
    """a + factor × b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3]


@inlined
def accumulate(out: Buffer, keep: float, factor: float, u: Buffer) -> None:
    """out ← keep × out + factor × u, on [mode, cell]. If keep is 0, out may hold anything."""
    for h in range(DEGREE + 1):
        for cell in independent(u.shape[1]):
            out[h, cell] = (keep * out[h, cell] if keep else 0.0) + factor * u[h, cell]
