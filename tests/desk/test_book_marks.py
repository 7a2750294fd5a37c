"""A book on later days: its hits, its settlements, and what is left."""

import dataclasses
import datetime
import functools
import importlib
import re
import tomllib

import pandas as pd
import pytest
import reference
import samples
from made_up_days import APRIL, JULY, SOLD, case, chain, price

import superhedge
from superhedge import InputError

FEBRUARY, MARCH, MAY = "2026-02-02", "2026-03-02", "2026-05-04"
COLUMNS = ["name", "type", "strike", "barrier", "maturity", "quantity", "rebate"]
DEALS = [
    ("near", "down-and-out put", 100, 90, JULY, 10_000, 0.5),
    ("in", "down-and-in put", 95, 90, APRIL, -5_000, None),
    ("far", "down-and-out put", 100, 85, JULY, 4_000, None),
    ("up", "up-and-out call", 100, 115, APRIL, 6_000, None),
    ("plain", "put", 105, None, JULY, 2_000, None),
]
BOOK = pd.DataFrame(DEALS, columns=COLUMNS)
FEE = 1.5


@functools.cache
def ordered():
    return superhedge.trades(case(book=BOOK, trade={"fee": FEE}), certify=False)


def mark(day, spot, **more):
    return superhedge.mark(ordered(), chain(day, spot), **more)


@functools.cache
def at_the_hit():
    return mark(FEBRUARY, 90.0)


def states(found):
    return dict(zip(found.deals["name"], found.deals["state"], strict=True))


@pytest.fixture
def benchmark_of_marks(monkeypatch):
    monkeypatch.syspath_prepend(samples.ROOT / "benchmarks")
    return importlib.import_module("book_marks")


@pytest.mark.slow
def test_a_live_book_is_worth_its_deals_and_is_covered():
    found = mark(SOLD, 100.0)
    assert (found.status, found.verdict, found.hit, found.surplus) == (
        "live",
        "covers",
        False,
        None,
    )
    assert found.orders.empty and found.events.empty
    assert found.paid == pytest.approx(ordered().cost)
    assert found.option_value == pytest.approx(superhedge.price(ordered().case).price, rel=1e-3)
    assert found.barriers["level"].tolist() == [85, 90, 115]
    assert (found.barrier, found.distance) == (90, pytest.approx(-0.1))
    assert found.book["quantity"].tolist() == BOOK["quantity"].tolist()


@pytest.mark.slow
def test_a_hit_sells_one_sub_portfolio_and_the_rest_goes_on():
    found = at_the_hit()
    assert (found.status, found.covers, found.barrier) == ("hit", True, 85)
    assert set(found.orders["sold_at"]) == {"90"}
    assert found.surplus == pytest.approx(-found.orders["amount"].sum() - 5_000)
    assert found.surplus > 0
    assert states(found) == {"near": "knocked out", "in": "knocked in"} | dict.fromkeys(
        ["far", "up", "plain"], "live"
    )
    assert found.book["type"].tolist() == ["put", "down-and-out put", "up-and-out call", "put"]
    put = price("put", [95.0], FEBRUARY, APRIL, 90.0)[0]
    assert found.deals["value"][1] == pytest.approx(-5_000 * put, rel=2e-3)


@pytest.mark.slow
def test_the_next_mark_knows_the_hit_though_spot_is_back():
    before = at_the_hit()
    found = mark(MARCH, 99.0, position=before.position)
    assert (found.status, found.hit_date) == ("live", datetime.date(2026, 2, 2))
    assert found.orders.empty and found.surplus is None and found.covers
    assert found.paid == pytest.approx(before.paid + before.orders["amount"].sum())
    assert (found.paid_out, found.events["new"].tolist()) == (5_000, [False])

    again = mark(FEBRUARY, 90.0, position=before.position)
    spreads = before.profit - again.profit
    assert again.orders.empty and again.option_value == pytest.approx(before.option_value)
    assert spreads == pytest.approx(before.fees + 0.5 * _contracts(before.orders), rel=0.15)

    without_its_record = before.position.query("symbol != 'HIT'")
    assert mark(MARCH, 99.0, position=without_its_record).verdict == "fails"


def _contracts(orders):
    return orders.loc[orders["type"] != "cash", "quantity"].sum()


@pytest.mark.slow
def test_a_ledger_agrees_through_two_hits_at_once_and_both_maturities(benchmark_of_marks):
    position = ordered().position
    ledger = benchmark_of_marks.Ledger(BOOK, position.assign(series=""), fee=FEE)
    seen = []
    for day, spot in [(FEBRUARY, 84.5), (MARCH, 103.0), (APRIL, 93.0), (JULY, 99.0)]:
        found = mark(day, spot, position=position)
        quotes = chain(day, spot).assign(series="").set_index(benchmark_of_marks.CONTRACT)
        ledger.check(found, day, spot, quotes[["bid", "ask"]])
        position = found.position
        seen.append(found)
    assert [x.status for x in seen] == ["hit", "live", "live", "matured"]
    assert "85; 90" in set(seen[0].orders["sold_at"])
    assert (
        not seen[0]
        .orders["symbol"]
        .where(seen[0].orders["type"] != "cash")
        .dropna()
        .duplicated()
        .any()
    )
    assert seen[-1].paid_out == pytest.approx(5_000 - 5_000 * 2 + 2_000 * 6)
    assert seen[-1].book.empty and not position["quantity"].any()


