"""Hedges of European barriers, stepping barriers, payoffs and plain options."""

import datetime
import runpy

import numpy as np
import pytest
import reference
import samples

import superhedge
from superhedge.contracts.deal import Option
from superhedge.hedging import events

CAMPAIGN = runpy.run_path(str(samples.ROOT / "benchmarks/hostile_paths.py"))
CURVE = [[90, -3], [100, 2], [110, 2], [110, 6], [120, 6]]
EUROPEAN = {"type": "down-and-in put", "strike": 100, "barrier": 85, "monitoring": "maturity"}
DEALS = {
    "european": EUROPEAN,
    "call": {"type": "call", "strike": 105},
    "payoff": {"type": "payoff", "payoff": CURVE},
    "knock-out payoff": {"type": "up-and-out payoff", "payoff": CURVE, "barrier": 120},
    "step toward": {"type": "up-and-out call", "strike": 100, "barrier": {"0.5": 130, "1": 120}},
    "step away": {"type": "up-and-out call", "strike": 100, "barrier": {"0.5": 110, "1": 120}},
    "knock-in payoff": {"type": "up-and-in payoff", "payoff": CURVE, "barrier": 120},
}


def case_of(deal, expiry=1.0, early=(), **tables):
    rows = [{"type": "put", "maturity": expiry, "strike": k} for k in (80, 85, 90, 100)]
    rows += [{"maturity": expiry, "strike": k} for k in (100, 105, 110, 120, 130, 140)]
    rows += [{"maturity": t, "strike": k} for t, k in early]
    case = samples.small(hedge={"instruments": rows, "cash": True}, **tables)
    return case | {"option": {"maturity": 1.0} | deal}


def weights(result):
    held = result.hedge[result.hedge["weight"].abs() > 1e-4]
    return {(x.type, x.strike): round(x.weight, 3) for x in held.itertuples()}


@pytest.mark.slow
def test_a_european_knock_in_put_is_a_put_spread_however_it_is_spelt():
    found = [
        superhedge.solve(case_of(EUROPEAN | {"monitoring": x}), certify=True)
        for x in ("maturity", 1, [1.0])
    ]
    assert len({result.cost for result in found}) == 1
    assert found[0].certified
    assert weights(found[0]) == {("put", 90): 3, ("put", 85): -2}
    assert not [text for text in found[0].warnings if "gap" in text]


def test_spot_may_be_past_a_european_barrier_and_the_buyer_gets_the_inner_spread():
    case = case_of(EUROPEAN, market={"spot": 82.0})
    case["hedge"]["side"] = "sub"
    result = superhedge.solve(case)
    assert weights(result) == {("put", 85): 4, ("put", 80): -3}
    assert result.cost < superhedge.price(case).price


def test_a_plain_call_is_its_own_hedge():
    case = case_of(DEALS["call"])
    assert superhedge.solve(case).cost == pytest.approx(superhedge.price(case).price, abs=1e-4)


def test_the_hedge_of_a_payoff_may_cost_less_than_nothing():
    case = case_of({"type": "payoff", "payoff": [[0, 0], [100, 0], [110, -10]]})
    result = superhedge.solve(case, certify=True)
    assert result.certified
    assert result.cost == pytest.approx(superhedge.price(case).price, abs=1e-4)
    assert result.cost < -5


@pytest.mark.slow
@pytest.mark.parametrize("expiry", [1.0, 1.1])
@pytest.mark.parametrize("name", DEALS)
def test_each_deal_is_certified_stored_and_hedged_alike_in_a_book(name, expiry, tmp_path):
    case = case_of(DEALS[name], expiry)
    alone = superhedge.solve(case, certify=True, out=tmp_path / "run")
    assert alone.certified
    assert alone.cost > superhedge.price(case).price - 1e-4
    stored = superhedge.load_run(tmp_path / "run")
    assert stored.case.tables.option == alone.case.tables.option
    assert superhedge.verify(stored.case, stored).holds
    deal = case.pop("option") | {"quantity": 1}
    in_a_book = superhedge.solve(case | {"book": [deal]})
    if (name, expiry) == ("knock-in payoff", 1.1):
        # A book sells a knock-in's payoff and its knock-out apart, each under its worst market.
        assert in_a_book.cost > alone.cost
    else:
        assert in_a_book.cost == pytest.approx(alone.cost, rel=0.02, abs=0.05)


