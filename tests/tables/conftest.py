import openpyxl
import pytest

from .channel import measured


@pytest.fixture
def file(tmp_path):
    def write(content):
        if isinstance(content, str):
            (tmp_path / "data.csv").write_text(content.replace("¶", "\n"), encoding="utf-8")
            return tmp_path / "data.csv"
        book = openpyxl.Workbook()
        for row in content:
            book.active.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


@pytest.fixture
def read(file):
    return lambda content, **keys: measured(file=file(content), **{"columns": None} | keys)
