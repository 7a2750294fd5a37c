"""Whether two rows are one contract."""

import math

import pandas as pd
import pytest

from superhedge.contracts.listed import SAME_DAY, ListedContract, Listing, grouped, is_same

MONTHLY, WEEKLY = "SPX261218C05000000", "SPXW261218C05000000"
CALL = ListedContract("call", 1.0, 5000.0)


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ({}, {"type": "put"}, False),
        ({}, {"strike": 5000.000001}, True),
        ({}, {"strike": 5000.001}, False),
        ({}, {"maturity": 1 + 0.4 / 365}, True),
        ({}, {"maturity": 1 + 1 / 365}, False),
        ({"maturity": math.nan, "strike": math.nan}, {}, True),
        ({"symbol": MONTHLY}, {"symbol": MONTHLY, "maturity": 1 + 1 / 365}, True),
        ({"symbol": "SPX"}, {"symbol": "SPX", "maturity": 1 + 1 / 365}, False),
        ({"symbol": MONTHLY}, {}, True),
        ({"symbol": MONTHLY}, {"symbol": WEEKLY}, False),
        ({"symbol": MONTHLY}, {"symbol": "SPX 18DEC26 5000 C"}, True),
        ({"underlying": "SPX"}, {"symbol": WEEKLY}, True),
        ({"underlying": "NDX"}, {"symbol": WEEKLY}, False),
        ({"series": "SPXW"}, {"series": "spxw"}, True),
        ({"series": "SPXW"}, {"series": "SPX"}, False),
        ({"series": "SPXW"}, {}, True),
    ],
)
def test_only_what_both_rows_state_tells_them_apart(one, other, expected):
    one, other = CALL._replace(**one), CALL._replace(**other)
    assert is_same(one, other, SAME_DAY) == is_same(other, one, SAME_DAY) == expected


def test_a_listing_finds_every_match_and_the_nearest():
    rows = [
        CALL._replace(maturity=1.001, symbol=MONTHLY),
        CALL._replace(type="put"),
        CALL._replace(symbol=WEEKLY),
        CALL._replace(strike=5005.0),
    ]
    listing = Listing(pd.DataFrame(rows))
    assert listing.find(CALL) == [2]
    assert listing.find(CALL, SAME_DAY) == [0, 2]
    assert listing.find(CALL._replace(strike=math.nan)) == [2, 3]
    assert listing.nearest(CALL, SAME_DAY) == 2
    assert listing.nearest(CALL._replace(symbol=MONTHLY), SAME_DAY) == 0
    assert listing.nearest(CALL._replace(maturity=2.0), SAME_DAY) is None


def test_a_row_without_a_symbol_does_not_join_two_series():
    cash = ListedContract("cash", math.nan, math.nan)
    rows = [CALL, cash, CALL._replace(symbol=WEEKLY), CALL._replace(symbol=MONTHLY), cash]
    found = [(group.contract.symbol, group.rows) for group in grouped(rows)]
    assert found == [(WEEKLY, [0, 2]), (MONTHLY, [3]), ("", [1, 4])]
