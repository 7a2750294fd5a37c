"""A made-up Heston market on any day and at any spot, with options of two expiries."""

import datetime

import numpy as np
import pandas as pd

from superhedge.pricing.heston import HestonPricer, Vanillas

SOLD, APRIL, JULY = "2026-01-02", "2026-04-02", "2026-07-02"
RATE, DIVIDEND = 0.03, 0.01
HESTON = {"v": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": 0.4, "rho": -0.6}
STRIKES = np.arange(70.0, 135.0, 5.0)


def years(start, end):
    return (datetime.date.fromisoformat(end) - datetime.date.fromisoformat(start)).days / 365


def price(kind, strikes, day, expiry, spot):
    options = Vanillas(years(day, expiry), strikes, kind == "call", RATE, DIVIDEND)
    return HestonPricer(1).prices(np.array([[0.0, spot, *HESTON.values()]]), options)[0]


def chain(day, spot, expiries=(APRIL, JULY, "2026-10-02")):
    tables = []
    for expiry in (x for x in expiries if x > day):
        for kind in ("call", "put"):
            mid = price(kind, STRIKES, day, expiry, spot)
            root = f"DEMO{expiry[2:].replace('-', '')}{kind[0].upper()}"
            terms = {"symbol": [f"{root}{1000 * x:08.0f}" for x in STRIKES], "quote_date": day}
            terms |= {"underlying_price": spot, "expiry": expiry, "type": kind, "strike": STRIKES}
            quotes = {"bid": (mid - 0.005).clip(0).round(3), "ask": (mid + 0.005).round(3)}
            tables.append(pd.DataFrame(terms | quotes))
    return pd.concat(tables, ignore_index=True)


def case(**tables):
    """On the day of the sale. Give it an `option` or a `book`."""
    own = {"chain": {"file": chain(SOLD, 100.0)}, "trade": {"multiplier": 100}}
    return tables | {name: keys | tables.get(name, {}) for name, keys in own.items()}
