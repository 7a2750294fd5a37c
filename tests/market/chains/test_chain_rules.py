"""Units, sources that disagree, grids, clutter and the causes of refusals."""

import datetime
import json

import numpy as np
import openpyxl
import pytest
from made_up_chain import (
    HEADER,
    RATE,
    ROW,
    SPOT,
    STRIKES,
    TODAY,
    assert_reads,
    long,
    market,
    option,
    unix,
)

from superhedge import InputError, read_chain
from superhedge.market.chains.columns.headers import senses

CALLS = market(["call"])
THURSDAYS = market(days=(97, 370))


def said(chain):
    return " ".join(chain.warnings)


def assert_volatilities(chain, options=CALLS):
    expected = [[o["years"], o["strike"], o["iv"]] for o in options]
    assert chain.in_volatility
    np.testing.assert_allclose(chain.quotes[["maturity", "strike", "ask"]], expected)


@pytest.mark.parametrize(
    ("header", "meaning"),
    [
        ("details.strike_price", "strike"),
        ("quote[bid]", "bid"),
        ("Bid (NBBO)", "bid"),
        ("optAskPx", "ask"),
        ("Price Bid", "bid"),
        ("Expiry (YYYY-MM-DD)", "expiry"),
        ("expiry_dt", "expiry"),
        ("Expiry (days)", "maturity"),
        ("riskFreeRatePct", "rate"),
        ("Rate (% p.a.)", "rate"),
        ("underlying_asset.price", "underlying"),
        ("snapshot_utc", "date"),
        *((x, None) for x in ("Bid (size)", "prev.close", "last_trade.timestamp", "Spot (%)")),
        *((x, None) for x in ("Settlement Date", "Forward Points", "Volatility (30 days)")),
        *((x, None) for x in ("Strike (delta)", "Last Trade Date", "Dividend Yield (USD)")),
    ],
)
def test_headers_are_matched_by_their_words(header, meaning):
    assert next((sense.meaning for sense in senses(header)), None) == meaning


@pytest.mark.parametrize(
    ("headers", "cells", "rate", "dividend", "warns"),
    [
        ("Rate (%),Dividend (%)", "0.1,0.2", 0.001, 0.002, False),
        ("rate_bp,div_yield_bps", "10,150", 0.001, 0.015, False),
        ("Rate (%),Div Yield (%)", "4%,0.2%", 0.04, 0.002, False),
        ("Rate (decimal),q", "0.45,0", 0.45, 0, False),
        ("rate,q", "4,1.5", 0.04, 0.015, False),
        ("rate,q", "4%,1.5", 0.04, 0.015, False),
        ("rate,q", "4,0.2", 0.04, 0.002, True),
        ("Rate (%),q", "4,0.02", 0.04, 0.02, True),
        ("rate,q", "0.04,1.5", 0.04, np.nan, True),
        ("rate,dividend", "0.04,0.2", 0.04, np.nan, False),
    ],
)
def test_rates(read, headers, cells, rate, dividend, warns):
    chain = read(
        long(f"days,strike,iv,spot,{headers}", "{days},{strike},{iv},2000," + cells, CALLS)
    )
    first = chain.quotes.iloc[0]
    assert first["rate"] == pytest.approx(rate) and bool(chain.warnings) == warns
    np.testing.assert_allclose(first["forward"], SPOT * np.exp((rate - dividend) * 98 / 365))


@pytest.mark.parametrize(
    ("header", "years"),
    [
        *(("Expiry (days)", 3 / 365), ("Tenor [M]", 0.25), ("maturity_months", 0.25)),
        *(("T (y)", 3), ("termWeeks", 21 / 365), ("Months to expiry", 0.25)),
        ("Trading days", 3 / 252),
    ],
)
def test_times(read, header, years):
    chain = read(long(f"{header},strike,iv", "3,{strike},{iv}", CALLS[:9]))
    assert chain.quotes["maturity"].tolist() == pytest.approx([years] * 9) and not chain.warnings


