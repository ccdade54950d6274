"""Tables as people keep them give the numbers of the clean one, or a message."""

from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.problem.statement import Statement
from tests.cases import experiment_of

from .channel import FILES, MINUTES, C, T, channel, measured


@pytest.mark.parametrize(
    ("name", "keys", "rows", "note", "warning"),
    [
        ("temperature.csv", {"columns": None}, np.s_[:], "t from column 'time'", None),
        ("noise-column.csv", {}, np.s_[:], "left out: none", "mean_error = 'Std (mg/L)'"),
        ("hash-labels.csv", {}, np.s_[:], "13 rows used", None),
        ("footer.csv", {}, np.s_[:], "3 rows of summaries", "rows 15 to 17"),
        ("missing-code.csv", {"missing": [-9999]}, T != 28, "missing (row 8)", "Left out 1"),
        ("below-detection.csv", {}, np.s_[3:], "3 cells below detection", "Left out 3"),
        ("logger.dat", {}, np.s_[:], "(rows 3, 4)", None),
        ("logger.dat", {"columns": {"t": 1, "mean": 4}} | MINUTES, np.s_[:], "TIMESTAMP", None),
        ("gauge.rdb", {}, np.s_[:], "(row 5)", None),
        ("units-row.csv", {}, np.s_[:], "(row 2)", None),
        ("timestamps.csv", MINUTES, np.s_[:], "in min since", None),
        ("no-header.csv", {"columns": {"t": 1, "mean": 2}}, np.s_[:], "t from column 1", None),
        ("outlet.csv", {"window": [13, 40]}, np.s_[1:-2], "3 rows outside the window", None),
    ],
)
def test_files_that_hold_the_clean_data(name, keys, rows, note, warning):
    data = measured(file=name, **keys)
    assert data.as_section() == {"t": [*T[rows]], "x": [10] * len(T[rows]), "mean": [*C[rows]]}
    assert note in data.reading.line
    assert [warning in each for each in data.reading.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("two-blocks.csv", {}, "row 18 is the header of a second table"),
        ("other-sensor.csv", {"columns.mean": "C (10 m)"}, r"'C \(10 m\)'.*'C \(5 m\)'"),
        ("missing-code.csv", {}, r"row 8: mean = -9999 .* missing = \[-9999\]"),
        ("timestamps.csv", {}, "row 2: .* time_origin"),
        ("outlet.csv", {"columns.t": None}, "'minutes' may be the time"),
        ("no-header.csv", {}, "there seems to be none"),
        ("no-header.csv", {"columns": {"mean": 2}}, "has no column t"),
        ("no-header.csv", {"columns": {"t": 0, "mean": 1}}, "number from 1"),
        ("replicates.csv", {"columns.mean": ["rep1", "rep2"]}, r"value = \["),
        ("outlet.csv", {"window": [50, 60]}, "t runs from 10 to 46"),
    ],
)
def test_files_that_need_a_word_from_the_user(name, keys, message):
    with pytest.raises(dsg.InputError, match=message):
        measured(file=name, **keys)


def test_a_column_headed_time_is_the_time():
    assert set(experiment_of(dsg.load(FILES / "traffic.toml")).data.t) == {20}


