"""Public data with sorption or immobile water: their models, references and time to fit."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import dsg_pyomo as dsg

from .measure import SHARED, report

DATA = SHARED / "data"


def _unknowns(guess: dict[str, float], **bounds: list[float]) -> dict[str, Any]:
    return {
        name: {"prior": value, "bounds": bounds.get(name, [0, np.inf])}
        for name, value in guess.items()
    }


def tritium(**guess: float) -> dsg.Problem:
    """CXTFIT's two-region model. Time is in pore volumes, x in column lengths, and D in cm²/d."""
    return dsg.Problem(
        equation={
            "storage": "beta * u",
            "flux": "u",
            "diffusion": "D / (37.5 * 30)",
            "source": "-omega * (u - s)",
            "immobile": {"s": {"rate": "omega * (u - s) / (1 - beta)"}},
            "initial": 0,
            "domain": [0, 1.5],
            "end_time": 7.5,
            "boundary": {"left": {"flux": "where(t < 3.102, 1, 0)"}, "right": "outflow"},
        },
        unknowns=_unknowns(guess, beta=[0, 1]),
        observations={
            "file": str(DATA / "glendale-clay-loam/tritium.csv"),
            "columns": {"t": "pore_volumes", "mean": "c_rel"},
            "x": 1,
            "quantity": "flux",
        },
    )


def uvas(**guess: float) -> dsg.Problem:
    """OTIS's model of a stream with a storage zone, in metres and seconds."""

    # The inlet's last value holds beyond its record.
    hours, inlet = np.loadtxt(DATA / "uvas-creek/upstream.csv", delimiter=",", skiprows=1).T
    seconds = (np.r_[7.9, hours, 39] - 7.9) * 3600
    return dsg.Problem(
        constants={"q": 0.0015 / 581, "cL": 3.7},
        definitions={"Q": "0.0125 + q * x"},
        equation={
            "flux": "Q * u / A",
            "diffusion": "D",
            "source": "q * cL / A + alpha * (s - u)",
            "immobile": {"s": {"rate": "alpha * A / As * (u - s)", "initial": "u"}},
            "initial": "cL + (3.87 - cL) * 0.0125 / Q",
            "domain": [0, 800],
            "end_time": seconds[-1],
            "boundary": {
                "left": {"t": seconds, "value": np.pad(inlet, 1, "edge")},
                "right": "outflow",
            },
        },
        unknowns=_unknowns(guess),
        observations={
            "file": str(DATA / "uvas-creek/downstream.csv"),
            "columns": {"t": "time_h", "mean": "chloride_mg_L"},
            "convert": {"t": "(t - 7.9) * 3600"},
            "x": 581,
        },
    )


def pfos(**guess: float) -> dsg.Problem:
    """A Freundlich isotherm with kinetic sites, at three flow rates, in centimetres and hours."""
    return dsg.Problem(
        constants={"K": 19.55, "n": 0.835},
        definitions={
            "v": "flow / (1.766 * 0.33)",
            "sorbed": "K * u^n",
            "uptake": "alpha / 24 * ((1 - f) * sorbed - s)",
        },
        equation={
            "storage": "u + f * sorbed",
            "flux": "v * u",
            "diffusion": "0.1214 * v",
            "source": "-uptake",
            "immobile": {"s": {"rate": "uptake"}},
            "initial": 0,
            "domain": [0, 7],
            "end_time": 24,
            "boundary": {"left": "where(t < pulse, 1, 0)", "right": "outflow"},
        },
        unknowns=_unknowns(guess, f=[0, 1]),
        uncertainty={"noise": "pooled"},
        observations={
            "file": str(DATA / "pfos-columns/pfos.csv"),
            "columns": {"t": "time_h", "mean": "c_rel"},
            "window": [0, 24],
            "x": 7,
        },
        experiments={
            f"flow{flow}": {
                "constants": {"flow": flow, "pulse": pulse},
                "observations": {"rows": {"flow_ml_h": flow}},
            }
            for flow, pulse in ((12, 2.666), (24, 1.334), (36, 0.888))
        },
    )


# The estimates and standard errors of tritium are CXTFIT's. The others come from finite differences
# and finite volumes.
TRITIUM = [15.57, 0.82257, 0.87098], [3.5, 0.028, 0.24]
PFOS = [0.158, 1.27], [0.006, 0.35]
PUBLIC: dict[str, tuple[Callable[[], dsg.Problem], list[float], list[float]]] = {
    "Tritium": (lambda: tritium(D=31, beta=0.41, omega=1.74), *TRITIUM),
    "Tritium from CXTFIT's start": (lambda: tritium(D=2, beta=0.9, omega=10), *TRITIUM),
    "Uvas Creek": (
        lambda: uvas(D=0.316, A=0.21, As=1.7, alpha=1.6e-5),
        [0.158, 0.4226, 0.85, 3.22e-5],
        [0.016, 0.0022, 0.11, 0.11e-5],
    ),
    "PFOS": (lambda: pfos(f=0.079, alpha=2.5), *PFOS),
    "PFOS from the opposite guess": (lambda: pfos(f=0.316, alpha=0.63), *PFOS),
}


def public_data() -> None:
    for name, (problem, reference, errors) in PUBLIC.items() if DATA.exists() else ():
        dsg.identify(problem(), "reduced")  # compiles
        for method, most in (("reduced", 30), ("all-at-once", 120)):
            start = time.perf_counter()
            found = dsg.identify(problem(), method).estimate or {}
            seconds = time.perf_counter() - start
            if not np.all(np.abs(np.subtract([*found.values()], reference)) < np.divide(errors, 2)):
                raise SystemExit(f"wrong estimate for {name}: {found}")
            report(f"{name}, {method}", seconds, "s", "without imports", most=most)
