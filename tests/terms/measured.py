"""The models that the authors of three public data sets use, with no mesh stated."""

import numpy as np

import dsg_pyomo as dsg

from ..cases import shared


def unknowns(guess, **bounds):
    return {
        name: {"prior": value, "bounds": bounds.get(name, [0, np.inf])}
        for name, value in guess.items()
    }


def tritium(**guess):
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
        unknowns=unknowns(guess, beta=[0, 1]),
        observations={
            "file": str(shared("data/glendale-clay-loam/tritium.csv")),
            "columns": {"t": "pore_volumes", "mean": "c_rel"},
            "x": 1,
            "quantity": "flux",
        },
    )


def uvas(**guess):
    """OTIS's model of a stream with a storage zone, in metres and seconds."""

    def table(name, column):
        return {
            "file": str(shared(f"data/uvas-creek/{name}.csv")),
            "columns": {"t": "time_h", column: "chloride_mg_L"},
            "convert": {"t": "(t - 7.933333) * 3600"},
        }

    # The inlet's last value holds beyond its record.
    hours, inlet = np.loadtxt(table("upstream", "value")["file"], delimiter=",", skiprows=1).T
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
        unknowns=unknowns(guess),
        observations=table("downstream", "mean") | {"x": 581, "convert": {"t": "(t - 7.9) * 3600"}},
    )


def pfos(**guess):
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
        unknowns=unknowns(guess, f=[0, 1]),
        uncertainty={"noise": "pooled"},
        observations={
            "file": str(shared("data/pfos-columns/pfos.csv")),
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
