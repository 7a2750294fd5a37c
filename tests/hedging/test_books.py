"""Books, against the costs of a separate implementation and against identities."""

import csv
import datetime
import tomllib

import numpy as np
import pandas as pd
import pytest
import samples

import superhedge
from superhedge.errors import InputError
from superhedge.exchange.master.master import Master
from superhedge.modeling.model_file import ModelFile

BOOKS = samples.ROOT / "tests" / "data" / "books"
EXAMPLES = samples.ROOT / "models" / "examples"
with (BOOKS / "expected.csv").open() as file:
    COSTS = {row["case"]: float(row["cost"]) for row in csv.DictReader(file)}
CALL = {"type": "up-and-out call", "strike": 100, "barrier": 115, "maturity": 0.5, "quantity": 1}
PUT = {"type": "down-and-out put", "strike": 100, "barrier": 85, "maturity": 0.5, "quantity": 1}


def case(name="one", **tables):
    data = tomllib.loads((BOOKS / f"{name}.toml").read_text())
    data["hedge"]["instruments"] = str(BOOKS / "quotes.csv")
    return data | tables


def times(name, factor):
    return [deal | {"quantity": factor * deal["quantity"]} for deal in case(name)["book"]]


@pytest.fixture(scope="module")
def both_sides():
    return superhedge.solve(case(book=[CALL, PUT | {"rebate": 0.5}]))


@pytest.mark.parametrize(
    ("name", "master"),
    [
        *((name, "socp") for name in ("one", "in-and-out", "put-spread")),
        *(pytest.param(name, "socp", marks=pytest.mark.slow) for name in ("two-barriers", "mixed")),
        *(pytest.param(name, "lmi", marks=pytest.mark.slow) for name in ("put-spread", "mixed")),
    ],
)
def test_the_costs_of_a_separate_implementation(name, master):
    result = superhedge.solve(BOOKS / f"{name}.toml", master=master, certify=master == "socp")
    assert result.status == "optimal"
    assert result.cost == pytest.approx(COSTS[name], abs=1e-3)
    assert result.hedge["cost"].sum() == pytest.approx(result.cost, abs=1e-6)
    assert result.cost <= result.model_free_cost + 1e-6


def test_amounts_are_for_the_whole_book():
    result = superhedge.solve(case("put-spread", book=times("put-spread", 25_000)))
    assert result.cost / 25_000 == pytest.approx(COSTS["put-spread"], abs=1e-3)
    check = superhedge.verify(result.case, result.hedge)
    assert check.holds
    assert check.cost == pytest.approx(result.cost)
    assert check.tolerance == pytest.approx(25_000 * 1e-4)


def test_the_sub_hedge_of_a_book_is_the_hedge_of_its_opposite():
    opposite = case("put-spread", book=times("put-spread", -1))
    result = superhedge.solve(opposite, overrides={"hedge.side": "sub"})
    assert -result.cost == pytest.approx(COSTS["put-spread"], abs=1e-3)


def test_a_book_of_vanillas_needs_no_model():
    spread = [
        {"type": "put", "strike": k, "maturity": 0.5, "quantity": q} for k, q in [(95, 2), (90, -2)]
    ]
    result = superhedge.solve(case(book=spread), certify=True)
    assert result.cost == pytest.approx(2 * (3.0849 - 1.8514), abs=1e-6)
    assert result.certified


def test_a_sub_portfolio_holds_nothing_that_expires_after_its_last_deal():
    setting = superhedge.load_case(case("mixed")).book_setting()
    maturities = setting.instruments.maturity
    last = {name: maturities[setting.sold_at == name].max() for name in ("80", "85", "110", "115")}
    assert last == {"80": 0.5, "85": 0.5, "110": 0.25, "115": 0.5}


