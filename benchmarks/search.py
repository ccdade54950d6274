"""Fits on the finite-volume reference, against the release that had none and against CADET."""

import io
import json
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from .fits import CASES
from .measure import Process, product, python, report, warm

_EARLIER = "640fbb2"  # the last commit whose search used DG meshes alone
_CADET = "benchmarks.peers.cadet_column"
_TIMED_FIT = Path(__file__).parent / "peers" / "timed_fit.py"
_BY_VOLUMES = {"buckley-leverett": 10, "steep-langmuir": 10, "thin-layer": 10, "motorway": 4}
_OTHERS = ["field-bromide", "soil-probe", "sand", "jump", "langmuir", "narrow-front", "heat"]
_OTHERS += ["uptake", "two-feeds", "virus"]
_KINDS = "sand", "langmuir", "thin-layer", "bed", "buckley-leverett", "motorway", "narrow-front"
# The estimates and standard errors of independent solutions, and the first guess of D.
_LANGMUIR = {
    "langmuir": ({"K": (1.99, 0.0076), "b": (1.4883, 0.0094), "D": (0.010185, 8.1e-5)}, 0.02),
    "steep-langmuir": (
        {"K": (1.9955, 0.0084), "b": (1.4936, 0.0104), "D": (5.03e-4, 6.1e-5)},
        1e-3,
    ),
}


def by_method() -> None:
    """Processor time without imports, for one problem of each kind."""
    for case in _KINDS if CASES.exists() else ():
        explicit = () if case == "bed" else ("reduced",)  # which refuses so stiff a problem
        others = (f"{_seconds(case, each):.2g} s {each}" for each in (*explicit, "all-at-once"))
        report(f"{case}, finite-volume", _seconds(case, "finite-volume"), "s", "; ".join(others))


def against_the_earlier_search() -> None:
    """Processor time without imports, with the kernels of both compiled."""
    with _earlier_release() as earlier:
        for case in (*_BY_VOLUMES, *_OTHERS) if CASES.exists() else ():
            before = _seconds(case, "reduced", earlier)
            _compare(case, "finite-volume", before, _BY_VOLUMES.get(case, 1))
            _compare(case, "reduced", before, 4 if case in _BY_VOLUMES else 1)
            if case in _BY_VOLUMES:
                _compare(case, "all-at-once", _seconds(case, "all-at-once", earlier), 2)


def against_cadet() -> None:
    """CADET gets its coarsest mesh that is within one standard error, and finds it for free."""
    if not (CASES.exists() and (program := shutil.which("cadet-cli"))):
        print("| Against CADET | not measured | | needs conda-forge's cadet, and cadet-python |")
        return
    # The library is called in the process, which is its fastest way, and needs its own C++ library.
    libraries = {"LD_LIBRARY_PATH": str(Path(program).parents[1] / "lib")}
    for (case, (exact, guess)), least in zip(_LANGMUIR.items(), (3, 10), strict=True):
        ours = _seconds(case, "finite-volume")
        for elements in (4, 8, 16, 32):
            run = python(
                "-m", _CADET, CASES / f"{case}.csv", elements, guess, environment=libraries
            )
            off = max(abs(run.estimate[k] - value) / error for k, (value, error) in exact.items())
            if off < 1:
                break
        theirs = json.loads(run.output)["seconds"]
        detail = f"{ours:.2f} s; CADET {theirs:.1f} s on {elements} elements, {off:.1f} errors off"
        report(f"{case}, against CADET", theirs / ours, "× as fast", detail, least=least)


def memory_and_compiling() -> None:
    if not CASES.exists():
        return
    runs = [_command(case) for case in (*_BY_VOLUMES, "bed", "field-bromide")]
    report("The most memory of a finite-volume fit", max(e.gigabytes for e in runs), "GB", most=0.3)
    with tempfile.TemporaryDirectory() as folder:
        first, other, again = (
            product(*_arguments(case), environment={"DSG_PYOMO_CACHE": folder})
            for case in ("bed", "langmuir", "langmuir")
        )
    report("Compiling, once for all equations", first.seconds - runs[-2].seconds, "s", first)
    report("Compiling for a new equation", max(other.seconds - again.seconds, 0), "s", most=5)


def _arguments(case: str) -> tuple[object, ...]:
    return "identify", CASES / f"{case}.toml", "--method=finite-volume"


def _command(case: str) -> Process:
    return warm(*_arguments(case))


def _compare(case: str, method: str, before: float, least: float) -> None:
    now, detail = _seconds(case, method), "all at once" if method == "all-at-once" else "reduced"
    detail = f"{now:.2f} s; {before:.1f} s {detail}"
    report(f"{case}, {method}", before / now, "× as fast", detail, least=least)


def _seconds(case: str, method: str, environment: Mapping[str, str] | None = None) -> float:
    """Return the time of a run that had nothing to compile."""
    for _ in range(2):
        run = python(_TIMED_FIT, CASES / f"{case}.toml", method, environment=environment)
        if not (found := json.loads(run.output))["compiled"]:
            break
    return float(found["seconds"])


@contextmanager
def _earlier_release() -> Iterator[dict[str, str]]:
    """Yield the environment in which Python imports that release from the repository's history."""
    command = ["git", "archive", _EARLIER, "dsg_pyomo", "models", "solvers"]
    archive = subprocess.run(
        command, cwd=Path(__file__).parents[1], capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield {"PYTHONPATH": folder}
