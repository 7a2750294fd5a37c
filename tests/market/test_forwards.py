import dataclasses
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference

from superhedge import InputError
from superhedge.market.chain import COLUMNS, Chain, ChainOptions
from superhedge.market.chains import reader
from superhedge.market.forwards import infer

TRUTH = {"spot": 100, "rate": 0.04, "dividend": 0.015}


def chain_of(times=(0.1, 0.25, 0.5, 1.0), kinds=("call", "put"), spot=None, rate=lambda _: 0.04):
    rows = []
    for t in times:
        for strike in np.arange(88.0, 113, 2):
            share, bond = 100 * math.exp(-0.015 * t), strike * math.exp(-rate(t) * t)
            call = reference.black_call(share, bond, 0.09 * t)
            prices = {"call": call, "put": call - share + bond}
            rows += [(kind, t, strike, prices[kind] - 0.02, prices[kind] + 0.02) for kind in kinds]
    quotes = pd.DataFrame(rows, columns=["type", "maturity", "strike", "bid", "ask"])
    return Chain(Path("made.csv"), None, spot, quotes.reindex(columns=COLUMNS), False, {}, [])


def market_of(chain, **known):
    found = infer(chain, **known)
    return found.market, found.warnings


def test_parity_gives_the_market():
    assert market_of(chain_of(spot=100.05)) == (pytest.approx(TRUTH, abs=1e-8), [])


def test_stale_quotes_do_not_move_it():
    chain = chain_of()
    quotes = chain.quotes
    stale = (quotes["type"] == "call") & quotes["strike"].isin([88, 90, 92, 102])
    quotes.loc[stale, ["bid", "ask"]] += 1.5
    assert market_of(chain)[0] == pytest.approx(TRUTH, abs=1e-8)


def test_a_stale_expiry_does_not_move_the_spot():
    chain = chain_of(times=(0.05, 0.1, 0.15, 0.2, 0.25, 1.0))
    quotes = chain.quotes
    quotes.loc[(quotes["type"] == "call") & (quotes["maturity"] == 0.05), ["bid", "ask"]] += 1
    market, (warning,) = market_of(chain)
    assert market["spot"] == pytest.approx(100, abs=1e-6) and "taken to be stale" in warning


@pytest.mark.parametrize(("stale", "by"), [(0.05, 1), (0.15, 1), (0.15, -1)])
def test_a_stale_expiry_is_no_dividend(stale, by):
    chain = chain_of(times=(0.05, 0.1, 0.15, 0.2, 0.25, 1.0), spot=100)
    quotes = chain.quotes
    quotes.loc[(quotes["type"] == "call") & (quotes["maturity"] == stale), ["bid", "ask"]] += by
    assert "dividends" not in infer(chain).curved


def test_the_files_spot_is_compared_and_a_given_one_is_used():
    market, (warning,) = market_of(chain_of(spot=102))
    assert market == pytest.approx(TRUTH, abs=1e-8)
    assert "102 is 2.0% away" in warning and "[market]" in warning
    market, (warning,) = market_of(chain_of(), spot=102)
    assert market == pytest.approx(TRUTH | {"spot": 102}, abs=1e-8)
    assert "the given spot" in warning


def test_the_flat_rates_suit_the_horizon():
    chain = chain_of(rate=lambda t: 0.03 + 0.02 * t)
    for horizon in (0.5, 1.0):
        market, _ = market_of(chain, horizon=horizon)
        assert market["rate"] == pytest.approx(0.03 + 0.02 * horizon, abs=1e-4)
        forward = market["spot"] * math.exp((market["rate"] - market["dividend"]) * horizon)
        assert forward == pytest.approx(100 * math.exp((0.015 + 0.02 * horizon) * horizon))


def test_one_expiry_needs_a_spot_or_a_dividend():
    with pytest.raises(InputError, match=r"made\.csv.*only one expiry.*`--spot`"):
        market_of(chain_of(times=[0.5]), flags=True)
    market, (warning,) = market_of(chain_of(times=[0.5], spot=100))
    assert market == pytest.approx(TRUTH) and "stated spot" in warning
    assert market_of(chain_of(times=[0.5]), dividend=0.015)[0] == pytest.approx(TRUTH)


def test_calls_alone_get_no_silent_default():
    chain = chain_of(kinds=["call"])
    with pytest.raises(InputError, match="`--spot` and `--rate` and `--dividend`"):
        market_of(chain, flags=True)
    with pytest.raises(InputError, match=r"set `dividend` under \[market\]"):
        market_of(chain, spot=100, rate=0.04)
    assert market_of(chain, **TRUTH) == (TRUTH, [])


def test_the_files_forwards_and_rates_stand_in_for_parity():
    chain = chain_of(kinds=["call"])
    quotes = chain.quotes.assign(forward=100 * np.exp(0.025 * chain.quotes["maturity"]))
    chain = dataclasses.replace(chain, quotes=quotes)
    assert market_of(chain, dividend=0.015)[0] == pytest.approx(TRUTH)
    found = infer(dataclasses.replace(chain, quotes=quotes.assign(rate=0.04)))
    assert found.market == pytest.approx(TRUTH)
    assert found.sources["rate"] == "the file's rates"


def test_the_files_forwards_do_not_outrank_its_spot():
    chain = chain_of(kinds=["call"], spot=101)
    quotes = chain.quotes.assign(forward=100 * np.exp(0.025 * chain.quotes["maturity"]))
    market, (warning,) = market_of(dataclasses.replace(chain, quotes=quotes), rate=0.04)
    assert market["spot"] == 101 and "100 of the file's forwards; 101 is used" in warning


def test_a_dividend_that_the_forwards_contradict_gets_a_warning():
    market, (warning,) = market_of(chain_of(), dividend=0.05)
    assert market["dividend"] == 0.05 and "dividend of 0.0150" in warning


@pytest.mark.parametrize(
    ("name", "number"), [("rate", 5), ("dividend", math.nan), ("spot", 0), ("horizon", -1)]
)
def test_bad_numbers(name, number):
    with pytest.raises(InputError, match=f"{name} cannot be"):
        market_of(chain_of(), **{name: number})


def test_spx_2019():
    path = reference.shared("chains/cboe_quotedata_spx_2019-05-13.dat")
    market, (warning,) = market_of(reader.read(path, ChainOptions()))
    assert market["spot"] == pytest.approx(2849.4, abs=2)
    assert (market["rate"], market["dividend"]) == pytest.approx((0.0264, 0.0203), abs=1.5e-3)
    assert "2881.4" in warning