@pytest.mark.parametrize(
    ("outer", "count"), [({}, 9), ({"monitoring": "close"}, 9), ({"window": [0.2, 0.5]}, 9)]
)
def test_hits_are_nested(outer, count):
    book = [CALL | {"barrier": 110}, CALL | outer, PUT, PUT | {"barrier": 80}]
    loaded = superhedge.load_case(case(book=book), {"uncertainty.gap": 0.02})
    assert sum(x.expiry == 0.5 for x in loaded.book_setting().states()) == count


@pytest.mark.parametrize("inner", [{"monitoring": "close"}, {"window": [0.2, 0.5]}])
def test_a_nearer_barrier_that_is_watched_less_may_stay_unhit(inner):
    book = [CALL | {"barrier": 110} | inner, CALL]
    setting = superhedge.load_case(case(book=book), {"uncertainty.gap": 0.02}).book_setting()
    sold = [[setting.subs[k].name for k in x.sold] for x in setting.states() if x.expiry == 0.5]
    assert sorted(sold) == [[], ["110"], ["110", "115"], ["115"]]


def test_deals_share_a_barrier_only_if_it_is_watched_alike():
    dated = {"market.date": datetime.date(2026, 1, 5), "uncertainty.gap": 0.02}
    at_closes = CALL | {"monitoring": "close"}
    book = [CALL, CALL | {"maturity": 0.25}, at_closes, at_closes | {"maturity": 91 / 365}]
    watches = superhedge.load_case(case(book=book), dated).book.watches
    assert {x.name: len(x.deals) for x in watches} == {"115": 2, "115 at each close": 2}


def test_verify_names_the_barrier_at_which_a_hedge_falls_short(both_sides):
    hedge = both_sides.hedge
    is_moved = (hedge["type"] == "cash") & (hedge["maturity"] == 0.5)
    hedge.loc[is_moved & (hedge["sold_at"] == "85"), "weight"] -= 0.3
    hedge.loc[is_moved & (hedge["sold_at"] == ""), "weight"] += 0.3
    check = superhedge.verify(both_sides.case, hedge)
    assert check.status == "fails"
    assert check.worst_scenario["sold_at"] == "85"
    assert check.worst_slack == pytest.approx(-0.3, abs=0.01)


def test_verify_sees_what_is_missing_after_a_hit():
    knock_in = case(book=[CALL | {"type": "up-and-in call"}])
    hedge = pd.DataFrame([{"type": "call", "maturity": 0.5, "strike": 100, "weight": 1}])
    assert superhedge.verify(knock_in, hedge.assign(sold_at="")).holds
    check = superhedge.verify(knock_in, hedge.assign(sold_at=115.0))
    assert (check.status, check.cash) == ("fails", None)
    assert check.worst_scenario["sold_at"] == "115"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"sold_at": "116"}, "row 1: sold_at is '116', but the book has 115, "),
        ({"sold_at": "110"}, "row 1: the 100 call of maturity 0.5 cannot be sold at 110"),
    ],
)
def test_a_hedge_file_names_its_faulty_row(row, cause):
    hedge = pd.DataFrame([{"type": "call", "maturity": 0.5, "strike": 100, "weight": 1} | row])
    with pytest.raises(InputError, match=cause):
        superhedge.verify(case("mixed"), hedge)


def test_a_run_opens_and_is_checked_from_its_folder(tmp_path, both_sides):
    superhedge.solve(both_sides.case, out=tmp_path / "run", start=both_sides)
    run = superhedge.load_run(tmp_path / "run")
    assert run.case.book == both_sides.case.book
    assert set(run.hedge["sold_at"]) == {"", "85", "115"}
    assert run.cost == pytest.approx(both_sides.cost, abs=1e-3)
    assert superhedge.verify(tmp_path / "run" / "case.toml", tmp_path / "run", effort=1).holds


