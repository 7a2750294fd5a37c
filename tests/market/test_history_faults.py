"""Faults put into made-up histories, whose sound versions are the truth."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from superhedge.market.history import HalfSpread, read_history

DATA = Path(__file__).parents[1] / "data" / "histories"
FIRST, DAY, LAST = (datetime.date(2026, *x) for x in ((6, 5), (6, 17), (7, 2)))
PRICES = ["underlying_price", "strike", "bid", "ask"]


def sample(name):
    table = pd.read_csv(DATA / f"{name}.csv.gz").astype(dict.fromkeys(PRICES, float))
    table = table.assign(date=pd.to_datetime(table["date"]).dt.date)
    return table[(table["date"] <= DAY) | (table["date"] == LAST)].copy()


@pytest.fixture
def read(tmp_path):
    def history(table, **options):
        table.to_csv(tmp_path / "history.csv", index=False)
        return read_history(tmp_path / "history.csv", **options)

    return history


def made(spots, volatilities=None, strikes=range(40, 165, 5), dividend=0.0):
    """Black's prices on weekdays. `dividend` is paid between the third day and every expiry."""
    rows, days = [], pd.bdate_range(FIRST, periods=len(spots)).date
    for day, spot, volatility in zip(days, spots, volatilities or [0.2] * len(spots), strict=True):
        for expiry in (datetime.date(2026, 8, 21), datetime.date(2026, 10, 16)):
            years = (expiry - day).days / 365
            forward = spot * np.exp(0.03 * years) * (1 - dividend * (day <= days[:3][-1]))
            for kind, side in (("C", ql.Option.Call), ("P", ql.Option.Put)):
                for strike in strikes(spot) if callable(strikes) else strikes:
                    terms = forward, volatility * years**0.5, np.exp(-0.03 * years)
                    mid = ql.blackFormula(side, float(strike), *terms)
                    rows.append((day, spot, expiry, strike, kind, max(mid - 0.02, 0), mid + 0.02))
    return pd.DataFrame(rows, columns=sample("split").columns)


def found(history):
    for day in history.dates:
        history.close(day), history.split(day)
    return [(x.day, x.kind) for x in history.findings]


@pytest.mark.parametrize("name", ["control_calm", "control_fall"])
def test_a_sound_history_is_left_alone(name):
    history = read_history(DATA / f"{name}.csv.gz")
    for day in (FIRST, DAY, LAST):
        quotes = history.chain(day).quotes
        bid, ask, marked = history.marks(day, quotes["type"], quotes["expiry"], quotes["strike"])
        assert not marked.any() and (np.c_[bid, ask] == quotes[["bid", "ask"]]).all(axis=None)
    assert found(history) == []


@pytest.mark.parametrize(("name", "truth"), [("stale_close", 5305), ("wrong_close", 5034.18)])
def test_a_close_that_the_quotes_contradict_is_repaired(name, truth):
    history = read_history(DATA / f"{name}.csv.gz", half_spread=HalfSpread(0.001))
    assert history.chain(DAY).spot == history.close(DAY) == pytest.approx(truth, abs=0.5)
    assert history.marks(LAST, ["call"], [DAY], [4000])[0] == history.close(DAY) - 4000
    assert found(history) == [(DAY, "repair")]


@pytest.mark.parametrize(
    ("day", "close"), [(FIRST, 4650), (LAST, 5100), (DAY, 4790), (DAY, 46950), (DAY, 2347.5)]
)
def test_a_wrong_close_is_repaired_on_any_day_and_is_no_split(read, day, close):
    table = sample("control_fall")
    truth = table.loc[table["date"] == day, "underlying_price"].iloc[0]
    table.loc[table["date"] == day, "underlying_price"] = close
    history = read(table)
    assert history.close(day) == pytest.approx(truth, abs=1)
    assert found(history) == [(day, "repair")]


def test_stale_closes_in_a_row_are_repaired_from_the_past_alone(read):
    table = sample("control_fall")
    truth = table.groupby("date")["underlying_price"].first()
    stale = truth.index[6:9]
    table.loc[table["date"].isin(stale), "underlying_price"] = truth.iloc[5]
    alone = read(table[table["date"] <= DAY]).close(DAY)
    history = read(table)
    assert found(history) == [(day, "repair") for day in stale]
    assert [history.close(x) for x in truth.index] == pytest.approx(truth.tolist(), abs=1)
    assert history.close(DAY) == alone


def test_a_small_miss_is_only_named(read):
    table = sample("control_fall")
    table.loc[table["date"] == DAY, "underlying_price"] = 4715
    history = read(table)
    assert found(history) == [(DAY, "doubt")] and history.close(DAY) == 4715


def test_stale_quotes_do_not_overrule_a_fresh_close(read):
    table = made([100, 101, 100.5, 100.2, 90])
    before, day = sorted(set(table["date"]))[-2:]
    old = table.loc[table["date"] == before, ["bid", "ask"]].to_numpy()
    table.loc[table["date"] == day, ["bid", "ask"]] = old
    history = read(table)
    assert found(history) == [(day, "doubt")] and history.close(day) == 90


def test_a_dividend_is_not_repaired(read):
    history = read(made([100, 101, 100.5, 97.5, 97, 98], dividend=0.03))
    assert all(kind == "doubt" and day == FIRST for day, kind in found(history))


def test_a_split_is_named():
    history = read_history(DATA / "split.csv.gz")
    assert {x: history.split(x) for x in history.dates if history.split(x)} == {DAY: 2}
    assert found(history) == [(DAY, "doubt")]


