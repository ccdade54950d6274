"""The layouts of real instruments, filled with made-up numbers."""

import pytest

import dsg_pyomo as dsg

from .channel import MINUTES, C, T, measured

DATED = {"time_origin": "2024-05-01 11:40", "time_unit": "min"}
TWO_ROWS = {"t": [10, 20], "x": [10, 10], "mean": [0.25, 0.5]}
PREAMBLE = "Serial:¶2180001¶LEVEL¶UNIT: m¶Offset,0.0¶COND¶UNIT: mS¶"
PADDED = "Serial:,,¶2180001,,¶Site,Weir,¶COND,,¶Offset,0.0,¶COND,mS,¶"


@pytest.mark.parametrize(
    ("name", "columns", "keys", "note"),
    [
        ("agilent_ms.csv", {"mean": "Y(Response Units)"}, {}, "t from column 'X(Minutes)'"),
        ("hobo.csv", {"t": "Date Time", "mean": "Full Range"}, DATED, "read as 01 May 2024"),
        ("hobo_ymd.csv", {"t": 2, "mean": 3}, DATED, "'24/05/01' read as 01 May 2024"),
        ("solinst.csv", {"t": [1, 2], "mean": "CONDUCTIVITY"}, DATED, "left out: none"),
        ("solinst.csv", {"t": [1, 2, 3], "mean": 6}, DATED, "column 'CONDUCTIVITY'"),
    ],
)
def test_exports_that_hold_the_clean_data(name, columns, keys, note):
    data = measured(file=name, columns=columns, **keys)
    assert data.as_section() == {"t": [*T], "x": [10] * 13, "mean": [*C]}
    assert note in data.reading.line


def test_a_chromatogram_is_read_with_its_own_times():
    with pytest.raises(dsg.InputError, match="column 3 is the time of column 'mS/cm'"):
        measured(file="akta.csv", columns={"t": 1, "mean": "mS/cm"})
    with pytest.raises(dsg.InputError, match=r"columns = \{ t = 3 \}"):
        measured(file="akta.csv", columns={"mean": "mS/cm"})
    with pytest.raises(dsg.InputError, match=r"column 3 holds times.* number 4"):
        measured(file="akta.csv", columns={"t": 1, "mean": "Cond"})
    data = measured(file="akta.csv", columns={"t": 3, "mean": 4})
    assert (data.t.tolist(), data.value[28]) == (list(range(46)), 0.5662)
    assert not data.reading.warnings


@pytest.mark.parametrize(
    "headers",
    [
        "ml,mAU,ml,mS/cm",
        "t1,C1,t2,C2",
        "time,UV,time.1,Cond",
        "Time A (s),Signal A,Time B (s),Signal B",
        "X(1),Y(1),X(2),Y(2)",
        "UV time,UV,Cond time,Cond",
        "UV,UV,Cond,Cond¶min,mAU,min,mS",
    ],
)
def test_columns_in_pairs(read, headers):
    content = f"{headers}¶9,0.1,10,0.25¶18,0.1,20,0.5¶27,0.1,,"
    with pytest.raises(dsg.InputError, match=r"column 3 is the time .* Set t = 3"):
        read(content, columns={"t": 1, "mean": 4})
    with pytest.raises(dsg.InputError, match="Set t = 1"):
        read(content, columns={"t": 3, "mean": 2})
    data = read(content, columns={"t": 3, "mean": 4})
    assert (data.as_section(), data.reading.warnings) == (TWO_ROWS, [])


def test_each_sensor_may_have_its_own_times(read):
    content, sensors = "t,C,t,C¶9,0.1,10,0.25¶18,0.2,20,0.5¶27,0.3,,", {"2": 5, "4": 10}
    with pytest.raises(dsg.InputError, match=r"t = \{ 1 = 5, 3 = 10 \}"):
        read(content, columns={"t": 1, "mean": sensors}, x=None)
    with pytest.raises(dsg.InputError, match="needs the same places"):
        read(content, columns={"t": {"1": 5}, "mean": sensors}, x=None)
    data = read(content, columns={"t": {"1": 5, "3": 10}, "mean": sensors}, x=None, window=[10, 46])
    assert data.as_section() == {
        "t": [18, 27, 10, 20],
        "x": [5, 5, 10, 10],
        "mean": [0.2, 0.3, 0.25, 0.5],
    }
    assert not data.reading.warnings


