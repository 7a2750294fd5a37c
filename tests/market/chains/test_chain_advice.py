"""Columns that are not what they seem, and errors whose advice is followed as it is printed."""

import json
import re
import shlex
import tomllib

import pytest
from made_up_chain import HEADER, ROW, SPOT, TODAY, assert_reads, long, market, wide
from reference import shared

from superhedge import InputError, calibrate, load_case, read_chain
from superhedge.market.history.reader import read_history

TERMS, CELLS = "date,expiry,type,strike", "{today},{expiry},{type},{strike}"
OPTIONS = [
    o | {"mid": o["bid"] + 0.25, "low": o["bid"] / 1.1, "high": o["ask"] * 1.1} for o in market()
]


def coded(call, put):
    return [o | {"type": call if o["type"] == "call" else put} for o in OPTIONS]


@pytest.fixture
def follow(cli):
    """Add the advised flags until the file reads. `blanks` fills in placeholders and chooses."""

    def run(path, *blanks, count=36):
        flags, blanks = [], list(blanks)
        while (ran := cli("chain", path, "--json", *flags)).code:
            advised = [x for text in re.findall("`(--.*?)`", ran.err) for x in shlex.split(text)]
            pairs, before = list(zip(advised[::2], advised[1::2], strict=True)), len(flags)
            for flag, value in pairs:
                form = re.sub("HEADER|TYPE|NAME|PRICE|FACTOR|YYYY-MM-DD", ".+", re.escape(value))
                form = form.replace(re.escape("YYYY-MM-DD"), ".+")
                for blank in [x for x in blanks if re.fullmatch(f"{flag} {form}", x)][:1]:
                    flags += blank.split(" ", 1)
                    blanks.remove(blank)
            assert len(flags) > before, ran.err
        assert not blanks, "these were never advised"
        found = json.loads(ran.out)
        assert found["quotes"] == count
        return found

    return run


@pytest.mark.parametrize(
    "header",
    [
        "bid1Price,ask1Price,bid2Price,ask2Price",
        "bid_px_00,ask_px_00,bid_px_01,ask_px_01",
        "BidPrice1,AskPrice1,BidPrice2,AskPrice2",
        "L1 Bid,L1 Offer,L2 Bid,L2 Offer",
        "quote.bp,quote.ap,day.l,day.h",
        "bp,ap,l,h",
    ],
)
def test_the_top_of_the_book_beats_the_mark(read, header):
    text = long(f"{TERMS},mark,{header}", CELLS + ",{mid},{bid},{ask},{low},{high}", OPTIONS)
    assert_reads(read(text), market())


def test_unread_bids_and_asks_stop_the_reading_of_a_mark(read, follow, tmp_path):
    text = long(f"{TERMS},mark,MM bid lvl,MM offer lvl", CELLS + ",{mid},{bid},{ask}", OPTIONS)
    with pytest.raises(InputError, match="look like a bid and an ask"):
        read(text)
    path = tmp_path / "chain.csv"
    both = follow(path, "--column bid=MM bid lvl", "--column ask=MM offer lvl")
    assert both["columns"]["ask"] == "MM offer lvl"
    assert not follow(path, "--column price=mark")["warnings"]


@pytest.mark.parametrize(
    ("header", "cells", "warns"),
    [
        ("Achat,Vente", "{bid},{ask}", True),
        ("bid_iv,ask_iv", "{iv},{iv}", True),
        ("Low,High", "{low},{high}", False),
        ("bid1Size,ask1Size", "{days},{strike}", False),
    ],
)
def test_a_warning_where_only_headers_or_numbers_suggest_them(read, header, cells, warns):
    chain = read(long(f"{TERMS},mark,{header}", f"{CELLS},{{mid}},{cells}", OPTIONS))
    assert any("look like a bid" in x for x in chain.warnings) == warns


def test_a_stated_column_outranks_the_unit_in_its_header(read):
    text = long(f"{TERMS},x_bp,x_o,USD 3M", ROW + ",0.04")
    chain = read(text, columns={"bid": "x_bp", "ask": "x_o", "rate": "USD 3M"})
    assert_reads(chain, market())
    assert set(chain.quotes["rate"]) == {0.04}
    assert sum("read with no unit" in x for x in chain.warnings) == 2


@pytest.mark.parametrize("factor", [1, 1e4 / SPOT])
def test_parity_says_whether_prices_are_in_basis_points(read, factor):
    options = [o | {"mid": o["mid"] * factor} for o in OPTIONS]
    chain = read(long(f"{TERMS},price_bp", CELLS + ",{mid}", options), spot=SPOT)
    assert chain.quotes["ask"].tolist() == pytest.approx([o["mid"] for o in OPTIONS])
    assert any("parity shows currency" in x for x in chain.warnings) == (factor == 1)


