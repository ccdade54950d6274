"""The burgers case in JAX: jit, scan, float64, split into lines, with SciPy's BFGS.

Usage: python -m benchmarks.peers.jax_reduced
The modes are unrolled with the cells innermost, and each step is rematerialized in the backward
pass, which was the fastest of the variants tried.
"""

import json
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from . import basis

jax.config.update("jax_enable_x64", True)

CELLS, STEPS, END_TIME, VISCOSITY, DELTA = 200, 150, 0.05, 1.5, 0.01
PRIOR = np.array([-0.8, 0.8])
Z, WEIGHTS = basis.lines(40, 5)
LEFT, RIGHT = basis.values(2, [0.0, 1.0])
VALUES, STIFFNESS = basis.values(2, basis.gauss(3)[0]), basis.stiffness(2, 3)


def euler(u: list[Any]) -> list[Any]:
    def at(psi: Any) -> Any:
        return sum(weight * mode for weight, mode in zip(psi, u, strict=True))

    minus, plus = at(RIGHT), jnp.roll(at(LEFT), -1, axis=-1)
    after = (minus**2 + plus**2) / 4 - VISCOSITY / 2 * (plus - minus)
    before, inside = jnp.roll(after, 1, axis=-1), [at(psi) ** 2 / 2 for psi in VALUES]
    volume = [
        sum(row[h] * f for row, f in zip(STIFFNESS, inside, strict=True) if row[h])
        for h in range(3)
    ]
    return [
        u[h] + END_TIME / STEPS * CELLS * (volume[h] + LEFT[h] * before - RIGHT[h] * after)
        for h in range(3)
    ]


@jax.checkpoint
def step(u: list[Any], _: None) -> tuple[list[Any], None]:
    second = [3 / 4 * a + b / 4 for a, b in zip(u, euler(euler(u)), strict=True)]
    return [a / 3 + 2 / 3 * b for a, b in zip(u, euler(second), strict=True)], None


def final(theta: Any) -> Any:
    xi = (theta[0] + (theta[1] - theta[0]) * Z)[:, None]
    start = [mode + xi / 2 * (h == 0) for h, mode in enumerate(basis.projected_sine(CELLS, 2))]
    return jnp.stack(jax.lax.scan(step, start, length=STEPS)[0])


def value_and_gradient() -> Any:
    data = jax.jit(final)(jnp.array([-1.0, 1.0]))

    def cost(theta: Any, data: Any) -> Any:
        misfit = jnp.sum(WEIGHTS[:, None] * (final(theta) - data) ** 2)
        return (misfit + DELTA * jnp.sum((theta - PRIOR) ** 2)) / 2

    compiled = jax.jit(jax.value_and_grad(cost))
    return lambda theta: tuple(map(np.asarray, compiled(jnp.asarray(theta), data)))


if __name__ == "__main__":
    left, right = minimize(value_and_gradient(), PRIOR, jac=True, method="BFGS").x
    print(json.dumps({"estimate": {"left": left, "right": right}}))
