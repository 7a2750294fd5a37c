"""The delta hedge, and what a backtest's headline claims."""

import datetime
import json
import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import samples
from scipy import stats

import superhedge
from superhedge.contracts.deal import Option
from superhedge.desk.backtest import evidence
from superhedge.desk.backtest.deal import Deal, form
from superhedge.desk.backtest.plan import read_plan
from superhedge.desk.backtest.rival import delta_net_cost
from superhedge.market.history import History
from superhedge.market.history.smiles import Underlying
from superhedge.pricing.barrier.images import forward_value
from superhedge.pricing.carry import Carry, Curve

RATE, YIELD, VOLATILITY, DAYS = 0.04, 0.01, 0.25, 91
START = datetime.date(2024, 1, 1)


def quantlib_value(option, spot):
    today = ql.Settings.instance().evaluationDate
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed()))
        for x in (YIELD, RATE)
    )
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(surface)
    )
    payoff = ql.PlainVanillaPayoff(
        ql.Option.Call if option.is_call else ql.Option.Put, option.strike
    )
    terms, knock = (payoff, ql.EuropeanExercise(today + DAYS)), "In" if option.knocks_in else "Out"
    if option.direction:
        kind = getattr(ql.Barrier, ("Up" if option.direction > 0 else "Down") + knock)
        priced = ql.BarrierOption(kind, option.barrier, option.rebate, *terms)
        priced.setPricingEngine(ql.AnalyticBarrierEngine(process))
    else:
        kind = getattr(ql.DoubleBarrier, f"Knock{knock}")
        priced = ql.DoubleBarrierOption(kind, *option.barrier, 0.0, *terms)
        priced.setPricingEngine(ql.AnalyticDoubleBarrierEngine(process))
    return priced.NPV()


def contract(kind):
    barrier = {"up": 112.0, "down": 90.0, "double": [90.0, 112.0]}[kind.split("-")[0]]
    rebate = 1.5 * ("-and-in" in kind)
    return Option(type=kind, strike=101.0, barrier=barrier, maturity=DAYS / 365, rebate=rebate)


@pytest.mark.parametrize("kind", samples.TYPES + samples.DOUBLES)
def test_the_rival_s_values_are_quantlib_s(kind):
    option, spots, years = contract(kind), np.array([90.5, 100.0, 111.5]), DAYS / 365
    found = forward_value(option, spots, years, math.exp((RATE - YIELD) * years), VOLATILITY)
    expected = [quantlib_value(option, spot) for spot in spots]
    assert math.exp(-RATE * years) * found == pytest.approx(expected, abs=1e-8)


class Simulated(History):
    """Black and Scholes's world on weekdays, with a drift that no price shows."""

    def __init__(self, seed):
        days = [START + datetime.timedelta(k) for k in range(DAYS + 1)]
        super().__init__("paths", [day for day in days if day.weekday() < 5])
        steps = np.diff([(day - START).days / 365 for day in self.dates])
        moves = np.random.default_rng(seed).normal(0.3 * steps, VOLATILITY * steps**0.5)
        self.closes = dict(zip(self.dates, 100 * np.exp(np.append(0, moves.cumsum())), strict=True))

    def spot(self, day):
        return self.closes[day]

    close = spot
    chain = _quote = None

    def volatility(self, day, years):
        return VOLATILITY

    def _underlying(self, day):
        return Underlying(self.closes[day], Carry(Curve(RATE), Curve(YIELD)))


def test_in_black_and_scholes_s_world_the_delta_hedge_costs_the_fair_value():
    option = contract("down-and-out call")
    deal = Deal(START, START + datetime.timedelta(DAYS), 100.0, option, 1, delta_cost=0.0)
    costs, payoffs = [], []
    for seed in range(60):
        history = Simulated(seed)
        hit = next((day for day, x in history.closes.items() if x <= 90), deal.maturity)
        days = [day for day in history.dates if day <= hit]
        payoffs.append(max(history.closes[days[-1]] - 101, 0))
        costs.append(delta_net_cost(deal, history, days, payoffs[-1]))
    # Broadie, Glasserman and Kou's price for daily closes.
    shifted = option.model_copy(update={"barrier": 90 * math.exp(-0.5826 * VOLATILITY / 252**0.5)})
    assert np.mean(costs) == pytest.approx(quantlib_value(shifted, 100), abs=3 * stats.sem(costs))
    assert np.std(costs) < 0.1 * np.std(payoffs)
    dear = Deal(START, deal.maturity, 100.0, option, 1, delta_cost=1e-3)
    assert 0.1 < delta_net_cost(dear, history, days, payoffs[-1]) - costs[-1] < 0.6


