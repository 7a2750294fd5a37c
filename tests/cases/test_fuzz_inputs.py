"""Damaged cases, tables and flags end in a result or an InputError, never in another exception."""

import contextlib
import copy
import datetime

import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st

import superhedge
from superhedge.analysis.portfolio import load_portfolio
from superhedge.cases.origin import _section_in
from superhedge.cases.overrides import parse_setting
from superhedge.cases.schema import Tables

seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)
KEYS = [
    f"{name}.{key}"
    for name, field in Tables.model_fields.items()
    for key in getattr(_section_in(field.annotation), "model_fields", ["x"])
] + list(Tables.model_fields)
WORDS = st.sampled_from(
    ["", "v", "rho", "max", "radii", "strike", "maturity", "x.py", "\0", "1/2/26"]
)
ATOMS = st.one_of(
    st.floats(),
    st.integers(-2, 3),
    st.just(10**400),
    st.booleans(),
    WORDS,
    st.just(datetime.date(2027, 1, 1)),
)
VALUES = st.recursive(
    ATOMS, lambda x: st.lists(x, max_size=3) | st.dictionaries(WORDS, x, max_size=3), max_leaves=5
)
BASE = samples.small(market={"date": datetime.date(2026, 1, 1)})
CELLS = st.sampled_from(
    ["1", "0.5", "100", "120", "call", "put", "cash", "", "-1", "1e999", "x", "2027-01-01"]
)
ROWS = st.lists(st.lists(CELLS, min_size=4, max_size=4).map(",".join), max_size=3).map("\n".join)


@seeded
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_under_any_key(key, value):
    with contextlib.suppress(superhedge.InputError):
        case = superhedge.load_case(copy.deepcopy(BASE), {key: value})
        assert case.setting().problem().size >= 1
        assert "case.toml" in case.files()


@seeded
@given(st.text('a.=[]{}", 1-e\n', max_size=12))
def test_any_setting(text):
    with contextlib.suppress(superhedge.InputError):
        assert parse_setting(f"market.{text}")[0].startswith("market.")


@pytest.mark.slow
@seeded
@given(rows=ROWS)
def test_any_rows_of_instruments_or_positions(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text(f"type,maturity,strike,upper\n{rows}\n")
    with contextlib.suppress(superhedge.InputError):
        held = superhedge.load_case(BASE, {"hedge.instruments": path}).instruments
        assert (held.maturity <= 100).all()
    path.write_text(f"type,maturity,strike,weight\n{rows}\n")
    with contextlib.suppress(superhedge.InputError):
        assert len(load_portfolio(superhedge.load_case(BASE), path).weights) in (5, 6)
