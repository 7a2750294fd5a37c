import os
from datetime import date

import numpy as np
import pytest

from superhedge.errors import InputError
from superhedge.files import TableOptions, normalise, parse_date, read_table, read_text

CLEAN = "maturity,strike,weight\n0.25,3300,-1.125\n1,12000.5,0.055\n"
VALUES = [[0.25, 1], [3300, 12000.5], [-1.125, 0.055]]


@pytest.fixture
def read(tmp_path):
    def read(content, is_header=lambda names: "strike" in names, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, is_header, TableOptions(**options), expected="a strike")

    return read


def numbers(table):
    return [table.numbers(column).tolist() for column in range(len(table.names))]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.encode("utf-32"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n,,\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ,\xa0")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Hedge; desk 1, März\n".encode("cp1252") + CLEAN.encode(),
        f"```csv\n{CLEAN}```\n",
        CLEAN.rstrip(),
        CLEAN.replace("\n1,", "\n\ufeffMATURITY, Strike ,weight\n1,"),
        'maturity,strike,weight\n0.25,"$3,300",(1.125)\n1,"12,000.50",5.5%\n',
        "Maturity;Strike;Weight\n0,25;3.300 €;\u22121,125\n1;12.000,5 €;5,5 %\n".encode("utf-16"),
        "maturity;strike;weight\n0,25;3\xa0300 €;-1,125\n1;12 000,5;5,5E-2\n".encode("cp1252"),
        "maturity\tstrike\tweight\n.25\tCHF 3'300\t1.125-\n+1\t12\u2019000.5\t0.055\n",
    ],
)
def test_dialects_read_alike(read, content):
    table = read(content)
    assert table.names == ["maturity", "strike", "weight"]
    assert numbers(table) == VALUES


def test_title_header_and_lines(read):
    table = read('SPX,2881.4\n\nStrike,Open Int ,Bid,bid\n1,"a\nb",2,3\n\n4, c ,5,6\n')
    assert table.title == [["SPX", "2881.4"]]
    assert table.header == ["Strike", "Open Int", "Bid", "bid"]
    assert (len(table), table.lines, table.texts(1)) == (2, [4, 7], ["a\nb", "c"])
    assert (table.find("oi", normalise("Open Int ")), table.find("ask")) == (1, None)
    assert str(table.error(1, "too high", 2)).endswith("table.csv, line 7, column 'Bid': too high")
    with pytest.raises(InputError, match=r"columns 3 \('Bid'\) and 4"):
        table.find("bid")


def test_encodings_of_names(read):
    assert read("strike,a\n1,пут\n".encode("cp1251"), encoding="cp1251").texts(1) == ["пут"]
    assert read("strike,a\n1,пут\n".encode("utf-8-sig"), encoding="cp1251").texts(1) == ["пут"]
    with pytest.raises(InputError, match="unknown encoding"):
        read(CLEAN, encoding="hex")


