"""What the quotes themselves settle: a rate's unit, the underlying, and early exercise."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
import QuantLib as ql
from made_up_chain import HEADER, ROW, SPOT, TODAY, assert_reads, long, market
from reference import black_call

from superhedge import read_chain
from superhedge.contracts import symbols
from superhedge.errors import InputError
from superhedge.market import forwards


def priced(rate=0.03, spot=SPOT, kinds=("call", "put"), days=(98, 371), **more):
    rows = []
    for o in market(kinds, days):
        strike = o["strike"] * spot / SPOT
        bond = strike * np.exp(-rate * o["years"])
        price = black_call(spot, bond, 0.09 * o["years"]) + (bond - spot) * (o["type"] == "put")
        rows.append(o | {"strike": strike, "bid": price * 0.999, "ask": price * 1.001} | more)
    return rows


@pytest.mark.parametrize(
    ("rate", "written"),
    [(0.001, 0.1), (0.1, 0.1), (0.0005, 0.05), (0.05, 0.05), (0.4, 0.4), (-0.002, -0.2), (0.03, 3)],
)
def test_parity_settles_the_unit_of_a_rate(read, rate, written):
    chain = read(long(f"{HEADER},rate", f"{ROW},{written}", priced(rate)))
    np.testing.assert_allclose(chain.quotes["rate"], rate)


@pytest.mark.parametrize(("written", "volatility"), [(0.1, 0.3), (-0.2, 0.3), (0.05, 30)])
def test_without_parity_a_doubtful_rate_is_asked_for(read, written, volatility):
    row, puts = f"{ROW},{SPOT},{volatility},{written}", priced(written / 100, kinds=["put"])
    chain = read(long(f"{HEADER},spot,iv,rate", row, puts))
    with pytest.raises(InputError, match=r"`--rate`.*'rate \(%\)' or 'rate \(decimal\)'"):
        forwards.infer(chain, dividend=0.0, flags=True)
    assert forwards.infer(chain, rate=0.001, dividend=0.0).market["rate"] == 0.001
    for unit, rate in (("%", written / 100), ("decimal", written)):
        chain = read(long(f"{HEADER},spot,iv,rate ({unit})", row, puts))
        assert forwards.infer(chain, dividend=0.0).market["rate"] == pytest.approx(rate)


def test_the_rates_of_a_currency_sheet(read):
    def rates(header, row, **given):
        text = f"tenor,spot,ATM,25RR,25BF,{header}\n1Y,1.1,8,-0.5,0.2,{row}\n"
        return forwards.infer(read(text, delta="spot", **given)).market

    for scale in (1, 0.01):
        found = rates("rd,rf,forward", f"0.2,0.12,{1.1 * np.exp(0.08 * scale)}")
        assert (found["rate"], found["dividend"]) == pytest.approx((0.2 * scale, 0.12 * scale))
    with pytest.raises(InputError, match=r"(?s)'rd \(%\)'.*--rate RATE.*--dividend RATE"):
        rates("rd,rf", "0.2,0.12")
    assert rates("rd (%),rf (%)", "0.2,0.12")["rate"] == pytest.approx(0.002)
    assert rates("rd (decimal),rf (decimal)", "0.2,0.12")["rate"] == pytest.approx(0.2)
    assert rates("rd,rf", "0.2,0.12", rate=0.002, dividend=0.001)["rate"] == pytest.approx(0.002)


def rooted(options):
    return long(f"{HEADER},root", ROW + ",{root}", options)


@pytest.mark.parametrize("roots", [("SNA", "SNAP"), ("SNO", "SNOW"), ("SPX", "SPXW")])
@pytest.mark.parametrize("days", [(98, 371), (105,)])
def test_roots_whose_forwards_differ_are_not_merged(read, roots, days):
    text = rooted(priced(root=roots[0]) + priced(spot=1.05 * SPOT, days=days, root=roots[1]))
    with pytest.raises(InputError, match=f"several underlyings.*`--root {roots[0]}`$"):
        read(text)
    assert_reads(read(text, root=roots[0]), priced())


def test_roots_whose_forwards_agree_are_one_underlying(read):
    options = [o | {"root": "XYA" if o["strike"] < 2000 else "QRS"} for o in priced()]
    chain = read(rooted(options))
    assert_reads(chain, options)
    assert not chain.series
    weekly = read(rooted(priced(root="ABC") + priced(days=(91,), root="WAB")))
    assert list(weekly.series) == ["ABC", "WAB"]


def test_without_forwards_only_the_series_of_an_index_are_merged(read):
    def calls(low, high):
        options = priced(kinds=["call"])
        return rooted([o | {"root": low if o["strike"] < 2000 else high} for o in options])

    assert len(read(calls("SPX", "SPXW")).quotes) == 18
    with pytest.raises(InputError, match="if they are one, pass `--column root=none`"):
        read(calls("SNA", "SNAP"))
    assert len(read(calls("SNA", "SNAP"), columns={"root": "none"}).quotes) == 18


def test_names_alone_join_only_the_series_of_an_index():
    assert symbols.share_underlying(["SPX", "SPXW"]) and symbols.share_underlying(["NDX", "NDXP"])
    assert not symbols.share_underlying(["SNA", "SNAP"])


@pytest.mark.parametrize(
    ("symbol", "root"),
    [
        ("ETH-USD-260717-4200-C", "ETH-USD"),
        ("ETH-USD_UM-260717-4200-C", "ETH-USD_UM"),
        ("ETH-17JUL26-4200-C-USDT", "ETH"),
        ("ETH-JUL 17 26-4200-C", "ETH"),
    ],
)
def test_symbols_with_a_currency(symbol, root):
    assert symbols.parse(symbol) == (root, datetime.date(2026, 7, 17), "call", 4200)


def by_quantlib(is_american, rate, dividend):
    today = ql.Date(TODAY.day, TODAY.month, TODAY.year)
    ql.Settings.instance().evaluationDate = today
    count = ql.Actual365Fixed()
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (dividend, rate)
    )
    flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), *curves, flat)
    for o in market():
        end = today + o["days"]
        payoff = ql.PlainVanillaPayoff(getattr(ql.Option, o["type"].title()), o["strike"])
        exercise = ql.AmericanExercise(today, end) if is_american else ql.EuropeanExercise(end)
        option = ql.VanillaOption(payoff, exercise)
        option.setPricingEngine(ql.BinomialVanillaEngine(process, "lr", 201))
        yield o | {"bid": max(option.NPV() - 0.5, 0), "ask": option.NPV() + 0.5}


@pytest.mark.parametrize("is_american", [False, True])
@pytest.mark.parametrize(("rate", "dividend"), [(0.05, 0), (0.03, 0.01), (0.08, 0.02)])
def test_early_exercise_is_noticed(read, is_american, rate, dividend):
    options = list(by_quantlib(is_american, rate, dividend))
    for header, row in ((HEADER, ROW), (f"{HEADER},spot", f"{ROW},{SPOT}")):
        assert read(long(header, row, options)).looks_american == is_american


@pytest.mark.parametrize("seed", range(10))
def test_stale_closes_do_not_look_american(read, seed):
    random, options = np.random.default_rng(seed), priced(days=(371,))
    for o in options:
        o["bid"] = o["ask"] = o["ask"] + random.normal(0, 0.002 * SPOT)
    assert not read(long(HEADER, ROW, options)).looks_american


def test_strict_open_xml(tmp_path):
    book = openpyxl.Workbook(iso_dates=True)
    book.active.append(HEADER.split(","))
    for o in market():
        book.active.append([o[x] for x in ("today", "expiry", "type", "strike", "bid", "ask")])
    book.save(usual := io.BytesIO())
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as strict:
        for name in source.namelist():
            text = (
                source.read(name).decode().replace("<workbook ", '<workbook conformance="strict" ')
            )
            for part in ("spreadsheetml", "officeDocument", "drawingml"):
                old = f"schemas.openxmlformats.org/{part}/2006"
                text = text.replace(old, f"purl.oclc.org/ooxml/{part}")
            strict.writestr(name, text)
    assert_reads(read_chain(tmp_path / "a.xlsx"), market())
