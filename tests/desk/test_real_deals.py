"""Term sheets as desks have them, from a chain or a currency sheet to orders."""

import datetime
import math

import pandas as pd
import pytest
import QuantLib as ql
import reference
import samples

import superhedge
from superhedge.desk import legs

DATA = samples.ROOT / "data"
TERMS = DATA / "example-terms.toml"
FEW = {"chain.max_expiries": 2}


@pytest.mark.slow
def test_a_deal_between_expiries_uses_both_sides():
    changes = FEW | {"option.maturity": datetime.date(2026, 8, 3), "hedge.cash": None}
    case = superhedge.load_case(TERMS, changes)
    days = {round(365 * x) for x in case.instruments.maturity[case.instruments.is_option]}
    assert len(days) == 2 and min(days) < 213 < max(days) == 259
    # Unhit, spot has mostly fallen, and under a negative rho the variance has risen.
    listed = superhedge.load_case(TERMS, {"option.maturity": datetime.date(2026, 9, 18)})
    assert case.tables.uncertainty.v[1] > listed.tables.uncertainty.v[1]
    result = superhedge.solve(case)
    assert (result.status, result.model_free_cost) == ("optimal", None)
    assert any("model-free hedge is left out" in x for x in result.warnings)
    assert result.cost > superhedge.price(case).price


def test_a_proposal_sizes_the_gap_of_a_barrier_watched_at_the_close():
    daily, weekly = (
        superhedge.load_case(TERMS, {"option.monitoring": x}).setting().uncertainty.gap
        for x in ("close", 50)
    )
    assert 0.01 < daily < weekly < 0.1


@pytest.mark.slow
def test_a_chain_of_options_out_of_the_money_gets_the_forward(tmp_path, cli):
    quotes = pd.read_csv(DATA / "example-chain.csv", skiprows=1)
    strike = quotes["symbol"].str[-8:].astype(int) / 1000
    quotes[(quotes["symbol"].str[10] == "C") == (strike > 100)].to_csv("chain.csv", index=False)
    settings = [
        "option.strike=95",
        "chain.max_expiries=1",
        "market.rate=0.03",
        "market.dividend=0.01",
    ]
    flags = [x for setting in settings for x in ("--set", setting)]
    found = cli("trades", TERMS, "--chain", "chain.csv", *flags, "--out", "run", "--json").json
    orders = {(x["type"], x["strike"] == 95): x for x in found["orders"]}
    forward = orders["forward", False]
    assert found["certified"] and (forward["symbol"], forward["side"]) == ("FORWARD", "buy")
    assert forward["strike"] == pytest.approx(100 * math.exp(0.02 * 350 / 365))
    assert forward["quantity"] == pytest.approx(500, abs=25)
    assert cli("verify", "run/case.toml", "run/rounded-hedge.csv", "--effort", 1).code == 0


@pytest.mark.slow
def test_a_day_of_spx_in_2011_has_a_hedge(tmp_path):
    table = pd.read_csv(reference.shared("history/spx_weekly_2011.csv.gz"))
    table[table["date"] == "2011-03-02"].to_csv(tmp_path / "day.csv", index=False)
    option = {"type": "up-and-out call", "strike": 1250, "barrier": 1400, "maturity": "2011-06-17"}
    result = superhedge.solve({"option": option, "chain": {"file": str(tmp_path / "day.csv")}})
    assert result.status == "optimal"
    assert superhedge.price(result.case).price < result.cost < result.model_free_cost


def assert_tickets(case, found):
    assert found.certified and 2 <= found.legs <= 8
    assert found.cost < 1.02 * found.unrounded_cost
    market = case.tables.market
    for ticket in found.orders.query("type != 'cash'").itertuples():
        years = (datetime.date.fromisoformat(ticket.expiry) - market.date).days / 365
        rate, foreign = market.zero_rates(years).values()
        forward, discount = (
            market.spot * math.exp((rate - foreign) * years),
            math.exp(-rate * years),
        )
        kind = ql.Option.Call if ticket.type == "call" else ql.Option.Put
        price = ql.blackFormula(
            kind, ticket.strike, forward, ticket.volatility * years**0.5, discount
        )
        assert price == pytest.approx(ticket.price, rel=1e-5)
        assert abs(ticket.amount) == pytest.approx(ticket.notional * price, rel=1e-5)


@pytest.mark.slow
def test_currency_orders_are_tickets():
    case = superhedge.load_case(DATA / "currency-terms.toml")
    found = superhedge.trades(case)
    assert_tickets(case, found)
    assert found.orders.query("strike == 1.1").notional.item() == pytest.approx(1e7, rel=1e-3)


@pytest.mark.slow
def test_a_double_no_touch_from_the_eurusd_sheet():
    reference.shared("chains/bloomberg_eurusd_2023.xlsx")
    case = superhedge.load_case(samples.ROOT / "benchmarks/currency/double-no-touch.toml")
    found = superhedge.trades(case)
    assert_tickets(case, found)
    assert superhedge.price(case).price < found.cost / 1e6 < found.model_free_cost / 1e6 < 1


@pytest.mark.slow
def test_ruling_out_legs_by_their_last_loss_gives_the_plain_choice(monkeypatch):
    case = superhedge.load_case(samples.book(trade={"units": 1e8, "max_legs": 4}))
    result = superhedge.solve(case)
    quick = superhedge.trades(case, result, certify=False)
    monkeypatch.setattr(legs, "_lazy_best", lambda trials, _, fewer, __: legs._best(trials, fewer))
    assert quick.cost == pytest.approx(
        superhedge.trades(case, result, certify=False).cost, rel=1e-3
    )


@pytest.mark.parametrize(
    "hedge",
    [{}, {"instruments": "absent.csv"}, {"instruments": [{"maturity": 0.5, "strike": 90}]}],
)
def test_a_price_needs_no_instruments(hedge):
    case = samples.small() | {"hedge": hedge}
    found = superhedge.price(case)
    assert (found.price, found.warnings) == (superhedge.price(samples.small()).price, [])
    with pytest.raises(superhedge.InputError):
        superhedge.solve(found.case)


def test_a_price_from_a_chain_says_nothing_of_its_strikes():
    assert superhedge.price(TERMS, overrides={"option.barrier": 121}).warnings == []
