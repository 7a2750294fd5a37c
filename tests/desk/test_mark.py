"""A position on a later day."""

import datetime
import functools
import json
import math
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest
import reference
import samples
from scipy.optimize import brentq

import superhedge
from superhedge import InputError
from superhedge.cases.portfolios.positions import Position
from superhedge.contracts.deal import Option
from superhedge.desk.marking.today import today_of
from superhedge.files.code import Code
from superhedge.pricing.barrier.greeks import barrier_greeks
from superhedge.pricing.barrier.pde import barrier_price
from superhedge.pricing.dynamics import Dynamics

RUN = samples.ROOT / "tests/data/release-13564eb/trades"
JULY, HIT = (samples.ROOT / f"data/example-chain-{name}.csv" for name in ("july", "hit"))
VANILLA = "DEMO261218C00100000"


def quotes(path):
    return pd.read_csv(path, skiprows=1)


def by_hand(path):
    """The position at mid, and at bid and ask, without its cash."""
    rows = pd.read_csv(RUN / "trades.csv").merge(quotes(path), on="symbol")
    held = 100 * rows["quantity"].where(rows["side"] == "buy", -rows["quantity"])
    return held @ (rows["bid"] + rows["ask"]) / 2, held @ rows["bid"].where(held > 0, rows["ask"])


def cash(found):
    return found.legs.loc[found.legs["type"] == "cash", "value"].sum()


@functools.cache
def in_july():
    return superhedge.mark(RUN, JULY)


def test_a_live_deal_is_valued_and_still_covers():
    found, (mid, sale) = in_july(), by_hand(JULY)
    assert cash(found) == pytest.approx(75.75 * 0.98612, rel=1e-3)
    assert (found.value, found.liquidation) == pytest.approx(
        (mid + cash(found), sale + cash(found))
    )
    assert found.paid == pytest.approx(203_366.61) and found.profit == found.value - found.paid
    assert found.legs["source"].tolist() == ["settled", *["quote"] * 7]
    assert found.covers and found.outside == [] and found.orders.empty and not found.hit
    # The chain was made from these parameters.
    option = Option(type="up-and-out call", strike=100, barrier=120, maturity=170 / 365)
    true = barrier_price(option, Dynamics(108, 0.027, 2, 0.04, 0.4, -0.6, 0.03, 0.01)).price
    assert found.option_value == pytest.approx(found.units * true, rel=0.01)
    greeks = found.greeks
    assert greeks["net"]["vega"] == greeks["hedge"]["vega"] - greeks["option"]["vega"]
    assert abs(greeks["net"]["vega"]) < 0.2 * abs(greeks["option"]["vega"])


def with_overnight(table, low):
    """Options at the chain's own volatility, on a forward that is `low` by this share."""
    rows = []
    for strike in (106, 107, 108, 109, 110):
        share = 108 * (1 - low) * math.exp(-0.01 / 365)
        bond = strike * math.exp(-0.03 / 365)
        call = reference.black_call(share, bond, 0.027 / 365)
        for kind, price in {"call": call, "put": call - share + bond}.items():
            symbol = f"DEMO260702{kind[0].upper()}00{strike}000"
            quote = max(price - 0.002, 0), price + 0.002
            rows.append((symbol, "2026-07-01", 108, "2026-07-02", kind, strike, *quote))
    return pd.concat([pd.DataFrame(rows, columns=table.columns), table], ignore_index=True)


def test_theta_and_parallel_vega_of_one_call_whatever_the_overnight_forward():
    def heston(days):
        terms = 0.027, 2, 0.04, 0.4, -0.6, 0.03, 0.01
        return reference.heston_price(True, 100, days / 365, 108, *terms)

    def black(volatility):
        years = 170 / 365
        share = 108 * math.exp(-0.01 * years)
        return reference.black_call(share, 100 * math.exp(-0.03 * years), volatility**2 * years)

    theta = 100 * (heston(169) - heston(171)) * 365 / 2
    implied = brentq(lambda x: black(x) - heston(170), 0.05, 1)
    vega = 100 * (black(implied + 1e-4) - black(implied - 1e-4)) / 2e-4
    held = pd.DataFrame({"symbol": [VANILLA], "qty": [1]})
    found = superhedge.mark(RUN, with_overnight(quotes(JULY), 0.001), position=held).greeks
    assert found["hedge"]["theta"] == pytest.approx(theta, rel=0.02)
    assert found["option"]["theta"] == pytest.approx(in_july().greeks["option"]["theta"], rel=0.02)
    assert found["hedge"]["parallel_vega"] == pytest.approx(vega, rel=0.005)
    assert found["hedge"]["vega"] < 0.7 * vega


