"""What quotes show about themselves, by the bounds that every option price obeys.

The tests use shares and medians, because real chains hold stale quotes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from superhedge.arrays import Array

_MAX_CARRY = 0.1  # a yearly rate or yield that the lower bound on prices allows for
_QUOTE = ("maturity", "strike", "bid", "ask")


@dataclass(frozen=True)
class Shape:
    """How mid quotes change with the strike."""

    rising: int
    falling: int
    steepest: float  # the size of the slope where an expiry is steep, in the median expiry
    spread: float  # highest over lowest quote, in the expiry where that is most

    @property
    def type(self) -> str:
        """The type whose prices move this way, or "" if the quotes do not say."""
        steps = self.rising + self.falling
        if steps < 2 or min(self.rising, self.falling) > 0.1 * steps:
            return ""
        return "call" if self.falling > self.rising else "put"


def _arrays(frame: pd.DataFrame, *names: str) -> list[Array]:
    """A backtest reads thousands of chains, and NumPy is far quicker on so few rows."""
    return [frame[name].to_numpy(float) for name in names]


def _expiries(years: Array) -> list[np.ndarray]:
    """The rows of each maturity."""
    return [np.flatnonzero(years == each) for each in np.unique(years)]


def shape(frame: pd.DataFrame) -> Shape:
    """Pass quotes of one type, sorted by maturity and strike."""
    has_bid = frame["bid"].to_numpy() > 0
    years, strikes, bids, asks = (x[has_bid] for x in _arrays(frame, *_QUOTE))
    mids = (bids + asks) / 2
    rising = falling = 0
    slopes, spreads = [], [1.0]
    for rows in _expiries(years):
        lag = max(1, len(rows) // 5)  # Neighbouring strikes differ by less than the noise.
        low, high = rows[:-lag], rows[lag:]
        apart = strikes[high] > strikes[low]
        low, high = low[apart], high[apart]
        if len(low):
            overlap = (bids[high] <= asks[low]) & (bids[low] <= asks[high])
            change = mids[high] - mids[low]
            clear = change if overlap.all() else change[~overlap]
            rising, falling = rising + int((clear > 0).sum()), falling + int((clear < 0).sum())
            slopes.append(np.quantile(np.abs(change) / (strikes[high] - strikes[low]), 0.8))
            spreads.append(mids[rows].max() / mids[rows].min())
    return Shape(rising, falling, float(np.median(slopes)) if slopes else np.nan, max(spreads))


def pairs(frame: pd.DataFrame) -> pd.DataFrame:
    """Calls and puts of one expiry and strike, with bounds `low` and `high` on call less put."""
    years, strike, bid, ask = _arrays(frame, *_QUOTE)
    calls, puts = (np.flatnonzero(frame["type"] == kind) for kind in ("call", "put"))
    keys = years + 1j * strike  # These sort by maturity and then strike, faster than a merge.
    _, left, right = np.intersect1d(keys[calls], keys[puts], return_indices=True)
    call, put = calls[left], puts[right]
    return pd.DataFrame(
        {"maturity": years[call], "strike": strike[call]}
        | {"bid_call": bid[call], "ask_call": ask[call], "bid_put": bid[put], "ask_put": ask[put]}
        | {"low": bid[call] - ask[put], "high": ask[call] - bid[put]}
    )


def parity_discount(frame: pd.DataFrame) -> float:
    """How fast call less put falls with the strike: the discount factor, if these are prices."""
    both = pairs(frame[frame["bid"] > 0])
    strikes, gaps = both["strike"].to_numpy(), ((both["low"] + both["high"]) / 2).to_numpy()
    slopes: list[Array] = []
    for rows in _expiries(both["maturity"].to_numpy()):
        if lag := len(rows) // 2:
            low, high = rows[:-lag], rows[lag:]
            slopes.append((gaps[low] - gaps[high]) / (strikes[high] - strikes[low]))
    return float(np.median(np.concatenate(slopes))) if slopes else np.nan


def rises_with_maturity(frame: pd.DataFrame) -> bool:
    """Prices of one strike rise with maturity, and steeply; volatilities do not."""
    ordered = frame.sort_values("maturity")
    growth = ordered["ask"] / ordered.groupby(["type", "strike"])["ask"].shift()
    growth = growth.dropna()
    return len(growth) >= 2 and (growth > 1).mean() > 0.95 and growth.max() > 1.4


def far_from_strikes(frame: pd.DataFrame) -> bool:
    """Whether the underlying's `level` is nowhere near the strikes."""
    ratio = (frame["strike"] / frame["level"]).dropna()
    return len(ratio) > 0 and (ratio.min() > 4 or ratio.max() < 0.25)


def broken_bound(frame: pd.DataFrame) -> str | None:
    """The bound, set by the underlying's `level`, that too many of the quotes break."""
    years, strike, bid, ask, level = _arrays(frame, *_QUOTE, "level")
    is_call = (frame["type"] == "call").to_numpy()
    known = ~np.isnan(level) & (frame["type"] != "").to_numpy()
    received, paid = np.where(is_call, level, strike), np.where(is_call, strike, level)
    if (bid > 1.05 * received)[known].sum() > 0.1 * known.sum():
        return "many are above the most that the option can pay"
    floor = received * np.exp(-_MAX_CARRY * years) - paid
    deep = known & (floor > 0.03 * level)
    if (ask < 0.5 * floor)[deep].sum() > max(1, 0.4 * deep.sum()):
        return "many are far below intrinsic value"
    return None
