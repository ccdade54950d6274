"""The reduced method beside JAX, and how its cost grows."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .measure import peer, product, report, seconds_of

BURGERS = -0.999994, 0.999994, 1e-6
IDENTIFY = "identify", "burgers", "--method=reduced"


def against_jax() -> None:
    with tempfile.TemporaryDirectory() as cache:
        colds = [
            product(*IDENTIFY, environment={"DSG_PYOMO_CACHE": f"{cache}/{k}"}) for k in range(3)
        ]
        warm = product(*IDENTIFY, environment={"DSG_PYOMO_CACHE": f"{cache}/0"}, repeats=5).reaches(
            *BURGERS
        )
    cold = sorted(colds, key=lambda run: run.seconds)[1].reaches(*BURGERS)
    jax = peer("jax_reduced", repeats=5).reaches(*BURGERS)
    report(
        "The burgers fit, against JAX",
        jax.seconds / warm.seconds,
        "× faster",
        f"{warm}; JAX {jax}",
        least=3,
    )
    report("The same, with compiling", cold.seconds / jax.seconds, "× its time", cold, most=1.5)


def gradient_against_jax() -> None:
    import dsg_pyomo as dsg

    from .peers import jax_reduced

    ours, theirs = (
        dsg.ReducedCost(dsg.load("burgers")).value_and_gradient,
        jax_reduced.value_and_gradient(),
    )
    point = jax_reduced.PRIOR
    np.testing.assert_allclose(np.hstack(ours(point)), np.hstack(theirs(point)), rtol=1e-9)
    fast, slow = seconds_of(lambda: ours(point), lambda: theirs(point))
    report(
        "One cost and gradient of burgers, against JAX",
        slow / fast,
        "× faster",
        f"{1e3 * fast:.1f} ms; JAX {1e3 * slow:.0f} ms",
        least=15,
    )


def many_parameters() -> None:
    """A free law on the same lines, from a uniform start to a truth that is not uniform."""
    import dsg_pyomo as dsg

    def descent(bins: int) -> Callable[[], object]:
        edges = np.sin(np.linspace(-1.2, 1.2, bins + 1))
        law = {"distribution": "free", "bins": bins, "prior": {"left": -0.8, "right": 0.8}}
        truth = {f"q{k}": edge for k, edge in enumerate(edges)}
        changes = {"uncertainty": law, "observations.truth": truth}
        problem = dsg.load("burgers", changes | {"discretization.random_elements": 29})
        estimate = dsg.identify(problem, "reduced").estimate or {}
        np.testing.assert_allclose(list(estimate.values()), edges, atol=1e-6)
        return lambda: dsg.identify(problem, "reduced")

    few, many = seconds_of(descent(1), descent(29))
    detail = f"{many:.2f} s; {few:.2f} s"
    report("Time for 30 parameters over that for 2", many / few, "×", detail, most=15)


def long_horizon() -> None:
    run = product(*IDENTIFY, cells=2000).reaches(-1, 1, 1e-5)
    report("Memory of burgers on 2000 cells", run.gigabytes, "GB", run, most=1)


def long_table() -> None:
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**4, 10**5):
            t, x = np.random.default_rng(0).random((2, rows)) * [[0.01], [1]]
            mean = np.sin(2 * np.pi * x) * np.sinc(2 * t)  # of a sine at speeds uniform on [−1, 1]
            table = Path(folder, f"{rows}.csv")
            np.savetxt(table, np.c_[t, x, mean], delimiter=",", header="t,x,mean", comments="")
            options = (
                f"--set=observations.file={table}",
                "--set=uncertainty.prior={left=-0.8,right=0.9}",
                "--set=uncertainty.prior_weight=0",
            )
            runs.append(
                product(
                    "identify", "advection-sine", "--method=reduced", *options, repeats=3
                ).reaches(-1, 1, 0.05)
            )
    report(
        "Time for 100,000 rows of data over that for 10,000",
        runs[1].seconds / runs[0].seconds,
        "×",
        f"{runs[1]}; {runs[0]}",
        most=12,
    )