@pytest.mark.slow
def test_a_small_shortfall_in_todays_set_is_no_failure(cli):
    wider = "--set", "chain.caution=1.08"
    found = cli("mark", RUN, "--chain", JULY, *wider, "--json").json
    assert -0.001 * found["spot"] < found["worst_slack_today"] < -0.0001 * found["spot"]
    assert (found["verdict"], found["covers"], found["covers_today"]) == ("marginal", True, False)
    text = cli("mark", RUN, "--chain", JULY, *wider).out
    assert f"marginal, {-found['worst_slack_today'] / 108:.3%} of spot" in text
    assert "FALLS SHORT" not in text
    assert in_july().verdict == "covers"


@pytest.mark.parametrize(
    "changes", [{"chain.caution": 1.5}, {"chain.caution": 1.08, "uncertainty.v": [0.03, 0.05]}]
)
def test_a_large_shortfall_or_a_market_outside_the_set_is_not_marginal(changes):
    found = superhedge.mark(RUN, JULY, overrides=changes)
    assert (found.verdict, found.covers) == ("short_today", True)


def test_money_that_came_in_is_called_received(cli, tmp_path):
    (tmp_path / "held.csv").write_text(f"symbol,qty,paid\n{VANILLA},-1,-886214\n")
    text = cli("mark", RUN, "--chain", JULY, "--position", "held.csv").out
    assert re.search(r"Received so far +886,214.00", text)
    assert "the hedge FAILS" in text
    assert "parallel vega per point" in text


def test_a_hedge_that_is_held_to_maturity_needs_no_set():
    held = pd.DataFrame({"symbol": [VANILLA], "qty": [501]})
    found = superhedge.mark(RUN, JULY, position=held, overrides={"uncertainty.rho": [-0.9, -0.8]})
    assert found.held_to_maturity and found.outside and found.verdict == "covers"
    assert not any("LEFT THE SET" in x for x in found.warnings)


def test_a_zero_bid_in_the_money_is_marked_from_its_neighbours(tmp_path):
    table, held = quotes(JULY), "DEMO261218C00097500"
    table.loc[table["symbol"] == held, "bid"] = 0
    title = JULY.read_text().splitlines()[0]
    (tmp_path / "chain.csv").write_text(f"{title}\n{table.to_csv(index=False)}")
    found = superhedge.mark(RUN, tmp_path / "chain.csv")
    assert found.legs.loc[found.legs["source"] == "model", "symbol"].tolist() == [held]
    assert found.liquidation == pytest.approx(in_july().liquidation, rel=0.02)


@pytest.mark.parametrize("spot", [100.0, 119.9])
def test_the_options_greeks_are_quantlibs(spot):
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate

    def value(spot=spot, volatility=0.2, days=365):
        flat = [ql.FlatForward(today, x, ql.Actual365Fixed()) for x in (0.01, 0.03)]
        surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatility, ql.Actual365Fixed())
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            *map(ql.YieldTermStructureHandle, flat),
            ql.BlackVolTermStructureHandle(surface),
        )
        terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + days)
        option = ql.BarrierOption(ql.Barrier.UpOut, 120, 0, *terms)
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
        return option.NPV()

    option = Option(type="up-and-out call", strike=100, barrier=120, maturity=1)
    found = barrier_greeks(option, Dynamics(spot, 0.04, 0, 0.04, 0, 0, 0.03, 0.01), None)
    up, down = value(spot + 0.01), value(spot - 0.01)
    assert found["delta"] == pytest.approx((up - down) / 0.02, rel=0.01)
    assert found["gamma"] == pytest.approx((up - 2 * value() + down) / 1e-4, abs=3e-4)
    vega = (value(volatility=0.201) - value(volatility=0.199)) / 0.002
    assert found["vega"] == pytest.approx(vega, rel=0.01)
    assert found["theta"] == pytest.approx((value(days=364) - value(days=366)) * 182.5, rel=0.02)


