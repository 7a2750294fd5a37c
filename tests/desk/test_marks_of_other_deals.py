"""Marks without any file, and of European barriers, stepping barriers and payoffs."""

import functools

import numpy as np
import pandas as pd
import pytest
from made_up_days import APRIL, JULY, case, chain, price

import superhedge

pytestmark = pytest.mark.slow
FEBRUARY, MARCH, MAY = "2026-02-02", "2026-03-02", "2026-05-04"
UNITS = 10_000
DIGITAL = [[0, 0], [105, 0], [105, 4], [200, 4]]
DEALS = {
    "barrier": {"type": "up-and-out call", "strike": 100, "barrier": 115, "rebate": 1},
    "european": {"type": "down-and-in put", "strike": 100, "barrier": 90, "monitoring": "maturity"},
    "stepping": {"type": "down-and-out put", "strike": 100, "barrier": {MARCH: 80, JULY: 90}},
    "digital": {"type": "payoff", "payoff": DIGITAL},
    "put": {"type": "put", "strike": 95},
    "note": {"type": "down-and-in payoff", "barrier": 90, "payoff": [[90, 10], [100, 0], [101, 0]]},
    "digital in": {"type": "up-and-in payoff", "barrier": 110, "payoff": DIGITAL},
}


@functools.cache
def ordered(name):
    terms = case(option=DEALS[name] | {"maturity": JULY}, trade={"units": UNITS})
    return superhedge.trades(terms, certify=False)


@functools.cache
def as_a_book():
    book = [x | {"name": name, "maturity": JULY, "quantity": UNITS} for name, x in DEALS.items()]
    return superhedge.trades(case(book=book), certify=False)


def digital_put(strike, day, spot):
    low, high = price("put", [strike - 0.01, strike + 0.01], day, JULY, spot)
    return (high - low) / 0.02


def true_value(name, day, spot):
    put = price("put", [90.0, 95.0], day, JULY, spot)
    below, above = price("call", [104.99, 105.01], day, JULY, spot)
    values = {"european": put[0] + 10 * digital_put(90, day, spot), "put": put[1]}
    return (values | {"digital": 4 * (below - above) / 0.02})[name]


def test_the_life_of_a_deal_needs_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = ordered("barrier")
    live = superhedge.mark(run, chain(FEBRUARY, 104.0))
    assert live.covers and live.paid == pytest.approx(run.cost)
    larger = superhedge.mark(run, chain(FEBRUARY, 104.0), overrides={"trade.units": 2 * UNITS})
    assert larger.verdict == "fails"
    assert larger.option_value == pytest.approx(2 * live.option_value)

    hit = superhedge.mark(run, chain(MARCH, 115.0), position=live.position)
    assert hit.surplus == pytest.approx(-hit.orders["amount"].sum() - UNITS, abs=0.01)
    back = superhedge.mark(run, chain(MAY, 100.0), position=hit.position)
    assert (back.status, str(back.hit_date), back.surplus) == ("hit", MARCH, None)
    assert back.orders.empty and back.book.empty
    assert back.net == pytest.approx(hit.surplus - run.cost, abs=0.01)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "owed"), [("european", 10), ("digital", 0), ("put", 5)])
def test_a_deal_that_cannot_be_hit_is_its_payoff(name, owed):
    found = superhedge.mark(ordered(name), chain(MARCH, 88.0))
    assert (found.status, found.verdict, found.outside) == ("live", "covers", None)
    assert found.option_value == pytest.approx(UNITS * true_value(name, MARCH, 88.0), rel=0.01)
    slope = (true_value(name, MARCH, 88.1) - true_value(name, MARCH, 87.9)) / 0.2
    assert found.greeks["option"]["delta"] == pytest.approx(UNITS * slope, rel=0.02)
    end = superhedge.mark(ordered(name), chain(JULY, 90.0))
    assert end.status == "matured" and end.option_value == pytest.approx(UNITS * owed)
    assert end.surplus >= -0.01


def test_a_barrier_that_steps_is_hit_at_the_level_of_the_day():
    run = ordered("stepping")
    for day in (FEBRUARY, MARCH):
        found = superhedge.mark(run, chain(day, 89.0))
        assert (found.hit, found.barrier, found.covers) == (False, 80, True)
        assert np.isfinite([found.greeks["net"][x] for x in ("delta", "gamma", "theta")]).all()
        assert any("parallel vega is left out" in x for x in found.warnings)
    assert found.option_value == pytest.approx(0, abs=1)  # It is out tomorrow, unless spot jumps.
    found = superhedge.mark(run, chain("2026-03-03", 89.0))
    assert (found.hit, found.barrier) == (True, 90) and found.surplus > 0


@pytest.mark.parametrize(("name", "spot"), [("note", 90.0), ("digital in", 110.0)])
def test_a_payoff_that_knocks_in_is_bought_in_listed_options(name, spot):
    found = superhedge.mark(ordered(name), chain(MARCH, spot))
    assert found.hit and found.book["type"].tolist() == ["payoff"]
    held = found.position.query("quantity != 0")
    assert held["symbol"].notna().all() and set(held["expiry"]) == {JULY}
    for final, owed in {"note": {70: 30, 95: 5, 120: 0}, "digital in": {99: 0, 105: 4}}[
        name
    ].items():
        end = superhedge.mark(ordered(name), chain(JULY, final), position=found.position)
        assert end.option_value == pytest.approx(UNITS * owed)
        assert end.value == pytest.approx(UNITS * owed)


def test_they_are_marked_in_a_book_and_the_book_that_is_left_reads_back():
    found = superhedge.mark(as_a_book(), chain(FEBRUARY, 89.5))
    deals = found.deals.set_index("name")
    assert deals.index[deals["state"] != "live"].tolist() == ["note"]
    assert found.covers and found.surplus is not None
    for name in ("european", "digital", "put"):
        true = UNITS * true_value(name, FEBRUARY, 89.5)
        assert deals.loc[name, "value"] == pytest.approx(true, rel=0.01)
    left = superhedge.price(case(book=found.book, chain={"file": chain(FEBRUARY, 89.5)}))
    assert left.deals["value"].tolist() == pytest.approx(deals["value"].tolist(), rel=0.01)

    stepped = superhedge.mark(as_a_book(), chain("2026-03-03", 89.5), position=found.position)
    assert stepped.deals.set_index("name").loc["stepping", "state"] == "knocked out"
    assert stepped.covers and stepped.surplus > 0
    end = superhedge.mark(
        as_a_book(), chain(JULY, 90.0), position=stepped.position, settled={APRIL: 95}
    )
    assert end.paid_out == pytest.approx(UNITS * (10 + 5 + 10))
    assert end.surplus >= -0.01


def test_a_barrier_whose_window_has_closed_leaves_a_plain_deal():
    terms = {"barrier": 90, "window": [0, MARCH], "maturity": JULY, "quantity": 1_000}
    book = [terms | {"type": "down-and-out put", "strike": 100}]
    book.append(terms | {"type": "down no-touch", "payout": 3})
    run = superhedge.trades(case(book=book), certify=False)
    found = superhedge.mark(run, chain("2026-03-10", 85.0))
    assert found.book["type"].tolist() == ["put", "payoff"]
    assert (found.hit, found.barrier, found.verdict) == (False, None, "covers")
    put = price("put", [100.0], "2026-03-10", JULY, 85.0)[0]
    bond = np.exp(-0.03 * (pd.Timestamp(JULY) - pd.Timestamp("2026-03-10")).days / 365)
    assert found.option_value == pytest.approx(1_000 * (put + 3 * bond), rel=1e-3)
