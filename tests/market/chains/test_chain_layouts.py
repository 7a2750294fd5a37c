"""One made-up market, written in many layouts, must read back as the same quotes."""

import math
import random

import numpy as np
import pytest
from made_up_chain import HEADER, ROW, SPOT, TODAY, assert_reads, long, market, wide

from superhedge import InputError, read_chain

QUOTES = "{c[bid]},{c[ask]},{strike},{p[bid]},{p[ask]}"
LAYOUTS = {
    "plain": long(HEADER, ROW),
    "thousandths": long(
        "secid,date,symbol,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,impl_volatility",
        "108105,{today:%Y%m%d},XYZ {expiry:%y%m%d}{cp}{milli},{expiry:%d%b%Y},20250301,{cp},"
        "{milli},{bid},{ask},{iv}",
    ),
    "two snapshots in columns": long(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_size_1545,"
        "bid_1545,ask_1545,underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod",
        "^XYZ,{today},XYZW,{expiry},{strike}.000,{cp},0,5,{bid},{ask},1999,2001,1,2",
    ),
    "brackets": wide(
        "[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], "
        "[DTE], [C_IV], [C_LAST], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_IV]",
        "1741982400, {today} 16:00, {today}, 2000, {expiry}, {days}.04, {iv}, 0, " + QUOTES + ",1",
    ),
    "camel case": wide(
        "ticker,stkPx,expirDate,yte,cBidPx,cAskPx,strike,pBidPx,pAskPx,cOi,pOi,iRate,trade_date",
        "XYZ,{forward},{expiry:%m/%d/%Y},{years:.4f}," + QUOTES + ",1,2,0.04,{today:%m/%d/%Y}",
    ),
    "puts on the left, unlabelled": wide(
        "Quotes as of 14 March 2025\nExpiry,Bid,Ask,Strike,Ask,Bid",
        "{expiry},{p[bid]},{p[ask]},{strike},{c[ask]},{c[bid]}",
    ),
    "symbols on both sides": wide(
        "XYZ INDEX,Last: 2000.00,Change: -4\nDate: March 14, 2025 at 4:15 PM EDT,Bid: 1,Ask: 2\n"
        "Expiration Date,Calls,Bid,Ask,Strike,Bid,Ask,Puts",
        "{expiry:%a %b %d %Y},{c[occ]}," + QUOTES + ",{p[occ]}",
    ),
    "footer": long(
        "Symbol,Strike,Bid,Midpoint,Ask,Last,Type,Time",
        'XYZ|{expiry:%Y%m%d}|{strike}.00{cp},"{strike:,}.00",{bid},1,{ask},1,{type},01/02/25',
    )
    + '"Downloaded as of 03-14-2025 04:15pm CDT"\n',
    "expiries in headings": "As of 2025-03-14\nExp. Date,Bid,Ask,Strike,Bid,Ask\n"
    + wide('"June 20, 2025",,,,,', "Jun 20," + QUOTES, [98])
    + wide('"March 20, 2026",,,,,', "Mar 20," + QUOTES, [371]),
    "types in headings": long(
        "Calls\nexpiry,dte,strike,bid,ask", "{expiry},{days},{strike},{bid},{ask}", market(["call"])
    )
    + long(
        "Puts\nexpiry,dte,strike,bid,ask", "{expiry},{days},{strike},{bid},{ask}", market(["put"])
    ),
    "broker": long(
        "symbol,lastTradeDateOrContractMonth,strike,right,bid,ask,undPrice,timestamp",
        "XYZ,{expiry:%Y%m%d},{strike},{cp},{bid},{ask},2000,1741960800000",
    ),
    "spelt symbols": long(
        "Symbol,Bid,Ask,daysToExpiration",
        "XYZ {expiry:%m/%d/%Y} {strike}.00 {cp},{bid},{ask},{days}",
    ),
    "german": long(
        "Datum;Verfall;Typ;Basispreis;Geld;Brief",
        "{today:%d/%m/%Y};{expiry:%d/%m/%Y};{type};{strike};{bid};{ask}",
    ).replace(".", ","),
    "coin": long(
        "instrument_name,bid_price,ask_price,index_price,timestamp",
        "{dashed},{coin_bid},{coin_ask},2000,1741960800000",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_need_no_flags(read, name):
    chain = read(LAYOUTS[name])
    assert_reads(chain, market())
    assert (chain.date, chain.dropped) == (TODAY, {})
    assert chain.spot in (None, SPOT)
    assert any("coin" in warning for warning in chain.warnings) == (name == "coin")


def test_one_message_names_all_that_is_missing(read):
    text = wide("CALLS,,PUTS\nBID,ASK,STRIKE,BID,ASK", QUOTES, [98])
    with pytest.raises(InputError, match=r"(?s)--expiry.*--date"):
        read(text, "chain-20-Jun-2025.csv")
    assert_reads(read(text, date="14 Mar 2025", expiry="2025-06-20"), market(days=[98]))


def test_last_trades_never_date_a_file_and_its_name_only_with_a_warning(read):
    text = long("contractSymbol,lastTradeDate,bid,ask", "{occ},{today},{bid},{ask}")
    with pytest.raises(InputError, match="--date"):
        read(text)
    chain = read(text, "xyz_20250314.csv")
    assert chain.date == TODAY
    assert "file's name" in chain.warnings[0]


def test_a_title_dates_the_quotes_only_where_the_rows_do_not(read):
    chain = read("As of 2025-01-20\n" + LAYOUTS["spelt symbols"])
    assert chain.date == TODAY
    assert "2025-01-20" in chain.warnings[0]
    with pytest.raises(InputError, match="--date"):
        read(long("Exported 2025-03-20 10:15\nsymbol,bid,ask", "{occ},{bid},{ask}"))


def test_columns_can_be_mapped(read):
    text = long("when,until,what,at,buy,sell", ROW)
    with pytest.raises(InputError, match=r"(?s)--column bid=HEADER.*--column strike=HEADER"):
        read(text)
    names = HEADER.split(",")
    for headers in (text.split("\n")[0].split(","), range(1, 7)):
        assert_reads(read(text, columns=dict(zip(names, headers, strict=True))), market())


def test_several_dates_and_underlyings_must_be_chosen_from(read):
    rows = [f"XYZ,{ROW}", f"ABC,{ROW}", "XYZ," + ROW.replace("{today}", "2025-03-13")]
    text = long(f"ticker,{HEADER}", "\n".join(rows))
    with pytest.raises(InputError, match="--root"):
        read(text)
    with pytest.raises(InputError, match="--date"):
        read(text, root="XYZ")
    chain = read(text, root="xyz", date=TODAY)
    assert_reads(chain, market())
    assert chain.dropped == {"other root": 36, "other date": 36}


def test_rules_drop_and_count(read):
    extra = ["03-14,call,2000,1,2", "06-20,call,2600,0,0", "06-20,call,2700,3,2"]
    extra += ["06-20,call,2000,1,300", "06-20,future,0,2020,2021"]
    chain = read(long(HEADER, ROW) + "".join(f"{TODAY},2025-{row}\n" for row in extra))
    assert_reads(chain, market())
    assert chain.dropped == dict.fromkeys(
        ["not an option", "expired", "no ask", "crossed", "duplicate"], 1
    )


@pytest.mark.parametrize("kinds", [["call"], ["put"], ["call", "put"]])
@pytest.mark.parametrize("spot", [None, SPOT])
@pytest.mark.parametrize("quotes", ["{iv},{iv}", "{pct},{pct}", "{coin_bid},{coin_ask}"])
def test_volatilities_and_coins_are_never_currency_prices(read, kinds, spot, quotes):
    text = long(HEADER, ROW.replace("{bid},{ask}", quotes), market(kinds))
    if "coin" not in quotes:
        with pytest.raises(InputError, match="--quotes volatility"):
            read(text, spot=spot)
        chain = read(text, spot=spot, quotes="volatility")
        assert chain.in_volatility
        np.testing.assert_allclose(chain.quotes["ask"], [o["iv"] for o in market(kinds)])
    elif spot:
        assert_reads(read(text, spot=spot), market(kinds))
    else:
        with pytest.raises(InputError, match="--quotes coin"):
            read(text)


def test_wrong_types_are_refused(read):
    with pytest.raises(InputError, match="calls rise with the strike"):
        read(wide("days,put bid,put ask,strike,call bid,call ask", "{days}," + QUOTES))
    with pytest.raises(InputError, match="--column type"):
        read(long(HEADER.replace("type", "x"), ROW), type="call")
    with pytest.raises(InputError, match=r"line 2.*disagrees with the row's type"):
        read(long(f"{HEADER},symbol", ROW.replace("{type}", "put") + ",{occ}"))


def test_a_time_without_a_unit_is_asked_about(read):
    options = market(["call"], [30, 90])
    text = long("expiry,strike,bid,ask", "{days},{strike},{bid},{ask}", options)
    with pytest.raises(InputError, match="--maturity-unit days"):
        read(text)
    assert_reads(read(text, maturity_unit="days"), options)


def test_a_settlement_price_is_both_bid_and_ask(read):
    chain = read(long("days,type,strike,last,settlement price", "{days},{cp},{strike},1,{ask}"))
    assert_reads(chain, [o | {"bid": o["ask"]} for o in market()])


@pytest.mark.parametrize("scale", [None, 0.001])
def test_thousandths_beside_a_symbol_are_scaled_once(read, scale):
    text = long("date,symbol,strike,bid,ask", "{today},{occ},{milli},{bid},{ask}")
    assert_reads(read(text, strike_scale=scale), market())


def test_bare_and_repeated_price_headers(read):
    single = [o | {"bid": o["ask"]} for o in market()]
    assert_reads(read(wide("days,strike,Call,Put", "{days},{strike},{c[ask]},{p[ask]}")), single)
    header = "days,strike,call mid,call mark,put mid,put mark"
    assert_reads(read(wide(header, "{days},{strike},{c[ask]},1,{p[ask]},1")), single)


def test_american_options_are_noticed(read):
    assert read(long(f"{HEADER},exercise_style", ROW + ",A")).looks_american
    options = market()
    for put in (o for o in options if o["type"] == "put"):
        put["bid"] = max(put["bid"], put["strike"] - SPOT)
        put["ask"] = put["bid"] + 0.5
    assert "American" in read(long(HEADER, ROW, options)).warnings[0]


@pytest.mark.parametrize(
    "arguments",
    [
        {"spot": -1},
        {"spot": math.nan},
        {"type": "both"},
        {"date": "soon"},
        {"columns": {"colour": "bid"}},
        {"columns": {"bid": "nothing"}},
        {"root": "ABC"},
    ],
)
def test_bad_arguments_are_named(read, arguments):
    with pytest.raises(InputError, match=next(iter(arguments)).rstrip("s")):
        read(LAYOUTS["plain"], **arguments)


def test_advice_names_case_keys_without_flags(tmp_path):
    (path := tmp_path / "chain.csv").write_text(long("symbol,bid,ask", "{occ},{bid},{ask}"))
    with pytest.raises(InputError, match=r'`date = "YYYY-MM-DD"` \(under \[chain\]'):
        read_chain(path)


def test_the_command_writes_a_file_that_reads_back(cli, tmp_path):
    (tmp_path / "coin.csv").write_text(LAYOUTS["coin"])
    ran = cli("chain", "coin.csv", "--json", "--out", "clean.csv", "--column", "spot=4")
    assert (ran.code, ran.json["date"], ran.json["quotes"]) == (0, "2025-03-14", 36)
    assert_reads(read_chain(tmp_path / "clean.csv"), market())
    assert "2026-03-20" in cli("chain", "clean.csv").out
    assert cli("chain", "coin.csv", "--out", "clean.csv").code == 2


@pytest.mark.parametrize("seed", range(3))
def test_damaged_files_give_sound_quotes_or_a_message(read, seed):
    generator = random.Random(seed)
    junk = ["", "0", "-1", "n/a", "1e300", "x", "2025-01-01", "9999-12-31", "put", '"', "1,5", "5%"]
    outcomes = set()
    for _ in range(50):
        rows = [line.split(",") for line in generator.choice([*LAYOUTS.values()]).splitlines()]
        rows = rows[: generator.choice([2, 4, 5, 99, 99])]
        column, value = generator.randrange(9), generator.choice(junk)
        for row in generator.choice([rows[1:], [generator.choice(rows)]]):
            row[column % len(row)] = value
        try:
            quotes = read("\n".join(map(",".join, rows))).quotes
        except InputError as error:
            assert "chain.csv" in str(error)
            outcomes.add("message")
        else:
            assert (quotes[["maturity", "strike", "ask"]] > 0).all(axis=None)
            assert quotes["bid"].between(0, quotes["ask"]).all()
            assert not quotes.duplicated(["type", "maturity", "strike"]).any()
            outcomes.add("quotes")
    assert outcomes == {"message", "quotes"}
