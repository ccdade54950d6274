"""The all-at-once path beside plain pyomo.dae and CasADi, at the paper's sizes, and as it grows."""

import shutil
import sysconfig
import tempfile
from pathlib import Path

from .measure import peer, product, report

SINE_AT_100_CELLS = 0.97006
CASES = {  # the estimate, its tolerance, and the target in seconds
    "advection-sine": (-0.98992, 0.98992, 1e-4, 15),
    "advection-shock": (-1.0, 1.00003, 1e-4, 45),
    "burgers": (-0.999994, 0.999994, 1e-4, 90),
}
SOIL = Path(__file__).parents[2] / "shared/data/soil-column/uniform.toml"


def against_peers() -> None:
    estimate = -SINE_AT_100_CELLS, SINE_AT_100_CELLS, 1e-5
    ours = product("identify", "advection-sine", cells=100, time_elements=2, repeats=3).reaches(
        *estimate
    )
    with tempfile.TemporaryDirectory() as folder:
        _check_plain_model()
        plain = peer("plain_pyomo", 100, 20, Path(folder, "plain.nl"))
        export = product(
            "export", "advection-sine", Path(folder, "ours.nl"), cells=100, time_elements=2
        )
    report(
        "Whole solve, against only building and writing plain pyomo.dae",
        plain.seconds / ours.seconds,
        "× faster",
        f"{ours}; {plain}",
        least=12,
    )
    report("Export, against the same", plain.seconds / export.seconds, "× faster", export, least=3)
    for style, target, repeats in (("direct", 10, 1), ("tuned", 2, 3)):
        theirs = peer("casadi_collocation", 100, style, 0.01, 2, 20, repeats=repeats)
        theirs.reaches(*estimate)
        report(
            f"Whole solve, against {style} CasADi",
            theirs.seconds / ours.seconds,
            "× faster",
            theirs,
            least=target,
        )


def _check_plain_model() -> None:
    """The timed run solves nothing, so a small copy shows that it is the same problem."""
    from pyomo.environ import SolverFactory

    from .peers.plain_pyomo import build

    model = build(cells=8, elements=2)
    pounce = shutil.which("pounce", path=sysconfig.get_path("scripts"))
    SolverFactory("asl", executable=pounce, options={"solver": pounce}).solve(model)
    ours = product("identify", "advection-sine", cells=8, random_elements=2, time_elements=2)
    ours.reaches(model.theta["left"].value, model.theta["right"].value, 1e-5)


def at_full_size() -> None:
    cases = CASES | ({str(SOIL): (1.193, 2.615, 0.01, 45)} if SOIL.exists() else {})
    for case, (left, right, tolerance, target) in cases.items():
        run = product("identify", case).reaches(left, right, tolerance)
        name = case if case in CASES else "The soil column"
        report(f"{name}, default settings", run.seconds, "s", most=target)
        report(f"{name}, memory", run.gigabytes, "GB", most=6)


def growth() -> None:
    small, large = (
        product("identify", "advection-shock", random_elements=n, time_elements=2)
        for n in (10, 100)
    )
    report(
        "advection-shock, 100 random elements against 10: time",
        large.seconds / small.seconds,
        "×",
        f"{large}; {small}",
        most=12,
    )
    report("The same: memory", large.gigabytes / small.gigabytes, "×", most=12)
