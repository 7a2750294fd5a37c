"""What the few quotes nearest the money say. It is quick enough for every day of a history."""

import math
import statistics
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.claims import payoff
from superhedge.errors import InputError
from superhedge.market import black
from superhedge.market.chain import Chain
from superhedge.market.forwards import MONTH, USUAL_RATES
from superhedge.market.history.smiles import accrued
from superhedge.pricing.carry import Curve

PAIRS = 5  # of calls and puts that give a forward, so two may be wrong
FRONT = 3  # expiries that give the spot
STRAY = 1.5  # A volatility this many times its neighbours' is a bad quote.


class Expiry(NamedTuple):
    """`error` is the forward's, as a share, and is infinite unless it comes from parity."""

    years: float
    discount: float
    forward: float
    error: float
    volatility: float
    strikes: Array


@dataclass(frozen=True)
class AtTheMoney:
    """`expiries` maps rising days to expiry to what their quotes say."""

    name: str
    expiries: dict[int, Expiry]

    @classmethod
    def of(cls, chain: Chain, rate: Any = None) -> "AtTheMoney":
        names = "maturity", "strike", "bid", "ask", "forward", "rate"
        years, *columns = (chain.quotes[name].to_numpy(float) for name in names)
        table, is_call = np.array(columns), (chain.quotes["type"] == "call").to_numpy()
        times = np.unique(years)
        given = np.full(len(times), np.nan) if rate is None else Curve(rate).accrued(times) / times
        found = [
            _expiry(t, own, chain.spot or math.nan, is_call[years == t], table[:, years == t])
            for t, own in zip(times.tolist(), given.tolist(), strict=True)
        ]
        expiries = [terms for terms, _ in found]
        moneyness, price = np.array([near for _, near in found]).transpose(1, 0, 2)
        volatilities = black.implied(moneyness, price) / np.sqrt(times)[:, None]
        return cls(
            f"{chain.path}, {chain.date}",
            {
                round(365 * x.years): x._replace(volatility=_at_forward(*smile))
                for x, *smile in zip(expiries, moneyness, volatilities, strict=True)
            },
        )

    def volatility(self, years: float) -> float:
        known = [(x.years, x.volatility**2) for x in self.expiries.values() if x.volatility > 0]
        if not known:
            raise InputError(f"{self.name}: no quote near the money implies a volatility")
        return math.sqrt(accrued(np.array(years), *np.array(known).T) / years)

    @property
    def front(self) -> dict[int, Expiry]:
        """The first expiries whose forwards come from put-call parity."""
        return dict([x for x in self.expiries.items() if x[1].error < math.inf][:FRONT])

    @property
    def drift(self) -> float | None:
        """The forwards' yearly growth. Over a short span it would be mostly noise."""
        known = [x for x in self.expiries.values() if x.error < math.inf]
        slopes = [
            math.log(x.forward / known[0].forward) / (x.years - known[0].years)
            for x in known
            if x.years - known[0].years > MONTH / 3
        ]
        return median(slopes[:FRONT]) if slopes else None

    def spot(self, drift: float | None = None) -> tuple[float, float] | None:
        """The spot that parity implies, and by what share the quotes disagree about it."""
        if not (front := list(self.front.values())):
            return None
        drift = drift or self.drift or 0.0
        spots = np.array([x.forward * math.exp(-drift * x.years) for x in front])
        spot = median(spots)
        return spot, median([x.error for x in front]) + median(abs(spots / spot - 1))


def median(values: Any) -> float:
    """For a handful of values this is ten times as fast as NumPy's."""
    return float(statistics.median(np.asarray(values).tolist()))


def _expiry(
    years: float, rate: float, spot: float, is_call: Mask, table: Array
) -> tuple[Expiry, Array]:
    """Also the moneyness and Black's price of the nearest quotes, padded with NaN."""
    strikes = np.unique(table[0])
    strike, bid, ask, stated, rates = table[:, table[1] > 0]
    is_call, mid, half = is_call[table[1] > 0], (bid + ask) / 2, (ask - bid) / 2
    calls, puts = np.flatnonzero(is_call), np.flatnonzero(~is_call)
    paired, i, j = np.intersect1d(strike[calls], strike[puts], True, return_indices=True)
    gap, noise = mid[calls[i]] - mid[puts[j]], np.hypot(half[calls[i]], half[puts[j]])
    near = np.sort(np.argsort(abs(gap))[:PAIRS])
    paired, gap, noise = paired[near], gap[near], noise[near]
    if math.isnan(rate) and (rates := rates[np.isfinite(rates)]).size:
        rate = median(rates)
    discount = math.exp(-rate * years)
    if math.isnan(rate):
        slope = median(-np.diff(gap) / np.diff(paired)) if len(near) > 1 else 1.0
        most, least = (math.exp(-x * years) for x in USUAL_RATES)
        discount = min(max(slope, least), most)
    forwards, error = paired + gap / discount, math.inf
    if len(near) >= 3 and (forward := median(forwards)) > 0:
        error = (median(abs(forwards - forward)) + median(noise)) / forward
    elif (stated := stated[stated > 0]).size:
        forward = median(stated)
    else:
        forward = median(forwards) if len(near) and forwards.min() > 0 else spot
    inside = payoff(is_call, strike, forward)
    # Of a call and a put, the one out of the money is the fresher.
    rows = np.lexsort((inside, abs(strike - forward)))
    rows = rows[np.sort(np.unique(strike[rows], return_index=True)[1])][:PAIRS]
    nearest = np.full((2, PAIRS), np.nan)
    nearest[:, : len(rows)] = strike[rows], mid[rows] / discount - inside[rows]
    return Expiry(years, discount, forward, error, math.nan, strikes), nearest / forward


def _at_forward(moneyness: Array, volatility: Array) -> float:
    if not (known := volatility > 0).any():
        return math.nan
    usual = statistics.median_low(volatility[known].tolist())
    rows = np.flatnonzero((volatility < STRAY * usual) & (volatility > usual / STRAY))
    rows = rows[np.argsort(moneyness[rows])]
    return float(np.interp(1.0, moneyness[rows], volatility[rows]))