@pytest.mark.slow
def test_a_stated_hit_is_one_of_the_nearer_barriers_too():
    found = mark(MARCH, 99.0, hit={85: FEBRUARY})
    assert found.barriers["state"].tolist() == ["hit", "hit", "live"]
    assert found.events["barrier"].tolist() == ["85", "90"]
    assert found.surplus == pytest.approx(-found.orders["amount"].sum() - 5_000)
    assert found.covers


@pytest.mark.slow
def test_an_unknown_settlement_is_never_zero():
    with pytest.raises(InputError, match=f"in matured on {APRIL} at a spot that it does not show"):
        mark(MAY, 100.0)
    found = mark(MAY, 100.0, settled={APRIL: 110})
    assert (found.paid_out, states(found)["up"]) == (60_000, "matured")
    assert found.surplus >= 0 and found.covers
    assert found.barriers["state"].tolist() == ["live", "live", "ended"]
    with pytest.raises(InputError, match="records it at 110"):
        mark(MAY, 100.0, position=found.position, settled={APRIL: 111})
    with pytest.raises(InputError, match="records in as matured unhit"):
        mark(MAY, 100.0, position=found.position, hit={90: MARCH})
    with pytest.raises(InputError, match=f"records what happened on {APRIL}"):
        mark(MARCH, 100.0, position=found.position)


@pytest.mark.slow
def test_a_leg_that_expired_at_an_unknown_spot_is_named_and_kept():
    extra = {"symbol": "DEMO260130C00100000", "type": "call", "expiry": "2026-01-30"}
    extra |= {"strike": 100, "quantity": 3, "amount": 0}
    position = pd.concat([ordered().position, pd.DataFrame([extra])])
    found = mark(FEBRUARY, 100.0, position=position)
    assert any("LEAVES OUT DEMO260130C00100000" in x for x in found.warnings)
    later = mark(FEBRUARY, 100.0, position=found.position, settled={"2026-01-30": 104})
    assert later.surplus == pytest.approx(1_200)


@pytest.mark.slow
@pytest.mark.parametrize("part", ["85", "115", ""])
def test_a_position_without_a_leg_does_not_cover(part):
    position = at_the_hit().position
    own = position[(position["sold_at"].fillna("") == part) & (position["type"] != "cash")]
    found = mark(MARCH, 99.0, position=position.drop(index=own["quantity"].idxmax()))
    assert (found.verdict, found.covers, found.covers_today) == ("fails", False, False)


@pytest.mark.slow
def test_a_deal_is_added_to_the_book_that_is_left():
    found = mark(MARCH, 99.0, position=at_the_hit().position)
    new = pd.DataFrame([("new", "down-and-out put", 100, 90, JULY, 3_000, None)], columns=COLUMNS)
    terms = case(book=pd.concat([found.book, new]), chain={"file": chain(MARCH, 99.0)})
    changed = superhedge.trades(terms, position=found.position, certify=False)
    after = superhedge.mark(changed, chain(MARCH, 99.0))
    # The old hit of 90 is none of the new deal.
    assert (after.hit, after.verdict, after.paid_out) == (False, "covers", 5_000)
    assert after.paid == pytest.approx(found.paid + changed.cost)


@pytest.mark.slow
def test_a_late_rebate_stays_on_deposit_and_an_odd_maturity_is_a_sale():
    late = {"type": "up-and-out call", "strike": 100, "barrier": 110, "maturity": JULY}
    late |= {"quantity": 1_000, "rebate": 2, "rebate_paid": "maturity"}
    odd = {"type": "down-and-out put", "strike": 100, "barrier": 85, "maturity": MARCH}
    knocks_in = odd | {"type": "down-and-in put", "strike": 95, "quantity": 1_000}
    book = [late, odd | {"quantity": 1_000}, knocks_in]
    run = superhedge.trades(case(book=book), certify=False)
    assert superhedge.mark(run, chain(SOLD, 100.0)).verdict == "covers"
    hit = superhedge.mark(run, chain(FEBRUARY, 110.0))
    assert hit.paid_out == pytest.approx(2_000 * (1 - 0.03 * 150 / 365), rel=1e-3)
    assert hit.surplus == pytest.approx(-hit.orders["amount"].sum()) and hit.surplus > 0
    assert hit.covers
    end = superhedge.mark(run, chain(MARCH, 96.0), position=hit.position)
    assert set("; ".join(end.orders["sold_at"]).split("; ")) == {"85", MARCH}
    bonds = end.legs.loc[end.legs["source"] == "settled", "value"].sum()
    assert end.surplus == pytest.approx(bonds - end.orders["amount"].sum() - 4_000, abs=0.01)
    assert end.status == "matured" and end.surplus > 0


