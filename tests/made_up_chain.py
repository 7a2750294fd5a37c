"""One made-up market, and ways to write it."""

import calendar
import datetime
import math

import numpy as np
from reference import black_call

TODAY = datetime.date(2025, 3, 14)
SPOT, RATE = 2000.0, 0.04
STRIKES = range(1600, 2500, 100)


def option(kind, days, strike):
    years, volatility = days / 365, 0.25 - 0.2 * math.log(strike / SPOT)
    bond = strike * math.exp(-RATE * years)
    price = black_call(SPOT, bond, volatility**2 * years) + (bond - SPOT) * (kind == "put")
    expiry = TODAY + datetime.timedelta(days)
    letter = kind[0].upper()
    return {
        "type": kind,
        "cp": letter,
        "days": days,
        "years": years,
        "expiry": expiry,
        "strike": strike,
        "milli": strike * 1000,
        "share": strike / SPOT,
        "share_pct": 100 * strike / SPOT,
        "iv": volatility,
        "pct": 100 * volatility,
        "bid": round(price, 2),
        "ask": round(price + 0.5, 2),
        "today": TODAY,
        "coin_bid": round(price, 2) / SPOT,
        "coin_ask": round(price + 0.5, 2) / SPOT,
        "occ": f"XYZ{expiry:%y%m%d}{letter}{strike * 1000:08}",
        "dashed": f"ETH-{expiry:%d%b%y}-{strike}-{letter}".upper(),
        "forward": SPOT * math.exp(RATE * years),
    }


def market(kinds=("call", "put"), days=(98, 371)):
    return [option(kind, day, strike) for day in days for kind in kinds for strike in STRIKES]


def long(header, row, options=None):
    return "\n".join([header, *(row.format(**o) for o in options or market())]) + "\n"


def wide(header, row, days=(98, 371)):
    pairs = zip(market(["call"], days), market(["put"], days), strict=True)
    return "\n".join([header, *(row.format(c=c, p=p, **c) for c, p in pairs)]) + "\n"


def unix(day, hours=0):
    return calendar.timegm(day.timetuple()) + round(3600 * hours)


def assert_reads(chain, options):
    assert chain.quotes["type"].tolist() == [o["type"] for o in options]
    expected = [[o[name] for name in ("years", "strike", "bid", "ask")] for o in options]
    np.testing.assert_allclose(chain.quotes[["maturity", "strike", "bid", "ask"]], expected)
    assert not chain.in_volatility
    assert not chain.looks_american


HEADER = "date,expiry,type,strike,bid,ask"
ROW = "{today},{expiry},{type},{strike},{bid},{ask}"
