"""The problem that the files beside these tests belong to."""

from pathlib import Path

import numpy as np

import dsg_pyomo as dsg
from tests.cases import setup_of

FILES = Path(__file__).parent / "files"
T, C = np.loadtxt(FILES / "outlet.csv", delimiter=",", skiprows=1).T
MINUTES = {"time_origin": "2024-05-01 10:00:00", "time_unit": "min"}


def channel(overrides=None, **keys):
    keys = {f"observations.{key}": value for key, value in keys.items()}
    return dsg.load(FILES / "channel.toml", keys | (overrides or {}))


def measured(overrides=None, **keys):
    return setup_of(channel(overrides, **keys)).experiment.data
