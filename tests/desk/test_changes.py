"""Orders that change a position, and orders within a desk's fees and limits."""

import functools
import io

import audit
import numpy as np
import pandas as pd
import pytest
import samples

import superhedge
from superhedge.desk.order_table import costly_exit
from superhedge.errors import InputError

DATA = samples.ROOT / "data"
TERMS, FEW = DATA / "example-terms.toml", {"chain.max_expiries": 2, "trade.max_legs": 5}
OLD_MASTER = samples.ROOT / "tests/data/run-format-1/models/master.py"
WIDER = {"uncertainty.v": [0.002, 0.2]}


def book(**trade):
    case = samples.book(12, hedge={"cash": True})
    case["trade"] = {"units": 100_000, "multiplier": 100} | trade
    for k, row in enumerate(case["hedge"]["instruments"]):
        row["open_interest"] = 20_000 + 1000 * k
    return case


@functools.cache
def first():
    return superhedge.trades(book(), certify=False)


def signed(orders):
    sign = orders["side"].isin(["buy", "deposit"]) * 2 - 1
    keys = [orders["type"], orders["expiry"].astype(float), orders["strike"].fillna(0)]
    return (sign * orders["quantity"]).astype(float).groupby(keys).sum()


@pytest.mark.slow
def test_a_position_that_still_covers_gives_no_orders():
    narrower = {"uncertainty.v": [0.03, 0.05]}  # A new hedge would now be cheaper.
    again = superhedge.trades(book(), position=first().position, overrides=narrower)
    assert (len(again.orders), again.cost, again.legs, again.certified) == (0, 0, 0, True)
    pd.testing.assert_frame_equal(again.position, first().position)


@pytest.mark.slow
@pytest.mark.parametrize("master", ["socp", "lmi"])
def test_only_the_change_is_ordered_and_paid_for(master):
    case, changes = book(fee=2), WIDER | {"solve.master": master}
    change = superhedge.trades(case, position=first().position, overrides=changes, certify=False)
    rows = pd.DataFrame(case["hedge"]["instruments"]).set_index(["maturity", "strike"])
    for x in change.orders.query("type != 'cash'").itertuples():
        quote = rows.loc[x.expiry, x.strike]
        price = quote["ask"] if x.side == "buy" else -quote["bid"]
        assert x.amount == pytest.approx(x.quantity * (100 * price + 2))
    after = change.position.query("quantity != 0").fillna({"strike": 0})
    total = signed(first().orders).add(signed(change.orders), fill_value=0)
    held = after.set_index(["type", "expiry", "strike"])["quantity"]
    assert held.to_dict() == pytest.approx(total[total != 0].to_dict())
    assert change.position["amount"].sum() == pytest.approx(first().cost + change.cost)
    tables = superhedge.load_case(case, changes).tables
    assert audit.worst_slack(tables, audit.positions(change.hedge), 10, 2) > -2e-4
    # To sell out and start again would pay spreads on everything.
    anew = superhedge.solve(case, overrides=changes).cost * 100_000
    assert 0 < change.cost < anew - first().cost + 0.02 * anew


def test_the_cheapest_change_is_that_of_the_rebalancing_example():
    held = first().hedge.rename(columns={"weight": "held"})
    example = {"solve.master": str(samples.ROOT / "models/examples/rebalance.py")}
    theirs = superhedge.solve(book(), overrides=WIDER | example | {"parameters.held": held})
    ours = superhedge.solve(book(), overrides=WIDER | {"trade.position": first().position})
    assert ours.cost - ours.case.setting().held_value == pytest.approx(theirs.cost, abs=1e-3)


@pytest.mark.slow
def test_a_fee_is_a_wider_spread_and_every_leg_earns_its_own():
    case, wide = book(fee=15, min_saving=0), book()
    for row in wide["hedge"]["instruments"]:
        row |= {"bid": row["bid"] - 0.15, "ask": row["ask"] + 0.15}
        row |= {"bid": 0, "lower": 0} if row["bid"] < 0 else {}
    result = superhedge.solve(case)
    assert result.cost == pytest.approx(superhedge.solve(wide).cost, abs=1e-3)
    found = superhedge.trades(case, result, certify=False)
    contracts = found.orders.query("type != 'cash'")["quantity"].sum()
    assert found.fees == 15 * contracts
    assert contracts < first().orders.query("type != 'cash'")["quantity"].sum()
    for leg in np.flatnonzero(found.hedge["weight"] * (found.hedge["type"] != "cash")):
        without = book(fee=15)
        for row, weight in zip(
            without["hedge"]["instruments"], found.hedge["weight"], strict=False
        ):
            row |= {} if weight else {"lower": 0, "upper": 0}
        without["hedge"]["instruments"][leg] |= {"lower": 0, "upper": 0}
        assert superhedge.solve(without).cost * 100_000 > found.cost


@pytest.mark.slow
@pytest.mark.parametrize("master", ["socp", "lmi"])
def test_max_gross_is_the_example_s_limit(master):
    example = {"solve.master": str(samples.ROOT / "models/examples/gross_limit.py")}
    theirs = superhedge.solve(book(), overrides=example | {"parameters.gross_limit": 4})
    ours = superhedge.solve(book(max_gross=4), master=master)
    assert ours.cost == pytest.approx(theirs.cost, abs=1e-3)
    assert ours.cost > 1.01 * first().cost / 100_000
    orders = superhedge.trades(book(max_gross=4), ours, certify=False).orders
    assert 3990 < orders.query("type != 'cash'")["quantity"].sum() <= 4000


