"""What a study keeps, reuses and writes."""

import csv
import json
import os
import shutil
import sys
import threading
import time

import pytest

import dsg_pyomo as dsg
from dsg_pyomo.report.study_files import save_study
from dsg_pyomo.studies import cluster
from dsg_pyomo.studies.study import Study
from tests.cases import ROOT, measured_sine, small

STORED = ROOT / "tests" / "stored"
ONE_RUN = {"sweep": {"discretization.cells": [4]}, "method": "all-at-once"}


def files(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_study_of_format_1_opens_whole_and_its_runs_are_reused(tmp_path):
    stored = json.loads((STORED / "study-1" / "study.json").read_text())
    opened = {"format_version": 1} | Study.model_validate(stored).summary()
    assert {key: opened[key] for key in stored} == stored

    copy = shutil.copytree(STORED / "study-1", tmp_path / "copy")
    sweep = {"uncertainty.prior_weight": [0, 0.01]}
    again = dsg.study(STORED / "problem-1.toml", sweep=sweep, out=copy)
    assert (again.reused, again.computed) == (2, 0)
    assert again.summary()["runs"] == stored["runs"]
    before, after = files(STORED / "study-1"), files(copy)
    assert before.items() <= after.items()
    assert {path.name for path in after.keys() - before} == {"study.png", "study.html"}


def test_a_changed_profile_is_another_run(tmp_path):
    profile = tmp_path / "mine.toml"
    outcomes = []
    for limit in (0, 100, 100, 0):
        profile.write_text(f"options = {{ max_iter = {limit} }}")
        found = dsg.study(small("burgers"), solver=profile, out=tmp_path, **ONE_RUN)
        outcomes.append((found.converged, found.reused))
    assert outcomes == [(False, 0), (True, 0), (True, 1), (False, 0)]


@pytest.mark.skipif(os.name != "posix", reason="uses signals")
def test_a_killed_solver_is_tried_again(tmp_path):
    solver = tmp_path / "doomed"
    solver.write_text(f"#!{sys.executable}\nimport os\nos.kill(os.getpid(), 9)\n")
    solver.chmod(0o755)
    for _ in range(2):
        found = dsg.study(small("burgers"), solver=solver, out=tmp_path, **ONE_RUN)
        assert ("killed" in found.runs[0].message, found.reused) == (True, 0)


def test_an_unknown_may_be_called_cost(tmp_path):
    problem = measured_sine({"unknowns.cost.prior": 0.8, "equation.initial": "cost * sin(2*pi*x)"})
    found = dsg.study(problem, multistart=1, out=tmp_path)
    (row,) = csv.DictReader((tmp_path / "study.csv").read_text().splitlines())
    assert float(row["estimate.cost"]) == pytest.approx(1, abs=0.01)
    assert float(row["cost"]) == found.runs[0].cost
    assert json.loads((tmp_path / "study.json").read_text())["runs"] == found.summary()["runs"]


@pytest.mark.slow
def test_a_cluster_that_loses_its_last_worker(tmp_path, monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.2)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **loopback
    ) as local:

        def stop_midway():
            while not list(tmp_path.glob("runs/*.json")):
                time.sleep(0.002)
            local.scale(0)

        threading.Thread(target=stop_midway, daemon=True).start()
        with pytest.raises(dsg.SolveError, match="lost its last worker"):
            dsg.study(
                measured_sine(), multistart=300, scheduler=local.scheduler_address, out=tmp_path
            )
    assert "The last worker has gone" in caplog.text


def test_a_page_of_the_users_is_not_replaced(tmp_path):
    (tmp_path / "study.html").write_text("mine")
    stored = Study.model_validate_json((STORED / "study-1" / "study.json").read_text())
    assert save_study(stored, tmp_path).name == "study-2.json"
    assert (tmp_path / "study.html").read_text() == "mine"
    assert "-0.992683" in (tmp_path / "study-2.html").read_text(encoding="utf-8")
