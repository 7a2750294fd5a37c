"""From a chain and a term sheet to orders."""

import csv
import datetime

import audit
import cases
import pages
import pandas as pd
import pytest
import reference

import superhedge

TERMS = cases.ROOT / "data" / "example-terms.toml"
DEAL = {"notional": 100_000}


def test_the_page_runs(cli):
    assert "DEMO261218C00120000" in pages.run_page("trades.md", cli)[0]


@pytest.mark.parametrize(
    ("kind", "side"),
    [("up-and-out call", "super"), ("down-and-out call", "super"), ("up-and-in put", "sub")],
)
def test_the_rounded_orders_with_their_cash_hold(kind, side):
    case = cases.of_type(kind, hedge={"side": side}, trade={"notional": 123_400})
    found = superhedge.trades(case)
    orders, sign = found.orders, 1 if side == "super" else -1
    assert all(isinstance(x, int) for x in orders.quantity[orders.type != "cash"])
    assert not found.rounded.holds
    # Rebuild the position from the orders alone.
    bought = orders.side.isin(["buy", "deposit"]) * 2 - 1
    weights = (
        sign * bought * orders.quantity * orders.type.ne("cash").map({True: 100, False: 1}) / 1234
    )
    rows = list(zip(orders.type, orders.expiry, orders.strike.fillna(0), weights, strict=True))
    slack = audit.worst_slack(superhedge.load_case(case).tables, rows)
    assert -1e-4 <= slack <= 0.04 * -found.rounded.worst_slack + 1e-4
    assert found.cost >= found.unrounded_cost - 1e-4 * 1234


def test_a_symbol_cannot_become_a_formula(cli, tmp_path):
    (tmp_path / "calls.csv").write_text("maturity,strike,bid,ask,symbol\n1,100,8,9,=1+1\n")
    case = cases.small(hedge={"instruments": "calls.csv"}, trade=DEAL)
    ran = cli("trades", cases.written(tmp_path, case), "--out", "run", "--json")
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
    ran = cli("trades", cases.written(tmp_path, cases.small(**tables)))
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


def test_an_unlisted_maturity_shows_the_nearest_but_has_a_price(cli):
    ran = cli("solve", TERMS, "--set", "option.maturity=2026-10-01")
    assert (ran.code, "2026-09-18, 2026-12-18" in ran.err) == (2, True)
    assert cli("price", TERMS, "--set", "option.maturity=2026-10-01").code == 0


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


def test_one_command_from_the_2019_chain_to_orders(cli, tmp_path):
    terms = sheet("cboe_quotedata_spx_2019-05-13.dat", 2850, 3300, datetime.date(2020, 6, 19))
    chain = terms.pop("chain")["file"]
    flags = ["--chain", chain, "--notional", 5e7, "--set", "chain.max_expiries=3", "--out", "run"]
    ran = cli("trades", cases.written(tmp_path, terms), *flags)
    assert ran.code == 0
    orders = pd.read_csv("run/trades.csv").query("type != 'cash'")
    listed = superhedge.read_chain(chain).quotes.set_index("symbol").loc[orders.symbol]
    assert (
        orders.price.tolist()
        == listed.ask.where(orders.side.eq("buy").tolist(), listed.bid).tolist()
    )
    assert superhedge.load_run("run").case.tables.market.spot == pytest.approx(2849.4, abs=3)


def test_a_portfolio_that_never_hedged_is_not_blamed_on_rounding():
    half = pd.DataFrame({"type": ["call"], "maturity": 1, "strike": 100, "weight": 0.5})
    found = superhedge.trades(cases.small(trade=DEAL), half)
    assert any(
        "no hedge before rounding: its worst slack is -10" in text for text in found.warnings
    )


def test_the_term_sheet_serves_calibrate_too(cli):
    flags = ["--terms", TERMS, "--write", "case.toml"]
    assert cli("calibrate", TERMS.with_name("example-chain.csv"), *flags).code == 0
    written, direct = (superhedge.load_case(path) for path in ("case.toml", TERMS))
    assert written.instruments.symbol.tolist() == direct.instruments.symbol.tolist()
    assert written.tables.heston.vector() == pytest.approx(direct.tables.heston.vector(), rel=1e-3)