@pytest.mark.slow
def test_a_large_order_warns_and_max_share_prevents_it():
    assert any("of the open interest" in x for x in first().warnings)
    found = superhedge.trades(book(max_share=0.05), certify=False)
    share = (found.orders["quantity"] / found.orders["open_interest"]).astype(float)
    assert 0.049 < share.max() <= 0.05
    assert found.cost > first().cost
    assert not any("open interest" in x for x in found.warnings)
    with pytest.raises(InputError, match="needs open interest"):
        superhedge.load_case(samples.book(trade={"units": 1000, "max_share": 0.1}))


def test_an_older_master_is_told_what_it_lacks():
    for key, given in (("max_gross", 4), ("position", first().position)):
        with pytest.raises(InputError, match=f"which trade.{key} needs"):
            superhedge.solve(book(**{key: given}), master=OLD_MASTER)


def broker(*rows):
    return pd.read_csv(io.StringIO("\n".join(["Symbol,Qty", *rows])))


def test_filters_never_drop_a_leg_that_is_held():
    position = broker("DEMO260320C00130000,-7", "DEMO261218P00080000,3", "DEMO261218C00100000,500")
    filters = FEW | {
        "chain.max_expiries": 1,
        "chain.min_open_interest": 500,
        "trade.position": position,
    }
    case = superhedge.load_case(TERMS, filters)
    held = case.instruments[case.instruments.held != 0]
    assert dict(
        zip(
            held.symbol,
            case.tables.trade.size(case.tables.market.spot) / 100 * held.held,
            strict=True,
        )
    ) == pytest.approx(dict(position.to_numpy()))
    assert any("today's spot" in x for x in case.warnings)
    with pytest.raises(InputError, match=r"261218C00100250.* matches no contract"):
        superhedge.load_case(TERMS, {"trade.position": broker("DEMO261218C00100250,1")}).setting()


@pytest.mark.slow
def test_a_later_day_keeps_the_deal_s_size_and_a_leg_without_a_quote(cli):
    flags = [x for key, given in FEW.items() for x in ("--set", f"{key}={given}")]
    day_one = cli("trades", TERMS, *flags, "--out", "one", "--json").json
    short = min(day_one["orders"], key=lambda x: x["amount"])["symbol"]
    lines = (DATA / "example-chain-july.csv").read_text().splitlines()
    kept = [x for x in lines if not x.startswith(short)]
    with open("july.csv", "w") as file:  # noqa: PTH123
        file.write("\n".join(kept))
    later = "--chain", "july.csv", "--position", "one/trades.csv", "--set", "chain.caution=2"
    ran = cli("trades", TERMS, *flags, *later, "--out", "two", "--json")
    assert ran.json["units"] == day_one["units"] and ran.json["certified"]
    assert "no usable quote" in ran.err and short in ran.err
    assert ran.json["orders"] and short not in {x["symbol"] for x in ran.json["orders"]}
    paid = pd.read_csv("two/position.csv")["amount"].sum()
    assert paid == pytest.approx(day_one["cost"] + ran.json["cost"])
    assert cli("verify", "two/case.toml", "two/position.csv", "--effort", 1).code == 0
    again = cli("trades", "two/case.toml", "--out", "three", "--json").json
    assert again["cost"] == pytest.approx(ran.json["cost"], rel=0.02)


@pytest.mark.slow
def test_currency_tickets_that_still_cover_give_no_orders():
    short = {"option.maturity": "2026-07-01"}
    terms = DATA / "currency-terms.toml"
    tickets = superhedge.trades(terms, overrides=short, certify=False)
    again = superhedge.trades(terms, overrides=short, position=tickets.position, certify=False)
    assert again.orders.empty


@pytest.mark.slow
def test_a_calibration_s_warnings_reach_later_commands(tmp_path):
    chain = (DATA / "example-chain.csv").read_text().replace(",100.00,", ",103.00,")
    (tmp_path / "chain.csv").write_text(chain)
    changes = {"chain.file": str(tmp_path / "chain.csv"), "chain.max_expiries": 1}
    run = superhedge.solve(TERMS, overrides=changes, out=tmp_path / "run")
    superhedge.calibrate(tmp_path / "chain.csv", terms=TERMS).write_case(tmp_path / "written.toml")
    (said,) = (x for x in run.warnings if "put-call parity" in x)
    assert said in superhedge.verify(run.folder / "case.toml", run.folder, effort=1).warnings
    for case in (run.folder / "case.toml", tmp_path / "written.toml"):
        assert any(x.startswith(said[:60]) for x in superhedge.price(case).warnings)


def test_a_costly_unwind_warns_unless_the_hedge_allows_for_it():
    def warns(case):
        return bool(costly_exit(superhedge.load_case(case).setting(), first().hedge["weight"]))

    allowed = book(fee=50)
    allowed["hedge"]["exit_spread"] = True
    assert [warns(x) for x in (book(), book(fee=50), allowed)] == [False, True, False]
