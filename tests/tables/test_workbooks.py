"""Workbooks in each format give their values, and tell what a spreadsheet program would hide."""

import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import dsg_pyomo as dsg

from .channel import FILES, C, T, measured

SECOND_VALUE = (
    '<table:table-cell office:value-type="float" office:value="-0.004">'
    "<text:p>-0.004</text:p></table:table-cell>"
)
XLSX_VALUE = '<c r="B3" t="n"><v>-0.004</v></c>'


def edited(folder, name, old, new):
    """A copy of the workbook with one change in its XML."""
    with zipfile.ZipFile(FILES / name) as source, zipfile.ZipFile(folder / name, "w") as copy:
        for part in source.namelist():
            copy.writestr(part, source.read(part).replace(old.encode(), new.encode(), 1))
    return folder / name


@pytest.mark.parametrize("name", ["outlet.ods", "outlet.xls"])
@pytest.mark.parametrize("columns", [{"t": 1, "mean": 2}, {"t": "minutes", "mean": 2}])
def test_other_formats(name, columns):
    data = measured(file=name, columns=columns)
    assert data.as_section() == {"t": [*T], "x": [10] * 13, "mean": [*C]}


def test_a_hidden_row_is_used_and_named(tmp_path):
    data = measured(file="hidden.xlsx", columns={"mean": "C"})
    assert data.value[5] == 0.95
    assert "1 hidden row used (row 7)" in data.reading.warnings[0]
    row = '<table:table-row{}><table:table-cell office:value-type="float"'
    ods = edited(tmp_path, "outlet.ods", row.format(""), row.format(' table:visibility="filter"'))
    assert "1 hidden row used (row 2)" in measured(file=ods).reading.warnings[0]


@pytest.mark.parametrize(
    ("name", "new", "message"),
    [
        ("hidden.xlsx", '<c r="B3" t="e"><f>1/0</f><v>#DIV/0!</v></c>', "row 3: '#DIV/0!'"),
        ("hidden.xlsx", '<c r="B3"><f>A3</f><v>0</v></c>', "row 3: the formula '=A3'"),
        ("outlet.ods", '<table:table-cell table:formula="of:=1/4"/>', "row 3: the formula '=1/4'"),
        (
            "outlet.ods",
            '<table:table-cell table:formula="of:=1/0" office:value-type="float" office:value="0">'
            "<text:p>#DIV/0!</text:p></table:table-cell>",
            "row 3: '#DIV/0!'",
        ),
    ],
)
def test_a_formula_without_a_value_is_no_number(tmp_path, name, new, message):
    old = SECOND_VALUE if name.endswith("ods") else XLSX_VALUE
    with pytest.raises(dsg.InputError, match=message):
        measured(file=edited(tmp_path, name, old, new), columns={"t": 1, "mean": 2})


def test_a_computed_formula_gives_its_value(tmp_path):
    book = edited(tmp_path, "hidden.xlsx", XLSX_VALUE, '<c r="B3"><f>1/4</f><v>0.25</v></c>')
    assert measured(file=book, columns={"mean": "C"}).value[1] == 0.25


def test_a_duration_of_more_than_a_day(tmp_path):
    cell = '<table:table-cell office:value-type="time" office:time-value="PT26H30M00S"/>'
    book = edited(tmp_path, "outlet.ods", SECOND_VALUE, cell)
    keys = {"rows": {"minutes": 13}, "time_origin": "0:00", "time_unit": "h"}
    data = measured({"equation.initial": "13"}, file=book, columns={"t": 2, "mean": 1}, **keys)
    assert data.t.tolist() == [26.5]


def test_a_stray_cell_in_the_far_corner_is_refused_before_memory_runs_out(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(dsg.InputError, match="reaches to row 1,048,576"):
        measured(file=tmp_path / "far.xlsx")


@pytest.mark.parametrize("name", ["hidden.xlsx", "outlet.ods", "outlet.xls"])
def test_a_workbook_that_was_cut_short(tmp_path, name):
    (tmp_path / name).write_bytes((FILES / name).read_bytes()[:1200])
    with pytest.raises(dsg.InputError, match="cannot open the workbook"):
        measured(file=tmp_path / name)


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("hours", [[6, 18, 24, 30, 49], [24, 25, 26, 30], [12, 1400, 1470, 2000]])
def test_a_clock_format_of_a_day_and_more_is_a_duration(tmp_path, hours, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["minutes", "concentration"])
    for row, each in enumerate(hours, 2):
        book.active.append([each / 24, 0.5])
        book.active.cell(row, 1).number_format = "hh:mm"
    book.save(tmp_path / "long.xlsx")
    keys = {"file": tmp_path / "long.xlsx", "time_origin": "0:00", "time_unit": "h"}
    assert measured({"equation.end_time": 2000}, **keys).t == pytest.approx(hours)
