"""The defaults of a case that names a chain, and what `trades` does when no good answer comes."""

import logging
import re

import numpy as np
import pandas as pd
import pytest
import reference
import samples
from scipy.optimize import linprog

import superhedge
from superhedge.desk import pace
from superhedge.modeling import shipped_model

TERMS = samples.ROOT / "data/example-terms.toml"
NO_CREDIT = {"hedge.misfit_credit": False}


def misquoted(by=0.5, **tables):
    """The last expiry's farthest call is offered at this share of its model price."""
    case = samples.small(**tables)
    prices = superhedge.load_case(case).setting().model_prices
    for row, price in zip(case["hedge"]["instruments"], prices, strict=True):
        row |= {"bid": 0.99 * price, "ask": 1.01 * price}
    case["hedge"]["instruments"][2] |= {"bid": 0.99 * by * prices[2], "ask": by * prices[2]}
    return case, prices


def widened_by_hand(case, prices):
    rows = [
        row | {"bid": min(row["bid"], price), "ask": max(row["ask"], price)}
        for row, price in zip(case["hedge"]["instruments"], prices, strict=True)
    ]
    return case | {"hedge": case["hedge"] | {"instruments": rows}}


def at_the_quotes(case, result, side=1):
    rows, weights = pd.DataFrame(case["hedge"]["instruments"]), result.hedge["weight"][:5]
    return float((weights * np.where(side * weights > 0, rows["ask"], rows["bid"])).sum())


@pytest.mark.parametrize(("master", "side"), [("socp", 1), ("lmi", 1), ("socp", -1)])
def test_without_credit_the_weights_are_those_of_widened_quotes(master, side):
    case, prices = misquoted(hedge={"side": "super" if side > 0 else "sub"})
    found = superhedge.solve(case, master=master, overrides=NO_CREDIT)
    expected = superhedge.solve(widened_by_hand(case, prices))
    assert found.status == expected.status == "optimal"
    np.testing.assert_allclose(found.hedge["weight"], expected.hedge["weight"], atol=2e-2)
    assert found.cost == pytest.approx(at_the_quotes(case, found, side), abs=1e-6)


def test_with_credit_the_hedge_buys_the_misquoted_call():
    case, _ = misquoted(0.1)
    greedy, careful = superhedge.solve(case), superhedge.solve(case, overrides=NO_CREDIT)
    assert greedy.hedge["weight"][2] > careful.hedge["weight"][2] + 1
    assert greedy.cost < careful.cost


def test_a_master_of_an_earlier_release_takes_no_credit_either():
    case, _ = misquoted()
    model = shipped_model("master_socp")
    for name in ("cost", "misfit_charge", "misfit_credit", "model_price"):
        model.del_component(name)

    @model.Objective()
    def cost(m):
        mid = sum((m.ask[i] + m.bid[i]) / 2 * m.weight[i] for i in m.instruments)
        return mid + sum((m.ask[i] - m.bid[i]) / 2 * m.traded[i] for i in m.quoted)

    found = superhedge.solve(case, master=model, overrides=NO_CREDIT)
    assert found.cost == pytest.approx(superhedge.solve(case, overrides=NO_CREDIT).cost, abs=1e-3)
    assert any("are widened" in x for x in found.warnings)


def test_a_change_of_position_takes_no_credit_either():
    held = pd.DataFrame({"type": ["call"], "expiry": [1.0], "strike": [100], "quantity": [500]})
    size = {"units": 100_000, "multiplier": 100, "position": held}
    case, prices = misquoted(0.1, trade=size)
    found = superhedge.solve(case, overrides=NO_CREDIT)
    expected = superhedge.solve(widened_by_hand(case, prices))
    np.testing.assert_allclose(found.hedge["weight"], expected.hedge["weight"], atol=2e-2)
    assert superhedge.solve(case).hedge["weight"][2] > found.hedge["weight"][2] + 1


def test_an_objective_without_the_charge_gets_a_warning():
    model = shipped_model("master_socp")
    model.del_component("cost")
    model.Objective()(lambda m: sum(m.ask[i] * m.weight[i] for i in m.instruments))
    found = superhedge.solve(misquoted()[0], master=model, overrides=NO_CREDIT)
    assert any("leaves out `misfit_charge`" in x for x in found.warnings)


def paying_to_hold():
    """An early call is bid at 30 times its model price, and selling it pays for the hedge."""
    case, prices = misquoted(1.0, trade={"units": 100_000, "multiplier": 100})
    case["hedge"]["instruments"][3] |= {"bid": 30 * prices[3], "ask": 31 * prices[3]}
    return case


def test_a_price_below_zero_is_no_hedge(cli, tmp_path):
    ran = cli("solve", samples.written(tmp_path, paying_to_hold()), "--json")
    assert (ran.code, ran.json["status"]) == (1, "not_a_hedge")
    assert re.search(r"quotes and the model disagree.*misses most on.*120", ran.json["message"])


def test_orders_priced_below_zero_give_way_to_the_model_free_hedge():
    case = paying_to_hold()
    found = superhedge.trades(case)
    assert found.model_free and found.certified and found.cost > 0
    assert any("quotes and the model disagree" in x for x in found.warnings)
    # The cheapest calls of the last expiry that cover (S - 100)+ up to 120, and never owe.
    rows = pd.DataFrame(case["hedge"]["instruments"][:3])
    spots = np.array([120, 128, 1e4])
    payoffs = np.maximum(spots[:, None] - rows["strike"].to_numpy(), 0)
    prices, both = np.r_[rows["ask"], -rows["bid"]], np.c_[payoffs, -payoffs]
    cheapest = linprog(prices, -both, [-20, 0, 0], bounds=(0, 20))
    assert found.model_free_cost == pytest.approx(100_000 * cheapest.fun, rel=1e-3)