def test_a_flag_beats_a_unit_aloud(read):
    chain = read(long("T (y),strike,iv", "3,{strike},{iv}", CALLS[:9]), maturity_unit="days")
    assert chain.quotes["maturity"][0] == 3 / 365 and "says years" in said(chain)


def test_volatilities(read):
    low = long("days,strike,Vol (%)", "{days},{strike},1.8", CALLS)
    assert read(low).quotes["ask"][0] == pytest.approx(0.018)
    fractions = long("days,strike,IV (%)", "{days},{strike},{iv}", CALLS)
    with pytest.raises(InputError, match=r"says percent, but is typically 0\.25.*--quotes vol"):
        read(fractions)
    assert_volatilities(read(fractions, quotes="volatility"))
    with pytest.raises(InputError, match=r"line 20.*'24' has no % sign"):
        read(long("days,strike,iv", "{days},{strike},{pct}%", CALLS) + "5,2000,24\n")


def test_shares_need_their_base(read):
    text = long("days,Strike (% of spot),iv", "{days},{share_pct},{iv}", CALLS)
    with pytest.raises(InputError, match=r"shares of the spot.*--spot"):
        read(text)
    assert_volatilities(read("Spot: 2000\n" + text))
    with pytest.raises(InputError, match="--strike-scale 1"):
        read(long("days,Strike (%),iv,spot", "{days},{strike},{iv},2000", CALLS))
    options = [o | {"k": o["strike"] / o["forward"]} for o in CALLS]
    assert_volatilities(read(long("days,K/F,iv,forward", "{days},{k},{iv},{forward}", options)))


def test_prices_in_percent(read):
    options = [o | {"b": o["bid"] / 20, "a": o["ask"] / 20} for o in market()]
    text = long(
        "days,type,strike,Bid (%),Ask (%),spot", "{days},{cp},{strike},{b},{a},2000", options
    )
    with pytest.raises(InputError, match="volatilities, or prices as shares"):
        read(text)
    assert_reads(read(text, quotes="price"), market())
    with pytest.raises(InputError, match="is not in the unit of"):
        read(text.replace("Bid (%)", "Bid"))


@pytest.mark.parametrize(
    ("top", "name", "arguments", "other"),
    [
        ("As of 2025-03-13\n", "chain.csv", {}, "2025-03-13 (from the title"),
        ("", "chain_20250312.csv", {}, "2025-03-12 (from the file's name"),
        ("", "chain.2025-03-12.csv", {}, "2025-03-12 (from the file's name"),
        ("", "chain.csv", {"date": "2025-03-11"}, "2025-03-14 (in the rows"),
    ],
)
def test_other_quote_dates_are_named(read, top, name, arguments, other):
    chain = read(top + long(HEADER, ROW), name, **arguments)
    assert str(chain.date) == arguments.get("date", str(TODAY)) and other in said(chain)


def test_days_to_expiry_against_the_date(read):
    text = long("expiry,dte,type,strike,bid,ask", "{expiry},{days},{cp},{strike},{bid},{ask}")
    assert not read(text, date=TODAY).warnings
    assert "gives 98 for the expiry 2025-06-20, which is 102" in said(read(text, date="2025-03-10"))
    one = "\n".join(text.splitlines()[:19])
    with pytest.raises(InputError, match="--date 2025-03-14` or `--date 2025-05-12"):
        read(one, "2025-05-12.csv")
    assert "expiry less 'dte'" in said(read(one))


def test_the_expiry_flag_against_headings(read):
    parts = [
        long(f"Expiry {own[0]['expiry']}", "{cp},{strike},{bid},{ask}", own)
        for own in (market(days=[98]), market(days=[371]))
    ]
    text = "type,strike,bid,ask\n" + "".join(parts)
    assert_reads(read(text, date=TODAY, expiry="2026-03-20"), market(days=[371]))
    with pytest.raises(InputError, match="the expiries are 2025-06-20, 2026-03-20"):
        read(text, date=TODAY, expiry="2025-09-19")
    chain = read("type,strike,bid,ask\n" + parts[0], date=TODAY, expiry="2025-06-19")
    assert "2025-06-20, but 2025-06-19" in said(chain)