def test_a_column_for_each_repeat():
    data = measured(file="replicates.csv", columns={"t": 1, "value": ["rep1", "rep2", "rep3"]})
    assert data.shown(data.value) == pytest.approx([*C, *[0.01] * 13])
    assert data.repeats.run.tolist() == [0, 1, 2] * 13


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("t;mean¶10;25 %¶20;50,0%", {}),
        ("t,mean,Mean (raw)¶10,0.25,7¶20,0.5,8", {}),
        ("Time [min],T (K),mean¶10,290,0.25¶20,291,0.5", {}),
        ("time (min)  C (5 m)¶10 0.25¶20 0.5", {"columns": {"mean": "c [5m]"}}),
        ("10;0,25¶20;0,5", {"columns": {"t": 1, "mean": 2}}),
        ("Run 3¶a b¶10 0.25¶20 0.5", {"columns": {"t": 1, "mean": 2}}),
        ("t,mean¶10,0.25¶t,mean¶20,0.5¶¶Source: our lab, room 2", {}),
        ("t,mean¶10,0.25¶#15,0.9¶20,0.5¶Mean,0.4¶n,2", {}),
        ("id,t,mean¶1,10,0.25¶#2,15,0.9¶3,20,0.5", {}),
        ("id,t,mean¶a,10,0.25¶Subtotal,10,0.25¶b,20,0.5", {}),
        ("t,mean,id¶10,0.25,a¶20,0.5,b¶15,0.4,Mean value¶7,0.2,SD¶20,0.5,Max", {}),
        ("t,mean,note¶10,0.25,¶20,0.5,max", {}),
        ("side,t,mean¶N,10,0.25¶N,20,0.5", {}),
        ("t,mean¶10,0.25¶12,ERR¶14,-999.90002¶16,n.d.¶20,0.5", {"missing": ["err", -999.9]}),
        ("at,t,mean¶S1,10,0.25¶S2,10,oops¶S1,20,0.5", {"rows": {"at": "S1"}}),
        ("at,t,mean¶01,10,0.25¶2,10,0.7¶3.0,20,0.5", {"rows": {"at": [1, 3]}}),
        ("t,mean¶10,0.25¶20,0.5¶99,broken", {"window": [0, 46]}),
        ("t,mean¶01.05.2024 10:10,0.25¶01.05.2024 10:20,0.5", MINUTES),
        ("t,mean¶5/1/24 10:10 AM,0.25¶5/1/24 10:20 AM,0.5", MINUTES | {"day_first": False}),
        ("t,mean¶1 May 2024 10:10,0.25¶2024-05-01T10:20:00,0.5", MINUTES),
        ("t,mean¶13/5/2024,0.25¶23/5/2024,0.5", {"time_origin": "2024-05-03", "time_unit": "d"}),
        ("t,mean¶23:55,0.25¶0:05,0.5¶0:15,", {"time_origin": "23:45", "time_unit": "min"}),
        (
            "t,mean¶2024-05-01T10:10Z,0.25¶2024-05-01T12:20+02:00,0.5",
            MINUTES | {"time_origin": "2024-05-01 05:00-05:00"},
        ),
        (
            [
                ["day", "clock", "mean"],
                [datetime(2024, 5, 1), time(10, 10), 0.25],
                [datetime(2024, 5, 1), time(10, 20), 0.5],
            ],
            MINUTES | {"columns": {"t": ["day", "clock"]}},
        ),
        ([["t", "mean", "twice"], [10, 0.25, "=2*B2"], [20, 0.5, "=2*B3"]], {}),
    ],
)
def test_other_spellings_of_two_rows(read, content, keys):
    assert read(content, **keys).as_section() == {"t": [10, 20], "x": [10, 10], "mean": [0.25, 0.5]}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("min,top,low¶10,0.1,0.3¶20,0.2,0.4", {"t": "min", "mean": {"low": 10, "top": 2.5}}),
        ("10,0.1,0.3¶20,0.2,0.4", {"t": 1, "mean": {"2": 2.5, "3": 10}}),
        ("t,2.50,10¶10,0.1,0.3¶20,0.2,0.4", {"mean": {"2.5": 2.5, "10": 10}}),
        ("time;2,5;10¶10;0,1;0,3¶20;0,2;0,4", None),
        ("t\\x,2.5 m,10 m¶10,0.1,0.3¶20,0.2,0.4", None),
        (",2.5,10¶10,0.1,0.3¶20,0.2,0.4", {"t": 1}),
        ("x,t = 10,t = 20¶2.5,0.1,0.2¶10,0.3,0.4", None),
        ([["t", 2.5, 10], [10, 0.1, 0.3], [20, 0.2, 0.4]], None),
    ],
)
def test_a_column_for_each_sensor(read, content, keys):
    assert read(content, columns=keys, x=None).as_section() == {
        "t": [10, 20, 10, 20],
        "x": [2.5, 2.5, 10, 10],
        "mean": [0.1, 0.2, 0.3, 0.4],
    }


def test_each_sensor_keeps_its_own_error(read):
    columns = {"mean": {"a": 1, "b": 2}, "mean_error": {"db": 2, "da": 1}}
    data = read("t,a,b,da,db¶10,0.1,0.2,0.01,0.02", columns=columns, x=None)
    assert (data.x.tolist(), data.error.tolist()) == ([1, 2], [0.01, 0.02])


def test_a_column_has_one_role(read):
    data = read("t,mean,std¶10,0.1,0.01", columns={"mean_error": "std"})
    assert data.as_section() == {"t": [10], "x": [10], "mean": [0.1], "mean_error": [0.01]}


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("time (min),mean¶1,0", {"columns": {"t": "time (s)"}}, r"mean 'time \(min\)'"),
        ("time (min),time (s),mean¶1,60,0", {}, "may each be the time"),
        ("T,minutes,mean¶20,1,0", {}, "'T' and column 'minutes'"),
        ("when,mean¶2024-05-01,0", {}, "'when' may be the time"),
        ("t,C (5 m),C (9 m)¶1,0,0", {"columns": {"mean": "C"}}, "two columns are named"),
        ("t,mean¶06/07/2024 10:10,0", MINUTES, "06 July 2024 or 07 June 2024"),
        ("t,mean¶13/05/2024,0¶05/14/2024,0", MINUTES, "row 3: .* another order"),
        ("t,mean¶10:10,0¶15,0", MINUTES, "row 3: '15' .* plain number among dates"),
        ("t,mean¶1,5%¶2,7", {}, "row 3: '7' .* among percentages"),
        ("t,mean¶1,0¶2,0¶t,mean¶1,1", {}, "row 4 is the header of a second table"),
        ("t,mean¶1,0¶t,other¶2,1", {}, "row 3 is the header of a second table"),
        ("at,t,mean¶S1,1,0", {"rows": {"at": "S2"}}, r"holds \['S1'\]"),
        ("t,mean¶10,0.2¶20,56.3", {}, "row 3: mean = 56.3 is far outside"),
        ("10,inf¶20,0", {"columns": {"t": 1, "mean": 2}}, "row 1: 'inf'"),
        ("id,t,mean¶a,1,0¶#2,2,oops", {}, "row 3: 'oops'"),
        ("t,mean¶45413.42,0", MINUTES, "Format the column as dates"),
        ("t,mean¶46.001,0.2", {}, "lies outside"),
        ([["t", "mean"], [10, "=1/4"]], {}, "row 2: the formula '=1/4' .* not been computed"),
    ],
)
def test_what_could_be_misread_is_a_question(read, content, keys, message):
    with pytest.raises(dsg.InputError, match=message):
        read(content, **keys)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("at,t,mean¶S1,10,0.2¶S2,10,0.7", "rows 2 and 3"),
        ("t,mean¶10,0¶20,1¶# at 5 m¶5,0¶15,1", "start again at row 5"),
        ("id,t,mean" + "".join(f"¶a,{t},0" for t in T) + "¶Keskiarvo,27,0", "again at row 15"),
        ("5,0.1¶t,mean¶10,0.2", "above the table (row 1)"),
        ("t,mean¶10,0.2¶# 20,0.3", "behind a # (row 3)"),
    ],
)
def test_what_may_be_meant_otherwise_is_a_warning(read, content, warning):
    (found,) = read(content).reading.warnings
    assert warning in found


