"""The all-at-once method beside plain pyomo.dae and CasADi, and on large meshes."""

import json
import shutil
import sysconfig
import tempfile
from pathlib import Path

from .measure import SHARED, peer, product, python, report, warm

SINE_AT_100_CELLS = 0.97006
CASES = {  # the estimate, its tolerance, and the target in seconds
    "advection-sine": (-0.98992, 0.98992, 1e-4, 15),
    "advection-shock": (-1.0, 1.00003, 1e-4, 45),
    "burgers": (-0.999994, 0.999994, 1e-4, 90),
}
SOIL = SHARED / "data/soil-column/uniform.toml"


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
        "A fit, against only building and writing plain pyomo.dae",
        plain.seconds / ours.seconds,
        "× faster",
        f"{ours}; pyomo.dae {plain}",
        least=12,
    )
    report(
        "An export, against the same", plain.seconds / export.seconds, "× faster", export, least=3
    )
    for style, target, repeats in (("direct", 10, 1), ("tuned", 2, 3)):
        theirs = peer("casadi_collocation", 100, style, 0.01, 2, 20, repeats=repeats)
        theirs.reaches(*estimate)
        report(
            f"A fit, against {style} CasADi",
            theirs.seconds / ours.seconds,
            "× faster",
            f"CasADi {theirs}",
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
        run = warm("identify", case).reaches(left, right, tolerance)
        name = case if case in CASES else "the soil column"
        report(f"Time of {name}", run.seconds, "s", most=target)
        report("Its memory", run.gigabytes, "GB", most=6)


def growth() -> None:
    small, large = (
        product("identify", "advection-shock", random_elements=n, time_elements=2)
        for n in (10, 100)
    )
    report(
        "Time of advection-shock for 100 random elements over that for 10",
        large.seconds / small.seconds,
        "×",
        f"{large}; {small}",
        most=12,
    )
    report("The same for memory", large.gigabytes / small.gigabytes, "×", most=12)


def shock_capturing() -> None:
    with_it, without = (
        warm("identify", "burgers", f"--set=discretization.limiter={limiter}").reaches(-1, 1, 1e-4)
        for limiter in ("smooth", "none")
    )
    what = "Time of burgers with shock capturing over that without"
    report(what, with_it.seconds / without.seconds, "×", f"{with_it}; {without}")


def export_and_whole_model() -> None:
    """The difference between two sizes leaves out what the imports take."""
    build = "import sys, dsg_pyomo as d; d.export(d.build_model(sys.argv[1]), sys.argv[2])"
    model = json.loads(product("models", "advection-sine").output)["text"]
    sections = model.partition("[discretization]")[0]
    counts, exports, wholes = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        problem, file = Path(folder, "sine.toml"), Path(folder, "sine.nl")
        for elements in (1, 3):
            mesh = f"[discretization]\ncells = 300\ntime_elements = {elements}"
            problem.write_text(sections + mesh, "utf-8")
            wholes.append(python("-c", build, problem, file))
            exports.append(product("export", problem, file))
            counts.append(len(file.with_suffix(".col").read_text("utf-8").splitlines()))
    for what, (small, large) in {"`export`": exports, "`build_model` and `export`": wholes}.items():
        more = counts[1] - counts[0]
        time = f"{1e3 * (large.seconds - small.seconds) / more:.2g} ms for each"
        memory = 1e6 * (large.gigabytes - small.gigabytes) / more
        report(f"Memory for each further variable in {what}", memory, "kB", time)
