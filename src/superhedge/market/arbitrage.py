"""The fewest quotes without which the rest allow no static arbitrage at bid and ask.

With puts turned into calls by parity, one expiry allows none exactly when a convex curve of slope
between -discount and 0 passes between every bid and its ask. That one
rule covers verticals, butterflies, boxes and the bounds against the forward.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from superhedge.arrays import Array, Mask
from superhedge.market.convex_curves import Bands
from superhedge.market.forwards import USUAL_RATES

ROUNDOFF = 1e-8  # of the typical strike, and far below a tick
FINEST_PRICE = 1e-4  # of the typical strike; smoothness below this says nothing


@dataclass(frozen=True)
class _Expiry:
    """`bands` holds the quotes in `rows` as calls, and after them the two ends of the curve."""

    rows: Array
    bands: Bands
    forward: float
    doubt: float


def offenders(quotes: pd.DataFrame, traded: Mask, forwards: pd.DataFrame) -> Mask:
    """Which of the `traded` quotes to leave out. The others only help to place the blame.

    `quotes` holds one series for each expiry, in order of maturity, type and strike. `forwards`
    gives by maturity the `discount`, the `forward` and the `doubt` about it as a share, or NaN.
    """
    maturity, strike, bid, ask = quotes[["maturity", "strike", "bid", "ask"]].to_numpy(float).T
    is_put = (quotes["type"] == "put").to_numpy()
    kept, suspicion, expiries = traded.copy(), np.zeros(len(quotes)), []
    times = np.unique(maturity[traded])
    terms = forwards.reindex(times)[["forward", "discount", "doubt"]].to_numpy(float)
    for time, (forward, discount, doubt) in zip(times, terms, strict=True):
        kinds = [(maturity == time) & (is_put == put) for put in (False, True)]
        intrinsic = np.where(is_put, -1, 1) * discount * (forward - strike)
        for own in kinds:
            suspicion[own] = _roughness(strike[own], bid[own], ask[own], intrinsic[own])
        has_parity = np.isfinite(forward * discount)
        if np.isnan(discount):
            discount = np.exp(-USUAL_RATES[0] * time)
        for group in [maturity == time] if has_parity else kinds:
            if not (rows := np.flatnonzero(group & traded)).size:
                continue
            own = strike[rows], bid[rows], ask[rows], is_put[rows]
            bands, level = _as_calls(*own, forward if has_parity else np.nan, discount, doubt)
            # Suspicion sums to less than one quote, so it only decides between equally few.
            trust = 1 - suspicion[rows] / (2 * suspicion[rows].sum() + 1e-300)
            kept[rows] = bands.most_met(np.append(trust, [len(rows) + 1] * 2))[:-2]
            if has_parity:
                expiries.append(_Expiry(rows, bands, level, doubt))
    while (blame := _calendar_blame(expiries, kept, strike, bid, is_put)).any():
        kept[np.lexsort((-maturity, suspicion, blame))[-1]] = False
    return traded & ~kept


def _as_calls(
    strike: Array,
    bid: Array,
    ask: Array,
    is_put: Mask,
    forward: float,
    discount: float,
    doubt: float,
) -> tuple[Bands, float]:
    """The bands of one expiry, and the forward that turned its puts into calls."""
    far, roundoff = 2 * strike.max(), ROUNDOFF * float(np.median(strike))
    slack = doubt * forward
    if np.isnan(forward):
        forward, slack = 0.0, 1e3 * far
    both, calls, puts = np.intersect1d(strike[~is_put], strike[is_put], return_indices=True)
    if both.size:
        # An estimate must not convict a pair: take the nearest forward that most pairs allow.
        low = both + (bid[~is_put][calls] - ask[is_put][puts]) / discount
        high = both + (ask[~is_put][calls] - bid[is_put][puts]) / discount
        tried = np.clip(forward, low, high)[:, None]
        allowed = ((low - roundoff <= tried) & (tried <= high + roundoff)).sum(axis=1)
        forward = tried[np.lexsort((abs(tried[:, 0] - forward), -allowed))[0], 0]
    shift = is_put * discount * (forward - strike)
    # A put struck at 0 and a call struck far out are worth nothing. For a kind that is not
    # traded, that is a bound against the forward, and only as sure as the forward is.
    left, right = slack * (not is_put.any()), slack * is_put.all()
    bands = Bands(
        strike=np.append(strike, [0, far]),
        bid=np.append(bid + shift, [discount * forward - left, -right]),
        ask=np.append(ask + shift, [discount * forward + left, 1e3 * far]),
        steepest=discount,
        roundoff=roundoff,
    )
    return bands, forward


def _calendar_blame(
    expiries: list[_Expiry], kept: Mask, strike: Array, bid: Array, is_put: Mask
) -> Array:
    """For each quote, how many calendar arbitrages it is a leg of.

    As a share of the discounted forward, a price rises with maturity at a fixed strike / forward.
    """
    blame = np.zeros(len(kept))
    moneyness, share, doubt = np.full((3, len(kept)), np.nan)
    for expiry in expiries:
        rows, bands, forward = expiry.rows, expiry.bands, expiry.forward
        discount = bands.steepest
        early = np.flatnonzero(kept & (share > 0))
        margin = np.where(is_put[early], 1, -1) * np.maximum(doubt[early], expiry.doubt)
        at = forward * moneyness[early] * (1 + margin)
        corners = bands.corners(np.append(kept[rows], [True, True]))
        cost = bands.curve(corners, at) - is_put[early] * discount * (forward - at)
        wrong = share[early] * discount * forward > cost + bands.roundoff
        blame[early[wrong]] += 1
        after = np.searchsorted(bands.strike[corners], at[wrong])
        for legs in (corners[after[after > 0] - 1], corners[after[after < len(corners)]]):
            np.add.at(blame, rows[legs[legs < len(rows)]], 1)
        moneyness[rows], doubt[rows] = strike[rows] / forward, expiry.doubt
        share[rows] = bid[rows] / (discount * forward)
    return blame


def _roughness(strike: Array, bid: Array, ask: Array, intrinsic: Array) -> Array:
    """How much smoother the prices of one kind would be if each in turn were free to move.

    It is the root of the fall in the sum of squared third differences, and peaks at a stale quote.
    """
    if len(strike) < 4:
        return np.zeros(len(strike))
    mid, floor = (bid + ask) / 2, np.median(ask - bid) + FINEST_PRICE * np.median(strike)
    # The logarithm of call over put is nearly straight in both wings.
    other = np.nan_to_num(mid - intrinsic).clip(min=0)
    level = np.log((mid + floor) / (other + floor))
    windows = np.arange(len(strike) - 3)[:, None] + np.arange(4)
    gaps = strike[windows][:, :, None] - strike[windows][:, None, :]
    weights = 1 / (gaps + np.eye(4)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = (weights * level[windows]).sum(axis=1, keepdims=True)
    pull = np.bincount(windows.ravel(), (weights * differences).ravel())
    return abs(pull) / np.sqrt(np.bincount(windows.ravel(), (weights**2).ravel()))
