"""Bids and asks from the neighbouring quotes, for options whose own are missing or absurd."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from superhedge.arrays import Array, Mask
from superhedge.contracts.claims import payoff
from superhedge.market import black
from superhedge.market.chain import Chain
from superhedge.market.history.at_the_money import AtTheMoney, Expiry
from superhedge.market.history.smiles import Smiles, Underlying

WITNESSES = 5
SKEW = 0.3  # the share by which volatility may change over one standard deviation of strike
SPREADS = 4  # An absurd price is off by this many times its neighbours' spread and misses.
# It is also off by these shares of its value and of the forward. To replace a low bid or a high
# ask improves a result, so that takes more than a stale quote would explain.
FLATTERS, HURTS = (0.1, 0.005), (1 / 3, 0.02)
NO_BID = 0.1  # A bid under this share of the value is as good as none.


def usable(
    chain: Chain,
    underlying: Callable[[], Underlying],
    kind: Array,
    years: Array,
    strike: Array,
    quoted: Array,
) -> tuple[Array, Array, Mask]:
    """Bids and asks to trade at, and which were marked. `quoted` has both, or NaN for no quote.

    Only the absurd side of a quote is replaced.
    """
    money = AtTheMoney.of(chain)
    unusable = np.isnan(quoted) | _absurd(chain.quotes, money, kind, years, strike, quoted)
    bid, ask = quoted.copy()
    if (marked := unusable[0] | unusable[1]).any():
        sound = ~_absurd(chain.quotes, money, *_columns(chain.quotes)).any(axis=0)
        chain = replace(chain, quotes=chain.quotes[sound])
        terms = kind[marked], years[marked], strike[marked]
        model = _from_neighbours(chain, Smiles.implied_by(chain, underlying()), *terms)
        bid[marked], ask[marked] = np.where(unusable[:, marked], model, quoted[:, marked])
        bid = np.where(unusable[0], np.minimum(bid, ask), bid)
    return bid, np.maximum(bid, ask), marked


def _columns(quotes: pd.DataFrame) -> tuple[Array, Array, Array, Array]:
    numbers = quotes[["maturity", "strike", "bid", "ask"]].to_numpy(float).T
    return quotes["type"].to_numpy(), numbers[0], numbers[1], numbers[2:]


def _absurd(
    quotes: pd.DataFrame, money: AtTheMoney, kind: Array, years: Array, strike: Array, quoted: Array
) -> Mask:
    """For bids and for asks, which the other quotes of their expiry rule out."""
    found, days = np.zeros(quoted.shape, bool), np.round(365 * years)
    kinds, times, strikes, prices = _columns(quotes)
    for day in np.unique(days):
        expiry, own = money.expiries.get(int(day)), days == day
        rows = (np.round(365 * times) == day) & (prices[0] > 0)
        if expiry and expiry.forward > 0 and rows.sum() > 2:
            others = kinds[rows] == "call", strikes[rows], prices[:, rows]
            low, value, high, noise = _allowed(expiry, kind[own] == "call", strike[own], *others)
            price, slack = quoted[:, own], SPREADS * noise
            far = np.array([np.maximum(x * low, y * expiry.forward) for x, y in (HURTS, FLATTERS)])
            far = np.maximum(far, slack)
            found[:, own] = (price < low - far) | (price > high + far[::-1])
            is_void = (price[0] < NO_BID * value) & (np.minimum(value, price[1]) - price[0] > slack)
            found[0, own] |= is_void
    return found


def _allowed(
    expiry: Expiry, is_call: Mask, strike: Array, calls: Mask, strikes: Array, prices: Array
) -> tuple[Array, Array, Array, Array]:
    """Low, likely and high values at the nearest other quotes' volatilities, and their noise."""
    forward, discount, mid = expiry.forward, expiry.discount, prices.mean(axis=0)
    inside = payoff(calls, strikes, forward)
    deviation = black.implied(strikes / forward, (mid / discount - inside) / forward)
    is_fresh = (inside == 0) & (deviation > 0)

    def values(is_call: Mask, strike: Array, skew: float = 0.0) -> Array:
        near = _nearest(is_call, strike, calls, strikes, is_fresh)
        own = np.where(near < 0, np.nan, deviation[near])
        own = own * np.exp(skew * np.minimum(abs(np.log(strike[:, None] / strikes[near])) / own, 3))
        time_value = forward * black.price(strike[:, None] / forward, own)
        return discount * (time_value + payoff(is_call, strike, forward)[:, None])

    # The most extreme neighbour on each side may be absurd itself.
    low = _quantile(values(is_call, strike, -SKEW), 0.25)
    high = _quantile(values(is_call, strike, SKEW), 0.75)
    low = np.fmax(low, discount * payoff(is_call, strike, forward))
    high = np.where(np.isnan(high), discount * np.where(is_call, forward, strike), high)
    misses = np.nan_to_num(abs(mid - _quantile(values(calls, strikes), 0.5)))
    near = _nearest(is_call, strike, calls, strikes, is_call[:, None] == calls)
    noise = prices[1] - prices[0] + misses
    typical = _quantile(np.where(near < 0, np.nan, noise[near]), 0.5)
    value = np.fmax(low, _quantile(values(is_call, strike), 0.25))
    return low, value, high, np.where(np.isnan(typical), np.median(noise), typical)


def _nearest(is_call: Mask, strike: Array, calls: Mask, strikes: Array, may: Mask) -> Array:
    """For each option, the rows of the other quotes that are nearest in strike, or -1."""
    distance = abs(strike[:, None] - strikes)
    is_itself = (distance <= 1e-9 * strikes) & (is_call[:, None] == calls)
    distance = np.where(may & ~is_itself, distance, np.inf)
    rows = np.argsort(distance, axis=1, kind="stable")[:, :WITNESSES]
    return np.where(np.isfinite(np.take_along_axis(distance, rows, 1)), rows, -1)


def _quantile(values: Array, share: float) -> Array:
    """Of each row, without its NaNs."""
    place = np.round(share * np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)).astype(int)
    return np.sort(values, axis=1)[np.arange(len(values)), place]


def _from_neighbours(
    chain: Chain, smiles: Smiles, kind: Array, years: Array, strike: Array
) -> tuple[Array, Array]:
    """Bids and asks of options that have no quote."""
    mid, _ = smiles.price(kind == "call", years, strike)
    half = _half_spreads(chain.quotes, kind, years, strike)
    return np.maximum(mid - half, 0.0), mid + half


def _half_spreads(quotes: pd.DataFrame, kind: Array, years: Array, strike: Array) -> Array:
    """Those of the neighbours in strike, in the nearest expiry that has the type."""
    halves = []
    for own, t, k in zip(kind, years, strike, strict=True):
        distance = abs(quotes["maturity"] - t) + 1000 * (quotes["type"] != own)
        near = quotes[distance == distance.min()].sort_values("strike")
        halves.append(np.interp(k, near["strike"], (near["ask"] - near["bid"]) / 2))
    return np.array(halves)
