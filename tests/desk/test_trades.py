"""From a chain and a term sheet to orders."""

import csv
import datetime
import functools
import itertools

import audit
import numpy as np
import pages
import pandas as pd
import pytest
import reference
import samples

import superhedge

TERMS = samples.ROOT / "data" / "example-terms.toml"
DEAL = {"notional": 100_000}
QUOTES = {95: 11.5, 100: 8.6, 105: 6.3, 120: 2.1, 125: 1.4, 130: 0.9}
MODELS = samples.ROOT / "models" / "examples"


def quoted(error, **tables):
    """Calls at maturity, 0.1 wide. A large model `error` lets the model-free hedge win."""
    rows = [{"maturity": 1, "strike": k, "bid": x, "ask": x + 0.1} for k, x in QUOTES.items()]
    hedge = {"instruments": rows, "cash": True}
    return samples.small(model_error={"absolute": error}, hedge=hedge, **{"trade": DEAL} | tables)


@functools.cache
def cheapest_by_brute_force(units, most):
    """Per option, the best whole contracts of 100 and cash that cover every final spot."""
    strikes, bids = np.array(list(QUOTES.items())).T
    axes = [range(-1, 3)] * 3 + [range(-13, 2), range(-3, 12), range(-3, 8)]
    weights = np.array(list(itertools.product(*axes))) * 100 / units
    weights = weights[(weights.sum(axis=1) > -1e-9) & ((weights != 0).sum(axis=1) <= most)]
    spots = np.append(0, strikes)
    owed = np.maximum(spots - 100, 0) * (spots <= 120)
    cash = (owed - weights @ np.maximum(spots - strikes[:, None], 0)).max(axis=1)
    return (weights @ bids + 0.1 * weights.clip(0).sum(axis=1) + cash * np.exp(-0.03)).min()


@pytest.mark.slow
def test_the_page_runs(cli):
    assert "DEMO261218C00120000" in pages.run_page("trades.md", cli)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "side"),
    [("up-and-out call", "super"), ("down-and-out call", "super"), ("up-and-in put", "sub")],
)
def test_the_rounded_orders_with_their_cash_hold(kind, side):
    case = samples.of_type(kind, hedge={"side": side}, trade={"notional": 123_400})
    found = superhedge.trades(case)
    orders, sign = found.orders, 1 if side == "super" else -1
    assert all(isinstance(x, int) for x in orders.quantity[orders.type != "cash"])
    # Rebuild the position from the orders alone.
    bought = orders.side.isin(["buy", "deposit"]) * 2 - 1
    weights = (
        sign * bought * orders.quantity * orders.type.ne("cash").map({True: 100, False: 1}) / 1234
    )
    rows = list(zip(orders.type, orders.expiry, orders.strike.fillna(0), weights, strict=True))
    slack = audit.worst_slack(superhedge.load_case(case).tables, rows)
    assert -1e-4 <= slack <= 1e-2
    assert found.cost >= found.unrounded_cost - 1e-4 * 1234


@pytest.mark.parametrize(
    ("units", "most"), [(130, None), (200, None), (170, None), (200, 1), (200, 2), (200, 3)]
)
@pytest.mark.slow
def test_never_dearer_than_model_free_in_whole_contracts(units, most):
    limit = {"max_legs": most} if most else {}
    found = superhedge.trades(quoted(3.0, trade={"units": units} | limit))
    assert found.legs == (found.orders.type != "cash").sum() <= (most or 6)
    assert found.cost <= units * cheapest_by_brute_force(units, most or 6) + 0.02
    if found.model_free:
        assert found.cost >= units * cheapest_by_brute_force(units, most or 6) - 0.02


def test_a_winning_model_free_hedge_is_named_ordered_and_verified(cli, tmp_path):
    case = samples.written(tmp_path, quoted(3.0))
    assert "WINS" in cli("solve", case).out
    ran = cli("trades", case, "--out", "run", "--json")
    assert (ran.json["model_free"], "model-free hedge wins" in ran.err) == (True, True)
    assert ran.json["cost"] >= ran.json["unrounded_cost"] == ran.json["model_free_cost"]
    assert "exact" in (checked := cli("verify", case, "run/rounded-hedge.csv")).out
    assert checked.code == 0
    # Sold at a hit, the same options would bear the model error.
    unwound = pd.read_csv("run/rounded-hedge.csv").drop(columns="held_to")
    assert not superhedge.verify(case, unwound, effort=1).holds
    again = cli("trades", case, "run/rounded-hedge.csv", "--json").json
    assert again["orders"] == ran.json["orders"]