@pytest.mark.parametrize(
    ("call", "put", "encoding"),
    [
        ("1", "-1", "utf-8"),
        ("Option d'achat", "Option de vente", "utf-8"),
        ("Колл", "Пут", "cp1251"),
        ("コール", "プット", "cp932"),
        ("认购", "认沽", "gbk"),
        ("買權", "賣權", "cp950"),
        ("콜", "풋", "cp949"),
    ],
)
def test_types_in_any_language(follow, tmp_path, call, put, encoding):
    path = tmp_path / "chain.csv"
    path.write_text(long(HEADER.replace("type", "cp"), ROW, coded(call, put)), encoding)
    flags = [f"--encoding {encoding}"] * (encoding != "utf-8")
    follow(path, *flags, f"--type-word {call}=call", f"--type-word {put}=put")
    chain = read_chain(path, encoding=encoding, type_words={call: "call", put: "Put"})
    assert_reads(chain, market())


def test_a_code_may_have_a_decimal_point(read):
    text = long(HEADER, ROW, coded(1.0, 0.0))
    assert_reads(read(text, type_words={1: "call", 0: "put"}), market())


def test_western_words_are_not_called_garbled(read):
    with pytest.raises(InputError) as error:
        read("Größe,Échéance,Opção (£),Nº\n1,2,3,4\n")
    assert "--encoding" not in str(error.value)


@pytest.mark.parametrize("words", [{"call": "1"}, ["1", "0"]])
def test_bad_type_words(read, words):
    with pytest.raises(InputError, match="--type-word"):
        read(long(HEADER, ROW), type_words=words)


@pytest.mark.slow
def test_type_words_reach_the_written_case_from_python_or_a_term_sheet(tmp_path):
    path, terms, case = (tmp_path / x for x in ("chain.csv", "terms.toml", "case.toml"))
    path.write_text(long(HEADER, ROW, coded("買", 0)), "utf-8")
    option = '[option]\ntype = "up-and-out call"\nstrike = 2000\nbarrier = 2300\n'
    words = '[chain]\ntype_words = { "買" = "call", 0 = "put" }\n'
    terms.write_text(f"{option}maturity = 2025-06-20\n{words}", "utf-8")
    for how in ({"type_words": {"買": "CALL", 0: "put"}}, {"terms": terms}):
        calibrate(path, **how).write_case(case, force=True)
        written = tomllib.loads(case.read_text("utf-8"))
        assert written["chain"]["type_words"] == {"買": "call", "0": "put"}
    assert load_case(case).instruments is not None


CALLS = market(["call"])
DATE = f"--date {TODAY}"
STALE = [o | {"bid": 3000 - o["bid"], "ask": 3001 - o["bid"]} for o in market()]
ADVICE = {
    "no date": (long(HEADER[5:], ROW[8:]), DATE),
    "one expiry": (
        long("date,type,strike,bid,ask", ROW.replace("{expiry},", ""), market(days=[98])),
        "--expiry 2025-06-20",
    ),
    "strange headers": (
        long("date,fin,type,x,y,z", ROW),
        *("--column bid=y", "--column ask=z", "--column strike=x", "--column expiry=fin"),
    ),
    "swapped": (
        long("date,expiry,type,strike,ask,bid", ROW),
        *("--column bid=ask", "--column ask=bid"),
    ),
    "rivals": (
        long(f"{TERMS},bid,bid px,ask", CELLS + ",{bid},{low},{ask}", OPTIONS),
        "--column bid=bid",
    ),
    "codes under a vague header": (
        long(HEADER, ROW, coded(1, 0)),
        *("--column type=type", "--type-word 1=call", "--type-word 0=put"),
    ),
    "no unit of time": (
        long("tenor,type,strike,bid,ask", "{days}" + ROW[16:], market(days=(30, 60))),
        "--maturity-unit days",
    ),
    "volatilities": (long(HEADER, CELLS + ",{iv},{iv}"), "--quotes volatility"),
    "coins": (long(HEADER, CELLS + ",{coin_bid},{coin_ask}"), "--quotes coin", "--spot 2000"),
    "odd prices": (long(HEADER, ROW, STALE), "--strike-scale 1", "--quotes price"),
    "prices under a volatility's header": (
        long(f"{TERMS},iv", CELLS + ",{mid}", OPTIONS),
        *("--quotes price", "--column price=iv"),
    ),
    "shares of the spot": (
        long("date,expiry,type,moneyness,iv", "{today},{expiry},{type},{share},{iv}"),
        "--spot 2000",
    ),
    "strikes in hundredths": (
        long(f"{HEADER},spot", ROW.replace("{strike}", "{strike}00") + ",2000"),
        *("--strike-scale 0.01", "--quotes price"),
    ),
    "two days": (long(HEADER, ROW) + long("", "2025-03-13" + ROW[7:]), DATE),
    "two roots": (
        long(f"root,{HEADER}", "AB," + ROW)
        + long("", "XY," + ROW.replace("{strike}", "{strike}0")),
        "--root AB",
    ),
    "closed market": (
        long(f"{HEADER},last", CELLS + ",0,0,{mid}", OPTIONS),
        "--column price=last",
    ),
    "a mark on each side": (
        wide(
            "date,expiry,strike,call mark,put mark,c mm bid,c mm ask,p mm bid,p mm ask",
            "{today},{expiry},{strike},{c[ask]},{p[ask]},{c[bid]},{c[ask]},{p[bid]},{p[ask]}",
        ),
        *(f"--column {x}_{y}={x[0]} mm {y}" for x in ("call", "put") for y in ("bid", "ask")),
    ),
}


