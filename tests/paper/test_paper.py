import csv

import pytest

from dsg_pyomo.paper import experiments as paper
from tests.cases import shared

# The minimizers of Table 1 by an independent implementation, rounded to five decimals.
INDEPENDENT = [
    *(0.97006, 0.98992, 0.99394, 0.99567),
    *(0.81600, 0.98992, 0.99495, 0.99747),
    *(0.99394, 0.99394, 0.99394, 0.99394),
    *(0.99394, 0.99394, 0.99394, 0.99394),
    *(0.32741, 0.90356, 0.98992, 0.99899, 1.00000),
]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_the_command_on_three_rows(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "TABLE_1", [paper.TABLE_1[k] for k in (0, 4, 16)])
    monkeypatch.setattr(
        paper, "_VARIANTS", [each for each in paper._VARIANTS if each[1::2] == ("bfgs", "none")]
    )
    assert cli("paper", "--out=out").status == 0
    independent = [INDEPENDENT[k] for k in (0, 4, 16)]
    assert [float(row["right"]) for row in rows(tmp_path / "out/table1.csv")] == pytest.approx(
        independent, abs=1e-5
    )
    assert len(list(tmp_path.glob("out/figure*.png"))) == 8


@pytest.mark.slow
@pytest.mark.headline
@pytest.mark.parametrize("method", ["reduced", "all-at-once"])
def test_the_whole_of_table_1(cli, tmp_path, method, figures):
    assert cli("paper", "--out=out", "--method", method).status == 0
    table = rows(tmp_path / "out/table1.csv")
    figures(**{key: [float(row[key]) for row in table] for key in ("right", "iterations")})
    for row in rows(tmp_path / "out/comparisons.csv"):
        counts = [float(row[key]) for key in ("iterations", "armijo_steps", "left", "right")]
        figures(**{" ".join(list(row.values())[:4]): counts})
    assert [float(row["right"]) for row in table] == pytest.approx(INDEPENDENT, abs=1e-5)
    assert [-float(row["left"]) for row in table] == pytest.approx(INDEPENDENT, abs=1e-5)
    gaps = [
        abs(float(row["right"]) - float(row["paper_right"])) for row in table if row["paper_right"]
    ]
    assert (sum(gap <= 0.002 for gap in gaps), len(gaps)) == (18, 19)


def test_the_rows_are_the_papers():
    reference = rows(shared("paper/table1.csv"))
    assert [float(row["reference_right"]) for row in reference] == INDEPENDENT
    for ours, theirs in zip(paper.TABLE_1, reference, strict=True):
        subtable, *numbers = list(theirs.values())[: len(ours)]
        assert ours == (subtable, *(float(each) if each else None for each in numbers))
