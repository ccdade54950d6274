import errno
import json
import logging
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from dsg_pyomo.support.cache import cached
from dsg_pyomo.support.jit.routine import jit
from tests.cases import COMMAND, SMALL_FLAGS

CODE = bytes(range(256)) * 64
SIMULATE = ["simulate", "advection-sine", *SMALL_FLAGS, "--set=discretization.degree=0", "--json"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DSG_PYOMO_CACHE", str(tmp_path))
    return tmp_path / "compiled"


def never():
    raise AssertionError("built again")


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: b"",
        lambda stored: stored[:-1],
        lambda stored: stored[:4096] + bytes(4096) + stored[8192:],
    ],
    ids=["emptied", "cut short", "a block of zeros"],
)
def test_a_damaged_entry_is_built_again_once(folder, damage):
    cached("a", lambda: CODE)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cached("a", lambda: CODE) == CODE
    assert cached("a", never) == CODE


def test_one_entry_cannot_pass_for_another(folder):
    cached("a", lambda: b"first")
    (first,) = folder.iterdir()
    cached("b", lambda: b"second")
    (second,) = set(folder.iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    assert cached("b", lambda: b"second") == b"second"


def test_a_full_disk_costs_only_the_entry(folder, monkeypatch, caplog):
    def fill_up(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    monkeypatch.setattr(logging.getLogger("dsg_pyomo"), "propagate", True)
    with caplog.at_level(logging.INFO, "dsg_pyomo"):
        assert [cached(name, lambda: CODE) for name in "ab"] == [CODE, CODE]
    assert caplog.text.count("No space left on device") == 1
    assert not list(folder.iterdir())


def test_a_folder_that_cannot_be_made(folder):
    folder.touch()  # this stops even the superuser
    assert cached("a", lambda: CODE) == CODE


@pytest.mark.slow
def test_processes_share_the_cache_whatever_numba_is_told(tmp_path):
    cache, numbas = tmp_path / "ours", tmp_path / "numba"

    def start(**variables):
        environment = os.environ | {"DSG_PYOMO_CACHE": str(cache)} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([*COMMAND, *SIMULATE], env=environment, text=True, **pipes)

    twins = start(NUMBA_CACHE_DIR=str(numbas)), start(NUMBA_DISABLE_JIT="1", NUMBA_BOUNDSCHECK="1")
    (expected, _), (twin, _) = (process.communicate() for process in twins)
    assert "mean" in json.loads(expected)
    assert twin == expected
    assert not numbas.exists()

    entries = list((folder := cache / "compiled").iterdir())
    assert len(entries) == 2  # the DG scheme, and the reference that checks it
    for entry in entries:
        entry.chmod(0o444)
    folder.chmod(0o555)
    before = folder.stat().st_mtime_ns
    output, log = start(PYTHONPROFILEIMPORTTIME="1").communicate()
    folder.chmod(0o755)
    assert output == expected
    assert "Compiling" not in log
    assert " numba" not in log
    assert folder.stat().st_mtime_ns == before


def _scale(out, values, factor, rows):
    for row in range(rows):
        for column in range(values.shape[1]):
            out[row, column] = factor * values[row, column]


def test_a_routine_follows_the_types_of_its_arguments():
    scale, out = jit(_scale), np.zeros((3, 2))
    scale(out, np.arange(6, dtype=np.int32).reshape(3, 2), -0.5, 3)
    assert out.tolist() == [[0, -0.5], [-1, -1.5], [-2, -2.5]]
    scale(out, np.full((3, 2), 0.25), 8, 1)
    assert out.tolist() == [[2, 2], [-1, -1.5], [-2, -2.5]]
    with pytest.raises(TypeError, match="contiguous"):
        scale(out, np.zeros((2, 3)).T, 1.0, 3)