def test_a_run_of_one_observation_that_went_through_a_gap_still_opens():
    stored = superhedge.load_run(samples.ROOT / "tests/data/run-one-observation")
    assert stored.case.tables.option.is_european
    # That hedge covered final spots up to its gap only.
    assert not superhedge.verify(stored.case, stored).holds
    again = superhedge.solve(stored.case, certify=True)
    assert again.certified
    assert again.cost > superhedge.price(stored.case).price


def test_an_early_option_must_be_past_the_level_of_its_own_expiry():
    superhedge.load_case(case_of(DEALS["step away"], early=[(0.5, 110), (0.75, 120)]))
    with pytest.raises(superhedge.InputError, match="the barrier that holds at its expiry"):
        superhedge.load_case(case_of(DEALS["step away"], early=[(0.51, 110)]))


@pytest.mark.slow
def test_the_ledger_finds_the_hedge_that_ignores_a_step(monkeypatch):
    seeds = range(12)
    assert {CAMPAIGN["trial"](seed, steps=True)[0] for seed in seeds} == {"covered"}
    monkeypatch.setattr(events, "_after_steps", lambda *_: [])
    assert any(CAMPAIGN["trial"](seed, steps=True)[0] == "short" for seed in range(40))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_certified_hedge_of_a_payoff_ends_short_on_a_hostile_path(seed):
    assert CAMPAIGN["trial"](seed, seed % 2, seed % 3, payoffs=True)[0] == "covered"


def test_what_a_knock_in_payoff_owes_has_margins_and_true_slopes():
    errors = {"absolute": 0.01, "relative": 0.01}
    spread = {"absolute": 0.02, "relative": 0.01}
    deal = {"type": "up-and-in payoff", "payoff": [[0, 0], [130, 0], [131, 1]], "barrier": 120}

    def owed(deal, points, is_owed=True):
        case = case_of(deal, model_error=errors | {"owed": is_owed})
        case["hedge"]["exit_spread"] = spread
        return superhedge.load_case(case).setting().problem().rows(points, np.arange(2), True)

    point = np.array([[0.4, 120, 0.04, 2, 0.04, 0.4, -0.5]])
    call = owed({"type": "up-and-in call", "strike": 130, "barrier": 120}, point, False).b
    assert owed(deal, point, False).b == pytest.approx(call)
    assert owed(deal, point).b == pytest.approx(1.02 * call + 0.03)
    steps = 1e-4 * np.eye(7)
    up, down = (owed(DEALS["knock-in payoff"], point + x).b for x in (steps, -steps))
    slopes = owed(DEALS["knock-in payoff"], point).b_slopes[0]
    assert slopes == pytest.approx((up - down) / 2e-4, rel=1e-3, abs=1e-4)


def test_steps_may_be_dates_tenors_and_shares_and_past_ones_are_left_out():
    steps = {"2026-01-02": 70, "3m": "85%", "2027-01-05": "90%"}
    deal = {"type": "down-and-out put", "strike": 100, "barrier": steps, "maturity": "1y"}
    case = case_of(deal, market={"date": datetime.date(2026, 1, 5)})
    option = superhedge.load_case(case).tables.option
    assert option.barrier == {repr(91 / 365): 85, "1.0": 90}
    assert option.is_hit(87, 92 / 365)
    assert not option.is_hit(87, 91 / 365)
    assert option.barrier_after(91) == {"0.0": 85, repr(274 / 365): 90}
    assert option.barrier_after(92) == {repr(273 / 365): 90}