def test_a_lost_leg_a_missing_quote_and_a_new_market_are_named():
    held = pd.read_csv(RUN / "trades.csv")[["symbol", "side", "quantity"]].drop(index=6)
    chain = quotes(JULY).query("symbol != 'DEMO261218C00102500'")
    found = superhedge.mark(RUN, chain, position=held, overrides={"uncertainty.rho": [-0.9, -0.8]})
    assert found.covers is False and found.covers_today is False and found.paid is None
    assert found.worst_scenario["date"] >= found.date
    leg = found.legs.set_index("symbol").loc["DEMO261218C00102500"]
    assert leg["source"] == "model" and leg["bid"] == pytest.approx(8.99, abs=0.03)
    said = "\n".join(found.warnings)
    assert "no usable quote for DEMO261218C00102500" in said and "LEFT THE SET" in said
    assert found.outside[0].startswith("rho")


def test_a_hit_closes_the_position(cli):
    ran = cli("mark", RUN, "--chain", HIT, "--set", "option.rebate=3", "--json")
    found, orders = ran.json, pd.DataFrame(ran.json["orders"])
    assert ran.code == 0 and found["hit"] and found["option_value"] == 3 * found["units"]
    assert orders["side"].tolist() == ["sell", "sell", "buy", "sell", "borrow"]
    assert orders["amount"][:4].sum() == pytest.approx(-by_hand(HIT)[1])
    assert found["surplus"] == pytest.approx(-orders["amount"].sum() - 3 * found["units"], abs=0.01)
    text = cli("mark", RUN, "--chain", HIT, "--set", "option.rebate=3").out
    assert "SHORTFALL" in text
    assert f"Total received  {-orders['amount'].sum():,.2f}" in text
    assert found["verdict"] is None


@pytest.mark.parametrize(("side", "sign"), [("super", 1), ("sub", -1)])
def test_a_knock_in_keeps_its_vanilla(side, sign):
    held = pd.DataFrame({"symbol": [VANILLA, "DEMO261218C00120000"], "qty": [2 * sign, 4 * sign]})
    changes = {"option.type": "up-and-in call", "trade.units": 500, "hedge.side": side}
    found = superhedge.mark(RUN, HIT, position=held, overrides=changes)
    book, (pay, get) = quotes(HIT).set_index("symbol"), ("ask", "bid")[::sign]
    assert found.orders["quantity"].tolist() == [3, 4]
    assert found.orders["side"].tolist() == ["buy", "sell"][::sign]
    left = 400 * book.loc["DEMO261218C00120000", get] - 300 * book.loc[VANILLA, pay]
    assert found.surplus == pytest.approx(sign * left)
    assert found.option_value == pytest.approx(250 * book.loc[VANILLA, ["bid", "ask"]].sum())


def test_a_leg_that_expired_after_the_hit_needs_its_spot():
    unknown = superhedge.mark(RUN, HIT, hit="2026-09-01")
    assert unknown.legs["source"].tolist()[:3] == ["settled", "unknown", "unknown"]
    assert any("LEAVES OUT DEMO260918C00120000" in x for x in unknown.warnings)
    known = superhedge.mark(RUN, HIT, hit="2026-09-01", settled={"2026-09-18": 131})
    assert known.surplus - unknown.surplus == pytest.approx(100 * (212 * 11 - 451))


def test_a_model_free_hedge_waits_rather_than_lose():
    held = pd.DataFrame({"symbol": [VANILLA], "qty": [5]})
    wide = quotes(HIT)
    changes = {"option.type": "up-and-in call", "option.strike": 102.5, "trade.units": 500}
    wide.loc[wide["symbol"] == VANILLA, "bid"] -= 3
    found = superhedge.mark(RUN, wide, position=held, overrides=changes)
    assert found.held_to_maturity and found.covers and found.surplus < 0 and found.orders.empty


def test_spot_past_the_barrier_between_observations_is_no_hit():
    changes = {"option.monitoring": 2, "uncertainty.gap": 0.1}
    held = pd.DataFrame({"symbol": [VANILLA], "qty": [501]})
    found = superhedge.mark(RUN, HIT, position=held, overrides=changes)
    assert not found.hit and any("not today" in x for x in found.warnings)
    # One observation is left, so it is a call spread less a digital.
    call = quotes(HIT).query("type == 'call' and expiry == '2026-12-18'").set_index("strike")
    mid = (call["bid"] + call["ask"]) / 2
    rough = mid[100] - mid[120] - 20 * (mid[115] - mid[125]) / 10
    assert found.option_value / found.units == pytest.approx(rough, rel=0.1)
    with pytest.raises(InputError, match="no such day"):
        superhedge.mark(RUN, HIT, hit="2026-10-01", overrides=changes)


