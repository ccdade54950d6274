import csv

import pytest

from dsg_pyomo.paper import experiments as paper
from tests.cases import shared


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_the_command_on_three_rows(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "TABLE_1", [paper.TABLE_1[k] for k in (0, 4, 16)])
    monkeypatch.setattr(
        paper, "_VARIANTS", [each for each in paper._VARIANTS if each[1::2] == ("bfgs", "none")]
    )
    assert cli("paper", "--out=out").status == 0
    independent = [0.97006, 0.81600, 0.32741]
    assert [float(row["right"]) for row in rows(tmp_path / "out/table1.csv")] == pytest.approx(
        independent, abs=1e-5
    )
    assert len(list(tmp_path.glob("out/figure*.png"))) == 8


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reduced", "all-at-once"])
def test_the_whole_of_table_1(cli, tmp_path, method, figures):
    reference = rows(shared("paper/table1.csv"))
    assert cli("paper", "--out=out", "--method", method).status == 0
    table = rows(tmp_path / "out/table1.csv")
    figures(**{key: [float(row[key]) for row in table] for key in ("right", "iterations")})
    for row in rows(tmp_path / "out/comparisons.csv"):
        counts = [float(row[key]) for key in ("iterations", "armijo_steps", "left", "right")]
        figures(**{" ".join(list(row.values())[:4]): counts})
    for ours, theirs in zip(table, reference, strict=True):
        assert list(ours.items())[:6] == list(theirs.items())[:6]
        assert float(ours["right"]) == pytest.approx(float(theirs["reference_right"]), abs=1e-4)
        for key in ("paper_iterations", "paper_seconds", "paper_right"):
            assert float(ours[key] or 0) == float(theirs[key] or 0)
