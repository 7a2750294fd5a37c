"""What a column's header means."""

import re
from functools import lru_cache
from typing import NamedTuple

# Normalised headers for each meaning. Those on one line are equals; an earlier line is preferred.
_VOCABULARY = {
    "strike": """strike strikeprice strikepx strikepr strikes exerciseprice strkpric strk
        k basispreis ausübungspreis exercise""",
    "expiry": """expiry expiration expirydate expirationdate expdate exdate expirdate expiredate \
        expirydt xprydt maturitydate lasttradedateorcontractmonth verfall verfallstag verfallsdatum
        exp expires maturity expirationtimestamp expiryday expirytime expirationtime fälligkeit
        lasttradingday contractdate contractmonth""",
    "maturity": """days dte daystoexpiry daystoexpiration daystomaturity daystoexp expirydays \
        maturitydays calendardays daysleft
        years yte yearstoexpiry yearstomaturity maturityyears expiryyears yearfraction yearfrac
        timetomaturity timetoexpiry timetoexpiration ttm tte texp tau tenor term restlaufzeit
        t""",
    "date": """quotedate asofdate asof valuationdate datadate pricingdate snapshotdate businessdate
        quotedatetime quotetime quotereadtime quotetimestamp snapshottime quoteunixtime \
        quotetimeinlong
        date tradedate tradingdate traddt datum handelstag
        timestamp datetime creationtimestamp""",
    "time": "quotedatetime quotetime quotereadtime quotetimestamp snapshottime\ntimestamp datetime",
    "type": """optiontype cpflag callput putcall cp pc right optiontyp optntp opttype callorput \
        putorcall putcallindicator callputflag optionright cpind
        type contracttype typ
        side kind flag option instrumenttype""",
    "symbol": """contractsymbol optionsymbol occsymbol osisymbol osi occ instrumentname \
        contractname localsymbol optionticker optionroot
        symbol contract instrument
        ticker code description name option""",
    "root": """root rootsymbol tradingclass
        underlyingsymbol underlyingticker ticker tckrsymb actsymbol stocksymbol
        symbol underlying product productid
        secid""",
    "bid": "bid bidprice bidpx bestbid bestbidprice pxbid geld geldkurs\nclosebid closingbid",
    "ask": """ask askprice askpx bestask bestaskprice offer offerprice bestoffer pxask brief \
        briefkurs
        closeask closingask""",
    "price": """mid midprice midpx midpoint mark markprice
        settle settlement settlementprice settleprice settlepr sttlmpric dailysettlementprice \
        dailysettlemprice abrechnungspreis
        price optionprice premium marketprice preis
        close closeprice closingprice clspric
        last lastprice lastsale lasttradeprice ltp pxlast latest""",
    "bid_volatility": "bidiv ivbid bidvolatility bidimpliedvol bidimpliedvolatility bidivol",
    "ask_volatility": "askiv ivask askvolatility askimpliedvol askimpliedvolatility askivol",
    "volatility": """impliedvol impliedvolatility iv ivol implvolatility implvol impvol midiv markiv
        volatility sigma""",
    "spot": "spot spotprice spotpx indexprice indexlevel s0\ns index",
    "underlying": """underlyingprice underlyinglast underlyinglastprice underlyingvalue undprice \
        underlyingclose activeunderlyingprice stockprice stkpx undrlygpric underlyingpx
        underlying underlyingmid""",
    "underlying_bid": "underlyingbid",
    "underlying_ask": "underlyingask",
    "forward": "forward fwd forwardprice future futureprice futuresprice\nf",
    "rate": "zerorate rate riskfreerate interestrate irate riskfree\nr rf",
    "dividend": "dividendyield divyield divrate q",
    "open_interest": "openinterest openint oi opnintrst",
    "style": "exercisestyle exercisetype optionstyle style\nexercise",
    "settlement": """amsettlement amsettled isamsettled ampm ampmsettlement settlementtime \
        settletime settlementsession
        settlementtype settletype settltype settlementstyle settlestyle settlementmethod \
        settlemethod settlmethod settlementcode settlementflag settlementindicator
        settlement settle settles settled
        series optionseries seriestype expirationtype expirytype deliverytype""",
    "multiplier": """multiplier contractmultiplier optionmultiplier pricemultiplier \
        premiummultiplier mult multiplikator
        contractsize sharespercontract unitspercontract contractunit contractunits pointvalue \
        contsize optcontsize kontraktgröße kontraktgrösse kontraktgroesse
        lotsize marketlot boardlot newbrdlotqty tradingunit unitoftrading""",
}
MEANINGS = tuple(_VOCABULARY)
_QUOTES = ("bid", "ask", "price", "bid_volatility", "ask_volatility", "volatility")
QUOTED = frozenset(_QUOTES)
SIDED = (*_QUOTES, "symbol", "open_interest", "strike")
LAST_TRADES = frozenset(" ".join(_VOCABULARY["price"].splitlines()[3:]).split())

_WORDS: dict[str, list[tuple[str, int]]] = {}
for _meaning, _lines in _VOCABULARY.items():
    for _rank, _line in enumerate(_lines.splitlines()):
        for _word in _line.split():
            _WORDS.setdefault(_word, []).append((_meaning, _rank))

# A unit, or the mark that a spreadsheet or pandas adds to a repeated header.
_SUFFIX = re.compile(r"(?:usd|eur|gbp|chf|jpy|inr|btc|eth|pct|percent|utc|\d)$")
_SNAPSHOT = re.compile(r"(?:[01]\d[0-5]\d|eod)$")
_SIDES = [
    (side, re.compile(pattern))
    for side, short in (("call", "c"), ("put", "p"))
    for pattern in (f"{side}s", side, f"^{short}e", f"^{short}", f"{short}e$", f"{short}$")
]


class Sense(NamedTuple):
    meaning: str
    rank: int  # lower is preferred
    side: str  # "call", "put" or ""
    word: str
    snapshot: str = ""  # the time in a header such as bid_1545


@lru_cache(maxsize=4096)
def senses(name: str) -> tuple[Sense, ...]:
    """What a normalised header may mean. The cells decide between several."""
    snapshot = found[0] if (found := _SNAPSHOT.search(name)) else ""
    name = name.removesuffix(snapshot)
    stems = (name, _SUFFIX.sub("", name))
    for stem in stems:
        if stem in _WORDS:
            return tuple(Sense(*entry, "", stem, snapshot) for entry in _WORDS[stem])
    for stem in stems:
        for side, pattern in _SIDES:
            word = pattern.sub("", stem, count=1)
            if stem and not word and len(stem) > 2:
                return Sense("symbol", 0, side, ""), Sense("price", 2, side, "")
            entries = [entry for entry in _WORDS.get(word, ()) if entry[0] in SIDED]
            if entries and len(word) > 1:
                return tuple(Sense(*entry, side, word, snapshot) for entry in entries)
    return ()
