"""Stale quotes planted in Black prices, and a linear program that looks for free money."""

import itertools

import numpy as np
import pandas as pd
import pytest
from reference import black_call, shared
from scipy.optimize import linprog

from superhedge import read_chain
from superhedge.market import forwards
from superhedge.market.arbitrage import offenders

SPOT, RATE, DIVIDEND = 5000.0, 0.03, 0.01
STRIKES = np.arange(4000.0, 6201, 100)


def market(times=(0.5,), kinds=("call",), half=0.25, strikes=STRIKES):
    rows, curve = [], {}
    for time, kind, strike in itertools.product(times, kinds, strikes):
        share, discount = SPOT * np.exp(-DIVIDEND * time), np.exp(-RATE * time)
        variance = (0.2 - 0.1 * np.log(strike * discount / share)) ** 2 * time
        price = black_call(share, strike * discount, variance)
        price -= (kind == "put") * (share - strike * discount)
        rows.append((time, kind, strike, max(price - half, 0), price + half))
        curve[time] = {"forward": share / discount, "discount": discount, "doubt": 0.002}
    quotes = pd.DataFrame(rows, columns=["maturity", "type", "strike", "bid", "ask"])
    return quotes, pd.DataFrame(curve).T


def dropped(quotes, curve):
    return offenders(quotes, np.ones(len(quotes), bool), curve)


def allows_arbitrage(quotes, discount):
    """Whether options of one expiry and cash can pay today and never cost anything."""
    strike, sign = quotes.strike.to_numpy(), np.where(quotes.type == "call", 1, -1)
    payoffs = np.vstack([np.maximum(sign * (np.append(strike, 0)[:, None] - strike), 0), sign > 0])
    cash = np.append(np.ones(len(strike) + 1), 0)[:, None]
    found = linprog(
        np.concatenate([quotes.ask, -quotes.bid, [discount]]),
        -np.hstack([payoffs, -payoffs, cash]),
        np.zeros(len(cash)),
        bounds=[(0, 1)] * (2 * len(strike)) + [(None, None)],
    )
    return found.fun < -1e-6 * strike.mean()


@pytest.mark.parametrize("kinds", [["call"], ["put"], ["call", "put"]])
@pytest.mark.parametrize("half", [0, 0.25])
def test_clean_quotes_all_stay(kinds, half):
    quotes, curve = market((0.02, 0.25, 0.253, 1), kinds, half)
    assert not dropped(quotes, curve).any()
    assert not dropped(quotes, curve * np.nan).any()


@pytest.mark.parametrize("kinds", [["call"], ["put"], ["call", "put"]])
@pytest.mark.parametrize("knows_forward", [True, False])
@pytest.mark.slow
def test_the_stale_quote_takes_the_blame(kinds, knows_forward):
    clean, curve = market(kinds=kinds)
    discount, planted = curve.discount.iloc[0], 0
    for row, factor in itertools.product(clean.index, (0.5, 0.9, 1.1, 2)):
        quotes = clean.copy()
        quotes.loc[row, ["bid", "ask"]] *= factor
        own = quotes if knows_forward else quotes[quotes.type == quotes.type[row]]
        if allows_arbitrage(own, discount):
            known = curve if knows_forward else curve.assign(forward=np.nan)
            assert np.flatnonzero(dropped(quotes, known)).tolist() == [row]
            planted += 1
    assert planted > 2 * len(clean)


@pytest.mark.parametrize("seed", range(12))
def test_no_fewer_would_do(seed):
    rng = np.random.default_rng(seed)
    quotes, curve = market(kinds=[["call"], ["put"]][seed % 2], strikes=STRIKES[6:14])
    quotes[["bid", "ask"]] += rng.normal(0, 25, (len(quotes), 1))
    out, discount = dropped(quotes, curve.assign(forward=np.nan)), curve.discount.iloc[0]
    assert not allows_arbitrage(quotes[~out], discount)
    for fewer in itertools.combinations(quotes.index, out.sum() - 1):
        assert allows_arbitrage(quotes.drop(list(fewer)), discount)


def test_a_call_below_the_forwards_intrinsic_value():
    quotes, curve = market(strikes=[4000.0])
    quotes[["bid", "ask"]] = 1000.0, 1001.0  # 5000 exp(-0.005) - 4000 exp(-0.015) is 1034.6
    assert dropped(quotes, curve).all()
    assert not dropped(quotes, curve * np.nan).any()


@pytest.mark.parametrize(("kind", "strike"), [("call", 5600), ("put", 4400)])
@pytest.mark.parametrize(("time", "factor"), [(0.45, 1.6), (0.5, 0.6)])
def test_a_calendar_spread_blames_the_stale_leg(kind, strike, time, factor):
    quotes, curve = market((0.45, 0.5), [kind])
    traded = (quotes.strike - strike).abs().eq(0) | quotes.maturity.eq(0.5) & quotes.strike.eq(5000)
    if kind == "put":  # The later put of equal moneyness has a slightly higher strike.
        traded |= quotes.maturity.eq(0.5) & quotes.strike.eq(4000)
    stale = quotes.strike.eq(strike) & quotes.maturity.eq(time)
    quotes.loc[stale, ["bid", "ask"]] *= factor
    assert offenders(quotes, traded.to_numpy(), curve).tolist() == stale.tolist()
    assert not offenders(quotes, traded.to_numpy(), curve * np.nan).any()


@pytest.mark.parametrize("day", ["2015-07-08", "2018-02-09", "2020-03-19", "2023-06-01"])
def test_closes_lose_their_arbitrage_and_keep_most_strikes(day, tmp_path):
    closes = pd.read_csv(shared("history/sse50etf_daily_2015_2024.csv.gz"))
    closes[closes.date == day].to_csv(tmp_path / "day.csv", index=False)
    chain = read_chain(tmp_path / "day.csv")
    curve = forwards.by_expiry(chain)
    for time, quotes in chain.quotes.groupby("maturity"):
        left = quotes[~dropped(quotes, curve)]
        assert allows_arbitrage(quotes, curve.discount[time])
        assert not allows_arbitrage(left, curve.discount[time])
        if day != "2015-07-08":  # a crash, whose closes agree on little
            assert left.strike.nunique() > quotes.strike.nunique() / 2