@pytest.mark.parametrize("rows", [0, 60_000])
@pytest.mark.parametrize("word", ["~{ab~}", "+AGE-", "é", "€", "£", "½", "3\xa0300", "März"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
def test_one_word_shows_the_encoding(tmp_path, encoding, word, rows):
    text = "a,b\n" + "1,2\n" * rows + f"1,{word}\n"
    (tmp_path / "text").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "text") == text


@pytest.mark.parametrize(
    "content",
    [
        "strike,a\n1,пут\n2,пут\n".encode("cp1251"),
        "strike,a\n1,コール\n2,、\n".encode("cp932"),
        "strike,a\n1,é\n".encode() + b"2,\xe9\n",
        "strike,a\n1,é\n".encode("utf-8-sig") + b"2,\xe9\n",
    ],
)
def test_other_and_mixed_encodings_keep_their_digits(read, content):
    table = read(content)
    assert table.names == ["strike", "a"]
    assert table.numbers(0).tolist() == [1, 2]


def test_a_garbled_sign_is_refused(read):
    with pytest.raises(InputError, match="line 2, column 'strike'"):
        read("strike,a\n\u22121,x\n".encode() + b"2,\xe9\n").numbers(0)


@pytest.mark.parametrize(
    "content", ["1,-0.5\n0.5,2\n", "1;-0,5;\n0,5;2;\n", " 1  -0.5\n0.5 2 \n", "1\t-0,5\n0,5\t2"]
)
def test_matrix(read, content):
    assert numbers(read(content, None)) == [[1, 0.5], [-0.5, 2]]


@pytest.mark.parametrize(
    ("content", "strike"),
    [
        ("a,strike\n1.125,1.105", 1.105),
        ("strike\n800.000", 800),
        ('a,strike\n0.25,"3,300"', 3300),
        ("a;strike\n0,25;3.300", 3300),
        ("a;strike\n0,25;3,300", 3.3),
        ("a;strike\n0.25;3.300", 3.3),
        ("a;strike\n1;1000.000", 1000),
        ("a;strike\n1;1.000.000", 1e6),
        ("a;strike\n1;3.300E+03", 3300),
        ('a,strike\n"1,2",1.125\n"1,3",0.5', 1.125),
    ],
)
def test_the_file_settles_the_decimal_mark(read, content, strike):
    table = read(content)
    assert table.numbers(table.find("strike"))[0] == strike


@pytest.mark.parametrize(
    ("content", "with_point", "with_comma"),
    [
        ("a;strike\n1;3.300", 3.3, 3300),
        ("a\tstrike\n1\t3,300", 3300, 3.3),
        ('a,strike\n1,"3,300"', 3300, 3.3),
        ('a,strike\n"1,125",3.300', 3.3, 3300),
        ("a;strike;b\n0,5;3.300;0.5", 3.3, 3300),
        ("note;strike\n1.5;3.300\nsee above;3.400", 3.3, 3300),
    ],
)
def test_an_open_decimal_mark_needs_the_option(read, content, with_point, with_comma):
    with pytest.raises(InputError, match=r"line 2, column 'strike': '3.300'.*`--decimal ,`"):
        read(content, flags=True).numbers(1)
    with pytest.raises(InputError, match=r'`decimal = ","` under \[files\]'):
        read(content).numbers(1)
    assert read(content, decimal=".").numbers(1)[0] == with_point
    assert read(content, decimal=",").numbers(1)[0] == with_comma


def test_a_stated_decimal_mark_is_enforced(read):
    with pytest.raises(InputError, match="not a number with a decimal comma"):
        read(CLEAN, decimal=",").numbers(0)


def test_missing_values(read):
    table = read("a,strike\n1,\n1,N/A\n1,-\n1,NaN\n1,2\n")
    np.testing.assert_array_equal(table.numbers(1, required=False), [np.nan] * 4 + [2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,strike\n1,3,300\n", "line 2: has 3 cells, but the header has 2"),
        ("a,strike,\n1,3,300,\n", "line 2: has 3 cells"),
        ("a,strike,note\n1,2,\n1,3,300,\n", 'line 3: has more cells.*"3,300"'),
        ("a,strike,note\n1,3,300,-\n", "line 2: has 4 cells"),
        ("a,strike,\n1,3,300\n", "line 2: has 3 cells"),
        ("a,strike,\n1,2\n1,3,5\n", "line 3: has 3 cells"),
        ("a;strike\n1;2;x\n", "line 2: has 3 cells"),
        ("a,strike,b\n1,2,3\n1,2", "line 3: is cut short"),
        ('a,strike,note\n1,2,"x\n1,3,y\n', "line 2: a quote"),
        ('a,strike,note\n1,2,"\n1,3,"\n', "line 2: a quote"),
        ("a,strike\n1,2\nstrike,a\n3,4\n", "line 3: repeats the header in another order"),
        ("a;strike\n1;0.5\n1;0,5\n", "line 3.*decimal comma, but '0.5' on line 2"),
        ("a,strike\n1,\n", "line 2, column 'strike': is blank"),
        *(
            (f"a;strike\n1;{cell}\n", "line 2.*is not a number")
            for cell in ("nan", "inf", "1_000", "33 00", "1,23,4", "--1", "(1", "5k", "1.2.3")
        ),
        ("a,strike\n1,1e999\n", "too large"),
        ("a,b\n1,2\n", "no header row with a strike; line 1 is 'a,b'"),
        (" \n", "is empty"),
        (",,\n", "is empty"),
        (b"a,strike\n" + b"1,2\n" * 50 + b"\x01\x02\0\0", "is binary"),
        (b"\xd0\xcf\x11\xe0\xa1", r"old \.xls"),
        (b"PK\x03\x04cut", "not a readable"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers(1)


def test_what_is_not_a_small_file(tmp_path, read):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(51 * 2**20)
    cases = {"gone": "no such file", ".": "is a folder", "large": "50 MB", "x" * 300: "cannot be"}
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        cases["pipe"] = "device or pipe"
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / name, None)
    with pytest.raises(InputError, match="500,000 rows"):
        read("strike\n" + "1\n" * 600_000)


@pytest.mark.parametrize(
    "text",
    [
        *["2026-03-13", "2026/3/13", "2026-03-13T16:00:00Z", "2026-03-13 19:37:33.5+00:00"],
        *["20260313", "13/03/2026", "3/13/26 4:00 PM", "13.03.2026", "Fri Mar 13 2026", "13MAR26"],
        *["13-Mar-26", "13 March 2026 at 07:34 GMT-4", "Mar 13 2026 @ 14:03 ET", "13. März 2026"],
        *["Friday, March 13th, 2026", "Fri Mar 13 16:00:00 2026", "2026-Mar-13"],
    ],
)
def test_date_spellings(read, text):
    table = read(f"a;strike\n{text};1\n")
    assert table.holds_dates(0)
    assert table.dates(0) == [parse_date(text)] == [date(2026, 3, 13)]


@pytest.mark.parametrize(
    ("rows", "options", "month"),
    [
        ("05/10/2019,1,\n05/13/2019,1,", {}, 5),
        ("05/10/2019,1,13/05/2019", {}, 10),
        ("05/10/2019,1,", {"date_order": "mdy"}, 5),
        ("05.10.2019,1,", {}, 10),
        ("05.10.2019,1,\n05.13.2019,1,", {}, 5),
    ],
)
def test_date_order(read, rows, options, month):
    assert read(f"a,strike,traded\n{rows}", **options).dates(0)[0] == date(2019, month, 15 - month)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("03/04/2026", "2026-04-03.*2026-03-04.*`--date-order dmy`"),
        ("26-03-13", "start or end with the year"),
        ("46102", "day number"),  # a Saturday, but a Friday if counted from 1904
        ("2026-02-30", "not a date"),
        ("Mar 2026", "not a date"),
    ],
)
def test_doubtful_dates(read, text, message):
    with pytest.raises(InputError, match=f"line 2, column 'a'.*{message}"):
        read(f"a,strike\n{text},1\n", flags=True).dates(0)
    with pytest.raises(InputError, match=message):
        parse_date(text, TableOptions(flags=True))


def test_years_are_not_dates_but_day_numbers_are(read):
    table = read("years,strike,serial\n0.25,3300,46101\n1,3300,46178\n")
    assert [table.holds_dates(column) for column in range(3)] == [False, False, True]


def test_day_numbers_are_dates_with_a_remark(read):
    table = read("a;strike\n46101;1\n46178,75;1\n2026-12-18;1\n")
    assert table.dates(0) == [date(2026, 3, 20), date(2026, 6, 5), date(2026, 12, 18)]
    assert table.remarks == [
        "column 'a' holds a spreadsheet's day numbers, which are counted from 1900"
    ]


@pytest.mark.parametrize(
    "content",
    [
        "a,strike,\n75,896.2,\n75,900.5,-\n",
        "a,strike\nx,896.2\nx,900.5,-,\n",
        "a;strike;;\n1;896.2;;\n1;900.5;;check\n;;;7\n",
    ],
)
def test_cells_under_no_header_are_passed_over_with_a_remark(read, content):
    table = read(content)
    assert (table.names, table.numbers(1).tolist()) == (["a", "strike"], [896.2, 900.5])
    assert "cells under no header" in table.remarks[0] and "from line 3" in table.remarks[0]


def test_a_heading_over_both_halves_is_one_note(tmp_path):
    rows = ["strike,bid,strike,bid", "Jul 26,,Jul 26,", "5,,5,", "Calls Sep 26,,Puts Sep 26,"]
    (tmp_path / "a").write_text("\n".join([*rows, "x,x,x,x", "-,-,-,-", "x,,y,"]))
    table = read_table(tmp_path / "a", lambda names: "strike" in names, allow_notes=True)
    assert (table.notes, table.lines) == ([(2, "Jul 26"), (4, "Sep 26"), (5, "x")], [3, 6, 7])