def test_a_level_after_a_window_is_no_step():
    terms = {"type": "up-out call", "strike": 100, "barrier": {"0.5": 120, "1": 110}, "maturity": 1}
    assert Option(**terms).step_times == [0.5]
    assert Option(**terms, window=[0, 0.5]).step_times == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"barrier": {"0.5": 120}}, "the last date must be the maturity"),
        ({"barrier": {"0.5": 120, "2": 130}}, "the last date must be the maturity"),
        ({"barrier": {"0": {"5": 120}}}, "option.barrier: put years in quotes"),
        ({"barrier": {"0.5": 120, "0.50": 125, "1": 130}}, "option.barrier: has two levels"),
        ({"barrier": {"soon": 120}}, "option.barrier"),
        ({"barrier": {"0": 120, "1": 120}}, "option.barrier"),
        ({"barrier": {"2027-01-05": 120}}, "option.barrier: .* needs today's date"),
        ({"barrier": {}}, "option.barrier: must have 1 to 100 levels"),
        ({"barrier": {"1": [90, 120]}}, "option.barrier: .* has one barrier"),
        ({"barrier": {"0.5": 95, "1": 120}}, "already hit"),
        ({"payoff": None}, "`payoff` is missing"),
        ({"strike": 100}, "has no `strike`"),
        ({"type": "up-and-out call", "strike": 100}, 'end the type in "payoff"'),
        ({"type": "payoff"}, "has no `barrier`"),
        ({"payoff": [[100, 1]]}, "option.payoff: must list 2 to 200 points"),
        ({"payoff": [[100, 1], [90, 2]]}, "option.payoff: the spots must rise"),
        ({"payoff": [[100, 1], [100, 2], [100, 3]]}, "option.payoff: .* over twice"),
        ({"payoff": [[100, 1], [110, "a"]]}, "option.payoff: each point must be"),
        ({"payoff": [[100, 1], [110, float("nan")]]}, "option.payoff: each point must be"),
        ({"payoff": [[100, 0], [110, 0]]}, "option.payoff: is zero at every spot"),
        ({"monitoring": "maturity", "window": [0, 0.5]}, "option.window: holds none"),
        ({"monitoring": 1, "payoff": [[0, 0], [120, 0], [130, 1]]}, "pays nothing at any final"),
    ],
)
def test_bad_terms_are_named(changes, cause):
    with pytest.raises(superhedge.InputError, match=cause):
        superhedge.solve(case_of(DEALS["knock-out payoff"] | changes))


def test_a_correlation_has_no_rows_for_a_payoff_that_is_owed():
    case = case_of(DEALS["knock-in payoff"], model_error={"owed": True, "correlation": 0.5})
    with pytest.raises(superhedge.InputError, match=r"model_error\.owed: cannot cover a `payoff`"):
        superhedge.solve(case)


@pytest.mark.parametrize(
    ("deal", "cause"),
    [
        ({"barrier": {"0.1": 1.1, "0.25": 1.2}}, "deal.barrier: cannot step in a backtest"),
        ({"type": "up-and-out payoff"}, "deal.type: a backtest takes only"),
        ({"type": "call", "barrier": None}, "deal.barrier: a backtest takes only"),
    ],
)
def test_a_backtest_refuses_what_it_cannot_settle(deal, cause, tmp_path):
    deal = {"type": "up-and-out call", "strike": 1.0, "barrier": 1.1, "months": 3} | deal
    with pytest.raises(superhedge.InputError, match=cause):
        superhedge.backtest({"history": {"file": "none.csv"}, "deal": deal}, out=tmp_path / "out")


@pytest.mark.slow
def test_a_real_european_put_costs_no_more_than_the_best_put_spread():
    deal = EUROPEAN | {"strike": 2800, "barrier": 2400, "maturity": datetime.date(2019, 12, 20)}
    chain = {"file": str(reference.shared("chains/cboe_quotedata_spx_2019-05-13.dat"))}
    case = superhedge.load_case({"option": deal, "chain": chain, "trade": {"units": 10_000}})
    listed = case.instruments
    above = listed[(listed.type == "put") & (listed.strike >= 2475)]  # within trade.max_gross
    bought = 400 / (above.strike - 2400)
    spreads = bought * above.ask - (bought - 1) * listed.bid[listed.strike == 2400]
    cost = superhedge.solve(case).cost
    assert superhedge.price(case).price < cost <= spreads[bought >= 1].min() + 1e-3
    orders = superhedge.trades(case).summary()
    assert orders["certified"]
    assert orders["cost"] / 10_000 == pytest.approx(cost, rel=0.01)