@pytest.mark.slow
def test_a_constraint_over_scenarios_holds_at_every_barrier(both_sides):
    master = EXAMPLES / "reserve.py"
    check = superhedge.verify(both_sides.case, both_sides, master=master)
    short = check.minima.query("slack < -1e-3 and constraint == 'reserve_at_hit'")
    assert len(short)
    result = superhedge.solve(both_sides.case, master=master, certify=True)
    assert result.status == "optimal"
    setting = result.case.book_setting()
    weights = result.hedge["weight"].to_numpy()
    for sub, level, rebate in zip(setting.subs, (85, 115), (0.5, 0), strict=True):
        own, held = setting.setting_of(sub), weights[setting.sold_at == sub.name]
        grid = np.meshgrid(np.linspace(0, 0.5, 41), np.linspace(0.01, 0.16, 7))
        points = np.array(
            [[t, level, v, 1.5, 0.04, 0.4, -0.6] for t, v in np.reshape(grid, (2, -1)).T]
        )
        prices = own.at_hit(points, np.arange(len(held))).a
        assert (prices @ (held - 0.01 * abs(held))).min() >= rebate - 2e-4


@pytest.mark.parametrize(
    ("master", "cause"),
    [
        (samples.ROOT / "tests/data/release-b11d08f/trades/models/master.py", "for one deal"),
        (EXAMPLES / "rebalance.py", r"`spread` reads one weight .* book\.net"),
    ],
)
def test_a_master_for_one_deal_says_what_it_lacks(master, cause):
    with pytest.raises(InputError, match=cause):
        superhedge.solve(case(), master=master)


@pytest.mark.parametrize("side", ["super", "sub"])
def test_the_quick_rows_at_expiries_are_those_that_pyomo_builds(monkeypatch, side):
    loaded = superhedge.load_case(case("two-barriers"), {"hedge.side": side})
    problem = loaded.book_setting().problem()

    def at_spots():
        master = Master(problem, ModelFile(loaded.master), loaded.profile, 1e-6)
        points = problem.domain.high[:1]
        rows = master.rows(points, problem.terms(points))
        at = rows.about["spot"] >= 0
        table = np.column_stack([rows.matrix[at].toarray(), rows.about["constant"][at]])
        return master.data.plain_rows, table, rows.about[at][["spot", "unit"]].tolist()

    quick = at_spots()
    monkeypatch.setattr(type(problem), "require_of_master", lambda *_: None)
    plain = at_spots()
    assert quick[0] is not None
    assert plain[0] is None
    assert quick[1] == pytest.approx(plain[1], abs=1e-14)
    assert quick[2] == plain[2]


def test_a_barrier_may_have_risks_of_its_own(both_sides):
    wider = {"85": {"uncertainty": {"gap": 0.03}}}
    book = [CALL, PUT | {"rebate": 0.5}]
    check = superhedge.verify(case(book=book, barriers=wider), both_sides, effort=1)
    assert check.worst_scenario["sold_at"] == "85"
    assert check.worst_scenario["spot"] < 85
    assert not check.holds
    everywhere = {"uncertainty.gap": 0.0}
    assert superhedge.verify(
        case(book=book, barriers=wider), both_sides, overrides=everywhere, effort=1
    ).holds


BAD = [
    ([], "book: has no deal"),
    ([CALL, PUT | {"quantity": 0}], "book.2.quantity: is zero"),
    ([CALL, {k: x for k, x in PUT.items() if k != "quantity"}], "book.2.quantity: is missing"),
    ([CALL | {"underlying": "SPX"}, PUT | {"underlying": "NDX"}], "book.2.underlying: is NDX"),
    ([CALL, PUT | {"barrier": 101}], "book.2.barrier: spot 100 is at or past the barrier 101"),
    ([CALL, PUT | {"maturity": -0.1}], "book.2.maturity: must be greater than 0"),
    ([CALL, PUT | {"maturity": 0.75}], "book.2.maturity: 0.75 years is after the instruments'"),
    ([CALL, PUT | {"barier": 1}], "book.2.barier: unknown key; did you mean `barrier`"),
    ([CALL, PUT | {"type": "put"}], "book.2: a put has no `barrier`"),
]


