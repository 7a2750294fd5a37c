import json
from contextlib import suppress

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from superhedge.errors import InputError
from superhedge.files import parse_date, read_table, read_toml, to_csv

quick = settings(derandomize=True, database=None, deadline=None, max_examples=150)
PIECES = [*"019,.;\t\n\r\"' -/%$e()=[]\\:\xa0²٣", "300", "2026", "Mar", "sep=", "nan", "a"]
texts = st.lists(st.sampled_from(PIECES), max_size=25).map("".join)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


@quick
@given(
    st.sampled_from([b"", b"a\n", b"a,b\n1,", b"a;b\n1;", b"a = ", b"\xff\xfe", b"PK\x03\x04"]),
    texts.map(str.encode) | st.binary(),
)
def test_only_input_errors(path, start, rest):
    path.write_bytes(start + rest)
    with suppress(InputError):
        read_toml(path)
    with suppress(InputError):
        parse_date(rest.decode(errors="replace"))
    for is_header in (None, lambda names: "a" in names):
        with suppress(InputError):
            table = read_table(path, is_header)
            for column in range(len(table.names)):
                for method in (table.holds_dates, table.numbers, table.dates):
                    with suppress(InputError):
                        method(column)


@quick
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_written_floats_come_back(path, values):
    path.write_text(to_csv(["a", "b"], [[1, value] for value in values]))
    assert read_table(path, lambda names: "a" in names).numbers(1).tolist() == values


@quick
@given(
    st.lists(st.integers(-(10**9), 10**9) | st.integers(-9999, 9999), min_size=1, max_size=4),
    st.sampled_from([0, 1, 2, 3, 4]),
    st.sampled_from(",;\t"),
    st.sampled_from([".", ".,", ".'", ". ", ",", ",.", ",\xa0"]),
    st.booleans(),
)
@example([1000], 0, ",", ",.", False)
@example([1000], 0, ",", ",.", True)
@example([1000, 10**6], 0, ",", ",.", False)
def test_dialects_are_read_right_or_refused(path, units, places, delimiter, marks, settled):
    values = [unit / 10**places for unit in units]
    spelling = str.maketrans({".": marks[0], ",": marks[1:]})
    first = "0.25" if settled else "1"
    rows = [f'"{first}"|"{value:,.{places}f}"'.translate(spelling) for value in values]
    path.write_bytes("\n".join(["a|b", *rows]).replace("|", delimiter).encode())
    # Between commas, 1.000 has a decimal point unless its column shows otherwise. Evidence from
    # another column only contradicts that rule, so the file is refused.
    bare_points = (delimiter, marks, places) == (",", ",.", 0) and 1e3 <= max(map(abs, units)) < 1e6
    if bare_points:
        values = [unit / 1000 if abs(unit) >= 1000 else unit for unit in units]
    try:
        read = read_table(path, lambda names: "a" in names).numbers(1).tolist()
    except InputError as error:
        assert settled == bare_points and "decimal =" in str(error)
    else:
        assert read == values and not (settled and bare_points)


KEYS = st.sampled_from(
    ["a", "b", "calls", "puts", "0", "1.5", "2026-07-17", "columns", "index", "*"]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | KEYS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=12,
)


@quick
@given(st.lists(JSON, min_size=1, max_size=2))
def test_any_json_gives_a_table_or_an_input_error(path, documents):
    path.write_text("\n".join(map(json.dumps, documents)))
    for is_header in (None, lambda names: "a" in names):
        with suppress(InputError):
            table = read_table(path, is_header, allow_notes=True)
            for row in range(len(table)):
                assert str(path) in str(table.error(row, "wrong"))