def test_only_what_lasts_can_be_held_to_maturity():
    early = pd.DataFrame({"type": ["call"], "maturity": 0.5, "strike": 120, "weight": 1})
    for held_to, words in [("maturity", "may not expire before"), ("ever", "hit in every row")]:
        with pytest.raises(superhedge.InputError, match=words):
            superhedge.verify(samples.small(), early.assign(held_to=held_to))


@pytest.mark.slow
def test_fewer_legs_cost_more_and_the_json_stays_clean(cli):
    costs = []
    for most in (1, 3):
        flags = ["--set", f"trade.max_legs={most}", "--set", "chain.max_expiries=1", "--json"]
        ran = cli("trades", TERMS, *flags)
        assert (ran.json["legs"], ran.json["rounded"]["holds"]) == (most, True)
        costs.append(ran.json["cost"] / ran.json["units"])
    # The optimum holds the strikes on both sides of 100, but not the plain call itself.
    calls = superhedge.read_chain(TERMS.with_name("example-chain.csv")).quotes.set_index("symbol")
    assert costs[1] < costs[0] <= calls.ask["DEMO261218C00100000"] + 0.01


@pytest.mark.slow
def test_legs_that_save_little_go():
    case = samples.small(trade={"notional": 1e7})
    result = superhedge.solve(case)
    every, few = (
        superhedge.trades(case, result, overrides={"trade.min_saving": x}) for x in (0, 0.05)
    )
    assert few.legs < every.legs
    assert every.cost == pytest.approx(every.unrounded_cost, rel=2e-3)
    assert every.cost < few.cost <= every.cost * (1 + 0.05 * (every.legs - few.legs))


def test_a_given_hedge_moves_by_less_than_a_contract():
    case = samples.small(trade={"units": 1234})
    given = superhedge.solve(case).hedge
    found = superhedge.trades(case, given)
    assert abs(found.hedge.weight[:-1] - given.weight).max() < 100 / 1234
    assert (
        audit.worst_slack(superhedge.load_case(case).tables, audit.positions(found.hedge)) > -1e-4
    )


def test_the_orders_obey_an_edited_master():
    master = {"master": str(MODELS / "gross_limit.py")}
    found = superhedge.trades(quoted(3.0, solve=master, parameters={"gross_limit": 3}))
    assert abs(found.hedge.weight[:-1]).sum() <= 3 + 1e-9


@pytest.mark.slow
def test_a_hedge_below_fair_value_is_warned_of(cli, tmp_path):
    case = quoted(0.0)
    case["hedge"]["instruments"][1] |= {"bid": 6.4, "ask": 6.5}
    case["hedge"]["bounds"] = [-2, 2]
    for command in ("solve", "trades"):
        said = cli(command, samples.written(tmp_path, case)).err
        assert said.count("cheaper than the option's fair value") == 1
        assert "100" in said.split("The model misses most on")[1].split(";")[0]
    assert "fair value" not in cli("trades", samples.written(tmp_path, quoted(0.0))).err


def test_no_weight_is_dust():
    weights = superhedge.solve(TERMS, overrides={"chain.max_expiries": 2}).hedge.weight.abs()
    assert weights[weights > 0].min() > 1e-5


def test_a_symbol_cannot_become_a_formula(cli, tmp_path):
    (tmp_path / "calls.csv").write_text("maturity,strike,bid,ask,symbol\n1,100,8,9,=1+1\n")
    case = samples.small(hedge={"instruments": "calls.csv"}, trade=DEAL | {"multiplier": 100})
    ran = cli("trades", samples.written(tmp_path, case), "--out", "run", "--json")
    assert (ran.code, ran.json["cost"]) == (0, 9 * 1000)
    with (tmp_path / "run/trades.csv").open() as file:
        order = next(csv.DictReader(file))
    assert [order[key] for key in ("symbol", "side", "quantity", "price")] == [
        "'=1+1",
        "buy",
        "10",
        "9.0",
    ]
    assert cli("verify", "case.toml", "run/rounded-hedge.csv", "--effort", 1).code == 0


@pytest.mark.parametrize(
    ("tables", "code", "words"),
    [
        ({}, 2, "--notional"),
        ({"trade": {"notional": 100}}, 2, "too few"),
        ({"trade": DEAL, "solve": {"max_iterations": 1}}, 1, "NOT a super-hedge"),
    ],
)
def test_no_orders_without_a_size_or_a_hedge(cli, tmp_path, tables, code, words):
    ran = cli("trades", samples.written(tmp_path, samples.small(**tables)))
    assert (ran.code, words in ran.out + ran.err) == (code, True)
    assert not list(tmp_path.rglob("trades.csv"))


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [({}, {"call"}), ({"option.type": "down-and-out call", "option.barrier": 85}, {"call", "put"})],
)
def test_instruments_are_picked_by_definition_2_1(changes, kinds):
    case = superhedge.load_case(TERMS, changes)
    option, held = case.tables.option, case.instruments[case.instruments.is_option]
    assert option.maturity == 350 / 365
    assert set(held.type) == kinds
    early = held[held.maturity < option.maturity]
    assert set(early.type) == {"call" if option.direction > 0 else "put"}
    assert (option.direction * early.strike).min() == option.direction * option.barrier
    assert (held.lower[held.bid == 0] == 0).all()


