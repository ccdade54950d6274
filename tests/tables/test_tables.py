import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsg_pyomo as dsg
from tests.cases import ROOT, experiment_of, small

CLEAN = "t,x,mean\n0.01,0.25,1250.5\n0.02,0.25,-0.375\n0.02,0.5,2e-05\n"
EXPECTED = {"t": [0.01, 0.02, 0.02], "x": [0.25, 0.25, 0.5], "mean": [1250.5, -0.375, 2e-5]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content, name="data.csv", **keys):
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return experiment_of(small("burgers", {"observations": {"file": folder / name, **keys}})).data


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Säule 3, 20 °C\n\n" + GERMAN).encode("cp1252"),
        "sep=;\n" + GERMAN.replace("1250", "1.250"),
        CLEAN.replace(",", "\t"),
        "# " + CLEAN.replace(",", "   "),
        CLEAN.replace("t,x,mean", ' T (s) ,"X", Mean '),
        CLEAN.replace("mean\n", "mean\ns,m,-\n"),
        CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace("1250.5", '"1,250.5"').replace("-0", "−0"),
        "note,mean,x,t\nlast,2e-05,0.5,0.02\n,1250.5,0.25,0.01\n,-0.375,0.25,0.02",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    data = read(tmp_path, content)
    assert data.as_section() == EXPECTED
    assert not data.reading.warnings


def test_workbook_with_a_title_and_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Run 1")
    for row in [["Sensor log"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]:
        sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    assert read(tmp_path, None, "data.xlsx").as_section() == EXPECTED


def test_empty_cells_are_left_out_and_counted(tmp_path):
    data = read(tmp_path, CLEAN + "0.03,0.5,NA\n0.04,0.5,\n#N/A,0.5,1\n")
    assert data.as_section() == EXPECTED
    assert data.reading.warnings == ["Left out 3 empty or NA cells of observations."]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;mean\n0;1,250\n1;3\n", "row 2: '1,250' may mean 1250 or 1.25"),
        ("x;mean\n0,5;1\n0.25;1\n", "mixed: row 3 has '0.25' and row 2 has '0,5'"),
        ("x,mean\n0,5,1,2\n", "row 2 has 4 cells under 2 headers"),
        ("x,mean\n0.5,1\n0.6,1O\n", "row 3: '1O' in column 'mean' is not a number"),
        ("x,mean,mean\n0.5,1,2\n", "two columns are named 'mean'"),
        ("x,average\n0.5,1\n", "no header row has a column 'mean'"),
        ("t,mean\n0.01,1\n", "no column x"),
        ("title\nt,x,mean\n7,0.5,1\n", "row 3: t = 7 lies outside"),
        ("x,std\n0.5,-1\n", "row 2: std = -1 is negative"),
        ("x,mean,mean_error\n0.5,1,0\n", "row 2: mean_error = 0"),
    ],
)
def test_an_ambiguous_or_wrong_file_names_the_row(tmp_path, content, message):
    with pytest.raises(dsg.InputError, match=message):
        read(tmp_path, content)


def test_the_decimal_mark_and_the_headers_can_be_stated(tmp_path):
    data = read(tmp_path, "c/c0\n1,250\n", decimal=",", columns={"mean": "C/C0"}, x=0.5)
    assert data.as_section() == {"t": [0.05], "x": [0.5], "mean": [1.25]}


def test_repeats_become_a_mean_and_a_spread(tmp_path):
    data = read(tmp_path, "x,value\n0.5,1\n0.25,7\n0.5,3\n0.5,5\n")
    assert data.is_std.tolist() == [False, False, True]  # a single value has no spread
    assert data.shown(data.value).tolist() == [7, 3, 2]


def test_a_problem_file_saved_on_windows(tmp_path):
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/data.csv").write_text(CLEAN)
    text = (ROOT / "models/burgers.toml").read_text().replace("Burgers'", "Säule:")
    text = text.replace("truth = { left = -1, right = 1 }", r"file = 'runs\data.csv'")
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / "p.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        problem = dsg.load(tmp_path / "p.toml")
        assert problem.title.startswith("Säule")
        assert experiment_of(problem).data.as_section() == EXPECTED


pieces = st.sampled_from(
    [*',;\t \n"#-.', "x", "t", "mean", "value", "std", "0.5", "1,5", "NA", "1e999"]
)


@settings(max_examples=500)
@given(
    st.one_of(st.binary(max_size=60), st.lists(pieces, max_size=25).map("".join).map(str.encode)),
    st.sampled_from([b"", b"x,mean\n", b"x;value\n0;1\n", b"PK\x03\x04", b"\xff\xfe"]),
    st.sampled_from(["data.csv", "data.csv", "data.npz"]),
)
def test_any_bytes_give_finite_data_or_a_clear_error(tmp_path, content, start, name):
    with contextlib.suppress(dsg.InputError):
        assert np.isfinite(read(tmp_path, start + content, name).value).all()
