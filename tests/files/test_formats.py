import bz2
import gzip
import io
import json
import lzma
import pickle
import tarfile
import zipfile
from datetime import date

import pandas as pd
import pytest

from superhedge.errors import InputError
from superhedge.files import TableOptions, read_table
from superhedge.files.table_reader import Extract

CSV = b"strike,bid\n4200,811.1\n"
QUOTE, OTHER = {"strike": 4200, "bid": 811.1}, {"strike": 4400, "bid": 616.8}


def is_header(names):
    return {"strike", "bid"} <= set(names)


@pytest.fixture
def read(tmp_path):
    def read(content, is_header=is_header, **options):
        if isinstance(content, pd.DataFrame):
            return read_table(Extract.of_frame(content), is_header)
        if not isinstance(content, bytes):
            content = (content if isinstance(content, str) else json.dumps(content)).encode()
        (tmp_path / "table").write_bytes(content)
        options = TableOptions(**options, flags=True)
        return read_table(tmp_path / "table", is_header, options, expected="a strike")

    return read


def cells(table):
    return {name: table.texts(column) for column, name in enumerate(table.header)}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def test_outer_fields_and_keys_become_columns(read):
    record = QUOTE | {"greeks": {"iv": 0.2}, "deliverables": [{"symbol": "X"}], "at": 2**60 + 1}
    data = {"bid": 4999, "at": 0, "2026-07-17": {"calls": [record], "puts": [OTHER, None]}}
    table = read({"date": "2026-06-05", "data": data})
    assert cells(table) == {
        "expiry": ["2026-07-17"] * 2,
        "type": ["call", "put"],
        "strike": ["4200", "4400"],
        "bid": ["811.1", "616.8"],
        "greeks.iv": ["0.2", ""],
        "at": [str(2**60 + 1), ""],
        "date": ["2026-06-05"] * 2,
        "underlying.bid": ["4999"] * 2,
    }
    assert "keys are read as the column 'expiry'" in table.remarks
    assert ", $.data['2026-07-17'].puts[0], column 'bid': x" in str(table.error(1, "x", 3))


def test_keys_never_outrank_a_field(read):
    assert read({"2026-06-05": [QUOTE | {"dte": 42}]}).header == ["key", "strike", "bid", "dte"]
    table = read({"7": {"k": 4200, "bid": 1}}, lambda names: "k" in names)
    assert table.header == ["key", "k", "bid"]


@pytest.mark.parametrize(
    ("content", "place"),
    [
        (f"// saved\n{json.dumps(QUOTE)}\n\n{json.dumps(OTHER)}\n", "line 4"),
        (f"{json.dumps({'a': [QUOTE]})}\n{json.dumps({'a': [OTHER]})}", "line 2, $.a[0]"),
        ({"strike": [4200, 4400], "bid": [811.1, 616.8]}, "$.*[1]"),
        ([["strike", "bid"], [4200, 811.1], [4400, 616.8]], "$[2]"),
        ({"columns": ["strike", "bid"], "data": [[4200, 811.1], [4400, 616.8]]}, "$.data[1]"),
        ({"all": [QUOTE, OTHER], "nearest": [QUOTE]}, "$.all[1]"),
        (pd.DataFrame([QUOTE, OTHER], [5, 9]), "the DataFrame, row 9"),
        (pd.DataFrame([QUOTE, OTHER], [5, 5]), "the DataFrame, row at position 1"),
        (pd.DataFrame([QUOTE, OTHER]).astype("float32").to_parquet(), "table, row 2"),
    ],
    ids=lambda value: value if isinstance(value, str) and "{" not in value else "",
)
def test_places(read, content, place):
    table = read(content)
    assert cells(table) == {"strike": ["4200", "4400"], "bid": ["811.1", "616.8"]}
    assert str(table.error(1, "wrong")).endswith(f"{place}: wrong")


def test_matrices(read):
    frame = pd.DataFrame([[1, 0.5], [0.5, 2]], columns=["a", "b"])
    for content in (frame.to_json(orient="values"), frame.to_json(), frame.to_parquet()):
        table = read(content, None)
        assert [table.numbers(i).tolist() for i in range(len(table.names))] == [[1, 0.5], [0.5, 2]]


@pytest.mark.filterwarnings("ignore:The default.*epoch")
def test_typed_columns(read):
    frame = pd.DataFrame(
        {
            "strike": pd.array([4200, None], "Int64"),
            "bid": pd.Categorical([1.125, None]),
            "day": pd.to_datetime(["2026-07-17", None]),
            "left": pd.to_timedelta([42, None], "D"),
            "quote": [{"ask": 2.5}, None],
        },
        pd.Index(["a", "b"], name="id"),
    )
    first = {"id": "a", "strike": "4200", "bid": "1.125", "day": "2026-07-17", "left": "42 days"}
    expected = {name: [text, ""] for name, text in (first | {"quote.ask": "2.5"}).items()}
    for content in (frame, frame.to_parquet()):
        assert cells(read(content)) == expected | {"id": ["a", "b"]}
    assert read(frame[["strike", "bid", "day"]][:1].to_json(orient="records")).dates(2) == [
        date(2026, 7, 17)
    ]