def test_a_chain_gets_the_safe_defaults_with_a_note_on_each():
    case = superhedge.load_case(TERMS)
    hedge, trade = case.tables.hedge, case.tables.trade
    assert (hedge.misfit_credit, trade.max_legs, trade.max_gross) == (False, 12, 20)
    assert hedge.exit_spread["absolute"] > 0
    for key in ("hedge.misfit_credit", "hedge.exit_spread", "chain.fit", "chain.min_open_interest"):
        assert any(f"{key} = " in x for x in case.notes), key


def test_each_default_can_be_turned_off():
    off = {"hedge.misfit_credit": True, "hedge.exit_spread": False, "chain.min_open_interest": 0}
    case = superhedge.load_case(TERMS, off | {"chain.fit": "even"})
    usual = superhedge.load_case(TERMS)
    assert case.setting().misfit_credit and not case.tables.hedge.exit_spread
    assert len(case.instruments) > len(usual.instruments)
    assert case.tables.heston != usual.tables.heston
    assert not any("turns that" in x for x in case.notes)


def test_a_case_that_states_its_parameters_gets_none():
    stated = {name: samples.small()[name] for name in ("heston", "uncertainty", "model_error")}
    case = superhedge.load_case(TERMS, stated)
    assert case.setting().misfit_credit and not case.tables.hedge.exit_spread
    assert case.tables.trade.max_gross is case.tables.trade.max_legs is None


def with_interest(tmp_path, interest):
    quotes = pd.read_csv(samples.ROOT / "data/example-chain.csv", skiprows=1)
    quotes["open_interest"] = interest(quotes)
    quotes.to_csv(tmp_path / "chain.csv", index=False)
    return {"chain.file": tmp_path / "chain.csv"}


@pytest.mark.slow
def test_no_order_is_in_an_empty_strike_or_above_its_open_interest(tmp_path):
    chain = with_interest(tmp_path, lambda x: np.where(x["strike"] == 125, 37, 600))
    orders = superhedge.trades(TERMS, overrides=chain, certify=False).orders.query("type != 'cash'")
    assert 125 not in set(orders["strike"])
    assert orders["quantity"].max() <= 600


def test_candidates_are_widened_if_the_liquid_ones_leave_no_hedge(tmp_path):
    # Without cash, the deal needs as many calls at its strike as it has contracts, 500.
    chain = with_interest(tmp_path, lambda x: np.where(x["strike"] == 70, 130, 700))
    changes = chain | {"hedge.cash": False, "chain.max_expiries": 1}
    changes |= {"hedge.bounds": [-10, 10], "option.strike": 70}
    result = superhedge.solve(TERMS, overrides=changes)
    assert result.status == "optimal"
    assert any("were widened" in x for x in result.warnings)
    assert superhedge.verify(TERMS, result.hedge, overrides=changes, effort=1).holds


def test_a_quiet_strike_of_the_deal_does_not_bring_in_the_whole_chain(tmp_path):
    chain = with_interest(tmp_path, lambda x: np.where(x["strike"] <= 100, 1, 5000))
    case = superhedge.load_case(TERMS, chain)
    assert 100 in case.instruments.strike
    assert len(case.instruments) < len(case.wider[-1].instruments)
    assert any("strikes of the deal's expiry however little" in x for x in case.notes)


def test_at_the_time_limit_the_orders_are_the_model_free_hedge(monkeypatch, caplog):
    monkeypatch.setattr(pace, "SECONDS", 1e-3)
    with caplog.at_level(logging.INFO, "superhedge"):
        found = superhedge.trades(TERMS)
    assert found.model_free and found.certified
    assert any("stopped at the time limit" in x for x in found.warnings)
    assert "putting the model-free hedge into whole contracts" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("row", [0, 1])
def test_the_default_orders_cover_a_real_hit(row, tmp_path):
    deal = pd.read_csv(reference.shared("history/hits.csv")).iloc[row]
    history = pd.read_csv(reference.shared("history/spx_cboe_daily_2023.csv.gz"))
    history[history["date"] == deal["start"]].to_csv(tmp_path / "chain.csv", index=False)
    option = deal[["type", "strike", "barrier", "maturity"]].to_dict()
    chain, trade = {"file": str(tmp_path / "chain.csv")}, {"units": 20_000, "multiplier": 100}
    found = superhedge.trades({"option": option, "chain": chain, "trade": trade})
    legs = found.orders.query("type == 'put' and expiry > @deal.hit")
    hit = history[history["date"] == deal["hit"]].drop_duplicates()
    sold = legs.merge(
        hit, left_on=["series", "expiry", "strike"], right_on=["root", "Expiration Date", "Strike"]
    )
    proceeds = sold["quantity"] @ np.where(sold["side"] == "buy", sold["Bid.1"], -sold["Ask.1"])
    assert found.certified and not found.model_free and len(sold) == len(legs) <= 12
    assert proceeds > 0 and 0 < found.cost < found.model_free_cost
    assert legs["quantity"].sum() <= 20 * 200
    assert (legs["quantity"] <= legs["open_interest"]).all()
