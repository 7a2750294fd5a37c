"""The report of a book, and of orders that are in no file."""

import dataclasses
import functools
import html
import re

import pandas as pd
import pytest
import samples
from made_up_books import BOOKS, book, deal

import superhedge
from superhedge.analysis.books.one_by_one import Alone, one_by_one
from superhedge.files import to_toml
from superhedge.reports.books.findings import gather_book
from superhedge.reports.books.page import BookPage
from superhedge.reports.books.plots import draw_book

pytestmark = pytest.mark.slow
EXPECTED = pd.read_csv(BOOKS / "expected.csv", index_col="case")
NAME = "<script>alert(1)</script> $x^$ & co"
SMALL = book(
    deal("up-and-out call", 110, 3000, rebate=2, name=NAME),
    deal("up-and-in call", 110, -1000, strike=105),
    deal("down-and-out put", 90, 2000, maturity=0.25),
    trade={"multiplier": 10},
)


def text_of(page):
    return html.unescape(re.sub("<[^>]*>", " ", page))


@functools.cache
def solved():
    return superhedge.solve(SMALL)


@functools.cache
def gathered(seconds=100):
    return gather_book(solved(), None, 500, 0, None, seconds, None)


@pytest.mark.parametrize("name", EXPECTED.index)
def test_one_by_one_is_that_of_the_separate_implementation(name):
    alone = one_by_one(superhedge.load_case(BOOKS / f"{name}.toml"), 600)
    total = sum(one.cost for one in alone)
    assert total == pytest.approx(EXPECTED["one_by_one"][name], abs=1e-5 * 100)


def test_deals_that_differ_in_size_are_solved_once_with_their_barriers_uncertainty():
    deals = [deal("up-and-out call", 110, size, maturity=0.25) for size in (1, 5, -2)]
    own = {"110": {"uncertainty": {"gap": 0.02}}}
    steps = []
    case = superhedge.load_case(book(*deals, barriers=own))
    one, five, bought = one_by_one(case, 600, lambda *step: steps.append(step[:2]))
    assert steps == [(1, 2), (2, 2)]
    assert five.cost == 5 * one.cost
    assert -2 * one.cost < bought.cost < 0
    with_gap = superhedge.solve(book(deals[0], uncertainty={"gap": 0.02}))
    assert one.cost == pytest.approx(with_gap.cost, abs=1e-4)


def test_the_page_has_the_costs_and_keeps_names_as_text():
    found = gathered()
    page = BookPage(found, draw_book(found)).render()
    text, alone = text_of(page), sum(one.cost for one in found.alone)
    assert found.fair.price < solved().cost < alone
    for name, amount in (("Cost", solved().cost), ("One by one", alone)):
        assert re.search(rf"{name}\s+{amount:,.2f}", text)
    assert "The hedge holds" in text
    assert "<script" not in page
    assert f"{NAME} (+3,000)" in text
    assert set(draw_book(found)) >= {"cost", "barriers", "sales", "pnl", "convergence"}


def test_the_ladder_has_each_barriers_deals_rebates_and_slack():
    upper, lower = gathered().rungs
    hedge, tolerance = solved().hedge, gathered().tolerance
    assert [x.quantity for x in upper.ending] == [3000]
    assert [x.quantity for x in upper.starting] == [-1000]
    assert (upper.due, lower.due) == (6000, 0)
    for rung in (upper, lower):
        sold = hedge.query("sold_at == @rung.sub.name and type != 'cash'")
        assert rung.gross == pytest.approx(sold["weight"].abs().sum())
        # The cheapest hedge has no slack to spare at either, once the rebates are paid.
        assert abs(rung.worst_slack) <= tolerance
        assert rung.after_a_jump < -1000


def test_without_time_no_deal_is_solved_alone():
    found = gathered(0)
    text = text_of(BookPage(found, {}).render())
    assert found.one_by_one is None
    assert "no time to hedge 3 of the 3 deals" in text