def test_minutes_and_seconds():
    keys = {"columns": {"mean": "C"}, "time_origin": "00:00", "time_unit": "min"}
    assert measured(file="mmss.csv", **keys).t.tolist() == [10.5, 13.5, 16.5, 19.5, 22.5]


def test_milliseconds_in_a_column_of_their_own():
    columns = {"t": ["Date", "Time", "ms"], "mean": "CONDUCTIVITY"}
    data = measured(file="solinst_ms.csv", columns=columns, **DATED | {"time_unit": "s"})
    assert data.t.tolist() == [k / 2 for k in range(13)]


def test_the_observation_nodes_of_hydrus():
    data = measured(file="OBS_NODE.OUT", columns={"t": 1, "mean": {"5": 5, "9": 10}}, x=None)
    assert data.t.tolist() == [*T, *T]
    assert (data.value[4], data.value[13:].tolist()) == (0.2115, [*C])


@pytest.mark.parametrize(
    ("content", "columns", "keys"),
    [
        # Columns that only look like pairs, or whose times agree.
        ("t,C,t,C¶10,7,10.0,0.25¶20,7,20,0.5", {"t": 1, "mean": 4}, {}),
        ("C,t,C,t¶7,1,0.25,10¶7,2,0.5,20", {"t": 4, "mean": 3}, {}),
        ("time (min),flow,time (s),C¶10,7,600,0.25¶20,7,1200,0.5", {"t": 1, "mean": 4}, {}),
        ("t,mean,t50¶10,0.25,1¶20,0.5,2", None, {}),
        ("t,flow,T1,mean¶10,7,1,0.25¶20,7,2,0.5", None, {}),
        ("V1,V2,V3,V4¶10,7,1,0.25¶20,7,2,0.5", {"t": 1, "mean": 4}, {}),
        # Units in a header.
        ('"Time, min","C, mg/L (no. 7)"¶10,0.25¶20,0.5', {"mean": "C"}, {}),
        ("t / min;C / mg/L¶10;0,25¶20;0,5", {"t": "t", "mean": "C"}, {}),
        (
            "t, C¶2, NA¶10, 0.25¶20, 0.5",
            {"t": 1, "mean": {"2": 10}},
            {"x": None, "window": [5, 46]},
        ),
        ("X,Y¶min,mAU¶10,0.25¶20,0.5", {"mean": "Y"}, {}),
        ("time,T,mean¶min,°C,-¶10,21,0.25¶20,22,0.5", None, {}),
        ("T,mean¶PV,-¶10,0.25¶20,0.5", None, {}),
        ("time,mean¶min:sec,-¶10:00,0.25¶20:00,0.5", None, {"time_unit": "min"}),
        ("time,mean¶0:10.0,0.25¶0:20.0,0.5", None, {"time_unit": "s"}),
        ("time (hh:mm:ss),mean¶10:10,0.25¶10:20,0.5", None, MINUTES),
        # Preambles.
        (PREAMBLE + "min,LEVEL,COND (mS)¶10,7,0.25¶20,7,0.5", {"t": 1, "mean": "COND"}, {}),
        (PADDED + "min,LEVEL,COND¶10,7,0.25¶20,7,0.5", {"t": 1, "mean": "COND"}, {}),
        (PADDED + "min,LEVEL,COND¶10,7,0.25¶20,7,0.5", {"t": 1, "mean": 3}, {}),
        ("COND,mS¶Offset,0¶min,COND¶10,0.25¶20,0.5", {"t": 1, "mean": "COND"}, {}),
        ("Site,Weir¶Offset,0¶min,COND¶10,0.25¶20,0.5", {"t": 1, "mean": 2}, {}),
        ("Run,3,of May¶t,a,b¶10,7,0.25¶20,7,0.5", {"t": "t", "mean": {"3": 10}}, {"x": None}),
        ("Run,3,¶t,a,b¶10,7,0.25¶20,7,0.5", {"t": 1, "mean": {"3": 10}}, {"x": None}),
        ("Run no. 3¶t a b¶10 7 0.25¶20 7 0.5", {"t": 1, "mean": {"3": 10}}, {"x": None}),
        ("id,t,a,b¶S,10,4,0.25¶S,20,7,0.5", {"t": 2, "mean": {"4": 10}}, {"x": None}),
        # The order of a date's parts.
        ("t,mean¶01/05/24 10:10,0.25¶01/05/24 10:20,0.5", None, MINUTES),
        ("t,mean¶24.05.01 10:10,0.25¶24.05.01 10:20,0.5", None, MINUTES),
        (
            "t,mean¶24-05-11,0.25¶24-05-21,0.5",
            None,
            {"time_origin": "2024-05-01", "time_unit": "d"},
        ),
        (
            "t,mean¶18/05/24,0.25¶28/05/24,0.5",
            None,
            {"time_origin": "2024-05-08", "time_unit": "d"},
        ),
        (
            "t (mm/dd/yy),mean¶01/02/24,0.25¶01/12/24,0.5",
            None,
            {"time_origin": "2023-12-23", "time_unit": "d"},
        ),
    ],
)
def test_other_layouts_of_two_rows(read, content, columns, keys):
    data = read(content, columns=columns, **keys)
    assert (data.as_section(), data.reading.warnings) == (TWO_ROWS, [])


