"""One schedule of observations, and what may settle between them."""

import datetime
import runpy

import numpy as np
import pandas as pd
import pytest
import samples
from reference import black_call

import superhedge
from superhedge import InputError
from superhedge.cases import loader
from superhedge.contracts.symbols import settles_in_the_morning
from superhedge.hedging import events, settlements

CAMPAIGN = runpy.run_path(str(samples.ROOT / "benchmarks/hostile_paths.py"))
START, END = datetime.date(2026, 1, 2), datetime.date(2026, 6, 19)
FRIDAY, SATURDAY = datetime.date(2026, 3, 20), datetime.date(2026, 3, 21)


def deal(early, monitoring="close", **market):
    last = [{"maturity": END, "strike": strike} for strike in (100, 110, 115)]
    terms = {"type": "up-and-out call", "strike": 100, "barrier": 110, "maturity": END}
    return {
        "option": terms | {"monitoring": monitoring},
        "market": {"date": START, "spot": 100, "rate": 0, **market},
        "heston": {"v": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0, "rho": 0},
        "uncertainty": {"gap": 0.02},
        "hedge": {"bounds": [-10, 10], "instruments": [*early, *last]},
    }


def days_of(case):
    return list((365 * superhedge.load_case(case).tables.option.observations(START)).round(9))


def test_a_hit_on_an_ex_date_that_is_an_expiry_is_covered():
    case = deal([{"maturity": FRIDAY, "strike": 110}], dividends=[{"t": FRIDAY, "share": 0.02}])
    early, *last = superhedge.solve(case, certify=True).hedge["weight"]
    prices = [black_call(112.2, strike, 0.04 * 91 / 365) for strike in (100, 110, 115)]
    assert early < -0.1
    assert 2.2 * early + np.dot(last, prices) > -2e-4


@pytest.mark.parametrize(
    ("early", "monitoring", "is_sold"),
    [
        ({"maturity": FRIDAY}, "close", True),
        ({"maturity": SATURDAY}, "close", False),
        ({"maturity": FRIDAY, "series": "AM"}, "close", False),
        ({"maturity": FRIDAY, "series": "AM"}, "continuous", True),
        ({"maturity": SATURDAY}, [SATURDAY, END], True),
        ({"maturity": FRIDAY}, [SATURDAY, END], False),
    ],
)
def test_only_what_settles_at_an_observation_is_sold(early, monitoring, is_sold):
    weight = superhedge.solve(deal([early | {"strike": 110}], monitoring)).hedge["weight"][0]
    assert weight < -0.1 if is_sold else weight >= 0


def test_verify_takes_a_covered_spread_between_observations_but_no_naked_sale():
    case = deal([{"maturity": SATURDAY, "strike": strike} for strike in (110, 115)])
    hedge = superhedge.solve(case).hedge
    hedge.loc[:1, "weight"] = 1, -1
    assert superhedge.verify(case, hedge, effort=1).holds
    for weights in ((1, -1.01), (-1, 2)):
        hedge.loc[:1, "weight"] = weights
        with pytest.raises(InputError, match="between two observations"):
            superhedge.verify(case, hedge)


def test_spaced_observations_fall_on_weekdays():
    # 168 days in seven steps of 24: the 72nd is a Sunday, and the 120th a Saturday.
    assert days_of(deal([], 7)) == [24, 48, 73, 96, 122, 144, 168]


def test_listed_dates_may_be_past_or_unsorted_but_end_at_maturity():
    assert days_of(deal([], ["2026-06-19", "2025-12-19", FRIDAY])) == [77, 168]
    with pytest.raises(InputError, match=r"last observation .* at the maturity"):
        days_of(deal([], [FRIDAY]))


def test_a_list_is_priced_like_the_number_that_gives_its_dates():
    listed = superhedge.price(deal([], [datetime.date(2026, 3, 27), END]))
    assert listed.price == pytest.approx(superhedge.price(deal([], 2)).price, rel=1e-9)


@pytest.mark.parametrize(
    ("series", "symbol", "day", "expected"),
    [
        ("SPX", "", FRIDAY, True),
        ("", "SPX   260320C06000000", FRIDAY, True),
        ("SPX", "", datetime.date(2026, 3, 27), False),
        ("SPXW", "SPXW  260320C06000000", FRIDAY, False),
        ("SPX PM", "", FRIDAY, False),
        ("A.M.", "", SATURDAY, True),
        ("AMERICAN", "AM260320C00020000", FRIDAY, False),
    ],
)
def test_which_series_settle_in_the_morning(series, symbol, day, expected):
    assert settles_in_the_morning(series, symbol, day) == expected


def test_a_chain_that_settles_only_in_the_morning_says_so():
    quotes = pd.read_csv(samples.ROOT / "data/example-chain.csv", skiprows=1)
    case = {k: x for k, x in deal([]).items() if k != "hedge"}
    case["chain"] = {"file": superhedge.read_chain(quotes.assign(settlement="AM"))}
    found = superhedge.load_case(case)
    early = found.instruments.maturity < found.tables.option.maturity
    assert early.any() and (found.instruments.lower[early] == 0).all()
    assert any("the deal's maturity settle in the morning" in x for x in found.warnings)


def outcomes(count):
    return (CAMPAIGN["trial"](seed)[0] for seed in range(count))


@pytest.mark.slow
def test_no_certified_hedge_ends_short_on_a_hostile_path():
    assert set(outcomes(25)) == {"covered"}


@pytest.mark.parametrize("seed", [114, 154])
def test_a_put_that_settled_in_the_morning_does_not_cover_a_drop_seen_at_the_close(seed):
    assert CAMPAIGN["trial"](seed)[0] == "covered"


def every_expiry_is_a_close(held, option, today):
    return settlements.unwatched(held, option, today) & (
        settlements.in_the_morning(held, today) | (option.monitoring != "close")
    )


def without_the_instant(*terms, places=events._crossings):
    return (place for place in places(*terms) if place[0] < place[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        (loader, "unwatched", every_expiry_is_a_close),
        (settlements, "settles_in_the_morning", lambda *_: False),
        (events, "_crossings", without_the_instant),
        (events, "_after_drops", lambda *_: []),
    ],
    ids=["weekend", "morning", "ex-date", "drop"],
)
def test_the_campaign_finds_a_fault_that_is_put_back(fault, monkeypatch):
    monkeypatch.setattr(*fault)
    assert "short" in outcomes(60)