def table(*rows):
    deals = pd.DataFrame(rows, columns=["date", "hit_date", "held", "shortfall"])
    for name in ("date", "hit_date"):
        deals[name] = [x and START + datetime.timedelta(x) for x in deals[name].fillna(0)]
    deals["hit_date"] = deals["hit_date"].where(deals["hit_date"] != 0)
    status = deals["held"].map({"robust": "optimal"}).fillna("infeasible")
    return deals.assign(status=status, message="too few strikes", outcome="sold out")


def test_the_headline_leads_with_the_deals_that_had_no_hedge():
    deals = table((1, None, "robust", False), *[(k, 30, None, None) for k in range(2, 11)])
    summary = evidence.counts(deals)
    assert (summary["hedged"], summary["hits"], summary["shortfall_interval"]) == (1, 0, None)
    first, second, *_ = evidence.headline(summary)
    assert (
        first == "1 of 10 deals was hedged." and "9 had" in second and "too few strikes" in second
    )


def test_hits_of_deals_that_overlap_are_one_episode():
    lives = [(1, 40, False), (20, 40, True), (39, 55, False), (60, 70, False), (70, 90, False)]
    summary = evidence.counts(table(*[(a, b, "robust", short) for a, b, short in lives]))
    assert [summary[x] for x in ("hits", "hits_short", "episodes", "episodes_short")] == [
        5,
        1,
        3,
        1,
    ]
    exact = stats.binomtest(1, 3).proportion_ci(0.95)
    assert summary["shortfall_interval"] == pytest.approx([exact.low, exact.high])


def plan_for(name):
    rises = name == "stale_close"
    kind, barrier = ("up-and-out call", 1.06) if rises else ("down-and-out put", 0.94)
    deal = {"type": kind, "strike": 1.0, "barrier": barrier, "months": 1, "every": 100}
    file = samples.ROOT / "tests" / "data" / "histories" / f"{name}.csv.gz"
    return {"history": {"file": str(file)}, "deal": deal}


def test_a_barrier_far_from_any_strike_stays_the_plan_s():
    plan = read_plan(plan_for("control_calm"), {"deal.barrier": 0.6})
    history = plan.read_history()
    deal = form(plan, history, history.dates[0])
    assert deal.option.barrier == pytest.approx(0.6 * deal.spot)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "hits", "said"),
    [
        ("split", 0, "split"),
        ("snapshots", 1, "snapshot"),
        ("zero_bid", 1, "neighbours rule out"),
        ("stale_close", 1, "close"),
        ("wrong_close", 0, "close"),
    ],
)
def test_a_fault_in_a_history_is_named_and_makes_no_shortfall(tmp_path, name, hits, said):
    done = superhedge.backtest(plan_for(name), out=tmp_path, workers=1)
    summary = done.summary()
    assert summary["shortfalls"] == 0 and summary["hits"] == hits
    assert summary["hedged"] == (name != "split")
    assert any(
        said in x["text"] and x["day"] in " ".join(done.warnings) for x in summary["findings"]
    )
    assert "Repairs to the history" in (tmp_path / "report.html").read_text()
    if name == "snapshots":
        deal = done.deals.iloc[0]
        quotes = pd.read_csv(plan_for(name)["history"]["file"])
        at_the_close = quotes.query(
            "date == @day and time == '16:00'", local_dict={"day": str(deal["hit_date"])}
        )
        legs = json.loads((tmp_path / deal["folder"] / "deal.json").read_text())["positions"]
        book = at_the_close.set_index(["type", "expiration", "strike"])
        sold = sum(
            weight * book.loc[(kind[0].upper(), expiry, strike), "bid" if weight > 0 else "ask"]
            for kind, expiry, strike, weight in legs
            if kind != "cash" and expiry > str(deal["hit_date"])
        )
        assert deal["surplus"] == pytest.approx(sold, abs=0.05)