@pytest.mark.parametrize(
    ("content", "keys", "t", "warning"),
    [
        ("t (min),mean¶0:10,0", {"time_origin": "0:00"}, [10], "read as hours and minutes"),
        ("t (mm:ss),mean¶59:00,0¶59:30,0¶00:00,0", {"time_origin": "59:00"}, [0, 0.5, 1], "hour"),
        ("t,mean¶01/05/24 10:10,0", {"time_origin": "2024-01-05 10:00"}, [10], "day_first"),
        (
            "start time,V,end time,mean¶1,7,2,0",
            {"columns": {"t": 1}, "time_unit": None},
            [1],
            "t = 3",
        ),
    ],
)
def test_a_likely_reading_comes_with_a_warning(read, content, keys, t, warning):
    data = read(content, **{"time_unit": "min"} | keys)
    assert data.t.tolist() == t
    assert [warning in each for each in data.reading.warnings] == [True]


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("agilent_ms.csv", {"columns": {"mean": "Y"}, "x": None}, "has a unit of time"),
        ("hobo.csv", {"columns": {"mean": "Range"}}, r"seem to be \['#', 'Date Time, GMT-05:00'"),
        ("akta.csv", {"columns": {"mean": "pH"}}, r"seem to be \['min', 'mAU'"),
        ("solinst.csv", {"columns": {"t": [4, 5], "mean": 6}}, "row 15: .* is no time"),
        (
            "hobo_ymd.csv",
            DATED | {"columns": {"t": 2, "mean": 3}, "day_first": True},
            "'24/05/01' read as 24 May 2001",
        ),
    ],
)
def test_messages_show_what_was_found(name, keys, message):
    with pytest.raises(dsg.InputError, match=message):
        measured(file=name, **keys)


def test_the_advice_on_equal_headers_can_be_followed(read):
    content = "time,time,mean¶600,10,0.25¶1200,20,0.5"
    with pytest.raises(dsg.InputError, match=r"column 1 \('time'\) and column 2 .* t = 2 \}"):
        read(content)
    assert read(content, columns={"t": 2}).as_section() == TWO_ROWS
