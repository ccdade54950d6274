"""The all-at-once method on many time elements, where a general linear solver fills in."""

import json
import shutil
from typing import Any

from .measure import peer, product, report, warm

TRACER: dict[str, Any] = {"cells": 16, "degree": 2, "random_elements": 8, "random_degree": 2}


def against_casadi() -> None:
    """advection-sine for 16 times as long, with time elements of the same length."""
    end_time, cells, elements, random_elements = 0.16, 100, 32, 4
    ours = product(
        "identify",
        "advection-sine",
        f"--set=equation.end_time={end_time}",
        cells=cells,
        time_elements=elements,
        random_elements=random_elements,
        repeats=3,
    )
    theirs = peer("casadi_collocation", cells, "tuned", end_time, elements, random_elements)
    report(
        f"A fit on {elements} time elements, against tuned CasADi",
        theirs.agrees_with(ours, 1e-5).seconds / ours.seconds,
        "× faster",
        f"{ours}; CasADi {theirs}",
        least=8,
    )


def against_mumps() -> None:
    ours, mumps = (
        product("identify", "tracer-column", *options, time_elements=32, **TRACER)
        for options in ([], ["--option=linear_solver=mumps"])
    )
    mumps.agrees_with(ours, 1e-7)
    what = "tracer-column on 32 time elements, against MUMPS"
    report(what, mumps.seconds / ours.seconds, "× faster", f"{ours}; MUMPS {mumps}")
    report("The same for memory", mumps.gigabytes / ours.gigabytes, "× less")


def against_the_executable() -> None:
    """Run it in the environment of solvers/environment.yml, where both are the same IPOPT."""
    if not shutil.which("ipopt"):
        print("| The executable `ipopt` | not measured | | it is not on PATH |", flush=True)
        return
    for case in ("tracer-column", "burgers"):
        embedded, external = warm("identify", case), product("identify", case, "--solver=ipopt")
        report(
            f"Processor time of {case} by the executable `ipopt`, over that by the embedded one",
            external.agrees_with(embedded, 1e-7).processor_seconds / embedded.processor_seconds,
            "×",
            f"{external.processor_seconds:.1f} and {embedded.processor_seconds:.1f} processor "
            f"seconds; {external}; embedded {embedded}",
        )


def growth() -> None:
    small, large = (
        product("identify", "tracer-column", time_elements=elements, **TRACER)
        for elements in (30, 300)
    )
    large.agrees_with(small, 1e-3)
    what = "Time of tracer-column for 300 time elements over that for 30"
    report(what, large.seconds / small.seconds, "×", f"{large}; {small}", most=12)
    report("The same for memory", large.gigabytes / small.gigabytes, "×", most=12)


def memory_and_forecast() -> None:
    for case, mesh in (
        ("tracer-column", TRACER | {"time_elements": 300}),
        ("burgers", {"random_elements": 80, "time_elements": 1}),
    ):
        diagnosis, run = (product(command, case, **mesh) for command in ("diagnose", "identify"))
        forecast = json.loads(diagnosis.output)["forecast"]
        report(
            f"Memory for each of the {forecast['variables']:,} variables of {case}",
            1e6 * run.gigabytes / forecast["variables"],
            "kB",
            run,
            most=3,
        )
        ratios = forecast["seconds"] / run.seconds, forecast["memory_bytes"] / 1e9 / run.gigabytes
        report(
            "The factor by which `diagnose` is off there",
            max(max(ratio, 1 / ratio) for ratio in ratios),
            "×",
            f"{forecast['seconds']:.0f} s, {forecast['memory_bytes'] / 1e9:.2f} GB forecast",
            most=3,
        )
        report("The time that `diagnose` takes there", diagnosis.seconds, "s", most=15)