def test_choice_among_lists_and_members(read):
    lists = {"SPX": {"options": [QUOTE]}, "NDX": {"options": [OTHER]}}
    with pytest.raises(InputError, match=r"2 lists .*`--sheet SPX.options` or `--sheet NDX.opt"):
        read(lists)
    assert read(lists, sheet="NDX.options").texts(0) == ["4400"]
    archive = zipped({"a.csv": CSV, "in/b.json": json.dumps([OTHER])})
    with pytest.raises(InputError, match=r"2 files \('a.csv', 'in/b.json'\).*`--sheet NAME`"):
        read(archive)
    assert read(archive, sheet="b.json").texts(0) == ["4400"]


def test_the_member_of_an_archive_is_named(read):
    members = {
        "d/": "",
        "d/2026-06-05.csv.gz": gzip.compress(CSV),
        "__MACOSX/._x": "",
        "README": "",
    }
    table = read(zipped(members))
    assert (table.texts(1), table.file_name) == (["811.1"], "table, 2026-06-05.csv.gz")
    assert str(table.error(0, "x")).endswith("2026-06-05.csv.gz, line 2: x")


def tarred():
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return data.getvalue()


def feather():
    pd.DataFrame([QUOTE]).to_feather(data := io.BytesIO())
    return data.getvalue()


REFUSALS = {
    "a PDF document; get": b"%PDF-1.7\n",
    "an HTML page; open": "\n<!DOCTYPE html>\n<table></table>".encode("utf-16"),
    "an XML document": "<quotes>\n<quote/></quotes>",
    "an image": b"\x89PNG\r\n\x1a\n\0\0",
    "an SQLite database": b"SQLite format 3\0",
    "a Python pickle": pickle.dumps(QUOTE),
    "a Feather or Arrow file": feather(),
    "bzip2; unpack": bz2.compress(CSV),
    "xz; unpack": lzma.compress(CSV),
    "a tar archive": tarred(),
    r"such as \.ods": zipped({"mimetype": "", "content.xml": ""}),
    r"an \.xlsb": zipped({"xl/workbook.bin": ""}),
    "a.pdf: is a PDF": zipped({"a.pdf": "%PDF-"}),
    "no table in it": zipped({}),
    "other than deflate": zipped({"a": CSV}, zipfile.ZIP_BZIP2),
    "packed more than": zipped({"a": zipped({"a": zipped({"a": zipped({"a": CSV})})})}),
    "not a readable Parquet": pd.DataFrame([QUOTE]).to_parquet()[:-20],
    "no columns with a strike; its columns are 'a'": pd.DataFrame({"a": [1]}).to_parquet(),
    "line 2, character 6: is not valid JSON: it is cut short": '[{"a": 1},\n{"a":',
    "the key 'bid' twice": '[{"strike": 1, "bid": 1, "bid": 2}]',
    r"no list of records with a strike; the fields at \$ are 'error'": {"error": "no access"},
    r"\$\[1\]: 'x' is not a record": [QUOTE, "x"],
    "'strike' has 2, 'bid' has 1": {"strike": [1, 2], "bid": [1]},
    r"data\[1\]: has 1 values for 2": {"columns": ["strike", "bid"], "data": [[1, 2], [1]]},
    r"calls\[0\]: is listed as a call, but its 'type' is 'P'": {"calls": [QUOTE | {"type": "P"}]},
    "nested deeper": '{"a":' * 40 + "1" + "}" * 40,
    "limit of 32 levels": "[" * 100_000,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSALS[message])


@pytest.mark.parametrize("header", ["[STRIKE], [BID]", "<STRIKE>,<BID>", "[1] SPX\nstrike,bid"])
def test_brackets_alone_make_neither_json_nor_xml(read, header):
    assert read(f"{header}\n1,2\n").texts(1) == ["2"]


def test_limits_hold_after_unpacking(read, monkeypatch):
    with pytest.raises(InputError, match="unpacks to more than the limit of 50 MB"):
        read(zipped({"a": b"0" * 51 * 2**20}))
    monkeypatch.setattr("superhedge.files.formats.grid.MAX_ROWS", 2)
    frame = pd.DataFrame([QUOTE] * 3)
    for content in (frame, frame.to_parquet(), gzip.compress(frame.to_json().encode())):
        with pytest.raises(InputError, match="limit of 2 rows"):
            read(content)