@pytest.mark.parametrize("ratio", [1.5, 1.25, 3, 0.1, 0.5, 1.05, 1 / 0.9371])
def test_any_rescaling_is_found_on_a_day_of_a_fall(read, ratio):
    table = sample("control_fall")
    table = table[table["date"].between(DAY - datetime.timedelta(2), DAY)].copy()
    rows = table["date"] == DAY
    table.loc[rows, PRICES] = (table.loc[rows, PRICES] / ratio).round(2)
    history = read(table)
    assert history.split(DAY) == pytest.approx(ratio, 1e-4)
    assert found(history) == [(DAY, "doubt")]


def around(spot):
    return np.arange(-6, 7) * 2.5 + 2.5 * round(spot / 2.5)


@pytest.mark.parametrize(
    ("spot", "volatility", "strikes", "ratio"),
    [
        (50, 0.2, range(40, 165, 5), None),
        (80, 0.2, around, None),
        (50, 0.6, around, None),
        (80, 0.5, lambda spot: spot * np.linspace(0.8, 1.2, 9), None),
        (50.3, 0.2, around, 2),
    ],
)
def test_a_crash_keeps_the_strikes_or_changes_volatility(read, spot, volatility, strikes, ratio):
    history = read(made([97, 98.5, 100, spot], [0.2, 0.2, 0.2, volatility], strikes))
    assert history.split(history.dates[-1]) == ratio and history.close(history.dates[-1]) == spot


def test_a_surface_shows_a_split_and_doubtful_closes(read):
    days = pd.bdate_range(FIRST, periods=6).date
    table = pd.DataFrame({"Date": days, "Spot": [200, 201, 100, 100, 88, 70], "Maturity": LAST})
    level = np.array([0.2] * 5 + [0.5])
    table = table.assign(**{"0.9": level, "1.0": level, "1.1": level}, Rate=0.03, DivYield=0.01)
    history = read(table)
    assert [history.split(x) for x in days] == [None, None, 2, None, None, None]
    assert set(found(history)) == {(x, "doubt") for x in days[2:5]}
    assert history.volatility(days[-1], 0.3) == pytest.approx(0.5)


def test_a_surfaces_volatility_is_the_one_that_prices_at_the_forward(read):
    expiries = [FIRST + datetime.timedelta(x) for x in (73, 365)]
    table = pd.DataFrame({"Date": FIRST, "Spot": 200, "Maturity": expiries, "Rate": 0.05})
    history = read(table.assign(**{"0.9": 0.3, "1.0": [0.2, 0.25], "1.1": 0.17}, DivYield=0.01))
    for days in (20, 73, 200, 500):
        years, expiry = days / 365, FIRST + datetime.timedelta(days)
        forward, discount = 200 * np.exp(0.04 * years), np.exp(-0.05 * years)
        deviation = history.volatility(FIRST, years) * years**0.5
        price = ql.blackFormula(ql.Option.Call, forward, forward, deviation, discount)
        assert history.marks(FIRST, ["call"], [expiry], [forward])[0] == pytest.approx([price])


def test_volatility_at_the_money_ignores_an_absurd_quote(read):
    table = made([101], [0.27])
    table.loc[(table["strike"] == 100) & (table["type"] == "P"), ["bid", "ask"]] = 30
    history = read(table)
    assert [history.volatility(FIRST, x) for x in (0.01, 0.3, 2)] == pytest.approx([0.27] * 3, 1e-3)


def test_a_zero_bid_in_the_money_is_marked_and_a_worthless_one_is_not():
    history = read_history(DATA / "zero_bid.csv.gz")
    for _ in range(2):
        bid, ask, marked = history.marks(DAY, ["put", "call"], [LAST] * 2, [5000, 5300])
    assert bid == pytest.approx([299.94, 0], abs=0.3) and ask.tolist() == [302.96, 0.3]
    assert marked.tolist() == [True, False]
    assert [(x.day, x.kind) for x in history.findings] == [(DAY, "repair")]


@pytest.mark.parametrize(
    ("kind", "strikes", "quote", "is_absurd"),
    [
        ("P", [4700], {"bid": 0}, True),
        ("P", [4700], {"bid": 0.05}, True),
        ("C", [4800], {"bid": 0}, True),
        ("P", [5000], {"bid": 30}, True),
        ("P", [5000], {"ask": 9999}, True),
        ("P", [5000], {"bid": 0, "ask": 0.05}, True),
        ("C", [4800, 4900], {"bid": 300, "ask": 303}, True),
        ("P", range(4700, 5800, 100), {"bid": 0}, True),
        ("P", [5000], {"bid": 270, "ask": 335}, False),
        ("P", [5000], {"bid": 280, "ask": 283}, False),
        ("C", [5000], {"bid": 0}, False),
    ],
)
def test_only_absurd_quotes_are_replaced(read, kind, strikes, quote, is_absurd):
    sound = sample("control_fall").query("date == @DAY")
    table = sound.copy()
    rows = (table["type"] == kind) & table["strike"].isin(strikes)
    rows &= table["expiration"] == str(LAST)
    table.loc[rows, list(quote)] = list(quote.values())
    kinds = [{"C": "call", "P": "put"}[kind]] * len(strikes)
    bid, ask, marked = read(table).marks(DAY, kinds, [LAST] * len(strikes), strikes)
    expected = (sound if is_absurd else table).loc[rows, ["bid", "ask"]].to_numpy()
    assert (marked == is_absurd).all()
    assert np.c_[bid, ask] == pytest.approx(expected, rel=0.01, abs=2.5 * is_absurd)
