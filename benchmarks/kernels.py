"""How well the compiled kernel uses the machine: vectors, threads and floating-point peak."""

import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from .measure import report, seconds_of

# Counted from kernels/operator.py for burgers, without products with 0 or 1: per cell and stage,
# 65 forward and 82 backward.
_FLOPS = (65 + 82) * 200 * 200 * 450
_CHAINS, _ROUNDS = 128, 4 * 10**6


def _multiply_add(seed: Any) -> float:
    """Independent chains of fused multiply-adds that stay in vector registers."""
    values = np.empty(_CHAINS)
    for k in range(_CHAINS):
        values[k] = seed[k]
    for _ in range(_ROUNDS // 8):
        for k in range(_CHAINS):
            value = values[k]
            for _ in range(8):
                value = value * 0.999999 + 1e-6
            values[k] = value
    return values.sum()


def machine_use() -> None:
    import numba

    import dsg_pyomo as dsg
    from dsg_pyomo.reduced.compiled import compiler
    from dsg_pyomo.support.jit import backend
    from dsg_pyomo.support.threads import thread_count

    cost, threads = dsg.ReducedCost(dsg.load("burgers")), thread_count()
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, DSG_PYOMO_CACHE=cache),
        mock.patch.object(backend, "machine_code", wraps=backend.machine_code) as emit,
    ):
        compiler.kernel.cache_clear()  # only a fresh compilation can show its machine code
        cost.value_and_gradient([-0.8, 0.8])
    code = "".join(backend._machine().emit_assembly(*call.args) for call in emit.call_args_list)
    packed = re.findall(r"vfn?m(?:add|sub)\d+pd.*%[yz]mm|fml[as]\s+v\d+\.2d", code)
    report("Vector multiply-adds in the compiled code", len(packed), "", least=1)

    def gradient(count: int) -> Any:
        with mock.patch.dict(os.environ, DSG_PYOMO_THREADS=str(count)):
            return np.hstack(cost.value_and_gradient([-0.8, 0.8]))

    np.testing.assert_array_equal(gradient(1), gradient(threads))
    busy, seeds = (
        numba.njit(nogil=True, fastmath={"contract"})(_multiply_add),
        [np.ones(_CHAINS)] * threads,
    )
    with ThreadPoolExecutor(threads) as pool:
        one, many, serial, parallel = seconds_of(
            partial(gradient, 1),
            partial(gradient, threads),
            lambda: list(map(busy, seeds)),
            lambda: list(pool.map(busy, seeds)),
            best=True,
        )
    report(
        f"Speed-up on {threads} threads",
        one / many,
        "×",
        f"a trivially parallel loop: {serial / parallel:.2f} ×",
    )
    ours, peak = _FLOPS / many / 1e9, 2 * _CHAINS * _ROUNDS * threads / parallel / 1e9
    report(
        "Share of the processor's floating-point peak",
        100 * ours / peak,
        "%",
        f"{ours:.0f} of {peak:.0f} GFLOP/s",
    )