@pytest.mark.slow
def test_the_command_saves_the_position_and_the_book(cli, tmp_path):
    for day, spot in [(SOLD, 100.0), (FEBRUARY, 90.0), (MARCH, 99.0)]:
        chain(day, spot).to_csv(tmp_path / f"{day}.csv", index=False)
    BOOK.to_csv(tmp_path / "deals.csv", index=False)
    (tmp_path / "terms.toml").write_text(f'book = "deals.csv"\n[chain]\nfile = "{SOLD}.csv"\n')
    assert cli("trades", "terms.toml", "--out", "run").code == 0
    saving = "--save-position", "held.csv", "--save-book", "left.csv"
    text = cli("mark", "run", "--chain", f"{FEBRUARY}.csv", *saving).out
    assert re.search(rf"\n90 +HIT on {FEBRUARY}", text) and "Surplus" in text
    assert pd.read_csv(tmp_path / "left.csv")["name"].tolist() == ["in", "far", "up", "plain"]

    later = "mark", "run", "--chain", f"{MARCH}.csv"
    found = cli(*later, "--position", "held.csv", "--json").json
    assert (found["hit_date"], found["orders"], found["covers"]) == (FEBRUARY, [], True)
    assert found["position"][-1]["symbol"] == "HIT"
    assert cli(*later, "--hit", f"90={FEBRUARY}", "--json").json["orders"]
    refused = cli(*later, "--position", "held.csv", *saving)
    assert refused.code == 2 and "--force" in refused.err


@pytest.mark.slow
def test_the_holder_of_a_sub_hedged_book_is_paid_its_rebates():
    run = superhedge.trades(case(book=BOOK[:1], hedge={"side": "sub"}), certify=False)
    assert superhedge.mark(run, chain(SOLD, 100.0)).covers
    found = superhedge.mark(run, chain(FEBRUARY, 90.0))
    assert (found.status, found.paid_out, found.option_value) == ("hit", 5_000, 5_000)
    assert found.surplus == pytest.approx(5_000 - found.orders["amount"].sum())
    assert found.net == pytest.approx(found.profit + 5_000)


@pytest.mark.slow
def test_an_override_changes_a_book_that_has_no_folder():
    found = mark(FEBRUARY, 90.0, overrides={"book.1.rebate": 5})
    assert found.surplus == pytest.approx(at_the_hit().surplus - 45_000)
    assert any("the hit of 90 on 2026-02-02 leaves a SHORTFALL" in x for x in found.warnings)


@functools.cache
def unsolved():
    """What is wrong with the input shows before any hedge is checked."""
    terms = tomllib.loads((samples.ROOT / "tests/data/books/mixed.toml").read_text())
    terms["market"]["date"] = SOLD
    terms["hedge"]["instruments"] = str(samples.ROOT / "tests/data/books/quotes.csv")
    run = superhedge.load_run(samples.ROOT / "tests/data/release-13564eb/trades")
    return dataclasses.replace(run, case=superhedge.load_case(terms), folder=None)


@pytest.mark.parametrize(
    ("hit", "row", "cause"),
    [
        (FEBRUARY, {}, "could be a hit of 80, 85, 110, 115; name the barrier"),
        ({86: FEBRUARY}, {}, "no barrier '86' that can be hit; the run has 80, 85, 110, 115"),
        ("85=2026-03-03", {}, f"must lie from the trade on {SOLD} to {MARCH}"),
        (["85=2026-02-02", "85.0=2026-02-03"], {}, "85 was hit on 2026-02-02 already"),
        (None, {"sold_at": 86}, "sold_at is '86', but the book has 80, 85"),
        (None, {"symbol": "HIT", "sold_at": 86, "quantity": 0}, "records a hit of 86"),
        (None, {"symbol": "HIT", "quantity": 0}, "needs its barrier under `sold_at`"),
        (None, {"symbol": "SETTLED"}, "and a quantity of 0"),
    ],
)
def test_a_wrong_hit_or_row_is_refused(hit, row, cause):
    cash = {"symbol": "CASH", "type": "cash", "expiry": FEBRUARY, "quantity": 1, "sold_at": None}
    with pytest.raises(InputError, match=re.escape(cause)):
        superhedge.mark(
            unsolved(), chain(MARCH, 99.0), position=pd.DataFrame([cash | row]), hit=hit
        )


@pytest.mark.slow
def test_the_ledger_agrees_on_real_quotes(benchmark_of_marks):
    reference.shared("history/spx_cboe_daily_2023.csv.gz")
    book = benchmark_of_marks.deals().iloc[[0, 4, 5, 6]]
    run = superhedge.trades(benchmark_of_marks.case(book), certify=False)
    march = [str(day.date()) for day in pd.bdate_range("2023-03-06", benchmark_of_marks.BACK)]
    days = benchmark_of_marks.eventful(march, book, run.position)
    marks = [found for found, _ in benchmark_of_marks.walk(run, book, run.position, days)]
    assert marks[-1].events.query("event == 'hit'")["barrier"].tolist() == ["3950", "3900"]
    assert marks[-1].paid_out == 25_000 and all(found.covers for found in marks)