def test_a_matured_deal_is_settled():
    chain = quotes(HIT).query("expiry > '2027'").assign(quote_date="2026-12-21")
    with pytest.raises(InputError, match="matured on 2026-12-18"):
        superhedge.mark(RUN, chain, rate=0.03)
    found = superhedge.mark(RUN, chain, rate=0.03, settled={"2026-12-18": 110})
    assert found.status == "matured" and found.orders.empty
    assert found.surplus == pytest.approx(25_000 * (12.5 + 7.5) + 75.75 - 10 * found.units)


def test_the_wrong_chain_or_row_is_refused(cli, tmp_path):
    july = quotes(JULY)
    other = july.assign(symbol=july["symbol"].str.replace("DEMO", "ELSE"))
    larger = july.drop(columns="symbol")
    larger[["underlying_price", "strike", "bid", "ask"]] *= 10
    for chain, cause in (
        (other, "another underlying: it quotes ELSE"),
        (larger, "another underlying: its spot is 1080"),
        (july.assign(quote_date="2025-12-31"), "before the trade"),
    ):
        with pytest.raises(InputError, match=cause):
            superhedge.mark(RUN, chain)
    (tmp_path / "held.csv").write_text("symbol,qty\nDEMO261218C00101000,1\n")
    ran = cli("mark", RUN, "--chain", JULY, "--position", "held.csv")
    assert ran.code == 2 and "held.csv, line 2: DEMO261218C00101000 matches no" in ran.err


@pytest.mark.parametrize(("ours", "theirs"), [("SNA", "SNAP"), ("SNO", "SNOW"), ("SPX", "SPXW")])
def test_only_an_index_has_series_under_other_roots(ours, theirs):
    case = superhedge.load_run(RUN).case
    case.instruments.symbol[:] = [x.replace("DEMO", ours) for x in case.instruments.symbol]
    july = quotes(JULY)
    chain = superhedge.read_chain(july.assign(symbol=july["symbol"].str.replace("DEMO", theirs)))
    if ours == "SPX":
        assert today_of(case, chain, Position(), {}, None, {}, False).spot == chain.spot
    else:
        with pytest.raises(InputError, match=f"another underlying: it quotes {theirs}"):
            today_of(case, chain, Position(), {}, None, {}, False)


def test_position_csv_wins_and_no_code_of_the_run_is_run(tmp_path):
    folder = shutil.copytree(RUN, tmp_path / "run")
    (folder / "position.csv").write_text("symbol,qty,deal_units\nDEMO261218C00120000,5,100\n")
    (tmp_path / "own.py").write_text("raise SystemExit('it ran')\n")
    run, code = superhedge.load_run(folder), Code.read(tmp_path / "own.py")
    edited = replace(run.case, master=code, violation=code)
    found = superhedge.mark(replace(run, case=edited), JULY)
    assert found.units == 100 and found.covers is False
    assert sum("is not run" in x for x in found.warnings) == 2
    found = superhedge.mark(replace(run, case=replace(edited, error_function=code)), JULY)
    assert found.worst_slack is None and any("runs no code" in x for x in found.warnings)


@pytest.mark.slow
def test_the_cash_of_a_real_deal_is_the_backtests(tmp_path):
    path = reference.shared("history/spx_cboe_daily_2023.csv.gz")
    deal = {"type": "down-and-out put", "strike": 1.0, "barrier": 0.955, "months": 2, "every": 1000}
    plan = {"history": {"file": str(path)}, "deal": deal, "chain": {"max_expiries": 2}}
    row = superhedge.backtest(plan, out=tmp_path / "out").deals.iloc[0]
    assert row["outcome"] == "sold out"
    folder = tmp_path / "out" / row["folder"]
    kept = json.loads((folder / "deal.json").read_text())
    held = pd.DataFrame(kept["positions"], columns=["type", "expiry", "strike", "quantity"])
    held = held.assign(series=held["expiry"].map(kept["series"]), deal_units=1, multiplier=1)
    history = pd.read_csv(path)

    def on(day):
        chain = history[history["date"] == str(day)]
        return superhedge.mark(folder, chain, position=held, overrides={"trade.multiplier": 1})

    before = on(datetime.date(2023, 3, 1))
    assert before.covers and not before.hit
    found = on(str(row["hit_date"])[:10])
    assert found.hit and found.surplus == pytest.approx(row["surplus"], abs=1e-9)
