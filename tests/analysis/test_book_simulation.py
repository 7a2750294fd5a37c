"""A book's fair value, and its hedge on paths that hit several barriers."""

import functools
import math

import numpy as np
import pytest
from made_up_books import BOOKS, book, deal

import superhedge
from superhedge.analysis import fair_value

REBATES = [
    deal("up-and-out call", 110, 300, rebate=2),
    deal("up-and-out call", 110, -100, maturity=0.25, rebate=1, rebate_paid="maturity"),
    deal("down-and-in put", 90, 200, rebate=1.5),
    deal("down one-touch", 85, 150),
    deal("up one-touch", 115, -50, paid="maturity"),
]
MADE_UP = {
    "rebates": book(*REBATES),
    "windows": book(
        deal("up-and-out call", 110, window=[0.25, 0.5], rebate=1),
        deal("down-and-in put", 90, 2, window=[0, 0.2]),
        deal("down-and-out put", 85, -1, window=[0.1, 0.4]),
        deal("up-and-in call", 115),
    ),
    "closes": book(
        deal("up-and-out call", 110, monitoring="close", rebate=1),
        deal("up-and-out call", 110, -1, strike=105, maturity=0.25, monitoring="close"),
        deal("down-and-in put", 90, monitoring=10),
        deal("down-and-out put", 85),
        uncertainty={"gap": 0.03},
    ),
    "doubles": book(
        deal("double-out call", [85, 115], rebate=0.5),
        deal("double no-touch", [90, 110], 2, maturity=0.25),
        deal("double-in put", [90, 115], -1),
        deal("up-and-out call", 115),
    ),
    "sub-hedge": book(*REBATES, hedge={"side": "sub"}),
    "between expiries": book(
        deal("up-and-out call", 110, maturity=0.4, rebate=1),
        deal("up-and-out call", 110, strike=105),
        deal("down-and-in put", 90, 2, maturity=0.4),
        deal("put", None, -1, strike=95, maturity=0.15),
    ),
    "dividend and jumps": book(
        deal("down-and-out put", 85, rebate=1),
        deal("down-and-in put", 95),
        deal("up-and-out call", 110, maturity=0.25),
        market={"dividends": [{"t": 0.2, "share": 0.03}]},
        dynamics={"intensity": 0.5, "jump_mean": -0.03, "jump_deviation": 0.03},
        solve={"pricer": "bates"},
        uncertainty={"gap": 0.02},
    ),
}
CASES = {path.stem: path for path in sorted(BOOKS.glob("*.toml"))} | MADE_UP


@functools.cache
def solved(name):
    result = superhedge.solve(CASES[name])
    assert result.status == "optimal"
    return result


def test_a_book_is_worth_its_deals_and_prices_equal_ones_once(monkeypatch):
    deals = [deal("up-and-out call", 110, 3, name="a"), deal("put", None, -2)]
    deals.append(deal("up-and-out call", 110, -1, name="b"))
    alone = {name: x for name, x in book().items() if name in ("market", "heston")}
    terms = [{name: x for name, x in one.items() if name != "quantity"} for one in deals[1:]]
    del terms[1]["name"]
    put, call = (superhedge.price(alone | {"option": one}) for one in terms)
    priced, real = [], fair_value.fair_value
    monkeypatch.setattr(fair_value, "fair_value", lambda *x: priced.append(x) or real(*x))
    found = superhedge.price(alone | {"book": deals})
    assert len(priced) == 2
    assert found.price == pytest.approx(2 * call.price - 2 * put.price, abs=1e-12)
    assert found.error == pytest.approx(2 * call.error + 2 * put.error)
    assert found.deals["deal"].tolist() == ["a", "deal 2", "b"]
    assert found.deals["value"].tolist() == [3 * call.price, -2 * put.price, -call.price]


def test_the_price_of_a_book_is_printed_by_deal(cli):
    case = BOOKS / "in-and-out.toml"
    data, text = cli("price", case, "--json").json, cli("price", case).out
    assert data["price"] == sum(row["value"] for row in data["deals"])
    assert f"Price           {data['price']:.5f}" in text
    for row in data["deals"]:
        assert f"{row['type']}: {row['terms']}" in text