def test_a_deal_that_there_was_no_time_for_counts_at_fair_value():
    found = gathered()
    found = dataclasses.replace(found, alone=[*found.alone[:2], Alone("time_limit")])
    solved_alone = sum(one.cost for one in found.alone[:2])
    assert found.one_by_one == pytest.approx(solved_alone + found.fair.rows[2]["value"])
    assert "1 of the 3 deals alone. They count at fair" in text_of(BookPage(found, {}).render())


def test_a_deal_without_a_hedge_of_its_own_is_named_and_leaves_no_total():
    found = gathered()
    found = dataclasses.replace(found, alone=[*found.alone[:2], Alone("infeasible")])
    assert found.one_by_one is None
    assert "for these alone: deal 3 (infeasible)" in text_of(BookPage(found, {}).render())


def test_a_book_without_a_hedge_gets_its_deals_and_the_reason(tmp_path):
    result = superhedge.solve(book(deal("call", None), hedge={"bounds": [0, 0.1], "cash": False}))
    text = text_of(superhedge.report(result, tmp_path / "page.html").read_text())
    assert "No hedge exists" in text
    assert "call: strike 100" in text


def test_the_cost_of_a_barriers_range_is_that_of_solving_again():
    edges = superhedge.robustness(solved()).edges.set_index(["sold_at", "parameter", "edge"])
    low, high = (
        superhedge.solve(SMALL | {"barriers": {"110": {"uncertainty": {"rho": [rho, -0.5]}}}}).cost
        for rho in (-0.71, -0.69)
    )
    assert edges["rate"]["110", "rho", "low"] == pytest.approx((low - high) / 0.02, rel=0.05)


def one_deal():
    return samples.book(8, trade={"units": 20_000, "multiplier": 100})


@pytest.mark.parametrize("terms", [one_deal, lambda: SMALL], ids=["one deal", "book"])
def test_orders_are_simulated_and_reported_with_no_file(terms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    orders = superhedge.trades(terms())
    own, given = (superhedge.simulate(*x, paths=300) for x in ([orders], [terms(), orders]))
    size = 1 if orders.case.book else orders.units
    assert own.summary["cost"]["hedge"] * size == pytest.approx(orders.cost, abs=0.05)
    assert own.paths["hedge"].tolist() == pytest.approx(given.paths["hedge"].tolist())
    page = superhedge.report(orders, paths=300, alone_seconds=0)
    assert re.search(rf"Cost\s+{orders.cost:,.2f}", text_of(page.html))
    assert "The hedge holds, and is certified" in page.html
    assert html.escape(page.html) in page._repr_html_()
    assert not list(tmp_path.iterdir())
    assert page.save("page.html").read_text() == page.html
    with pytest.raises(superhedge.InputError, match="exists"):
        superhedge.report(orders, "page.html", paths=300, alone_seconds=0)


@pytest.mark.parametrize("terms", [one_deal, lambda: SMALL], ids=["one deal", "book"])
def test_orders_for_a_given_portfolio_have_a_page_without_a_solve(terms):
    orders = superhedge.trades(terms(), superhedge.solve(terms()).hedge)
    text = text_of(superhedge.report(orders, paths=300, alone_seconds=0).html)
    assert re.search(rf"Cost\s+{orders.cost:,.2f}", text)
    assert "Rounds of the solve" not in text
    assert "convergence" not in superhedge.figures(orders, paths=300, alone_seconds=0)


def test_a_folder_of_orders_must_agree_on_what_each_barrier_sells(cli, tmp_path):
    (tmp_path / "book.toml").write_text(to_toml(SMALL))
    cost = cli("trades", "book.toml", "--out", "run", "--json").json["cost"]
    flags = "--paths", 300, "--alone-seconds", 0
    assert cli("report", "run", *flags).code == 0
    text = text_of((tmp_path / "run/report.html").read_text())
    assert re.search(rf"Total paid\s+{cost:,.2f}", text)
    position = pd.read_csv(tmp_path / "run/position.csv", dtype=str, keep_default_na=False)
    position.replace({"sold_at": {"90": ""}}).to_csv(tmp_path / "run/position.csv", index=False)
    refused = cli("report", "run", *flags)
    assert refused.code == 2
    assert "position.csv" in refused.err
