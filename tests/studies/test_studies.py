import csv
import os
import signal
import subprocess
import threading
import time

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.studies import runner
from tests.cases import COMMAND, SMALL_FLAGS, measured_sine, values

NOISY = measured_sine(noise=0.02)


@pytest.fixture
def study(tmp_path):
    return lambda problem=NOISY, **options: dsg.study(
        problem, **{"out": tmp_path, "workers": 1} | options
    )


@pytest.mark.slow
def test_a_sweep_shows_mesh_convergence(study):
    found = study(
        measured_sine({"discretization.degree": 1}),
        sweep={"discretization.cells": [25, 50, 100, 200]},
    )
    assert found.findings["changes"][0] > 4 * found.findings["changes"][-1]
    assert found.runs[-1].estimate == pytest.approx({"left": 0.5, "right": 1.5}, abs=3e-4)
    assert found.findings["observed_order"] > 1


def test_a_sweep_over_laws_finds_the_true_one(study):
    found = study(
        measured_sine(noise=0.001),
        sweep={"uncertainty.distribution": ["normal", "uniform", "lognormal", "beta"]},
    )
    assert found.findings["best_by_aic"] == {"uncertainty.distribution": "uniform"}
    assert found.runs[0].estimate == pytest.approx({"mean": 1, "std": 12**-0.5}, abs=0.02)


def test_multistart_finds_the_aliases_of_a_periodic_wave(study):
    """Seen only at t = 0.2, speeds that differ by 5 look alike."""
    problem = measured_sine({"uncertainty.bounds": {"left": [-1, 7], "right": [0, 8]}})
    late = {key: getattr(problem.observations, key)[2::3] for key in ("x", "mean", "std")}
    minima = study(problem.with_overrides({"observations": late}), multistart=30).findings["minima"]
    best = sorted(
        values(each["estimate"]).round(1).tolist() for each in minima if each["cost"] < 1e-3
    )
    assert [0.5, 1.5] in best
    assert [5.5, 6.5] in best


@pytest.mark.slow
def test_profile_and_bootstrap_agree_with_the_covariance_of_a_nearly_linear_fit(study):
    result = dsg.identify(NOISY, "reduced")
    error = result.standard_error["left"]
    assert error < 0.02  # the noise of a single value
    assert study(profile="left").findings["interval"] == pytest.approx(
        result.interval["left"], abs=0.05 * error
    )
    assert study(bootstrap=100).findings["standard_error"] == pytest.approx(
        result.standard_error, rel=0.25
    )


@pytest.mark.parametrize("kind", [{"profile": "left", "points": 3}, {"bootstrap": 2}], ids=str)
def test_a_study_shows_the_warnings_of_the_fit_that_it_starts_from(study, kind, tmp_path):
    data, table = NOISY.observations, tmp_path / "data.csv"
    rows = np.c_[data.t, data.x, data.mean, data.std]
    np.savetxt(
        table, rows, delimiter=",", header="t,x,mean,std", footer="0.1,0.5,NA,NA", comments=""
    )
    observations = {"file": str(table), "mean_error": 0.002, "std_error": 0.002}
    problem = NOISY.with_overrides({"observations": observations})
    of_the_table, of_the_fit = dsg.identify(problem, "reduced").warnings
    found = study(problem, **kind)
    assert found.findings["warnings"] == [of_the_table, of_the_fit]
    assert of_the_fit in found._repr_html_()
    assert found._repr_html_().count("times their stated errors") == 1


def test_the_profile_of_an_unidentifiable_parameter_is_open(study):
    x = np.linspace(0.05, 0.95, 10)
    observations = {"t": 0, "x": x, "mean": np.sin(2 * np.pi * x), "mean_error": 0.01}
    problem = dsg.load("burgers", {"observations": observations, "discretization.cells": 12})
    assert study(problem, profile="left", points=5).findings["interval"] == [None, None]


@pytest.mark.slow
def test_the_seed_decides_and_processes_do_not(study, tmp_path):
    first = study(bootstrap=4, seed=1)
    assert study(bootstrap=4, seed=1, workers=2, out=tmp_path / "other").runs == first.runs
    assert study(bootstrap=4, seed=2).runs != first.runs


def test_finished_runs_survive_an_interruption(study, monkeypatch, tmp_path):
    execute, started = runner.execute, []

    def interrupted(task):
        started.append(task)
        if len(started) == 4:
            raise KeyboardInterrupt
        return execute(task)

    monkeypatch.setattr(runner, "execute", interrupted)
    with pytest.raises(KeyboardInterrupt):
        study(multistart=6)
    next((tmp_path / "runs").iterdir()).write_text("{damaged")
    resumed = study(multistart=6)
    assert (resumed.reused, resumed.computed) == (2, 4)


@pytest.mark.skipif(os.name != "posix", reason="uses signals")
@pytest.mark.slow
def test_ctrl_c_stops_the_workers(tmp_path):
    process = subprocess.Popen(
        [*COMMAND, "study", "burgers", "--multistart=300", "--workers=2", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert any("run 2 of" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    _, rest = process.communicate(timeout=60)  # ends only when no worker holds the pipe
    assert process.returncode == 130
    assert "Traceback" not in rest
    assert 2 <= len(list(tmp_path.glob("runs/*.json"))) < 300


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        victim, done_at_kill = cluster.workers[0].process.pid, []

        def kill_midway():
            while len(done := list(tmp_path.glob("cluster/runs/*.json"))) < 5:
                time.sleep(0.002)
            os.kill(victim, signal.SIGTERM)
            done_at_kill.append(len(done))

        threading.Thread(target=kill_midway, daemon=True).start()
        remote = study(bootstrap=40, scheduler=cluster.scheduler_address, out=tmp_path / "cluster")
    assert done_at_kill[0] < 40
    assert remote.runs == study(bootstrap=40).runs


def test_the_command_writes_tables_in_which_text_stays_text(cli):
    sweep = ["study", "burgers", *SMALL_FLAGS, "--out=s", "--workers=1", "--method=all-at-once"]
    assert cli(*sweep, "--sweep=equation.flux=-u^2/2,max(u,-9)").status == 0
    with open("s/study.csv") as file:  # noqa: PTH123
        assert [row["equation.flux"] for row in csv.DictReader(file)] == ["'-u^2/2", "max(u,-9)"]
    assert "study-2.json" in cli(*sweep, "--sweep=discretization.cells=4").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "exactly one kind"),
        (["--bootstrap=5"], "needs a table"),
        (["--profile=lft"], "Did you mean 'left'"),
        (["--multistart=0"], "between 1 and"),
        (["--sweep=discretization.cels=4,8"], "Did you mean 'cells'"),
        (["--multistart=2", "--scheduler=no-such-protocol://127.0.0.1"], "cannot reach"),
    ],
)
def test_bad_requests(cli, flags, message):
    run = cli("study", "burgers", *SMALL_FLAGS, "--out=s", *flags)
    assert run.status == 2
    assert message in run.err