def test_a_deal_that_is_hit_is_named_and_priced_as_what_is_left():
    found = superhedge.price(book(deal("call", None), deal("up-and-in call", 95, -1)))
    assert found.price == pytest.approx(0, abs=1e-12)
    assert found.deals["already_hit"].tolist() == [False, True]
    assert any("book.2.barrier" in x and "the vanilla option" in x for x in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_no_sale_or_expiry_falls_short_inside_the_set(name):
    result = solved(name)
    found, whole = superhedge.simulate(CASES[name], result), result.case.book
    inside = found.paths[found.paths["inside"]]
    assert (inside["hits"] >= min(2, len(whole.watches))).sum() > 100
    assert inside["least"].min() >= -1e-6 * 100 * whole.size
    assert found.summary["cost"]["hedge"] == pytest.approx(result.cost, rel=1e-6)
    assert not any("falls short" in x for x in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_what_each_deal_pays_has_its_price_as_its_mean(name):
    found, fair = superhedge.simulate(CASES[name], solved(name)), superhedge.price(CASES[name])
    allowed = 4 * found.deals["value_error"] + fair.deals["error"] * abs(fair.deals["quantity"])
    assert (abs(found.deals["value"] - fair.deals["value"]) <= allowed).all()
    assert abs(found.option_value - fair.price) <= 4 * found.option_value_error + fair.error


@pytest.mark.slow
@pytest.mark.parametrize("name", ["windows", "closes", "between expiries"])
def test_what_the_hedge_fetches_has_its_model_price_as_its_mean(name):
    """So no leg is lost or counted twice, whether it expires or is sold."""
    case = superhedge.load_case(CASES[name], {"hedge.exit_spread": False})
    found, hedge = superhedge.simulate(case, solved(name), paths=50_000), solved(name).hedge
    setting = case.book_setting()
    fetched = found.paths["hedge"] + found.paths["owed"]
    worth = hedge["weight"] @ setting.net.model_prices[setting.contract]
    assert abs(fetched.mean() - worth) <= 4 * fetched.sem()


@pytest.mark.slow
@pytest.mark.parametrize("sold_at", ["", "85", "110", "115"])
def test_a_hedge_that_lacks_a_leg_falls_short(sold_at):
    hedge = solved("mixed").hedge
    dearest = hedge["cost"][hedge["sold_at"] == sold_at].idxmax()
    found = superhedge.simulate(CASES["mixed"], hedge.drop(dearest), paths=2000)
    assert found.summary["worst_surplus_inside"]["hedge"] < -1
    assert found.summary["shortfall_probability"]["hedge"] > 0.01
    assert any("falls short" in x for x in found.warnings)


def test_without_a_hedge_each_hit_costs_its_rebates():
    case = book(
        deal("up-and-out call", 105, 10, rebate=2),
        deal("up-and-out call", 105, -4, rebate=1, rebate_paid="maturity"),
        deal("up no-touch", 106, 3),
        market={"rate": 0.0},
    )
    nothing = {"type": [], "maturity": [], "strike": [], "weight": []}
    found = superhedge.simulate(case, nothing, paths=2000)
    assert found.sales["sold_at"].tolist() == ["105", "106"]
    assert found.sales["mean_surplus"].tolist() == pytest.approx([-16, 0])
    assert found.outside_share == 0


def test_near_barriers_are_hit_first_and_as_often_as_black_scholes_says():
    levels = [101, 101.5, 102, 110]
    case = book(
        *(deal("up one-touch", level) for level in levels),
        market={"rate": 0.02, "dividend": 0.0},  # Log spot then has no drift.
        heston={"sigma": 0.0},
    )
    nothing = {"type": [], "maturity": [], "strike": [], "weight": []}
    found = superhedge.simulate(case, nothing, paths=50_000, steps=2)
    exact = [math.erfc(math.log(level / 100) / 0.2) for level in levels]
    assert (
        abs(found.sales["hit_probability"] - exact) < 4 * found.sales["hit_probability_error"]
    ).all()
    hit = found.paths[found.paths["hit"]]
    assert set(hit["spot"]) == {101}
    assert np.array_equal(found.paths["hit"], found.paths["hits"] > 0)


@pytest.mark.slow
def test_the_command_shows_each_barrier(cli):
    case = CASES["two-barriers"]
    assert cli("solve", case, "--out", "run").code == 0
    data = cli("simulate", case, "run", "--paths", 500, "--json").json
    text = cli("simulate", case, "run", "--paths", 500).out
    assert [len(data[name]) for name in ("sales", "deals", "calendar")] == [2, 2, 0]
    for sale in data["sales"]:
        assert f"{sale['hit_probability']:.3%}" in text
    refused = cli("simulate", case, "run", "--calendar-dates", 3)
    assert refused.code == 2
    assert "book: has no calendar hedge" in refused.err