def test_a_time_in_single_precision_is_inside():
    t = np.float32([0.1, 0.3])
    assert float(t[1]) > 0.3 + 1e-8
    overrides = {"equation.end_time": 0.3, "observations": {"t": t, "x": 1, "mean": [0, 0]}}
    assert measured(overrides).t[1] == 0.3


def test_a_poor_guess_of_an_amplitude_refuses_no_good_data():
    guess = {"unknowns.feed.prior": 1e-4, "equation.boundary.left": "feed"}
    assert not measured(guess).reading.warnings
    with pytest.raises(dsg.InputError, match="row 8"):
        measured(guess, file="missing-code.csv")
    slip = {"observations": {"t": T, "x": 10, "mean": np.where(T == 28, 563, C)}}
    assert (
        "row 7: mean = 563"
        in measured(guess | slip | {"unknowns.feed.prior": 1}).reading.warnings[0]
    )


@pytest.mark.parametrize(
    ("place", "content", "keys"),
    [
        ("boundary.left", "time,value¶0,0¶9,-9999¶46,2", {"missing": -9999}),
        ("boundary.left", "0,0,0¶46,1,3", {"columns": {"t": 1, "value": [2, 3]}}),
        ("boundary.left", "t,value¶10:00,0%¶10:46,200%", MINUTES),
        ("initial", "t,0,10¶0,0,2¶5,7,7", {"window": [0, 0]}),
        ("initial", "t,x,value¶0,0,0¶0,10,2¶5,0,7", {"rows": {"t": 0}}),
        ("initial", "a,b¶0,2", {"columns": {"value": {"a": 0, "b": 10}}}),
    ],
)
def test_initial_and_boundary_tables(file, place, content, keys):
    experiment = experiment_of(channel({f"equation.{place}": {"file": file(content), **keys}}))
    assert experiment.terms.places[place.split(".")[-1]]({"t": 23, "x": 5}) == 1
    assert experiment.readings[0].line.startswith(f"Read equation.{place} from data.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [("x,value¶0,0¶5,-9999¶10,2", "row 3: value = -9999"), ("t,0,10¶0,0,2¶5,7,7", "for one t")],
)
def test_an_initial_table_is_checked_too(file, content, message):
    with pytest.raises(dsg.InputError, match=message):
        channel({"equation.initial": {"file": file(content)}})


def test_data_frames():
    frame, clean = pd.DataFrame({"t": T, "mean": C}), measured().as_section()
    start = datetime(2024, 5, 1, 10)
    theirs = pd.DataFrame({"concentration": C}, [start + timedelta(minutes=t) for t in T])
    for data in (
        measured({"observations": frame.assign(x=10)}),
        measured({"observations": frame.set_index("t"), "observations.x": 10}),
        measured(file=pd.DataFrame(frame.to_numpy()), columns={"t": 1, "mean": 2}),
        measured(file=theirs.rename_axis("minutes"), **MINUTES),
        measured(file=frame.assign(t=pd.to_timedelta(T, "min")), columns=None, time_unit="min"),
        measured(
            {
                "observations": frame.assign(x=10)
                .pivot(index="t", columns="x")
                .droplevel(0, axis=1)
                .assign(**{"5": np.nan})
            }
        ),
    ):
        assert data.as_section() == clean

    sections = channel().model_dump(exclude_unset=True)
    sections["equation"]["initial"] = pd.DataFrame({"x": [0, 10], "value": [0, 2]})
    problem = dsg.Problem(**sections | {"observations": {"file": frame, "x": 10}})
    assert Statement(problem).experiments[0].terms.initial({"x": 5}) == 1
    assert dsg.Problem.model_validate_json(problem.model_dump_json()) == problem
    with pytest.raises(dsg.InputError, match="the DataFrame, row 7: mean = -9999"):
        measured(file=frame.replace(0.563, -9999), columns=None)