def test_filters_and_given_keys():
    filters = {"chain.max_spread": 0.2, "chain.max_expiries": 2, "uncertainty.v": [0, 0.5]}
    case, whole = superhedge.load_case(TERMS, filters), superhedge.load_case(TERMS)
    held = case.instruments[case.instruments.is_option]
    assert len(set(held.maturity)) == 2
    assert ((held.ask - held.bid) / (held.ask + held.bid)).max() <= 0.1
    # One given range must not shrink the others to a point.
    assert case.tables.uncertainty == whole.tables.uncertainty.model_copy(update={"v": [0, 0.5]})
    interest = (
        superhedge.read_chain(TERMS.with_name("example-chain.csv"))
        .quotes.set_index("symbol")
        .open_interest
    )
    liquid = superhedge.load_case(
        TERMS, {"chain.min_open_interest": interest.quantile(0.2)}
    ).instruments
    assert interest[liquid.symbol[liquid.is_option]].min() >= interest.quantile(0.2)


def test_a_maturity_after_the_chain_shows_the_last_expiry_but_has_a_price(cli):
    ran = cli("solve", TERMS, "--set", "option.maturity=2027-02-01")
    assert (ran.code, "after the last expiry" in ran.err, "2026-12-18" in ran.err) == (
        2,
        True,
        True,
    )
    assert cli("price", TERMS, "--set", "option.maturity=2027-02-01").code == 0


def test_a_barrier_off_the_strikes():
    warnings = superhedge.load_case(TERMS, {"option.barrier": 121}).warnings
    assert any("the nearest strikes are" in text and "120" in text for text in warnings)
    with pytest.raises(
        superhedge.InputError, match=r"nearest strikes are .*140\. None lies beyond"
    ):
        superhedge.solve(TERMS, overrides={"option.barrier": 150})


def sheet(chain, strike, barrier, maturity):
    option = {"type": "up-and-out call", "strike": strike, "barrier": barrier, "maturity": maturity}
    return {"option": option, "chain": {"file": reference.shared(f"chains/{chain}")}}


def test_the_2026_chain_has_nothing_at_a_far_barrier():
    terms = sheet("cboe_quotedata_spx_2026-03-14.csv", 6650, 8000, datetime.date(2027, 3, 19))
    with pytest.raises(superhedge.InputError, match=r"nearest strikes are .*6850"):
        superhedge.solve(terms)


@pytest.mark.slow
def test_one_command_from_the_2019_chain_to_orders(cli, tmp_path):
    terms = sheet("cboe_quotedata_spx_2019-05-13.dat", 2850, 3300, datetime.date(2020, 6, 19))
    chain = terms.pop("chain")["file"]
    flags = ["--chain", chain, "--notional", 5e7, "--set", "chain.max_expiries=3", "--out", "run"]
    ran = cli("trades", samples.written(tmp_path, terms), *flags)
    assert ran.code == 0
    orders = pd.read_csv("run/trades.csv").query("type != 'cash'")
    listed = superhedge.read_chain(chain).listed().set_index("symbol").loc[orders.symbol]
    assert (
        orders.price.tolist()
        == listed.ask.where(orders.side.eq("buy").tolist(), listed.bid).tolist()
    )
    assert superhedge.load_run("run").case.tables.market.spot == pytest.approx(2849.4, abs=3)


def test_a_portfolio_that_never_hedged_is_not_blamed_on_rounding():
    half = pd.DataFrame({"type": ["call"], "maturity": 1, "strike": 100, "weight": 0.5})
    found = superhedge.trades(samples.small(trade=DEAL), half)
    assert any(
        "no hedge before rounding: its worst slack is -10" in text for text in found.warnings
    )


def test_the_term_sheet_serves_calibrate_too(cli):
    flags = ["--terms", TERMS, "--write", "case.toml"]
    assert cli("calibrate", TERMS.with_name("example-chain.csv"), *flags).code == 0
    written, direct = (superhedge.load_case(path) for path in ("case.toml", TERMS))
    assert written.instruments.symbol.tolist() == direct.instruments.symbol.tolist()
    assert written.tables.heston.vector() == pytest.approx(direct.tables.heston.vector(), rel=1e-3)