def test_a_saturday_in_the_symbol_is_no_disagreement(read):
    options = [o | {"occ": option(o["type"], o["days"] + 1, o["strike"])["occ"]} for o in market()]
    chain = read(long(f"{HEADER},symbol", ROW + ",{occ}", options))
    assert_reads(chain, market())
    assert not chain.warnings


@pytest.mark.parametrize("iso", [False, True])
@pytest.mark.parametrize(
    ("options", "hours", "outcome"),
    [
        *((market(), hours, "quiet") for hours in (0, 4, 8, 16, 20)),
        (market(), -5.5, "warns"),
        (market(), -2, "warns"),
        (market(), 27 + 59 / 60, "warns"),
        (THURSDAYS, 20, "warns"),
        (market(), -8, "stops"),
    ],
)
def test_expiries_as_timestamps(read, options, hours, outcome, iso):
    def stamp(day):
        moment = datetime.datetime.fromtimestamp(unix(day, hours), datetime.UTC)
        return f"{moment:%Y-%m-%dT%H:%M:%S}.000Z" if iso else unix(day, hours)

    stamped = [o | {"expiry": stamp(o["expiry"])} for o in options]
    if outcome == "stops":
        with pytest.raises(InputError, match="2025-06-19 or 2025-06-20, by the time zone"):
            read(long(HEADER, ROW, stamped))
        chain = read(long(f"{HEADER},dte", ROW + ",{days}", stamped))
    else:
        chain = read(long(HEADER, ROW, stamped))
    assert_reads(chain, options)
    assert ("time zone" in said(chain)) == (outcome == "warns")


def test_a_quote_time_after_midnight_in_utc(read):
    text = long("timestamp,symbol,bid,ask", f"{unix(TODAY, 25.2)}," + "{occ},{bid},{ask}")
    assert "2025-03-15 01:12 UTC, which is 2025-03-14" in said(read(text))
    for chain in (read(text, date=TODAY), read(text, "2025-03-14.csv")):
        assert_reads(chain, market())
        assert not chain.warnings
    across = [o | {"t": unix(TODAY, 23.9) + 30 * i} for i, o in enumerate(market())]
    chain = read(long("timestamp,symbol,bid,ask", "{t},{occ},{bid},{ask}", across), date=TODAY)
    assert_reads(chain, market())


@pytest.mark.parametrize(("hours", "day"), [(-5.5, "2025-03-14"), (-8, "2025-03-13")])
def test_a_quote_date_as_its_local_midnight(read, hours, day):
    text = long(HEADER, ROW.replace("{today}", str(unix(TODAY, hours))))
    chain = read(text)
    assert str(chain.date) == day and "2025-03-13 or 2025-03-14" in said(chain)
    assert not read(text, date=TODAY).warnings


def test_the_days_of_last_trades(read):
    options = [o | {"t": TODAY - datetime.timedelta(i % 4)} for i, o in enumerate(market())]
    text = long("trade_date,symbol,bid,ask", "{t},{occ},{bid},{ask}", options)
    with pytest.raises(InputError, match="quote date is not in the file"):
        read(text)
    assert_reads(read(text, date=TODAY), market())
    assert "--column date=none" in said(read(text.replace("trade_date", "date"), date=TODAY))
    chain = read(text.replace("trade_date", "last_updated"))
    assert_reads(chain, market())
    assert "27 quotes were last updated before 2025-03-14" in said(chain)


def grid(corner, strike, time, cell="{iv}", *, by_strike, title="Date,2025-03-14\nSpot,2000\n"):
    rows = [[corner, *(strike.format(**o) for o in CALLS[:9])]]
    rows += [
        [time.format(**own[0]), *(cell.format(**o) for o in own)] for own in (CALLS[:9], CALLS[9:])
    ]
    return title + "\n".join(map(",".join, zip(*rows, strict=True) if by_strike else rows))


