"""Hedges of doubles and touches, and hedges under curves and dividends."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
import samples
from reference import heston_price

import superhedge
from superhedge.pricing import HestonPricer, Vanillas

FIELD = samples.ROOT / "tests" / "data" / "field"
QUIET = {"absolute": 0.0}


@pytest.mark.parametrize("kind", samples.DOUBLES + samples.TOUCHES)
@pytest.mark.slow
def test_every_contract_is_bracketed_and_covered_on_paths(kind):
    number = (samples.DOUBLES + samples.TOUCHES).index(kind)
    market, gap = samples.CURVED if number % 2 else {}, 0.01 * (number % 3 == 0)
    for side, sign in (("super", 1), ("sub", -1)):
        case = samples.exotic(kind, market=market, uncertainty={"gap": gap}, hedge={"side": side})
        result = superhedge.solve(case, master="lmi" if number % 4 == 2 else "socp")
        assert result.status == "optimal"
        paths = superhedge.simulate(case, result, paths=3000)
        assert paths.paths["hedge"].min() > -2e-4
        assert sign * (result.cost - paths.option_value) > -3 * paths.option_value_error


def test_a_flat_curve_gives_the_flat_answer():
    flat = samples.small()
    curved = samples.small(market={"rate": [[0.3, 0.03], [2, 0.03]], "dividend": [[1, 0.01]]})
    assert superhedge.solve(curved).cost == pytest.approx(superhedge.solve(flat).cost, abs=1e-9)
    assert superhedge.price(curved).price == pytest.approx(superhedge.price(flat).price, abs=1e-9)


@pytest.mark.parametrize("t", [0.3, 0.5, 1.0])
def test_a_drop_through_a_lower_barrier_is_covered(t, tmp_path):
    """Also where the ex-date is an expiry, so that an expiring put pays."""
    case = samples.exotic(
        "down-and-out put", market={"dividends": [{"t": t, "share": 0.05}]}, model_error=QUIET
    )
    result = superhedge.solve(case, out=tmp_path / "run")
    assert superhedge.load_run(tmp_path / "run").case.tables.market == result.case.tables.market
    assert superhedge.verify(case, result).holds
    for spot in np.linspace(0.95 * 85, 85, 7):
        for v in (0.001, 0.05, 0.3):
            value = 0.0
            for row in result.hedge.query(f"maturity >= {t}").itertuples():
                terms = row.type == "call", row.strike, row.maturity - t, spot
                bond = math.exp(-0.03 * (1 - t))
                price = (
                    bond
                    if row.type == "cash"
                    else heston_price(*terms, v, 2, 0.04, 0.2, -0.5, 0.03, 0.01)
                )
                value += row.weight * price
            assert value >= 0.5 - 2e-4


def test_cash_to_cover_follows_the_curve():
    """The discount to maturity is lowest from half a year, where the rates turn positive."""
    case = samples.exotic("up one-touch", market={"rate": [[0.5, -0.04], [1.0, 0.01]]})
    nothing = pd.DataFrame({"type": ["cash"], "maturity": [1.0], "strike": [0.0], "weight": [0.0]})
    found = superhedge.verify(case, nothing)
    assert found.cash == pytest.approx(5 * math.exp(0.03))
    assert found.safe_cost == pytest.approx(5 * math.exp(0.02))
    assert superhedge.verify(case, nothing.assign(weight=found.cash)).holds


def test_the_model_free_no_touch_is_a_condor():
    case = samples.exotic("double no-touch", hedge={"cash": False})
    prices = superhedge.load_case(case).setting().model_prices
    rows = case["hedge"]["instruments"]
    for row, price in zip(rows, prices, strict=True):
        row |= {"bid": price, "ask": price}
    at = {(x["type"], x["strike"]): x["ask"] for x in rows if x["maturity"] == 1}
    case["hedge"]["cash"] = True
    wings = at["put", 80] - at["put", 85] + at["call", 123] - at["call", 118]
    assert superhedge.solve(case).model_free_cost == pytest.approx(5 * math.exp(-0.03) + wings)


def test_a_flat_rate_pricer_works_under_curves_or_is_refused():
    class Plain:
        def prices(self, scenarios, options):
            return HestonPricer().prices(scenarios, options)

    class OwnRates:
        def prices(self, scenarios, options):
            fixed = Vanillas(options.maturity, options.strike, options.is_call, 0.03, 0.01)
            return HestonPricer().prices(scenarios, fixed)

    ours = superhedge.solve(samples.small(market=samples.CURVED))
    theirs = superhedge.solve(samples.small(market=samples.CURVED, solve={"pricer": Plain()}))
    assert theirs.cost == pytest.approx(ours.cost, abs=2e-4)
    assert superhedge.solve(samples.small(solve={"pricer": OwnRates()})).status == "optimal"
    with pytest.raises(superhedge.InputError, match="must take its rates from `options`"):
        superhedge.solve(samples.small(market=samples.CURVED, solve={"pricer": OwnRates()}))


def test_times_may_be_dates_and_a_past_dividend_is_left_out():
    day = datetime.date(2026, 1, 1)
    dividends = [{"t": "2025-12-01", "share": 0.02}, {"t": day.replace(month=3), "share": 0.01}]
    market = {"date": day, "rate": [["2026-03-15", 0.02]], "dividends": dividends}
    found = superhedge.load_case(samples.small(market=market)).tables.market
    assert found.rate == [[0.2, 0.02]] and found.drops == ((59 / 365, 0.01),)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"market": {"rate": []}}, "market.rate: the curve is empty"),
        ({"market": {"rate": [[1, 0.02], [0.5, 0.01]]}}, "market.rate: .* 0.5 follows 1"),
        ({"market": {"dividend": [[1, 2.5]]}}, "market.dividend: .* for 2.5% write 0.025"),
        ({"market": {"rate": [[180, 0.02]]}}, "is 180 in days"),
        ({"market": {"rate": [0.02, 0.03]}}, r"must be a number, or \[\[time, zero rate\]"),
        ({"market": {"dividends": [{"t": 0.5, "share": 2.5}]}}, "0.025 for 2.5%"),
        ({"market": {"dividends": [{"t": 0.5, "amount": 2.5}]}}, "amount: unknown key"),
        ({"option": {"barrier": [118, 85]}}, r"wrong order; write \[85, 118\]"),
        ({"option": {"barrier": 118}}, r"must be \[low, high\]"),
        ({"option": {"barrier": [105, 118]}}, "past the barrier 105, so .* already hit"),
        ({"option": {"type": "up no-touch"}}, "has one barrier"),
        ({"option": {"strike": 100}}, "has no `strike`"),
        ({"option": {"paid": "hit"}}, "a no-touch pays at maturity"),
        ({"option": {"type": "double-out call"}}, "`strike` is missing"),
    ],
)
def test_bad_terms_are_refused(tables, cause):
    with pytest.raises(superhedge.InputError, match=cause):
        superhedge.solve(samples.exotic("double no-touch", **tables))


@pytest.mark.slow
def test_a_chains_lump_is_named_and_the_orders_hold_for_any_ex_date():
    terms = FIELD / "dividend_between_expiries.toml"
    case = superhedge.load_case(terms, {"trade.multiplier": 100})
    assert case.tables.market.spot == pytest.approx(5000, abs=0.5)
    assert "3.00% between 2026-07-17 and 2026-09-18. What is its ex-date?" in " ".join(
        case.warnings
    )
    found = superhedge.trades(case)
    for day in ("2026-07-18", "2026-08-14", "2026-09-18"):
        dated = {"market.dividends": [{"t": day, "share": 0.03}]}
        known = superhedge.load_case(terms, dated)
        assert "ex-date" not in " ".join(known.warnings)
        assert superhedge.verify(known, found.hedge).worst_slack > -0.05
    assert superhedge.solve(known).cost < found.unrounded_cost / found.units


def test_calibrate_adds_curves_through_every_forward(tmp_path):
    terms = samples.written(
        tmp_path,
        {
            "option": {
                "type": "up no-touch",
                "payout": 50,
                "barrier": 5600,
                "maturity": "2026-12-18",
            }
        },
    )
    found = superhedge.calibrate(FIELD / "dividend_between_expiries.csv", terms=terms)
    assert isinstance(found.market["rate"], float) and isinstance(found.market["dividend"], float)
    (times, rates), (_, yields) = (np.array(x).T for x in found.summary()["curves"].values())
    assert rates == pytest.approx(0.03, abs=2e-4)
    assert np.exp(-yields * times) == pytest.approx([1, 0.97, 0.97], abs=1e-4)
    found.write_case(tmp_path / "written.toml")
    carry = superhedge.load_case(tmp_path / "written.toml").tables.market.carry
    assert carry.drift(0, times) == pytest.approx((rates - yields) * times, abs=1e-5)


@pytest.mark.slow
def test_a_double_no_touch_is_backtested(tmp_path):
    plan = {
        "history": {"file": samples.ROOT / "data" / "example-history.csv"},
        "deal": {"type": "double no-touch", "payout": 0.05, "barrier": [0.95, 1.05], "months": 3},
        "uncertainty": {"gap": 0.02},
        "hedge": {"cash": True},
    }
    plan["history"] |= {"strikes": {"low": 0.9, "high": 1.1, "step": 0.05}}
    plan["deal"] |= {"every": 1000}
    (deal,) = superhedge.backtest(plan, out=tmp_path, workers=1).deals.itertuples()
    assert (deal.barrier, deal.upper_barrier) == pytest.approx((0.95 * deal.spot, 1.05 * deal.spot))
    assert not deal.barrier < deal.hit_spot < deal.upper_barrier and deal.surplus >= 0
    assert deal.fair_value < deal.cost <= deal.model_free_cost <= 0.05 * deal.spot
