import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest

from superhedge.errors import InputError
from superhedge.files import TableOptions, read_table

HEADER = ["Maturity", "Strike", "Bid"]


def save(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def read(path, **options):
    return read_table(path, lambda names: "strike" in names, TableOptions(**options))


def test_typed_cells_are_never_ambiguous(tmp_path):
    rows = [["Quotes"], [], HEADER, [date(2026, 4, 3), 1.125], [datetime(2026, 5, 6, 9), "2,5", 3]]
    table = read(save(tmp_path / "misnamed.csv", notes=[["Read me"]], quotes=rows))
    assert (table.title, table.lines) == ([["Quotes"]], [4, 5])
    assert table.dates(0) == [date(2026, 4, 3), date(2026, 5, 6)]
    assert table.numbers(1).tolist() == [1.125, 2.5]
    np.testing.assert_array_equal(table.numbers(2, required=False), [np.nan, 3])
    assert table.texts(2) == ["", "3"]


def test_text_cells_can_be_ambiguous(tmp_path):
    with pytest.raises(InputError, match="nothing in the file settles it"):
        read(save(tmp_path / "a.xlsx", a=[HEADER, [0.25, "3.300", 1]])).numbers(1)


def test_choice_of_sheet(tmp_path):
    path = save(tmp_path / "a.xlsx", calls=[HEADER, [1, 2, 3]], puts=[HEADER, [4, 5, 6]])
    with pytest.raises(InputError, match="`--sheet calls` or `--sheet puts`"):
        read(path, flags=True)
    with pytest.raises(InputError, match="no sheet 'other'"):
        read(path, sheet="other")
    assert read(path, sheet="Puts").numbers(1).tolist() == [5]


def test_formula_needs_a_saved_value(tmp_path):
    path = save(tmp_path / "a.xlsx", a=[HEADER, [1, 2, "=A2+B2"]])
    with pytest.raises(InputError, match="line 2: the formula in C2 has no saved value"):
        read(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, content.replace(b"<v></v>", b"<v>3</v>"))
    assert read(tmp_path / "b.xlsx").numbers(2).tolist() == [3]


def test_unpacked_size_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr("superhedge.files.formats.grid.MAX_UNPACKED", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(save(tmp_path / "a.xlsx", a=[HEADER]))


def test_day_numbers_count_from_the_workbooks_own_day_zero(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = datetime(1904, 1, 1)
    for row in (HEADER, [44639, 1, 2, "a side note"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    table = read(tmp_path / "a.xlsx")
    assert table.dates(0) == [date(2026, 3, 20)]
    assert "a side note" in table.remarks[0] and "from 1904" in table.remarks[1]
