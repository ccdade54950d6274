"""Timing whole processes and single calls, and reporting each figure against its target."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).parents[2] / "shared"  # public data, which are not in the repository


@dataclass(frozen=True)
class Process:
    seconds: float
    gigabytes: float  # peak resident memory
    output: str
    processor_seconds: float

    @property
    def estimate(self) -> dict[str, float]:
        return json.loads(self.output)["estimate"]

    def agrees_with(self, other: "Process", tolerance: float) -> "Process":
        if not all(
            abs(self.estimate[k] - value) <= tolerance for k, value in other.estimate.items()
        ):
            raise SystemExit(f"the estimates differ: {self.estimate} and {other.estimate}")
        return self

    def reaches(self, left: float, right: float, tolerance: float) -> "Process":
        found = self.estimate
        if not max(abs(found["left"] - left), abs(found["right"] - right)) <= tolerance:
            raise SystemExit(f"wrong estimate: {found}, not [{left}, {right}]")
        return self

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gigabytes:.2f} GB"


def python(
    *arguments: object, repeats: int = 1, environment: Mapping[str, str] | None = None
) -> Process:
    """The run with the median time."""
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            start, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
            process = subprocess.Popen(
                command, stdout=output, stderr=errors, env={**os.environ, **(environment or {})}
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            output.seek(0)
            errors.seek(0)
            if process.returncode:
                raise SystemExit(f"{command} failed:\n{errors.read()}")
            unit = 1 if sys.platform == "darwin" else 1024
            busy = usage.ru_utime + usage.ru_stime
            runs.append(Process(seconds, usage.ru_maxrss * unit / 1e9, output.read(), busy))
    return sorted(runs, key=lambda run: run.seconds)[repeats // 2]


def product(
    *arguments: object, repeats: int = 1, environment: Mapping[str, str] | None = None, **mesh: int
) -> Process:
    changes = [f"--set=discretization.{key}={value}" for key, value in mesh.items()]
    return python(
        "-m", "dsg_pyomo", *arguments, *changes, "--json", repeats=repeats, environment=environment
    )


def warm(*arguments: object, repeats: int = 1) -> Process:
    """Run the product once to compile its kernels, and return the runs after that."""
    product(*arguments)
    return product(*arguments, repeats=repeats)


def peer(name: str, *arguments: object, repeats: int = 1) -> Process:
    return python("-m", f"benchmarks.peers.{name}", *arguments, repeats=repeats)


def seconds_of(*calls: Callable[[], object], best: bool = False) -> list[float]:
    """The median or best time of each, taken in turns so that all meet the same outside load."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(15):
        for call, taken in zip(calls, times, strict=True):
            call()  # wakes its threads and fills the cache
            start = time.perf_counter()
            call()
            taken.append(time.perf_counter() - start)
    return [(min if best else statistics.median)(taken) for taken in times]


def report(
    what: str, figure: float, unit: str, detail: object = "", *, least: float = 0, most: float = 0
) -> None:
    """Print a row of the table. `least` and `most` are the target, if there is one."""
    target = ", ".join([f"at least {least:.2g}"] * bool(least) + [f"at most {most:g}"] * bool(most))
    missed = figure < least or bool(most and figure > most)
    print(
        f"| {what} | {figure:.3g} {unit} | {target}{', missed' * missed} | {detail} |", flush=True
    )
