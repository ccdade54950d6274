import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.report.store import FILES
from tests.cases import SMALL_FLAGS, sine_moments
from tests.results import fitted_sine

STORED = Path(__file__).parents[1] / "stored"
QUICK = ["identify", "burgers", *SMALL_FLAGS, "--method=reduced"]


@pytest.fixture(scope="module")
def result():
    return fitted_sine()


def test_the_folder(result, tmp_path):
    dsg.save_result(result, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == set(FILES)

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)&lt;/script&gt; {{ 7*7 }}" in page
    assert "<script" not in page
    leading = ("mesh error", result.reading[0], "RMSE", result.started_from, "<img", "median")
    assert sorted(leading, key=page.index) == list(leading)
    assert {source[:10] for source in re.findall(r'(?:src|href)="(.*?)"', page)} == {"data:image"}

    rows = list(csv.DictReader((tmp_path / "fit.csv").read_text().splitlines()))
    t, x, fitted = (
        np.array([float(row[key]) for row in rows[:24]]) for key in ("t", "x", "fitted")
    )
    assert fitted == pytest.approx(sine_moments(t, x, *result.estimate.values())[0], abs=2e-3)


def test_a_result_needs_no_other_file_to_be_repeated(cli, tmp_path):
    Path("u0.csv").write_text("x,value\n0,0\n0.5,1\n1,0\n")
    problem = ["advection-shock", *SMALL_FLAGS, "--set=equation.initial={file='u0.csv'}"]
    cli("simulate", *problem, "--out=c.npz")
    assert cli("identify", *problem, "--set=observations.file=c.npz", "--out=out").status == 0
    Path("u0.csv").unlink()
    Path("c.npz").unlink()
    loaded = dsg.load_result("out")
    assert dsg.identify(loaded.problem).estimate == pytest.approx(loaded.estimate, abs=1e-9)
    assert {"dsg-pyomo", "casadi", "pyomo"} <= set(loaded.versions)


def test_an_earlier_result_is_kept_unless_asked(cli):
    cli(*QUICK, "--out=out")
    before = Path("out/result.json").read_bytes()
    failing = [*QUICK, "--out=out", "--set=optimizer.max_iterations=1"]
    assert cli(*failing).status == 2
    assert Path("out/result.json").read_bytes() == before
    assert cli(*failing, "--overwrite").status == 1
    assert dsg.load_result("out").estimate is None
    assert not Path("out/density.png").exists()
    assert "there is no estimate" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_full_disk_leaves_nothing_half_written(result, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("dsg_pyomo.report.store.write_csv", full)
    with pytest.raises(dsg.InputError, match="No space left"):
        dsg.save_result(result, tmp_path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[]", "no result file"),
        ('{"format_version": 2}', "newer format"),
        ('{"format_version": 1}', "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(dsg.InputError, match=message):
        dsg.load_result(tmp_path)


def test_files_of_format_1_still_open():
    """The files in stored/ are as users have them. Never write them again."""
    truth = pytest.approx({"left": -1, "right": 1}, abs=1e-4)
    assert dsg.identify(dsg.load(STORED / "problem-1.toml")).estimate == truth
    stored = dsg.load_result(STORED / "result-1.json")
    assert dsg.identify(stored.problem).estimate == pytest.approx(stored.estimate, abs=1e-6)
    assert len(stored.fit.fitted) == len(stored.problem.observations.mean)
    assert "1.00032" in repr(stored)
    assert all(f">{number}<" in stored._repr_html_() for number in ("1.000", "0.016", "2.955"))


def test_coefficients_of_format_2_still_open():
    truth = {"xi_left": -1, "xi_right": 1, "a_left": 0.8, "a_right": 1.2}
    assert dsg.identify(STORED / "problem-2.toml").estimate == pytest.approx(truth, abs=1e-3)


def test_a_result_with_a_chosen_mesh_still_reruns_on_it():
    stored = dsg.load_result(STORED / "result-1-chosen-mesh.json")
    again = dsg.identify(stored.problem)
    assert again.discretization["cells"] == stored.discretization["cells"]
    # The reference places the time elements, so the two estimates differ by their time errors.
    for name, value in stored.estimate.items():
        assert again.estimate[name] == pytest.approx(value, abs=0.1 * stored.standard_error[name])


@pytest.mark.parametrize("name", ["corrected", "experiments", "smooth"])
def test_results_with_later_keys_still_open_whole(name):
    path = STORED / f"result-1-{name}.json"
    stored, document = dsg.load_result(path), json.loads(path.read_text("utf-8"))
    assert holds({"format_version": 1} | json.loads(stored.model_dump_json()), document)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["corrected", "experiments", "smooth"])
def test_results_with_later_keys_still_rerun(name):
    stored = dsg.load_result(STORED / f"result-1-{name}.json")
    again = dsg.identify(stored.problem, stored.method)
    share = 0.3 if name == "corrected" else 0.05  # a correction by DG meshes is made anew
    for key, error in stored.standard_error.items():
        assert again.estimate[key] == pytest.approx(stored.estimate[key], abs=share * error)


def holds(now, then):
    """Whether everything that was stored is still there. Keys may have been added since."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], then[key]) for key in then)
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then
