"""A command says what it read, and leaves it as it was."""

import shutil
from pathlib import Path

import pytest

import dsg_pyomo as dsg

FILES = Path(__file__).parents[1] / "tables" / "files"
LINE = (
    "Read observations from outlet.csv: t from column 'minutes', mean from column "
    "'concentration', x = 10; 13 rows used; left out: none."
)


@pytest.fixture(autouse=True)
def _channel(cli):
    for name in ("channel.toml", "outlet.csv"):
        shutil.copy(FILES / name, name)


def test_the_reading_is_said_once_and_kept(cli):
    run = cli("identify", "channel.toml", "--method=reduced", "--json", "--out=out")
    assert run.err.splitlines().count(LINE) == 1
    assert run.json["reading"] == [LINE]
    result = dsg.load_result("out")
    assert (result.reading, result.labels) == ([LINE], {"t": "minutes", "mean": "concentration"})
    assert "13 rows used" in Path("out/report.html").read_text(encoding="utf-8")

    run = cli("study", "channel.toml", "--multistart=1", "--out=s", "--json")
    assert (run.err.splitlines().count(LINE), run.json["reading"]) == (1, [LINE])
    Path("u.csv").write_text("x,value\n0,0\n10,0\n")
    run = cli("simulate", "channel.toml", "--set=equation.initial.file=u.csv")
    assert run.err.count("Read equation.initial from u.csv") == 1


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("data.csv", ["simulate", "--out=./data.csv"]),
        ("fit.csv", ["identify", "--out=.", "--overwrite"]),
        ("model.col", ["export", "model.nl"]),
    ],
)
def test_no_command_overwrites_the_data(cli, name, command):
    shutil.copy("outlet.csv", name)
    run = cli(command[0], "channel.toml", *command[1:], f"--set=observations.file={name}")
    assert (run.status, "is an input" in run.err) == (2, True)
    assert Path(name).read_bytes() == Path("outlet.csv").read_bytes()


def test_no_function_overwrites_the_problem_or_its_data():
    Path("channel.toml").rename("fit.csv")
    result = dsg.identify(Path("fit.csv"), "reduced")
    with pytest.raises(dsg.InputError, match="is an input"):
        dsg.save_result(result, ".", overwrite=True)
    Path("link.csv").hardlink_to("outlet.csv")
    with pytest.raises(dsg.InputError, match="is an input"):
        dsg.simulate(result.problem).save("link.csv")


def test_a_study_steps_aside_for_the_data():
    Path("outlet.csv").rename("study.csv")
    dsg.study(dsg.load("channel.toml", {"observations.file": "study.csv"}), multistart=1, out=".")
    assert Path("study.csv").read_bytes() == (FILES / "outlet.csv").read_bytes()
    assert Path("study-2.json").exists()


@pytest.mark.parametrize(
    "call",
    [
        dsg.identify,
        dsg.simulate,
        dsg.validate,
        dsg.diagnose,
        dsg.build_model,
        dsg.ReducedCost,
        lambda name: dsg.study(name, multistart=1),
        lambda name: dsg.export(name, "model.nl"),
        lambda name: dsg.read_solution(name, "model.sol"),
    ],
)
def test_a_name_in_place_of_a_problem_is_looked_up(call):
    with pytest.raises(dsg.InputError, match="Did you mean 'burgers'"):
        call("burger")