@pytest.mark.parametrize(("book", "cause"), BAD)
def test_a_faulty_deal_is_named(book, cause):
    with pytest.raises(InputError, match=cause):
        superhedge.solve(case(book=book))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"option": {"type": "call"}}, "not both"),
        ({"trade": {"notional": 1e6}}, "trade.notional: a book's size is in its quantities"),
        ({"barriers": {"120": {}}}, "barriers.120: the book has no such barrier; it has 115"),
        ({"barriers": {"115": {"model_error": {"owed": True}}}}, "cannot differ by barrier"),
        ({"book": [CALL] * 2001}, "has 2,001 deals; the limit is 2,000"),
        ({"book": [CALL | {"barrier": 110 + k / 10} for k in range(2000)]}, "distinct barriers"),
    ],
)
def test_a_faulty_book_is_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        superhedge.load_case(case(**tables))


def test_a_message_has_the_line_of_the_deal(tmp_path):
    text = (BOOKS / "mixed.toml").read_text().replace("quantity = 2", "quantity = 0")
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(InputError, match=r"case\.toml, line 20: book\.3\.quantity: is zero"):
        superhedge.load_case(tmp_path / "case.toml")


BLOTTER = """Name;Type;Strike;Barrier;Expiry;Monitoring;Qty;Counterparty
a;Up and Out Call;100,5;115%;19.06.2026;close;1.000;x
b;double-out put;100;[85, 115];3m;12;-2.500;y
c;put;95%;;19.06.2026;;500;z
"""


def test_a_blotter_reads_as_its_tables_do(tmp_path):
    june = datetime.date(2026, 6, 19)
    tables = [
        CALL | {"name": "a", "strike": 100.5, "maturity": june, "quantity": 1000},
        PUT | {"name": "b", "type": "double-out put", "barrier": [85, 115], "quantity": -2500},
        {"name": "c", "type": "put", "strike": 95, "maturity": june, "quantity": 500},
    ]
    tables[0] |= {"monitoring": "close"}
    tables[1] |= {"monitoring": 12, "maturity": datetime.date(2026, 4, 6)}
    (tmp_path / "deals.csv").write_text(BLOTTER)
    pd.DataFrame(tables).astype({"barrier": str}).replace("nan", "").to_excel(tmp_path / "d.xlsx")
    books = [tables, pd.DataFrame(tables), tmp_path / "deals.csv", tmp_path / "d.xlsx"]
    dated = {"market.date": datetime.date(2026, 1, 5)}
    first, *others = (superhedge.load_case(case(book=x), dated).book for x in books)
    assert others == [first] * 3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (";-2.500;", ";0;", r"deals\.csv, line 3: quantity: is zero"),
        ("95%;;19.06.2026", "95%;;19.06.2025", "line 4: maturity: 2025-06-19 is not after"),
        ("Counterparty", "Buy/Sell", "column 'Buy/Sell': .* positive if sold"),
        ("Counterparty", "Rebates", "column 'Rebates': .* name it `rebate`"),
        ("[85, 115]", "[85 115", "line 3, column 'Barrier'"),
    ],
)
def test_a_faulty_blotter_names_its_line(tmp_path, old, new, cause):
    (tmp_path / "deals.csv").write_text(BLOTTER.replace(old, new))
    with pytest.raises(InputError, match=cause):
        superhedge.load_case(
            case(book=tmp_path / "deals.csv"), {"market.date": datetime.date(2026, 1, 5)}
        )


def test_a_position_that_is_behind_its_book_gets_warnings():
    today = datetime.date(2026, 1, 5)
    rows = [
        {"symbol": "HIT", "type": "cash", "expiry": "2026-01-02", "quantity": 0, "sold_at": "115"},
        {"symbol": "", "type": "call", "expiry": "2026-01-02", "strike": 90, "quantity": 3},
    ]
    changes = {"market.date": today, "trade.position": pd.DataFrame(rows), "trade.multiplier": 1}
    hit, expired = superhedge.load_case(case(), changes).warnings
    assert "records a hit of 115" in hit
    assert "left out: the 90 call of 2026-01-02" in expired