@pytest.mark.parametrize("by_strike", [False, True])
@pytest.mark.parametrize("strike", ["{strike}", "{share}", "{share_pct}", "{share_pct}%"])
@pytest.mark.parametrize(
    ("corner", "time", "cell"),
    [
        ("", "{expiry}", "{iv}"),
        ("", "{days}D", "{pct}%"),
        ("Strike/Expiry", "{expiry:%d-%b-%y}", "{pct}"),
    ],
)
def test_grids(read, corner, strike, time, cell, by_strike):
    assert_volatilities(read(grid(corner, strike, time, cell, by_strike=by_strike)))


def test_grids_that_need_more(read):
    assert_volatilities(read(grid("Strike\\Days", "{strike}", "{days}", by_strike=True)))
    assert_volatilities(read(grid("Days", "{strike}", "{days}", by_strike=False)))
    money = grid("Tenor", "{share_pct}%", "{days}d", by_strike=False).replace("100.0%", "ATM")
    assert_volatilities(read(money))
    with pytest.raises(InputError, match="which side holds the strikes"):
        read(grid("", "{strike}", "{days}", by_strike=False))
    with pytest.raises(InputError, match="which delta it quotes"):
        read("Tenor,10DP,25DP,ATM,25DC\n1M,9,8,7,8\n")
    near = grid("", "{share_pct}", "{days}d", by_strike=True, title="Spot: 110\n")
    with pytest.raises(InputError, match=r"--strike-scale 1` or `--strike-scale 1\.1`"):
        read(near)
    assert read(near, strike_scale=1.1).quotes["strike"][0] == 88
    prices = grid("", "{strike}", "{expiry}", "{ask}", by_strike=True)
    with pytest.raises(InputError, match="prices or volatilities"):
        read(prices)
    assert_reads(read(prices, quotes="price"), [o | {"bid": o["ask"]} for o in CALLS])
    with pytest.raises(InputError, match="line 4, column '2025-06-20': 'x' is not a number"):
        read(prices.replace(str(CALLS[0]["ask"]), "x"))


@pytest.mark.parametrize("row", ["days,USD,%,%", "[d],-,(%),% p.a.", "days,,pct,percent"])
def test_a_row_of_units(read, row):
    chain = read(long(f"T,strike,vol,rate\n{row}", "{days},{strike},{pct},0.1", CALLS))
    assert_volatilities(chain)
    assert chain.quotes["rate"][0] == 0.001 and "line 2 gives the units" in chain.notes[0]


def test_a_lone_unit_keeps_its_column(read):
    chain = read(long("days,strike,iv,rate\n,,,%", "{days},{strike},{iv},0.1", CALLS))
    assert chain.quotes["rate"][0] == 0.001
    with pytest.raises(InputError, match="unit 'bp', but the header says percent"):
        read(long("days,strike,iv,rate (%)\ndays,,,bp", "{days},{strike},{iv},0.1", CALLS))


@pytest.mark.parametrize(
    "row", ["Total,,,72000,90,95,36", ",,,Grand total,,,36", "-,-,,,,,36", "Total,36", ",Sum,9,36"]
)
def test_a_total(read, row):
    chain = read(long(f"{HEADER},oi", ROW + ",1") + row)
    assert_reads(chain, market())
    assert chain.notes == ["totals are no quotes: 1, from line 38"] and not chain.dropped


@pytest.mark.parametrize("header", ["symbol", "ticker"])
def test_a_total_that_sums_strikes_under_the_underlyings_name(read, header):
    chain = read(long(f"{header},{HEADER}", f"XYZ,{ROW}") + "Total,,,,72000,90,95")
    assert_reads(chain, market())
    assert "totals are no quotes: 1, from line 38" in chain.notes


def test_a_damaged_spot_is_named(read):
    text = long(f"{HEADER},spot", ROW + ",2000").replace(",2000\n", ",#REF!\n", 1)
    with pytest.raises(InputError, match="line 2, column 'spot': '#REF!' is not a number"):
        read(text)


