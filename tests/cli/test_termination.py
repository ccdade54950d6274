"""A request to end leaves no process and no temporary file behind."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.cases import COMMAND, SMALL_FLAGS, script

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses scripts and signals")

WRITING = """
import sys, time, pathlib
from dsg_pyomo.support.files import staged
with staged(pathlib.Path(sys.argv[1])) as scratch:
    (scratch / "half").touch()
    print("writing", flush=True)
    time.sleep(600)
"""


@pytest.mark.parametrize(
    ("arguments", "solves"),
    [
        (["identify"], 1),
        pytest.param(
            ["study", "--multistart=4", "--workers=2", "--method=all-at-once"],
            2,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["identify", "study"],
)
def test_sigterm_during_a_solve(tmp_path, arguments, solves):
    started, temporary = tmp_path / "started", tmp_path / "temporary"
    started.mkdir()
    temporary.mkdir()
    solver = script(tmp_path / "slow", f'touch "{started}/$$"; exec sleep 600')
    flags = [*SMALL_FLAGS, "--solver", solver, "--out", tmp_path / "out"]
    process = subprocess.Popen(
        [*COMMAND, *arguments, "burgers", *flags],
        env=os.environ | {"TMPDIR": str(temporary)},
        stderr=subprocess.PIPE,
        text=True,
    )
    while len(list(started.iterdir())) < solves:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    family = psutil.Process(process.pid).children(recursive=True)
    assert len(list(temporary.rglob("model.nl"))) == solves
    process.terminate()
    try:
        _, said = process.communicate(timeout=60)  # ends only when no worker holds the pipe
        alive = psutil.wait_procs(family, timeout=2)[1]
        assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []
    finally:
        for each in filter(psutil.Process.is_running, family):
            each.kill()
    assert process.returncode == 143
    assert "Traceback" not in said
    assert list(temporary.iterdir()) == []


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_while_files_are_written(tmp_path, name):
    number = getattr(signal, name)
    with subprocess.Popen(
        [sys.executable, "-c", WRITING, tmp_path],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == b"writing\n"
        process.send_signal(number)
    assert (process.returncode, list(tmp_path.iterdir())) == (128 + number, [])


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_programs_own_handler_is_kept(cli, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        assert cli("export", "burgers", "model.nl", *SMALL_FLAGS).status == 0
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)