@pytest.mark.parametrize("name", ADVICE)
def test_advice_works(follow, tmp_path, name):
    text, *blanks = ADVICE[name]
    (tmp_path / "chain.csv").write_text(text)
    follow(tmp_path / "chain.csv", *blanks, count=18 if name == "one expiry" else 36)


CHINESE = {"bid": "最後最佳買價", "ask": "最後最佳賣價", "strike": "履約價", "expiry": "契約到期日"}
FAULTS = {
    "book_level.json": ["--date 2026-06-05"],
    "bp_header.json": ["--date 2026-06-05"],
    "type_code.csv": ["--type-word 1=call", "--type-word 0=put"],
    "chinese.csv": [
        *("--encoding cp950", "--date 2026-06-05", "--column type=買賣權"),
        *(f"--column {meaning}={header}" for meaning, header in CHINESE.items()),
        *("--type-word 買權=call", "--type-word 賣權=put"),
    ],
}


@pytest.mark.parametrize("name", FAULTS)
def test_advice_works_on_vendors_layouts(follow, name):
    is_settled = name == "type_code.csv"  # It has no bids, and one call settles at zero.
    found = follow(shared(f"faults/{name}"), *FAULTS[name], count=60 - is_settled)
    assert [x["puts"] for x in found["expiries"]] == [10] * 3
    assert ("bid" in found["columns"]) != is_settled


@pytest.mark.parametrize("columns", [None, {"bid": "latestQuote.bp", "ask": "latestQuote.ap"}])
def test_bp_is_the_bid_price(columns):
    path = shared("faults/bp_header.json")
    quotes = read_chain(path, date="2026-06-05", spot=5000, columns=columns).quotes
    december = quotes.query("type == 'call' and strike == 5000").iloc[-1]
    assert (december["bid"], december["ask"]) == (281.92, 284.78)


@pytest.mark.parametrize(
    ("shares", "wrong"),
    [("0.8,O.9,1.0,1.1", "O.9"), ("0.8,0.9,1.0,1.1O", "1.1O"), ("0..8,0.9,1.0,1.1", "0..8")],
)
def test_a_mistyped_share_of_a_surface_is_named(tmp_path, shares, wrong):
    path = tmp_path / "surface.csv"
    row = "2025-03-14,2025-06-20,2000,0.04,0.01,0.3,0.27,0.25,0.24"
    path.write_text(f"date,expiry,spot,rate,div yield,{shares}\n{row}\n")
    with pytest.raises(InputError, match=re.escape(f"column '{wrong}': heads a surface")):
        read_history(path)


def test_a_settlement_letter_is_no_type():
    chain = read_chain(shared("faults/settlement_letter.json"))
    assert [(x["type"] == "put").sum() for x in chain.series.values()] == [30, 30]
    assert [len(x) for x in chain.series.values()] == [60, 60]


def test_a_surface_s_forwards_settle_the_unit_of_its_rates(tmp_path):
    row = "2025-03-14,2026-03-14,2000,0.2,0.05,2003.002,0.3,0.27,0.25"
    (tmp_path / "surface.csv").write_text(
        f"date,expiry,spot,rate,div yield,forward,0.9,1.0,1.1\n{row}"
    )
    history = read_history(tmp_path / "surface.csv")
    discount = history.marks(TODAY, ["cash"], [TODAY.replace(year=2026)], [0.0])[0]
    assert discount == pytest.approx(0.998002)