def test_an_underlying_may_be_called_total(read):
    assert_reads(read(long(f"ticker,{HEADER}", f"TOTAL,{ROW}")), market())
    with pytest.raises(InputError, match="line 38: is cut short"):
        read(long(f"ticker,{HEADER}", f"TOTAL,{ROW}") + "TOTAL,2026-03")


@pytest.mark.parametrize(
    ("header", "stored", "style"),
    [
        ("Rate (%)", 0.03, "0.00%"),
        ("Rate", 0.03, "0%"),
        ("Rate (%)", 3, "General"),
        ("Rate (%)", 3, '0.0"%"'),
        ("Rate (%)", 3, r"0.0\%"),
    ],
)
def test_a_workbook_means_what_it_shows(tmp_path, header, stored, style):
    book = openpyxl.Workbook()
    book.active.append(["days", "strike", "iv", "spot", header])
    for row, o in enumerate(CALLS, 2):
        book.active.append([o["days"], o["strike"], o["iv"], SPOT, stored])
        book.active.cell(row, 5).number_format = style
        book.active.cell(row, 3).number_format = "0.0%" if row % 2 else "General"
    book.save(tmp_path / "chain.xlsx")
    chain = read_chain(tmp_path / "chain.xlsx")
    assert_volatilities(chain)
    assert set(chain.quotes["rate"]) == {0.03} and not chain.warnings


def test_a_split_among_the_other_strikes(read):
    old = [
        o | {"strike": 1.5 * o["strike"] - 25, "bid": 1.5 * o["bid"], "ask": 1.5 * o["ask"]}
        for o in market(days=[371])
    ]
    text = long(HEADER, ROW, market() + old)
    with pytest.raises(InputError, match=r"2375 to 3575.*split"):
        read(text)
    assert_reads(read(text, spot=SPOT), market())
    calls = [o | {k: 4 * o[k] for k in ("strike", "bid", "ask")} for o in CALLS[9:]]
    assert_reads(read(long(HEADER, ROW, CALLS + calls), spot=SPOT), CALLS)


@pytest.mark.parametrize(
    ("row", "arguments", "cause"),
    [
        (ROW, {"date": "2027-01-04"}, "all have expired by 2027-01-04"),
        (ROW.replace("{bid},{ask}", "{ask},{bid}"), {}, "if they are swapped"),
        (ROW.replace("{bid},{ask}", "0,0"), {}, "while the market is open"),
        (ROW, {"type": "put"}, "holds no puts"),
    ],
)
def test_a_refusal_names_its_cause(read, row, arguments, cause):
    with pytest.raises(InputError, match=cause):
        read(long(HEADER, row, CALLS), **arguments)


NOW, EARLIER = 1000 * unix(TODAY, 19.8), 1000 * unix(TODAY, -30.3)


def nested_by_side():
    def side(kind, days):
        return [
            {"contractSymbol": o["occ"], "strike": o["strike"], "currency": "USD", "lastPrice": 1}
            | {"bid": o["bid"], "ask": o["ask"], "expiration": unix(o["expiry"])}
            | {"lastTradeDate": EARLIER // 1000, "impliedVolatility": 0.2}
            for o in market([kind], [days])
        ]

    options = [
        {"expirationDate": unix(TODAY, 24 * days)}
        | {"calls": side("call", days), "puts": side("put", days)}
        for days in (98, 371)
    ]
    quote = {"symbol": "XYZ", "regularMarketPrice": SPOT, "regularMarketTime": NOW // 1000}
    quote |= {"bid": 1999, "ask": 2001, "dividendYield": 1.3, "dividendDate": EARLIER // 1000}
    result = {"underlyingSymbol": "XYZ", "strikes": list(STRIKES), "quote": quote}
    return {"optionChain": {"result": [result | {"options": options}], "error": None}}


def with_last_trades():
    rows = [
        {"symbol": o["occ"], "type": "option", "last": None, "bid": o["bid"], "ask": o["ask"]}
        | {"underlying": "XYZ", "strike": o["strike"], "trade_date": EARLIER * (i % 2)}
        | {"bid_date": NOW * (i > 0), "ask_date": NOW, "expiration_date": str(o["expiry"])}
        | {"option_type": o["type"], "greeks": {"mid_iv": 0.2, "updated_at": "2025-03-13 20:59:03"}}
        for i, o in enumerate(market())
    ]
    return {"options": {"option": rows}}


def dotted():
    rows = [
        {
            "day": {"close": 1 + i, "last_updated": EARLIER * 10**6},
            "details": {"contract_type": o["type"], "expiration_date": str(o["expiry"])}
            | {"strike_price": o["strike"], "ticker": "O:" + o["occ"]},
            "implied_volatility": o["iv"],
            "last_quote": {"bid": o["bid"], "ask": o["ask"], "bid_size": i}
            | {"last_updated": NOW * 10**6 + i},
            "last_trade": {"price": i, "sip_timestamp": EARLIER * 10**6},
            "underlying_asset": {"price": SPOT, "ticker": "XYZ", "last_updated": NOW * 10**6},
        }
        for i, o in enumerate(market())
    ]
    return {"results": rows, "status": "OK"}


def in_coin():
    rows = [
        {"instrument_name": o["dashed"], "bid_price": o["coin_bid"], "ask_price": o["coin_ask"]}
        | {"underlying_price": o["forward"], "underlying_index": "SYN.ETH", "interest_rate": 0.0}
        | {"mark_iv": o["pct"], "creation_timestamp": NOW + i, "quote_currency": "ETH"}
        for i, o in enumerate(market())
    ]
    return {"jsonrpc": "2.0", "result": rows, "usIn": NOW * 1000}


def keyed():
    found = {"symbol": "XYZ", "interestRate": 100 * RATE, "underlyingPrice": SPOT}
    found |= {"volatility": 29.0, "daysToExpiration": 0.0}
    for o in market():
        row = {"putCall": o["type"].upper(), "symbol": o["occ"].replace("XYZ", "XYZ   ")}
        row |= {"bid": o["bid"], "ask": o["ask"], "mark": 1, "volatility": o["pct"]}
        row |= {"tradeTimeInLong": EARLIER, "quoteTimeInLong": NOW, "strikePrice": o["strike"]}
        row |= {"expirationDate": f"{o['expiry']}T20:00:00.000+00:00", "multiplier": 100}
        row |= {"daysToExpiration": o["days"], "lastTradingDay": 1000 * unix(o["expiry"], 24)}
        by_strike = found.setdefault(f"{o['type']}ExpDateMap", {})
        by_strike.setdefault(f"{o['expiry']}:{o['days']}", {})[f"{o['strike']}.0"] = [row]
    return found


def paired():
    rows = {}
    for o in market():
        terms = {"strikePrice": o["strike"], "expiryDate": f"{o['expiry']:%d-%b-%Y}"}
        own = {"underlying": "XYZ", "bidQty": 75, "bidprice": o["bid"], "askPrice": o["ask"]}
        own |= {"lastPrice": 1, "pChange": 2, "impliedVolatility": 20, "underlyingValue": SPOT}
        rows.setdefault((o["days"], o["strike"]), dict(terms))[o["cp"] + "E"] = terms | own
    data = [*rows.values(), {**terms, "strikePrice": 9000, "PE": terms | {"askPrice": 0}}]
    records = {"data": data, "timestamp": "14-Mar-2025 15:30:00", "underlyingValue": SPOT}
    return {"records": records, "filtered": {"data": data[:9], "CE": {"totOI": 5}}}


@pytest.mark.parametrize(
    "shape", [nested_by_side, with_last_trades, dotted, in_coin, keyed, paired]
)
def test_json_as_services_give_it(read, shape):
    chain = read(json.dumps(shape()), "chain.json")
    assert_reads(chain, market())
    assert chain.date == TODAY
    assert chain.spot == (None if shape in (with_last_trades, in_coin) else SPOT)
    assert len(chain.warnings) == (shape is in_coin), chain.warnings
